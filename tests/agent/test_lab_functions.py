"""A lab's function as a policy, and the label that tells one from another."""

import os
import subprocess
import sys
from functools import partial
from pathlib import Path

import gymnasium
import pytest

from robots._lab_policies import Seen, open_policy
from robots.tasks import PEG_INSERTION as TASK
from thrifty.errors import ThriftyError

SOURCE = """
GAIN = 2
def scaled(value):
    return GAIN * value
def act(observation):
    return [scaled(observation)] if "a" in {"a", "b", "c"} else None
"""


@pytest.fixture
def write(tmp_path, monkeypatch):
    """Write a module into the current folder, in place of any that was imported before."""
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(sys, "path", list(sys.path))
    monkeypatch.setattr(sys, "dont_write_bytecode", True)

    def write(source):
        sys.modules.pop("lab", None)
        (tmp_path / "lab.py").write_text(source)

    yield write
    sys.modules.pop("lab", None)


class Counting:
    calls = 0

    def __call__(self, observation):
        self.calls += 1
        return [self.calls]

    def reset(self):
        self.calls = 0


def label_of(policy):
    return open_policy(policy, TASK).checkpoint


def test_a_spec_imports_from_the_current_folder_and_gets_the_raw_observation(write):
    write(SOURCE)
    assert open_policy("python:lab:act", TASK)(Seen(21, {}, "")) == [42]


@pytest.mark.parametrize("function", [Counting(), Counting().__call__])
def test_a_policy_is_reset_and_its_memory_is_no_new_checkpoint(function):
    policy, seen = open_policy(function, TASK), Seen(None, {}, "")
    assert [policy(seen), policy(seen)] == [[1], [2]]
    assert label_of(function) == policy.checkpoint
    policy.reset()
    assert policy(seen) == [1]


def test_the_label_changes_with_the_code_its_helpers_and_its_constants(write):
    labels = set()
    for old, new in [("", ""), ("= 2", "= 3.0"), ("* value", "* -value * 1"), ("None", "[]")]:
        write(SOURCE.replace(old, new))
        labels.add(label_of("python:lab:act"))
    assert len(labels) == 4
    assert all(label.startswith("act@") for label in labels)


def test_the_label_changes_with_bound_settings():
    def act(observation, bias):
        return bias

    def biased(bias):
        return lambda observation: bias

    assert label_of(partial(act, bias=1)) != label_of(partial(act, bias=2))
    assert label_of(biased(1)) == label_of(biased(1)) != label_of(biased(2))


def test_another_process_gives_the_same_label_and_imports_nothing_heavy(write, tmp_path):
    write(SOURCE)
    (other := tmp_path / "elsewhere").mkdir()
    (other / "lab.py").write_text(f"\n\n{SOURCE}")
    code = """
import sys
from robots._lab_policies import lerobot_policy, open_policy
print(open_policy("python:lab:act", None).checkpoint)
assert not {"torch", "lerobot", "pyarrow", "huggingface_hub"} & sys.modules.keys()
"""
    environment = os.environ | {"PYTHONPATH": str(Path(__file__).parents[2])}
    said = subprocess.check_output([sys.executable, "-c", code], cwd=other, env=environment)
    assert said.decode().strip() == label_of("python:lab:act")


def test_a_policy_that_is_a_method_of_the_environment_does_not_reset_the_robot():
    class Robot(Counting, gymnasium.Env):
        pass

    policy = open_policy((robot := Robot()).__call__, TASK)
    policy(Seen(0, {}, ""))
    policy.reset()
    assert robot.calls == 1


def test_a_policy_may_state_its_own_label():
    policy = Counting()
    policy.checkpoint = "towels-v3"
    assert label_of(policy) == "towels-v3"
    labels = set()
    for end in "12":
        policy.checkpoint = "long\n" * 40 + end
        labels.add(label_of(policy))
    assert [(len(label), label.isprintable()) for label in labels] == [(100, True)] * 2


@pytest.mark.parametrize(
    ("spec", "source", "cause"),
    [
        ("act", "", "python:MODULE:NAME, lerobot:FOLDER or openpi:URL"),
        (3, "", "but this is a"),
        ("python:lab", "", "Write python:MODULE:NAME"),
        ("python:absent:act", "", "No module named 'absent'"),
        ("python:lab:act", "", "nothing named act"),
        ("python:lab:act", "raise OSError('no\\nGPU')", "OSError: no GPU"),
        ("python:lab:act", "raise SystemExit(2)", "SystemExit"),
        ("python:lab:act", "act = 'text'", "is a str"),
        ("python:lab:act", "class act: ...", "is a class"),
        ("python:lab:act", "def act(): ...", "one argument"),
        ("python:lab:act", "async def act(observation): ...", "is async"),
    ],
)
def test_a_bad_policy_is_refused_in_one_line(write, spec, source, cause):
    write(source)
    with pytest.raises(ThriftyError, match=cause) as refusal:
        open_policy(spec, TASK)
    assert "\n" not in str(refusal.value)
