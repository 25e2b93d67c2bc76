"""Robots and drivers of the released code, against today's server and worker."""

import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest

from benchmarks.stack import Stack, own_environment
from tests.examples import demo_file
from tests.promises import released
from tests.promises.programs.driver import ACTIONS
from tests.promises.writing import TABLE_ROBOT
from tests.system.failing import REAL_DEFAULT_MODE, assert_the_script_shows_a_failed_start
from thrifty.episode_file import load_episode

DRIVER = TABLE_ROBOT.with_name("driver.py")


@pytest.fixture(scope="module")
def stack(tmp_path_factory):
    home = tmp_path_factory.mktemp("home")
    arguments = "--robots", "0", "--demos", str(demo_file(home))
    with Stack(home, *arguments, environment=REAL_DEFAULT_MODE) as stack:
        yield stack


def add_robot(stack, name, task):
    """It asks for help at every step. Return its token."""
    added = stack.api.post("robots", json={"name": name, "task": task}).raise_for_status()
    stack.api.patch(f"robots/{name}", json={"alpha": 1}).raise_for_status()
    return added.json()["token"]


def wait_for_robot(stack, process, name, **wanted):
    def look():
        assert process.process.poll() is None, process.log.read_text()
        return stack.api.get(f"robots/{name}").json().items() >= wanted.items()

    stack.wait_for(f"{name} with {wanted}", look)


def wait_for_a_later_version(stack, process, name, task):
    """A robot takes a version up between episodes, so let it give up waiting for help."""
    stack.wait_for("v2", lambda: stack.api.get(f"policies/{task}").json()["version_in_use"] > 1)
    impatient = {"when_unanswered": "end_episode", "patience_s": 1}
    stack.api.patch(f"robots/{name}", json=impatient).raise_for_status()
    stack.wait_for("its use", lambda: stack.api.get(f"robots/{name}").json()["policy_version"] > 1)
    assert process.process.poll() is None, process.log.read_text()


def test_the_processes_run_the_release_and_not_this_checkout(tmp_path):
    script = [sys.executable, "-c", "import robots.protocol as p; print(p.__file__, p.VERSION)"]
    environment = own_environment(tmp_path) | released.environment()
    path, version = subprocess.check_output(script, env=environment, cwd=tmp_path).decode().split()
    assert (Path(path).parents[1], version) == (released.source(released.RELEASE), "1")


def test_a_built_in_robot_asks_is_driven_uploads_and_gets_a_later_version(stack, tmp_path):
    token, server = add_robot(stack, "sim", "peg_insertion"), ("--server", stack.url)
    command = "-m", "thriftyweb", "robot", *server, "--task", "peg_insertion"
    with released.running(tmp_path, *command, THRIFTY_ROBOT_TOKEN=token) as robot:
        wait_for_robot(stack, robot, "sim", state="waiting", policy_version=1)
        command = "-m", "thriftyweb", "scripted_supervisor", *server, "--rate", "100"
        with released.running(tmp_path, *command, THRIFTY_TOKEN=stack.server.token) as driver:
            [row, *_] = stack.wait_for("an upload", lambda: stack.items("episodes", robot="sim"))
            shown = assert_the_script_shows_a_failed_start(stack, tmp_path / "today")
        wait_for_a_later_version(stack, robot, "sim", "peg_insertion")
    (tmp_path / "shown").write_bytes(stack.api.get(f"episodes/{shown['id']}/steps").content)
    script = "from thrifty.episode_file import *; load_episode(open('shown', 'rb').read())"
    with released.running(tmp_path, "-c", script) as reader:
        assert reader.process.wait(120) == 0, reader.log.read_text()
    assert stack.api.get("robots/sim").json()["budget_mode_now"] == "total"
    assert (row["policy_version"], row["scripted_steps"]) == (1, row["steps"])
    assert "No link" not in robot.log.read_text() + driver.log.read_text()


@pytest.mark.parametrize("name", ["table", "camera"])
def test_a_labs_own_robot_is_taught_asks_uploads_and_gets_a_later_version(stack, tmp_path, name):
    """With a camera, its task is then told to see more than the release's policies can."""

    def drive(purpose):
        arguments = DRIVER, stack.url, name, purpose
        with released.running(tmp_path, *arguments, THRIFTY_TOKEN=stack.server.token) as driver:
            assert driver.process.wait(120) == 0, driver.log.read_text()

    task = f"dataset:{name}"
    token = add_robot(stack, name, task)
    with released.running(
        tmp_path, TABLE_ROBOT, stack.url, task, THRIFTY_ROBOT_TOKEN=token
    ) as robot:
        wait_for_robot(stack, robot, name, state="no_policy")
        drive("demonstrate")
        wait_for_robot(stack, robot, name, state="waiting", policy_version=1)
        if name == "camera":
            stack.api.patch(f"tasks/{task}", json={"inputs": ["top", "tool"]}).raise_for_status()
        drive("help")
        wait_for_a_later_version(stack, robot, name, task)
    assert bool(stack.api.get(f"policies/{task}/2").json()["view"]) == (name == "camera")
    rows = stack.items("episodes", robot=name)
    assert [(row["kind"], row["success"]) for row in rows] == [
        ("demonstration", True),
        ("online", True),
    ]
    for row in rows:
        stored = load_episode(stack.api.get(f"episodes/{row['id']}/steps").content)
        np.testing.assert_allclose(stored.actions, ACTIONS)
    lines = robot.log.read_text().splitlines()
    moves = [line.split()[1:] for line in lines if line.startswith("step ")]
    np.testing.assert_allclose(np.float64(moves), 0.02 * np.array(ACTIONS * 2), atol=1e-6)
    assert not [line for line in lines if "No link" in line]
