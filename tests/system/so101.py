"""A real-time robot on the emulator's MuJoCo arm, with no LeRobot. It logs each step.

Usage: python so101.py SERVER FOLDER. Files in FOLDER stand for a leader at this computer, and
break the policy.
"""

import json
import sys
from pathlib import Path

import gymnasium
import numpy as np

import robots
from robots._so101_emulator.bus import Bus
from robots._so101_emulator.kinematics import JOINTS
from robots._so101_emulator.servo import GOAL_POSITION, PRESENT_POSITION, TORQUE_ENABLE
from robots.tasks.key_map import plain_axes

TASK = "dataset:so101"
START = [0, -20, 30, 50, 0, 40]
POLICY_GOAL = [35, -10, 20, 50, 0, 40]
MAX_STEP = [5, 5, 5, 5, 5, 8]
ACTIONS = gymnasium.spaces.Box(np.float32([-180] * 5 + [0]), np.float32([180] * 5 + [100]))


class Arm(gymnasium.Env):
    observation_space = gymnasium.spaces.Dict(joints=ACTIONS)
    action_space = ACTIONS

    def __init__(self, folder):
        from robots._so101_emulator.world import World

        self.folder, self.world = folder, World(Bus(), 0)
        self.goal = np.float32(START)
        self._aim = Bus()
        self._log = (folder / "steps").open("a", buffering=1)

    def reset(self, **_):
        self._move(np.float32(START), ticks=150)
        return self.observe(), {}

    def step(self, action):
        before = self.goal
        self._move(action, ticks=3)
        line = {"from": before, "goal": self.goal, "tip": self.world.tip_m}
        self._log.write(json.dumps({name: each.tolist() for name, each in line.items()}) + "\n")
        return self.observe(), 0.0, False, False, {}

    def observe(self):
        return {"joints": np.float32(self.world.pose).clip(ACTIONS.low, ACTIONS.high)}

    def render(self):
        picture = np.full((120, 160, 3), 40, np.uint8)
        for row, joint in enumerate(self.world.pose):
            picture[10 + 18 * row : 20 + 18 * row, : int(80 + 0.4 * joint)] = 108, 182, 255
        return picture

    def leader(self):
        file = self.folder / "leader"
        return json.loads(file.read_text()) if file.exists() else None

    def _move(self, goal, ticks):
        self.goal = np.array(goal, np.float32)
        self._aim.place(self.goal)
        for servo, aimed in zip(self.world.bus.servos, self._aim.servos, strict=True):
            servo.write(TORQUE_ENABLE, b"\x01")
            servo.write(GOAL_POSITION, aimed.read(PRESENT_POSITION, 2))
        for _ in range(ticks):
            self.world.tick()


def join(arm, server):
    def policy(_):
        if (arm.folder / "broken").exists():
            raise RuntimeError("It has lost sight of the cube.")
        return np.float32(POLICY_GOAL)

    robots.join(
        arm,
        TASK,
        server,
        real_time=True,
        rate_hz=30,
        horizon=20_000,
        hold=lambda _: arm.goal,
        max_step=MAX_STEP,
        axes=plain_axes(JOINTS),
        action_names=[f"{joint}.pos" for joint in JOINTS],
        robot_type="so_follower",
        policy=policy,
        leader=arm.leader,
    )


if __name__ == "__main__":
    join(Arm(Path(sys.argv[2])), sys.argv[1])
