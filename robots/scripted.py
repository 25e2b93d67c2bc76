"""Scripts that stand in for a person in the episode loop."""

from dataclasses import dataclass

import numpy as np

from robots.tasks.spec import Task
from thrifty.arrays import Floats
from thrifty.episode import Actor, Reason
from thrifty.supervisor import Command, Drive, Situation

_PRESSED_ABOVE = 0.25


@dataclass(frozen=True, kw_only=True)
class Flaws:
    """Settings that make a script drive imperfectly, as people do."""

    # A held key is let go this many steps late, but at most half as many as it was held for.
    reaction_steps: int = 0
    wrong_keys: float = 0.0  # The share of steps on which another movement key is pressed.

    def __post_init__(self) -> None:
        if self.reaction_steps < 0 or not 0 <= self.wrong_keys <= 1:
            raise ValueError(f"Need reaction_steps >= 0 and wrong_keys in [0, 1]: {self}")


class ScriptedSupervisor:
    """Drives one episode with the task's script whenever the robot asks, and never unasked."""

    def __init__(self, task: Task, flaws: Flaws | None = None, seed: int | None = None) -> None:
        self._task = task
        self._flaws = flaws or Flaws()
        self._rng = np.random.default_rng(seed)
        self._latched = np.array([axis.latched for axis in task.axes])
        presses = np.diag([axis.scale for axis in task.axes])[~self._latched]
        self._movement_keys = np.vstack([presses, -presses])
        self._held: Floats | None = None
        self._held_steps = self._late_steps = 0

    def watch(self, situation: Situation) -> Command | None:
        self._held = None
        return None

    def drive(self, situation: Situation, reason: Reason) -> Drive | Command:
        action = self._react(self._task.scripted_action(situation.measurement))
        if self._rng.random() < self._flaws.wrong_keys:
            keys = np.where(self._latched, action, self._movement_keys)
            action = self._rng.choice(keys[~np.isclose(keys, action).all(axis=1)])
        return Drive(action=action, actor=Actor.SCRIPT)

    def _react(self, wanted: Floats) -> Floats:
        is_same = self._held is not None and np.array_equal(_keys(wanted), _keys(self._held))
        if is_same and not self._late_steps:
            self._held, self._held_steps = wanted, self._held_steps + 1
            return wanted
        lateness = min(self._flaws.reaction_steps, self._held_steps // 2)
        if self._held is not None and self._late_steps < lateness:
            self._late_steps += 1
            return self._held
        self._held, self._held_steps, self._late_steps = wanted, 1, 0
        return wanted

    def dismiss(self) -> None:
        pass


def _keys(action: Floats) -> Floats:
    """Return the keys that are down, so that a script with smooth actions can be late too."""
    return np.asarray(np.sign(action) * (np.abs(action) > _PRESSED_ABOVE))


class WatchfulScript(ScriptedSupervisor):
    """HG-DAgger's supervisor, who watches every step and decides when to take over."""

    FOLLOWS_ABOVE = 0.5  # The robot follows if it presses the script's key at least this far.
    TAKE_OVER_STEPS = 5  # It takes over after the robot has strayed for this many steps in a row.
    HAND_BACK_STEPS = 5  # It hands back after the robot would have followed for this many in a row.

    _streak = 0

    def watch(self, situation: Situation) -> Command | None:
        super().watch(situation)
        self._streak = 0 if self._follows(situation) else self._streak + 1
        if self._streak < self.TAKE_OVER_STEPS:
            return None
        self._streak = 0
        return Command.TAKE_OVER

    def drive(self, situation: Situation, reason: Reason) -> Drive | Command:
        if self._streak >= self.HAND_BACK_STEPS:
            self._streak = 0
            return Command.HAND_BACK
        self._streak = self._streak + 1 if self._follows(situation) else 0
        return super().drive(situation, reason)

    def _follows(self, situation: Situation) -> bool:
        wanted, action = (
            self._task.scripted_action(situation.measurement),
            situation.assessment.action,
        )
        latched, key = self._latched, wanted[~self._latched]
        return bool(
            (action[latched] * wanted[latched] > 0).all()
            and action[~latched] @ key >= self.FOLLOWS_ABOVE * (key @ key)
        )
