"""Defines the steps and episodes that the loop records and the learner reads."""

import math
from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass, field, replace
from enum import IntEnum
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from thrifty._compat import Self, StrEnum
from thrifty.acting import MAX_CHECKPOINT_CHARACTERS
from thrifty.arrays import Bools, Floats, Ints, Observations
from thrifty.errors import BadDataError
from thrifty.mapped import row_slices
from thrifty.origin import Origin
from thrifty.parts import Part, Readings, check_parts, picture_parts, row_size, split_rows
from thrifty.video import Video
from thrifty.view import is_plain_image

MAX_STEP_S = 1e9  # This is decades. A robot may wait for long, but sums must stay finite.
MAX_SENTENCE_CHARACTERS = 2000


class BadStepError(BadDataError):
    """One step of an episode cannot be used. The steps before it may be sound."""

    def __init__(self, step: int, what: str) -> None:
        super().__init__(step, what)
        self.step, self.what = step, what

    def __str__(self) -> str:
        return f"Step {self.step} has {self.what}."


class Actor(IntEnum):
    """Says who chose an action. Files store these numbers, so they never change."""

    ROBOT = 0
    PERSON = 1
    SCRIPT = 2


class Reason(IntEnum):
    """Says why the robot stopped acting alone. Files store these numbers, so they never change."""

    NONE = 0
    NOVEL = 1
    RISKY = 2
    BROKEN = 3  # A score or the action was not a finite number.
    TAKEOVER = 4  # A supervisor stepped in unasked.
    DEMONSTRATION = 5
    STUCK = 6
    UNSAFE = 7  # The classifier of SafeDAgger or LazyDAgger expects it to stray.
    FAILED = 8  # It failed from this start before, and asks to be shown the whole task.


# For these reasons the robot itself asks, so they count towards its rate of requests.
REQUEST_REASONS = (
    Reason.NOVEL,
    Reason.RISKY,
    Reason.STUCK,
    Reason.UNSAFE,
    Reason.BROKEN,
    Reason.FAILED,
)


class Outcome(StrEnum):
    """Says how an episode ended."""

    SUCCESS = "success"
    FAILURE = "failure"  # The environment ended the episode short of the goal.
    TIMEOUT = "timeout"
    GAVE_UP = "gave_up"
    INTERRUPTED = "interrupted"
    UNANSWERED = "unanswered"  # Nobody came when the robot asked.
    UNMARKED = "unmarked"  # It ended, but only a person can tell whether it succeeded.


class Kind(StrEnum):
    """Says what an episode was for, which decides how it is learnt from."""

    DEMONSTRATION = "demonstration"  # The supervisor drove from the start.
    ONLINE = "online"  # The robot worked, and could ask for help.
    ROLLOUT = "rollout"  # The robot worked with no help, to teach the critic.
    DEPLOYED = "deployed"  # The robot could ask for help, but nothing is learnt from it.


class Seconds(NamedTuple):
    """Says how the real time up to the end of a step was spent. It is zero with no live robot."""

    alone: float = 0.0
    waiting: float = 0.0
    driven: float = 0.0


@dataclass(frozen=True, kw_only=True)
class Aftermath:
    """Holds what happened after an episode's last step, such as a wait for help that never came."""

    request: Reason = Reason.NONE  # The robot made this request, and no action answered it.
    seconds: Seconds = Seconds()


@dataclass(frozen=True, kw_only=True)
class Step:
    """Records one action, who chose it, and what the robot observed before and after it."""

    observation: Observations  # (O,), before the action.
    action: Floats  # (A,)
    next_observation: Observations  # (O,)
    actor: Actor
    user: int  # The supervisor's account, or 0.
    reason: Reason  # This is NONE except on the first step after control changed hands.
    scores: tuple[float, float, float, float]  # This is one row of `Episode.scores`.
    outcome: Outcome | None  # This is set if the environment ended the episode with this step.
    alpha: float = math.nan
    seconds: Seconds = Seconds()
    # (S,), before and after: what was measured besides the observation, which no network sees.
    state: Floats | None = None
    next_state: Floats | None = None
    scene: str | None = None  # The first step carries `Episode.scene`.
    # Every part of the observation, before and after, if the loop was told how to read them.
    readings: Readings | None = None
    next_readings: Readings | None = None
    proposed_action: Floats | None = None  # (A,): the policy's, whoever acted. NaN with no policy.
    time_s: float | None = None  # This is one entry of `Episode.times`.
    picture_age_s: float | None = None  # This is one entry of `Episode.picture_ages`.
    follows_hold: bool = False  # Its observation is newer than the last step's `next_observation`.
    sentence: str = ""  # The first step carries `Episode.sentence`.
    checkpoint: str = ""  # The first step carries `Episode.checkpoint`.


@dataclass(frozen=True, kw_only=True)
class Episode:
    """An episode is one attempt at a task, of T ≥ 1 steps. Unusable arrays raise `BadDataError`.

    An episode with `parts` holds all that the robot saw: its numbers side by side in
    `observations`, and each camera in `videos`. `readings` gives them all by name. An episode
    with no parts holds only the one array that some network sees, as format 1 and the learner do.
    """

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
    final_request: Reason = Reason.NONE  # It asked after the last step, and nobody answered.
    policy_version: int | None = None
    states: Floats | None = None  # (T, S), as `Step.state`.
    scene: str | None = None  # A simulator can set the scene up again from this model or seed.
    parts: tuple[Part, ...] = ()
    # For each part that is a picture: one before each step, and if known, one after the last.
    videos: Mapping[str, Video] = field(default_factory=dict)
    native_actions: NDArray[Any] | None = None  # (T, A), in the robot's own units and dtype.
    action_names: tuple[str, ...] = ()  # These name the action's columns, if they are known.
    proposed_actions: Floats | None = None  # (T, A), in [-1, 1], as `Step.proposed_action`.
    times: Floats | None = None  # (T,): when each observation was taken, in [s] from the start.
    sentence: str = ""  # The robot was asked to do this. If empty, it is the task's goal.
    origin: Origin | None = None  # This is set if the episode was imported.
    # Names the lab's policy that acted, if one did. `proposed_actions` are then its own, and the
    # robot's `actions` differ from them where they were corrected.
    checkpoint: str = ""
    # (T,), of a real-time robot: the age in [s] of the picture that the driver had seen, when the
    # action was sent. NaN on the robot's own steps.
    picture_ages: Floats | None = None

    def __post_init__(self) -> None:
        self._check_shapes()
        self._check_parts()
        self.check_readings(math.inf, "a finite number")
        _refuse_rows(~(_peaks(self.actions) <= 1), "an action outside [-1, 1]")
        _refuse_rows(~np.isin(self.actors, list(Actor)), "an unknown actor")
        _refuse_rows(~np.isin(self.reasons, list(Reason)), "an unknown reason")
        _refuse_rows((self.alphas < 0) | (self.alphas > 1), "an α outside [0, 1]")
        is_a_time = (self.seconds >= 0) & (self.seconds < MAX_STEP_S)
        _refuse_rows(~is_a_time.all(axis=1), "an impossible duration")
        if self.times is not None:
            _refuse_rows(~(np.abs(self.times) < MAX_STEP_S), "an impossible time")
        if self.native_actions is not None:
            _refuse_rows(
                ~np.isfinite(self.native_actions).all(axis=1), "an action that is not finite"
            )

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
            "native_actions": self.actions.shape,
            "proposed_actions": self.actions.shape,
            "times": (steps,),
            "picture_ages": (steps,),
        }
        for name, shape in expected.items():
            array = getattr(self, name)
            if array is not None and array.shape != shape:
                raise BadDataError(f"The shape of {name} is {array.shape}, but should be {shape}.")

    def _check_parts(self) -> None:
        try:
            check_parts(self.parts)
        except ValueError as error:
            raise BadDataError(f"{error}.") from error
        if self.parts and self.observations.shape[1:] != (row_size(self.parts),):
            raise BadDataError("The episode's numbers are not those that its parts describe.")
        pictures = picture_parts(self.parts)
        if self.videos.keys() != {part.name for part in pictures}:
            raise BadDataError("The episode's videos are not those that its parts describe.")
        for part in pictures:
            video = self.videos[part.name]
            if (video.coding.shape, video.coding.dtype) != (part.shape, part.dtype):
                raise BadDataError(f"The video of {part} has pictures of another shape or dtype.")
            if len(video) - len(self) not in (0, 1):
                raise BadDataError(f"{part.name} has {len(video)} pictures for {len(self)} steps.")
        if len(self.action_names) not in (0, self.actions.shape[1]):
            raise BadDataError("The episode does not name each column of its action once.")
        if len(self.sentence) > MAX_SENTENCE_CHARACTERS:
            raise BadDataError(f"A sentence may have {MAX_SENTENCE_CHARACTERS:,} characters.")
        if len(self.checkpoint) > MAX_CHECKPOINT_CHARACTERS or not self.checkpoint.isprintable():
            raise BadDataError(
                f"A checkpoint is named by up to {MAX_CHECKPOINT_CHARACTERS} printable characters."
            )

    @classmethod
    def from_steps(
        cls,
        steps: Sequence[Step],
        kind: Kind,
        outcome: Outcome,
        policy_version: int | None = None,
        aftermath: Aftermath | None = None,
    ) -> Self:
        """Build an episode from the steps that the loop recorded."""
        aftermath = aftermath or Aftermath()
        dtype = np.uint8 if steps[0].observation.dtype == np.uint8 else np.float64
        states = [step.state for step in steps if step.state is not None]
        proposed = [step.proposed_action for step in steps if step.proposed_action is not None]
        times = [step.time_s for step in steps if step.time_s is not None]
        ages = [step.picture_age_s for step in steps if step.picture_age_s is not None]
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
            proposed_actions=np.array(proposed, np.float64) if proposed else None,
            times=np.array(times, np.float64) if times else None,
            picture_ages=np.array(ages, np.float64) if ages else None,
            sentence=steps[0].sentence,
            checkpoint=steps[0].checkpoint,
        )

    @classmethod
    def from_demonstration(cls, observations: Observations, actions: Floats) -> Self:
        """Wrap a person's successful demonstration that was recorded elsewhere."""
        steps, is_image = len(actions), any(map(is_plain_image, observations[:1]))
        return cls(
            kind=Kind.DEMONSTRATION,
            outcome=Outcome.SUCCESS,
            observations=observations if is_image else observations.astype(np.float64),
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
    def readings(self) -> dict[str, NDArray[Any] | Video]:
        """Return each part by name, with one row or picture for each step, in its own dtype."""
        pictures = {name: video.take(slice(len(self))) for name, video in self.videos.items()}
        named: dict[str, NDArray[Any] | Video] = {
            **split_rows(self.parts, self.observations),
            **pictures,
        }
        return {part.name: named[part.name] for part in self.parts}

    @property
    def measurements(self) -> Floats:
        """Return the states (T, S). With none, return the observations, unless they are images."""
        if self.states is not None:
            return self.states
        is_image = any(map(is_plain_image, self.observations[:1]))
        return np.zeros((len(self), 0)) if is_image else self.observations

    @property
    def supervised(self) -> Bools:
        """Return whether a supervisor chose each action, as an array (T,)."""
        return np.asarray(self.actors != Actor.ROBOT)

    @property
    def interventions(self) -> int:
        """Return how many times a supervisor took control from the robot and acted."""
        return len(self.intervention_bounds)

    @property
    def intervention_spans(self) -> list[range]:
        """Return the range of steps of each intervention."""
        return [range(start, stop) for start, stop in self.intervention_bounds.tolist()]

    @property
    def intervention_bounds(self) -> Ints:
        """Return each intervention's first step and the step after its last, as rows (N, 2)."""
        if self.kind is Kind.DEMONSTRATION:
            return np.zeros((0, 2), np.int64)
        switches = self.reasons != Reason.NONE
        breaks = np.append(np.flatnonzero(switches | ~self.supervised), len(self))
        starts = np.flatnonzero(switches & self.supervised)
        return np.column_stack([starts, breaks[np.searchsorted(breaks, starts, side="right")]])

    def without(self, interventions: Collection[int]) -> list[Self]:
        """Cut out the interventions with these numbers, from 0, and return the remaining pieces."""
        cuts = [span for n, span in enumerate(self.intervention_spans) if n in interventions]
        starts = [0, *(span.stop for span in cuts)]
        stops = [*(span.start for span in cuts), len(self)]
        pieces = list(zip(starts, stops, strict=True))
        if self.outcome is Outcome.GAVE_UP:
            pieces = pieces[-1:]  # On their own, earlier pieces would count as good examples.
        return [self._piece(start, stop) for start, stop in pieces if start < stop]

    def _piece(self, start: int, stop: int) -> Self:
        piece = self.only(slice(start, stop))
        return piece if stop == len(self) else replace(piece, outcome=Outcome.INTERRUPTED)

    def only(self, steps: slice | Ints) -> Self:
        """Return the episode with only these steps, in rising order. Its origin is left behind."""
        rows = np.arange(len(self))[steps]
        after = rows[-1] + 1
        edges = np.append(rows, after)
        arrays: dict[str, Any] = {name: getattr(self, name) for name in _PER_STEP}
        return replace(
            self,
            **{name: array[steps] for name, array in arrays.items() if array is not None},
            final_observation=self.observations[after]
            if after < len(self)
            else self.final_observation,
            seconds=self.seconds[edges],
            videos={n: video.take(edges[edges < len(video)]) for n, video in self.videos.items()},
            origin=None,
        )


_PER_STEP = (
    "observations",
    "states",
    "actions",
    "native_actions",
    "proposed_actions",
    "actors",
    "users",
    "reasons",
    "scores",
    "alphas",
    "times",
    "picture_ages",
)


def _peaks(table: Floats) -> Floats:
    """Return the largest magnitude in each row, which is NaN if the row has one."""
    runs = [np.abs(table[rows]).max(axis=1, initial=0) for rows in row_slices(table)]
    return np.concatenate(runs, dtype=np.float64)


def _refuse_rows(bad: Bools, what: str) -> None:
    if bad.any():
        raise BadStepError(int(bad.argmax()), what)
