"""A lab's script for an arm that takes absolute joint targets. It logs each call that moves it.

Usage: python arm.py SERVER FOLDER OPTIONS. A file in FOLDER sets off a fault or changes the scene.
"""

import json
import sys
import time
from pathlib import Path

import gymnasium
import numpy as np

import robots

START = [-5, -99, 98, 70, -50, 2]
JOINTS = gymnasium.spaces.Box(np.float32([-100] * 5 + [0]), np.float32([100] * 6))


class Arm(gymnasium.Env):
    observation_space = gymnasium.spaces.Dict(joints=JOINTS)
    action_space = JOINTS

    def __init__(self, folder):
        self.folder, self.joints = folder, np.float32(START)

    def log(self, call, action=None):
        line = {"call": call, "from": self.joints.tolist(), "action": action}
        with (self.folder / "calls").open("a") as file:
            file.write(json.dumps(line) + "\n")

    def reset(self, **_):
        self.log("reset")
        self.joints = np.float32(START)
        return {"joints": self.joints}, {}

    def step(self, action):
        self.log("step", action.tolist())
        while (self.folder / "jammed").exists():
            (self.folder / "is-jammed").touch()
            time.sleep(0.01)
        if (fault := self.folder / "fault").exists():
            fault.unlink()
            raise ConnectionError("No <b>status</b> packet\0 from servo 3.")
        self.joints = action
        return {"joints": self.joints}, 0.0, False, False, {}

    def render(self):
        picture = np.full((120, 160, 3), 200 if (self.folder / "light").exists() else 40, np.uint8)
        for row, joint in enumerate(self.joints):
            picture[10 + 18 * row : 20 + 18 * row, : int(80 + 0.75 * joint)] = 108, 182, 255
        return picture


if __name__ == "__main__":
    options = json.loads(sys.argv[3])
    if options.pop("hold", False):
        options["hold"] = lambda observation: observation["joints"]
    robots.join(Arm(Path(sys.argv[2])), server=sys.argv[1], **options)
