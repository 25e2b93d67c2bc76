"""Steps both arms and the scene, one tick for each call and with no clock."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from robots._so101_emulator.bus import LEADER_MOUNTING, Bus
from robots._so101_emulator.hand import Hand
from robots._so101_emulator.script import next_goal
from robots._so101_emulator.world import TICK_S, World

SETTLE_S = 0.2  # A cube that only slides over the plate is not placed.


class Rig:
    """Both arms and the scene, which is renewed `renew_s` after the cube is placed or lost.

    With a `renew_s` of 0, it is never renewed.
    """

    def __init__(self, seed: int | None = None, renew_s: float = 0.0) -> None:
        self.world = World(Bus(seed=seed), seed)
        self.hand = Hand(Bus(LEADER_MOUNTING, seed))
        self.renew_s = renew_s
        self.hand_mode = "still"
        self.scene, self.successes = 1, 0
        self._is_counted = False
        self._placed_s = self._lost_s = 0.0

    def move_hand(self, mode: str, pose: Sequence[float] = ()) -> None:
        """Set what moves the leader: `script`, `follower`, `still`, or `to` with a pose."""
        self.hand_mode = mode
        self.hand.aim = {
            "script": lambda: next_goal(self.world),
            "follower": lambda: self.world.pose,
            "still": lambda: self.hand.pose,
            "to": lambda: np.array(pose),
        }[mode]

    def new_scene(self) -> None:
        self.world.new_scene()
        self.scene += 1
        self._is_counted = False
        self._placed_s = self._lost_s = 0.0

    def tick(self) -> None:
        self.world.tick()
        self.hand.tick(TICK_S)
        self._placed_s = self._placed_s + TICK_S if self.world.is_placed else 0.0
        self._lost_s = self._lost_s + TICK_S if self.world.is_lost else 0.0
        if self._placed_s >= SETTLE_S and not self._is_counted:
            self._is_counted = True
            self.successes += 1
        if self.renew_s and max(self._placed_s, self._lost_s) > SETTLE_S + self.renew_s:
            self.new_scene()

    def status(self) -> dict[str, Any]:
        world = self.world
        arrays = {
            "joints": world.pose,
            "leader_joints": self.hand.pose,
            "script_goal": next_goal(world),
            "tip_m": world.tip_m,
            "cube_m": world.cube_m,
            "plate_m": world.plate_m,
        }
        return {
            "scene": self.scene,
            "successes": self.successes,
            "is_placed": self._placed_s >= SETTLE_S,
            "is_held": world.is_held,
            "hand": self.hand_mode,
            "time_s": round(world.data.time, 3),
            **{name: values.round(4).tolist() for name, values in arrays.items()},
        }
