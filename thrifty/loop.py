"""Runs an episode, live or headless (the paper's Algorithm 1, lines 7 to 23)."""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any, Literal, Protocol, SupportsFloat, TypeAlias

import numpy as np

from thrifty.acting import Percept
from thrifty.arrays import Floats, Observations
from thrifty.episode import Actor, Outcome, Reason, Step
from thrifty.gates import Gate
from thrifty.networks import Assessment
from thrifty.parts import Readings
from thrifty.pilot import Assessor as Assessor
from thrifty.pilot import Pilot
from thrifty.supervisor import Command, Drive, Situation, Supervisor

_ENDINGS = {
    Command.GIVE_UP: Outcome.GAVE_UP,
    Command.NO_ANSWER: Outcome.UNANSWERED,
    Command.INTERRUPT: Outcome.INTERRUPTED,
    Command.SUCCEED: Outcome.SUCCESS,
    Command.FAIL: Outcome.FAILURE,
}
_Transition: TypeAlias = tuple[Observations, SupportsFloat, bool, bool, dict[str, Any]]


class Environment(Protocol):
    """This is the part of Gymnasium's interface that the loop uses."""

    def reset(self, *, seed: int | None = None) -> tuple[Observations, dict[str, Any]]: ...

    def step(self, action: Floats) -> _Transition: ...


@dataclass(frozen=True)
class NoPolicy:
    """Stands in for the policy while the first demonstrations are made."""

    action_size: int

    def assess(self, observation: Observations) -> Assessment:
        return Assessment(action=np.full(self.action_size, np.nan), novelty=math.nan, risk=math.nan)

    def situation(self) -> Situation:
        """Return a situation with nothing in it, to show between episodes."""
        nothing = np.zeros(0)
        return Situation(
            step=0,
            observation=nothing,
            last_action=None,
            assessment=self.assess(nothing),
            thresholds=None,
        )


def run_episode(
    env: Environment,
    policy: Assessor | Pilot,
    gate: Gate,
    supervisor: Supervisor,
    record: Callable[[Step], None],
    seed: int | None = None,
    cap: Callable[[Floats], Floats] | None = None,
    read_parts: Callable[[Observations, dict[str, Any]], Readings] | None = None,
    see: Callable[[Readings], Observations] | None = None,
    hold: Callable[[], _Transition | None] = lambda: None,
) -> Outcome:
    """Run one episode. Each step goes to `record` before the supervisor is shown its result.

    `cap` limits every action, whoever chose it. The limited action is the one that is recorded.
    `read_parts` names the parts of an observation, from it and its `info`. `see` turns those into
    what the policy's networks take; without it, they take the observation as it is.

    A real-time robot calls `hold` at each tick for which nobody has an action. That keeps it still,
    and returns what `env.step` would, or None if nothing changed. Such a tick is not recorded.
    """
    observation, info = env.reset(seed=seed)
    readings = read_parts(observation, info) if read_parts else None
    steps, scene, sentence = 0, info.get("scene"), info.get("sentence", "")
    last_action, has_held = None, False
    pilot = policy if isinstance(policy, Pilot) else Pilot(policy)
    control = _Control(pilot, gate, supervisor)
    while True:
        percept = Percept(
            raw=info.get("raw", observation),
            readings=readings,
            observation=see(readings) if see and readings else observation,
            sentence=sentence,
        )
        situation = Situation(
            step=steps,
            observation=observation,
            last_action=last_action,
            assessment=control.assess(percept),
            thresholds=gate.thresholds(),
            state=info.get("state"),
            readings=readings,
        )
        choice = control.choose(situation, percept)
        if isinstance(choice, Outcome):
            return choice
        if choice is Command.HOLD:
            if held := hold():
                observation, _, terminated, truncated, info = held
                if outcome := _outcome(terminated, truncated, info):
                    return outcome
                readings, has_held = read_parts(observation, info) if read_parts else None, True
            continue
        situation, drive, reason = choice
        cedes = control.may_cede and gate.cede(situation, drive.action)
        if cap:
            drive = replace(drive, action=cap(drive.action))
        is_kept = control.is_supervised and not cedes
        action = gate.executed(drive.action) if is_kept else drive.action
        next_observation, _, terminated, truncated, info = env.step(action)
        readings = read_parts(next_observation, info) if read_parts else None
        outcome = _outcome(terminated, truncated, info)
        record(
            Step(
                observation=observation,
                action=drive.action,
                next_observation=next_observation,
                actor=drive.actor,
                user=drive.user,
                reason=reason,
                scores=_scores(situation),
                alpha=situation.thresholds.alpha if situation.thresholds else math.nan,
                outcome=outcome,
                state=situation.state,
                next_state=info.get("state"),
                scene=None if steps else scene,
                readings=situation.readings,
                next_readings=readings,
                proposed_action=situation.assessment.proposed_action,
                picture_age_s=drive.picture_age_s,
                follows_hold=has_held,
                sentence="" if steps else sentence,
                checkpoint="" if steps else pilot.checkpoint,
            )
        )
        if outcome:
            return outcome
        pilot.note_step(control.is_supervised)
        if cedes:
            control.cede()
        observation, last_action, has_held = next_observation, drive.action, False
        steps += 1


class _Control:
    """Tracks whether the robot or a supervisor is driving, and why."""

    def __init__(self, pilot: Pilot, gate: Gate, supervisor: Supervisor) -> None:
        self._pilot = pilot
        self._gate = gate
        self._supervisor = supervisor
        self._supervised_for = Reason.NONE
        # The rest lasts until the next step, through any ticks on which the robot holds.
        self._switched_for = Reason.NONE
        self._has_passed_gate = self._was_paused = False
        self._standing: Assessment | None = None

    def assess(self, percept: Percept) -> Assessment:
        """Assess the state. While the robot waits for a person, return the last assessment."""
        standing, self._standing = self._standing, None
        return standing if standing and not standing.is_pending else self._pilot.assess(percept)

    def choose(
        self, situation: Situation, percept: Percept
    ) -> tuple[Situation, Drive, Reason] | Outcome | Literal[Command.HOLD]:
        """Return the situation as last assessed, the action, and why control switched in it.

        If no action is taken, return how the episode ended.
        """
        while True:
            if not self._supervised_for:
                reason = self._gate_reason(situation)
                command = None if reason else self._supervisor.watch(situation)
                if command is Command.HOLD:
                    self._standing, self._was_paused = situation.assessment, True
                    return command
                if command and command is not Command.TAKE_OVER:
                    return _ENDINGS[command]
                if not reason and command is not Command.TAKE_OVER:
                    return self._act_alone(situation)
                self._pilot.note_switch()
                self._supervised_for = reason or Reason.TAKEOVER
                self._switched_for = self._switched_for or self._supervised_for
                self._has_passed_gate = self._was_paused = False
            answer = self._supervisor.drive(situation, self._supervised_for)
            if isinstance(answer, Drive):
                return self._step(situation, answer)
            if answer is Command.HOLD:
                self._standing = situation.assessment
                return answer
            if answer is not Command.HAND_BACK:
                return _ENDINGS.get(answer, Outcome.INTERRUPTED)
            self._supervised_for = Reason.NONE
            self._gate.handed_back()
            if self._pilot.note_switch():
                situation = replace(situation, assessment=self._pilot.assess(percept))

    def _gate_reason(self, situation: Situation) -> Reason:
        """Return why the robot asks. The gate is consulted once a step, however many ticks pass."""
        assessment = situation.assessment
        if assessment.is_pending:
            return self._gate.standing_reason
        if self._has_passed_gate and not assessment.is_broken:
            return Reason.NONE
        self._has_passed_gate = True
        return self._gate.intervene(situation)

    def _act_alone(
        self, situation: Situation
    ) -> tuple[Situation, Drive, Reason] | Outcome | Literal[Command.HOLD]:
        if self._was_paused:  # Its plan is from before the pause.
            self._was_paused = False
            self._pilot.note_switch()
            return Command.HOLD
        if situation.assessment.is_pending:
            return Command.HOLD
        if situation.assessment.fault:  # In a rollout, it may not ask.
            return Outcome.FAILURE
        return self._step(situation, Drive(action=situation.assessment.action, actor=Actor.ROBOT))

    def _step(self, situation: Situation, drive: Drive) -> tuple[Situation, Drive, Reason]:
        switched_for, self._switched_for = self._switched_for, Reason.NONE
        self._has_passed_gate = False
        return situation, drive, switched_for

    @property
    def is_supervised(self) -> bool:
        return bool(self._supervised_for)

    @property
    def may_cede(self) -> bool:
        """Return whether the gate may end the help. It may not if the supervisor took over."""
        return self._supervised_for not in (Reason.NONE, Reason.TAKEOVER)

    def cede(self) -> None:
        self._supervised_for = Reason.NONE
        self._pilot.note_switch()
        self._supervisor.dismiss()


def _outcome(terminated: bool, truncated: bool, info: dict[str, Any]) -> Outcome | None:
    if info.get("is_success"):
        return Outcome.SUCCESS
    if (terminated or truncated) and info.get("is_success", False) is None:
        return Outcome.UNMARKED
    if terminated:
        return Outcome.FAILURE
    return Outcome.TIMEOUT if truncated else None


def _scores(situation: Situation) -> tuple[float, float, float, float]:
    scores = situation.assessment.novelty, situation.assessment.risk
    if situation.thresholds is None:
        return (*scores, math.nan, math.nan)
    return (*scores, situation.thresholds.ask_novelty, situation.thresholds.ask_risk)
