import os
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest

import robots
from robots.tasks.peg_insertion import PEG_INSERTION

REPOSITORY = Path(__file__).parents[2]


@pytest.fixture
def env():
    with robots.make("peg_insertion") as env:
        yield env


@pytest.fixture(scope="session")
def scripted_episode():
    """The observations (T + 1, 51) and actions (T, 5) of one successful episode."""
    env = robots.make("peg_insertion")
    observations, actions = [env.reset(seed=0)[0]], []
    success = False
    while not success:
        actions.append(PEG_INSERTION.script(observations[-1]))
        observation, _, success, _, _ = env.step(actions[-1])
        observations.append(observation)
    return np.array(observations), np.array(actions)


@pytest.fixture
def start_python(tmp_path):
    """Start code in a new process, in an empty folder, with no rendering backend chosen."""
    folder = tmp_path / "cwd"
    folder.mkdir()

    def start(code, **variables):
        inherited = dict(os.environ, PYTHONPATH=str(REPOSITORY))
        for name in ("MUJOCO_GL", "PYOPENGL_PLATFORM"):
            inherited.pop(name, None)
        return subprocess.Popen(
            [sys.executable, "-c", code],
            env=inherited | variables,
            cwd=folder,
            stdout=subprocess.PIPE,
            stderr=subprocess.PIPE,
            text=True,
        )

    return start
