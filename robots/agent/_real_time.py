"""What a robot with its own clock does at each tick: follow its driver, or hold."""

import contextlib
import logging
import math
import time
from collections.abc import Callable
from dataclasses import replace
from typing import Any, TypeAlias

import numpy as np
from msgspec import structs

from robots.actions import FaultError, as_numbers
from robots.agent._clock import Clock
from robots.agent._driver_input import DriverInput, Received
from robots.protocol import Grant, Holding, RealTime, View
from robots.tasks.spec import Task
from robots.tasks.steering import Steering
from thrifty.arrays import Floats
from thrifty.config import GateConfig
from thrifty.episode import Actor
from thrifty.errors import ThriftyError
from thrifty.supervisor import Drive

logger = logging.getLogger(__name__)

LEAST_RATE_HZ = 5  # Any slower, and a step would outlast the input that chose it.
MOST_RATE_HZ = 200
# After control changes hands, the cap on a step grows to its full size in this time.
EASE_IN_S = 0.3
AGREEMENT_STEPS = 2  # A leader may take over from this many capped steps away.
_TURNS_PER_S = 8  # The gate's counts of steps were chosen at this pace.
_CEDE_AFTER_S = 1.0  # Any shorter, and a person who has yet to move would seem to agree.

Leader: TypeAlias = Callable[[], Any]  # Gives its action in the environment's units, or None.


def check_rate(rate_hz: float) -> None:
    if not LEAST_RATE_HZ <= rate_hz <= MOST_RATE_HZ:
        raise ThriftyError(
            f"A real-time robot takes {LEAST_RATE_HZ} to {MOST_RATE_HZ} steps a second,"
            f" not {rate_hz:g}."
        )


class Metronome:
    """Keeps a real-time robot's clock, and turns its driver's input into each tick's action."""

    def __init__(
        self, task: Task, rate_hz: float, steering: Steering | None, leader: Leader | None = None
    ) -> None:
        check_rate(rate_hz)
        self._steering = steering = steering or Steering(task.actions, task.axes)
        self._follows_leaders = bool(np.isfinite(steering._cap).any())
        if leader and not self._follows_leaders:
            raise ThriftyError(
                "A leader arm needs hold and max_step, so that the robot cannot jump when it "
                "takes over."
            )
        self.clock = Clock(1 / rate_hz, slack=1)
        self.input = DriverInput(1 / rate_hz)
        self.holding: Holding = ""
        self._task, self._rate_hz, self._leader = task, rate_hz, leader
        self._is_latched = steering._is_latched
        self._tolerance = np.where(steering._is_place, AGREEMENT_STEPS * steering._nudge, 2)
        self._has_leader_failed = False
        self._is_following = False  # The last step went to the places that a driver gave.
        self._steps = 0
        self._last_action: Floats | None = None
        self._anchor = np.full(task.action_size, np.nan)  # The goals of the joints that rest.
        self._next_anchor = self._anchor

    def gate_config(self, config: GateConfig) -> GateConfig:
        """Scale the gate's step counts to this robot's rate, so that they last as many seconds."""
        scale = max(1.0, self._rate_hz / _TURNS_PER_S)
        return replace(
            config,
            cede_streak=max(config.cede_streak, round(_CEDE_AFTER_S * self._rate_hz)),
            hand_back_steps=round(scale * config.hand_back_steps),
            stuck_steps=round(scale * config.stuck_steps),
        )

    def drive(self, lease: Grant | None) -> Drive | None:
        """Return the driver's action for this tick, or None if the robot is to hold."""
        found = self.input.current(lease.id) if lease else "waiting"
        action = found if isinstance(found, str) else self._action(found, lease)
        if isinstance(action, str):
            self.holding = action
            return None
        assert lease and isinstance(found, Received)
        return Drive(
            action=action,
            actor=Actor.SCRIPT if lease.scripted else Actor.PERSON,
            user=lease.user,
            picture_age_s=time.monotonic() - found.picture_at,
        )

    def native_hold(self) -> Floats:
        """Return the action that keeps the robot still, in the robot's own units."""
        self._anchor = action = self._resting_place()
        if not self._steering.has_hold and self._last_action is not None:
            action = np.where(self._is_latched, self._last_action, action)  # A gripper stays shut.
        return self._task.actions.to_native(action)

    def ease_in(self) -> None:
        self._steering._cap_share = min(1.0, self.clock.period_s / EASE_IN_S)

    def note_reset(self) -> None:
        self._steps, self._last_action, self._is_following = 0, None, False
        self._anchor = self._next_anchor = np.full_like(self._anchor, np.nan)
        self._steering._cap_share, self.holding = 1.0, ""
        self.input.note_picture(is_first=True)

    def note_step(self, action: Floats) -> None:
        self._steps, self._last_action, self.holding = self._steps + 1, action, ""
        self._anchor, self._next_anchor = self._next_anchor, np.full_like(self._anchor, np.nan)
        share = self._steering._cap_share + self.clock.period_s / EASE_IN_S
        self._steering._cap_share = min(1.0, share)
        self.input.note_picture()

    def note_hold(self) -> None:
        self._is_following = False
        self.input.note_picture()

    def stamp(self, view: View) -> View:
        newest = self.input.newest
        newest = newest if newest and newest.act.lease == view.lease else None
        state = RealTime(
            rate_hz=self._rate_hz,
            steps=self._steps,
            holding=self.holding,
            delay_ms=1000 * newest.delay_s if newest else None,
            speed=newest.speed if newest else 1.0,
        )
        if self._follows_leaders:
            with contextlib.suppress(FaultError):  # It may not have observed yet.
                leader = self._leader_place()
                state = structs.replace(
                    state,
                    place=tuple(self._steering._stay().tolist()),
                    tolerance=tuple(self._tolerance.tolist()),
                    max_step=tuple(np.minimum(self._steering._cap, 2).tolist()),
                    leader=None if leader is None else tuple(leader.tolist()),
                )
        return structs.replace(view, step=self.input.tick, real_time=state)

    def _action(self, received: Received, lease: Grant | None) -> Floats | Holding:
        act, steering = received.act, self._steering
        given = np.array(act.action)
        if len(given) != self._task.action_size:
            return "idle"
        if act.input != "keys":
            goal = self._goal(given, is_offset=act.input == "leader")
            return goal if isinstance(goal, str) else self._slowed(goal, received.speed)
        self._is_following = False
        if lease and lease.scripted:
            return self._slowed(given, received.speed)
        action = self._slowed(steering.from_keys(given), received.speed)
        rests = (given == 0) & ~self._is_latched
        self._next_anchor = np.where(rests, self._resting_place(), np.nan)
        return np.where(rests, self._next_anchor, action)

    def _goal(self, places: Floats, is_offset: bool) -> Floats | Holding:
        if is_offset:
            if (leader := self._leader_place()) is None:
                return "leader"
            places = np.clip(places + leader, -1, 1)
        if not self._is_following:
            gaps = np.abs(places - self._steering._stay())
            if not self._follows_leaders or (gaps > self._tolerance).any():
                return "apart"
            self._is_following = True
            self.ease_in()
        return places

    def _slowed(self, action: Floats, speed: float) -> Floats:
        if speed == 1:
            return action
        stay, capped = self._steering._stay(), self._steering.capped(action)
        return np.where(self._is_latched, action, stay + speed * (capped - stay))

    def _resting_place(self) -> Floats:
        """Return the action that keeps the robot still, reusing the last goal of a resting joint.

        A loaded joint sits a little below its goal, so following its measured position would let it
        sink.
        """
        stay, steering = self._steering._stay(), self._steering
        is_kept = steering._is_place & (np.abs(self._anchor - stay) <= steering._nudge)
        return np.where(is_kept, self._anchor, stay)

    def _leader_place(self) -> Floats | None:
        try:
            given = self._leader() if self._leader else None
            if given is None:
                return None
            if (native := as_numbers(np.ravel(given), len(self._anchor), math.inf)) is None:
                raise ValueError(f"{given!r:.100} is not {len(self._anchor)} finite numbers")
        except Exception as error:  # It is anyone's code.
            if not self._has_leader_failed:
                logger.error("The leader arm gave no action: %s", error)
            self._has_leader_failed = True
            return None
        return np.asarray(np.clip(self._task.actions.to_unit(native), -1, 1))
