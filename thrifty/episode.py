"""Steps and episodes: what the loop records and the learner reads."""

import math
from collections.abc import Collection, Sequence
from dataclasses import dataclass, replace
from enum import IntEnum, StrEnum
from typing import NamedTuple, Self

import numpy as np

from thrifty.arrays import Bools, Floats, Ints, Observations
from thrifty.errors import BadDataError
from thrifty.mapped import row_slices

MAX_STEP_S = 1e9  # Decades: a robot may wait for long, but sums must stay finite.


class BadStepError(BadDataError):
    """One step of an episode cannot be used. The steps before it may be sound."""

    def __init__(self, step: int, what: str) -> None:
        super().__init__(step, what)
        self.step, self.what = step, what

    def __str__(self) -> str:
        return f"Step {self.step} has {self.what}."


class Actor(IntEnum):
    """Who chose an action. The numbers are stored."""

    ROBOT = 0
    PERSON = 1
    SCRIPT = 2


class Reason(IntEnum):
    """Why the robot stopped acting alone. The numbers are stored."""

    NONE = 0
    NOVEL = 1
    RISKY = 2
    BROKEN = 3  # A score or the action was not a finite number.
    TAKEOVER = 4  # A supervisor stepped in unasked.
    DEMONSTRATION = 5
    STUCK = 6
    UNSAFE = 7  # By SafeDAgger's and LazyDAgger's classifier.


# The robot's own, which the realised rate counts.
REQUEST_REASONS = (Reason.NOVEL, Reason.RISKY, Reason.STUCK, Reason.UNSAFE, Reason.BROKEN)


class Outcome(StrEnum):
    SUCCESS = "success"
    FAILURE = "failure"  # The environment ended the episode short of the goal.
    TIMEOUT = "timeout"
    GAVE_UP = "gave_up"
    INTERRUPTED = "interrupted"
    UNANSWERED = "unanswered"  # Nobody came when the robot asked.
    UNMARKED = "unmarked"  # It ended, but only a person can tell whether it succeeded.


class Kind(StrEnum):
    DEMONSTRATION = "demonstration"  # The supervisor drove from the start.
    ONLINE = "online"  # The robot worked, and could ask for help.
    ROLLOUT = "rollout"  # The robot worked with no help, to teach the critic.
    DEPLOYED = "deployed"  # As ONLINE, but not learnt from.


class Seconds(NamedTuple):
    """How the real time up to the end of a step was spent. Zero with no live robot."""

    alone: float = 0.0
    waiting: float = 0.0
    driven: float = 0.0


@dataclass(frozen=True, kw_only=True)
class Aftermath:
    """What followed the last step of an episode that was ended for the robot."""

    request: Reason = Reason.NONE  # One that no action answered.
    seconds: Seconds = Seconds()


@dataclass(frozen=True, kw_only=True)
class Step:
    observation: Observations  # (O,), before the action.
    action: Floats  # (A,)
    next_observation: Observations  # (O,)
    actor: Actor
    user: int  # The supervisor's account, or 0.
    reason: Reason  # Set on the first step after a switch, otherwise NONE.
    scores: tuple[float, float, float, float]  # As a row of `Episode.scores`.
    outcome: Outcome | None  # Set if the environment ended the episode with this step.
    alpha: float = math.nan
    seconds: Seconds = Seconds()
    # (S,), before and after: what was measured besides the observation, which no network sees.
    state: Floats | None = None
    next_state: Floats | None = None
    scene: str | None = None  # On the first step: as `Episode.scene`.


@dataclass(frozen=True, kw_only=True)
class Episode:
    """One attempt at a task, of T ≥ 1 steps. Refuses arrays that could not be trained on."""

    kind: Kind
    outcome: Outcome
    observations: Observations  # (T, O)
    final_observation: Observations | None  # (O,); outside recordings often lack it.
    actions: Floats  # (T, A), in [-1, 1].
    actors: Ints  # (T,), of `Actor`.
    users: Ints  # (T,), the supervisor's account, or 0.
    reasons: Ints  # (T,), of `Reason`.
    scores: Floats  # (T, 4): novelty, risk, then the threshold of each. NaN with no policy.
    alphas: Floats  # (T,), the budget in force. NaN where there was none.
    seconds: Floats  # (T + 1, 3), of `Seconds`. The last row is the time after the last step.
    final_request: Reason = Reason.NONE  # Made after the last step, and not answered.
    policy_version: int | None = None
    states: Floats | None = None  # (T, S), as `Step.state`.
    scene: str | None = None  # What a simulator needs to set it up again: a model, or a seed.

    def __post_init__(self) -> None:
        self._check_shapes()
        self.check_readings(math.inf, "a finite number")
        _refuse_rows(~(_peaks(self.actions) <= 1), "an action outside [-1, 1]")
        _refuse_rows(~np.isin(self.actors, list(Actor)), "an unknown actor")
        _refuse_rows(~np.isin(self.reasons, list(Reason)), "an unknown reason")
        _refuse_rows((self.alphas < 0) | (self.alphas > 1), "an α outside [0, 1]")
        is_a_time = (self.seconds >= 0) & (self.seconds < MAX_STEP_S)
        _refuse_rows(~is_a_time.all(axis=1), "a time that cannot be")

    def check_readings(self, limit: float, wanted: str) -> None:
        """Raise `BadStepError` unless all observed numbers and states are smaller than `limit`."""
        if self.observations.dtype != np.uint8:
            peaks = _peaks(self.observations)
            if self.final_observation is not None:
                peaks = np.append(peaks, _peaks(self.final_observation[None]))
            _refuse_rows(~(peaks < limit), f"an observation that is not {wanted}")
        if self.states is not None:
            _refuse_rows(~(_peaks(self.states) < limit), f"a state that is not {wanted}")

    def _check_shapes(self) -> None:
        axes = 4 if self.observations.dtype == np.uint8 else 2
        if self.observations.ndim != axes or self.actions.ndim != 2 or not len(self.actions):
            raise BadDataError("An episode needs a table of observations and one of actions.")
        final = self.final_observation
        if final is not None and final.dtype.kind != self.observations.dtype.kind:
            raise BadDataError("The final observation is not of the others' type.")
        steps, each = len(self.actions), self.observations.shape[1:]
        expected = {
            "observations": (steps, *each),
            "final_observation": each,
            "states": (steps, *np.atleast_1d(self.measurements).shape[-1:]),
            "actors": (steps,),
            "users": (steps,),
            "reasons": (steps,),
            "scores": (steps, 4),
            "alphas": (steps,),
            "seconds": (steps + 1, len(Seconds())),
        }
        for name, shape in expected.items():
            array = getattr(self, name)
            if array is not None and array.shape != shape:
                raise BadDataError(f"The shape of {name} is {array.shape}, but should be {shape}.")

    @classmethod
    def from_steps(
        cls,
        steps: Sequence[Step],
        kind: Kind,
        outcome: Outcome,
        policy_version: int | None = None,
        aftermath: Aftermath | None = None,
    ) -> Self:
        aftermath = aftermath or Aftermath()
        dtype = np.uint8 if steps[0].observation.dtype == np.uint8 else np.float64
        states = [step.state for step in steps if step.state is not None]
        return cls(
            kind=kind,
            outcome=outcome,
            observations=np.array([step.observation for step in steps], dtype=dtype),
            final_observation=np.array(steps[-1].next_observation, dtype=dtype),
            states=np.array(states, dtype=np.float64) if states else None,
            actions=np.array([step.action for step in steps], dtype=np.float64),
            actors=np.array([step.actor for step in steps], dtype=np.int8),
            users=np.array([step.user for step in steps], dtype=np.int64),
            reasons=np.array([step.reason for step in steps], dtype=np.int8),
            scores=np.array([step.scores for step in steps], dtype=np.float64),
            alphas=np.array([step.alpha for step in steps], dtype=np.float64),
            seconds=np.array([*(step.seconds for step in steps), aftermath.seconds], np.float64),
            final_request=aftermath.request,
            policy_version=policy_version,
            scene=steps[0].scene,
        )

    @classmethod
    def from_demonstration(cls, observations: Observations, actions: Floats) -> Self:
        """Wrap a person's successful demonstration that was recorded elsewhere."""
        steps = len(actions)
        return cls(
            kind=Kind.DEMONSTRATION,
            outcome=Outcome.SUCCESS,
            observations=observations if observations.ndim > 2 else observations.astype(np.float64),
            final_observation=None,
            actions=actions.astype(np.float64),
            actors=np.full(steps, Actor.PERSON, dtype=np.int8),
            users=np.zeros(steps, dtype=np.int64),
            reasons=np.full(steps, Reason.NONE, dtype=np.int8),
            scores=np.full((steps, 4), np.nan),
            alphas=np.full(steps, np.nan),
            seconds=np.zeros((steps + 1, len(Seconds()))),
        )

    def __len__(self) -> int:
        return len(self.actions)

    @property
    def success(self) -> bool:
        return self.outcome is Outcome.SUCCESS

    @property
    def measurements(self) -> Floats:
        """(T, S): the states, or with none, the observations, unless those are images."""
        if self.states is not None:
            return self.states
        return np.zeros((len(self), 0)) if self.observations.ndim > 2 else self.observations

    @property
    def supervised(self) -> Bools:
        """(T,): whether a supervisor chose each action."""
        return np.asarray(self.actors != Actor.ROBOT)

    @property
    def interventions(self) -> int:
        return len(self.intervention_bounds)

    @property
    def intervention_spans(self) -> list[range]:
        """The steps of each time that a supervisor took control from the robot and acted."""
        return [range(start, stop) for start, stop in self.intervention_bounds.tolist()]

    @property
    def intervention_bounds(self) -> Ints:
        """(N, 2): the first step of each intervention, and the step after its last."""
        if self.kind is Kind.DEMONSTRATION:
            return np.zeros((0, 2), np.int64)
        switches = self.reasons != Reason.NONE
        breaks = np.append(np.flatnonzero(switches | ~self.supervised), len(self))
        starts = np.flatnonzero(switches & self.supervised)
        return np.column_stack([starts, breaks[np.searchsorted(breaks, starts, side="right")]])

    def without(self, interventions: Collection[int]) -> list[Self]:
        """The pieces that remain when the interventions of these numbers, from 0, are cut out."""
        cuts = [span for n, span in enumerate(self.intervention_spans) if n in interventions]
        starts = [0, *(span.stop for span in cuts)]
        stops = [*(span.start for span in cuts), len(self)]
        pieces = list(zip(starts, stops, strict=True))
        if self.outcome is Outcome.GAVE_UP:
            pieces = pieces[-1:]  # Cut loose, the earlier ones would count as good examples.
        return [self._piece(start, stop) for start, stop in pieces if start < stop]

    def _piece(self, start: int, stop: int) -> Self:
        is_last, steps = stop == len(self), slice(start, stop)
        return replace(
            self,
            outcome=self.outcome if is_last else Outcome.INTERRUPTED,
            observations=self.observations[steps],
            final_observation=self.final_observation if is_last else self.observations[stop],
            states=None if self.states is None else self.states[steps],
            actions=self.actions[steps],
            actors=self.actors[steps],
            users=self.users[steps],
            reasons=self.reasons[steps],
            scores=self.scores[steps],
            alphas=self.alphas[steps],
            seconds=self.seconds[start : stop + 1],
        )


def _peaks(table: Floats) -> Floats:
    """Return the largest magnitude in each row, which is NaN if the row has one."""
    runs = [np.abs(table[rows]).max(axis=1, initial=0) for rows in row_slices(table)]
    return np.concatenate(runs, dtype=np.float64)


def _refuse_rows(bad: Bools, what: str) -> None:
    if bad.any():
        raise BadStepError(int(bad.argmax()), what)
