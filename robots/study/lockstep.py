"""Steps a study's robots together. In one tick, each free robot and the person act once.

Each robot runs the usual episode loop on a thread, which waits wherever the loop calls its
supervisor. The same seed and inputs give the same run, so the inputs are enough to resume one.
"""

import threading
from queue import SimpleQueue
from typing import Literal

import numpy as np
from msgspec import Struct

from robots.study.rules import Rules
from thrifty._compat import Self
from thrifty.algorithms import Algorithm
from thrifty.budget import Budget
from thrifty.config import GateConfig, get_preset
from thrifty.episode import Actor, Outcome, Reason, Step
from thrifty.errors import ThriftyError
from thrifty.gates import Gate, make_gate
from thrifty.loop import run_episode
from thrifty.policy import Policy
from thrifty.supervisor import Command, Drive, Situation

PRACTICE_STEPS_ALONE = 3


class Input(Struct, frozen=True, omit_defaults=True):
    """One input from the participant. A tick has an action if they are driving a robot."""

    kind: Literal["tick", "take", "hand_back", "give_up"]
    robot: int = 0  # To take, from 0.
    action: tuple[float, ...] | None = None


class Counts(Struct, kw_only=True):
    """One robot's totals. The first three add up to the number of ticks played."""

    robot_actions: int = 0
    supervisor_actions: int = 0
    idle_ticks: int = 0
    interventions: int = 0
    successes: int = 0
    give_ups: int = 0


class Lockstep:
    """A study's robots and their queue for help, which advance only on `apply`."""

    def __init__(
        self,
        rules: Rules,
        algorithm: Algorithm,
        policy: Policy,
        seed: int,
        always_asks: bool = False,
    ) -> None:
        self.ticks = 0
        self.queue: list[int] = []  # First in, first out. The person holds the first.
        self.turns = 0  # Those that are over.
        self.last_outcome: Outcome | None = None  # Of the episode, if that ended the last turn.
        self._may_take = algorithm is Algorithm.HG
        self.robots = [
            _Robot(rules, algorithm, policy, np.random.default_rng([seed, index]), always_asks)
            for index in range(rules.robots)
        ]
        self._settle(self.robots)

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        for robot in self.robots:
            robot.answers.put(Command.INTERRUPT)

    @property
    def held(self) -> int | None:
        return self.queue[0] if self.queue else None

    def apply(self, given: Input) -> None:
        """Carry out an input. If it is not valid now, raise `ThriftyError` and change nothing."""
        answers = self._answers(given)
        if given.kind == "tick":
            self.ticks += 1
            for index in self.queue[1:]:
                self.robots[index].counts.idle_ticks += 1
        for index, answer in answers.items():
            self.robots[index].answers.put(answer)
        self._settle([self.robots[index] for index in answers])

    def _answers(self, given: Input) -> dict[int, Drive | Command | None]:
        held, everyone = self.held, range(len(self.robots))
        alone: dict[int, Drive | Command | None] = {
            i: None for i in everyone if i not in self.queue
        }
        match given.kind:
            case "tick" if held is None and given.action is None:
                return alone
            case "tick" if held is not None and given.action is not None:
                return alone | {held: Drive(action=np.array(given.action), actor=Actor.PERSON)}
            case "take" if self._may_take and held is None and given.robot in everyone:
                return {given.robot: Command.TAKE_OVER}
            case "hand_back" if self._may_take and held is not None:
                self.robots[held].dismiss()
                return {held: Command.HAND_BACK}
            case "give_up" if held is not None:
                return {held: Command.GIVE_UP}
        raise ThriftyError(f"The robots cannot take {given} at tick {self.ticks}.")

    def _settle(self, moving: list["_Robot"]) -> None:
        for robot in moving:
            if error := robot.parked.get():
                raise error
        if self.queue and (driven := self.robots[self.queue[0]]).is_released:
            self.queue.pop(0)
            self.turns, self.last_outcome = self.turns + 1, driven.outcome
        for index, robot in enumerate(self.robots):
            if robot.wants_driver and index not in self.queue:
                robot.is_released, robot.outcome = False, None
                self.queue.append(index)


class _Robot:
    """One robot's episode loop, on a thread. It is also that loop's supervisor."""

    situation: Situation

    def __init__(
        self,
        rules: Rules,
        algorithm: Algorithm,
        policy: Policy,
        rng: np.random.Generator,
        always_asks: bool,
    ) -> None:
        self.counts = Counts()
        self.wants_driver = self.is_released = False
        self.outcome: Outcome | None = None
        self.answers: SimpleQueue[Drive | Command | None] = SimpleQueue()
        self.parked: SimpleQueue[Exception | None] = SimpleQueue()
        task, config = rules.task(), get_preset(rules.preset)
        self.env = task.simulator()
        budget = Budget(rules.alpha, config.experiment.budget)

        def run_one() -> Outcome:
            start, noise = map(int, rng.integers(2**63, size=2))
            gate = make_gate(
                algorithm, policy.calibration, lambda: budget, config.gate, task.pose, noise
            )
            gate = _PracticeGate(GateConfig()) if always_asks else gate
            return run_episode(self.env, policy, gate, self, self._count, start)

        def run() -> None:
            try:
                while (outcome := run_one()) is not Outcome.INTERRUPTED:
                    self.counts.successes += outcome is Outcome.SUCCESS
                    self.counts.give_ups += outcome is Outcome.GAVE_UP
                    self.is_released, self.outcome = True, outcome
            except Exception as error:
                self.parked.put(error)

        threading.Thread(target=run, name="study robot", daemon=True).start()

    def watch(self, situation: Situation) -> Command | None:
        answer = self._park(situation, wants_driver=False)
        assert not isinstance(answer, Drive)
        return answer

    def drive(self, situation: Situation, reason: Reason) -> Drive | Command:
        answer = self._park(situation, wants_driver=True)
        assert answer
        return answer

    def dismiss(self) -> None:
        self.is_released = True

    def _park(self, situation: Situation, wants_driver: bool) -> Drive | Command | None:
        self.situation, self.wants_driver = situation, wants_driver
        self.parked.put(None)
        return self.answers.get()

    def _count(self, step: Step) -> None:
        if step.actor is Actor.ROBOT:
            self.counts.robot_actions += 1
        else:
            self.counts.supervisor_actions += 1
            self.counts.interventions += step.reason is not Reason.NONE


class _PracticeGate(Gate):
    """Asks for help after a few steps, and leaves the rest of the episode to the person."""

    def _reason(self, situation: Situation) -> Reason:
        return Reason.NOVEL if situation.step >= PRACTICE_STEPS_ALONE else Reason.NONE


def figures(robots: list[Counts]) -> dict[str, float]:
    """Return the paper's figures for a round, under the names in a dry run's `result.json`."""
    names = ("interventions", "supervisor_actions", "robot_actions")
    return {name: sum(getattr(counts, name) for counts in robots) for name in names} | {
        "throughput": sum(counts.successes for counts in robots),
        "mean_idle": sum(counts.idle_ticks for counts in robots) / len(robots),
    }
