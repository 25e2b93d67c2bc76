"""Gymnasium's mountain car as the task `hill`, with features, keys and a scripted supervisor."""

from typing import Any

import gymnasium
import numpy as np

from robots import Axis, CustomTask, Direction


class TellsSuccess(gymnasium.Wrapper):
    def step(self, action: np.ndarray) -> tuple[Any, ...]:
        observation, reward, at_flag, truncated, info = self.env.step(action)
        return observation, reward, at_flag, truncated, info | {"is_success": at_flag}


def make_env() -> gymnasium.Env:
    return TellsSuccess(gymnasium.make("MountainCarContinuous-v0", render_mode="rgb_array"))


HILL = CustomTask(
    make_env=make_env,
    title="Mountain car",
    goal="Rock the car until it reaches the flag.",
    horizon=200,
    axes=[
        Axis(
            name="push",
            negative=Direction(label="Left", keys=("KeyA", "ArrowLeft"), gamepad="axis0-"),
            positive=Direction(label="Right", keys=("KeyD", "ArrowRight"), gamepad="axis0+"),
        )
    ],
    features=lambda rows: np.column_stack([rows, np.sign(rows[:, 1])]),
    script=lambda row: np.array([1.0 if row[1] > 0 else -1.0]),
)
