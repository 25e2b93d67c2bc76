"""A robot with two cameras, depth and named joints. Here they are drawn, and yours would be read.

Usage: THRIFTY_ROBOT_TOKEN=... python camera_robot.py http://127.0.0.1:8000
"""

import sys
from typing import Any

import gymnasium
import numpy as np
from gymnasium.spaces import Box, Dict

import robots

JOINTS = ["shoulder", "elbow"]
LINK_M = 0.2
SPOTS = {"green": ((0.2, 0.2), (40, 200, 80)), "blue": ((-0.1, 0.3), (60, 110, 240))}


class Arm(gymnasium.Env[dict[str, Any], Any]):
    action_space = Box(-150, 150, (2,), np.float32)  # Where the joints should go, in degrees.
    observation_space = Dict(
        {
            "joints": action_space,
            "top": Box(0, 255, (240, 320, 3), np.uint8),
            "wrist": Box(0, 255, (120, 160, 3), np.uint8),
            "wrist_depth": Box(0, 2000, (120, 160), np.uint16),  # In millimetres.
        }
    )

    def reset(self, **_: Any) -> tuple[dict[str, Any], dict[str, Any]]:
        self.joints = self.np_random.uniform(10, 80, 2).astype(np.float32)
        self.spot = str(self.np_random.choice(list(SPOTS)))
        return self.observe(), {"sentence": f"Touch the {self.spot} spot."}

    def step(self, action: Any) -> tuple[dict[str, Any], float, bool, bool, dict[str, Any]]:
        self.joints = action
        return self.observe(), 0.0, False, False, {}

    def observe(self) -> dict[str, Any]:
        angles = np.radians(np.cumsum(self.joints))
        elbow, hand = LINK_M * np.cumsum(np.column_stack([np.cos(angles), np.sin(angles)]), axis=0)
        links = np.vstack([np.linspace((0, 0), elbow, 8), np.linspace(elbow, hand, 8)])
        discs = [SPOTS[self.spot], *((link, (240, 170, 60)) for link in links)]
        top, wrist = draw(discs, (0, 0.1), 0.45, 240), draw(discs, hand, 0.15, 120)
        depth = np.where(wrist[..., 0] > 200, 310, 400).astype(np.uint16)
        return {"joints": self.joints, "top": top, "wrist": wrist, "wrist_depth": depth}


def draw(discs: Any, centre: Any, reach_m: float, rows: int) -> Any:
    y = centre[1] + reach_m * np.linspace(1, -1, rows)[:, None]
    x = centre[0] + reach_m * np.linspace(-4 / 3, 4 / 3, rows * 4 // 3)
    picture = np.full((rows, len(x), 3), 50, np.uint8)
    for (a, b), colour in discs:
        picture[(x - a) ** 2 + (y - b) ** 2 < 0.025**2] = colour
    return picture


robots.join(
    Arm(),
    "dataset:arm",
    sys.argv[1],
    parts={"joints": JOINTS},
    action_names=JOINTS,
    action_kinds="place",
    hold=lambda observation: observation["joints"],
    max_step=10,
    robot_type="two_link_arm",
    rate_hz=10,
    horizon=100,
)
