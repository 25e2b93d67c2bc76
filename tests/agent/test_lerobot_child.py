"""A checkpoint in another Python. A stand-in takes LeRobot's place, which `make policies` runs."""

import os
import signal
import sys
from dataclasses import replace

import numpy as np
import psutil
import pytest

from robots._lab_control import LabController
from robots._lab_policies import open_policy
from tests.agent.arms import JOINTS, arm, seen
from tests.agent.test_lerobot_checkpoints import save
from thrifty.acting import Percept, PolicyError

STAND_IN = """
import os, pathlib, runpy, sys
import numpy as np

class Model:
    def __init__(self, folder, **_):
        pathlib.Path(folder, "pid").write_text(str(os.getpid()))

    def predict(self, frame, sentence):
        print("This must not be taken for a reply.", flush=True)
        if sentence == "Break.":
            raise RuntimeError("No GPU is left.")
        self.calls = getattr(self, "calls", 0) + 1
        pixel = frame["observation.images.top"][5, 7]
        return np.array([frame["observation.state"], pixel, [self.calls] * 3])

    def reset(self):
        self.calls = 0

runpy.run_path(sys.argv[1])["serve"](Model)
"""


@pytest.fixture
def python(tmp_path, monkeypatch):
    monkeypatch.setitem(sys.modules, "lerobot", None)
    (path := tmp_path / "env/bin/python").parent.mkdir(parents=True)
    path.write_text(f"#!{sys.executable}\n{STAND_IN}")
    path.chmod(0o755)
    return path


@pytest.fixture
def folder(tmp_path):
    return save(tmp_path / "act", names=JOINTS)


def child(folder):
    return psutil.Process(int((folder / "pid").read_text()))


def test_it_acts_resets_outlives_ctrl_c_and_ends_with_the_policy(python, folder):
    policy, now = open_policy(f"lerobot:{folder}#python={python}", arm()), seen(arm())
    expected = [now.readings["joints"], now.readings["top"][5, 7], [1] * 3]
    np.testing.assert_allclose(policy(now), expected, 1e-6)
    (process := child(folder)).send_signal(signal.SIGINT)
    assert policy(now)[2, 0] == 2
    policy.reset()
    assert policy(now)[2, 0] == 1
    policy.close()
    policy.close()
    assert not process.is_running()


@pytest.mark.parametrize("is_beside", [True, False])
def test_the_python_is_found_from_lerobot_train(python, folder, tmp_path, monkeypatch, is_beside):
    script = python.with_name("lerobot-train") if is_beside else tmp_path / "script"
    script.write_text("#!/bin/sh\n" if is_beside else f"#!{python}\n")
    script.chmod(0o755)
    (tmp_path / "lerobot-train").symlink_to(script)
    monkeypatch.setenv("PATH", str(tmp_path))
    found = open_policy(f"lerobot:{folder}", arm())
    named = open_policy(f"lerobot:{folder}#python={python}", arm())
    assert found(seen(arm())).shape == (3, 3)
    assert found.checkpoint == named.checkpoint
    found.close()
    named.close()


def test_an_error_there_and_its_death_are_faults_with_a_cause(python, folder):
    controller = LabController(f"lerobot:{folder}#python={python}", arm(), timeout_s=600)
    percept = Percept(raw=None, readings=seen(arm()).readings, observation=np.zeros(3))
    with pytest.raises(PolicyError, match="RuntimeError: No GPU is left"):
        controller(replace(percept, sentence="Break."))
    assert controller(percept).shape == (3, 3)
    child(folder).kill()
    for _ in range(2):
        with pytest.raises(PolicyError, match="has stopped answering"):
            controller(percept)
    controller.close()


@pytest.mark.parametrize(
    ("program", "cause"),
    [
        (sys.executable, "cannot import LeRobot. ImportError: It is broken"),
        ("/no/such/python", "cannot be run as Python: No such file"),
        ("echo", "has stopped answering"),
    ],
)
def test_a_python_that_cannot_run_it_is_refused(folder, tmp_path, monkeypatch, program, cause):
    (tmp_path / "lerobot.py").write_text("raise ImportError('It is broken.')")
    monkeypatch.setenv("PYTHONPATH", str(tmp_path), prepend=os.pathsep)
    with pytest.raises(PolicyError, match=cause):
        open_policy(f"lerobot:{folder}#python={program}", arm())
