"""The light client's wheel, in an environment of its own.

THRIFTY_TEST_CLIENT_PYTHON names another Python for that environment.
"""

import os
import shutil
import signal
import subprocess
import sys
import tomllib
from pathlib import Path

import numpy as np
import pytest
from packaging.requirements import Requirement

from benchmarks.client import SupervisorClient
from benchmarks.services import Service
from benchmarks.stack import Stack
from robots import protocol
from thrifty.episode_file import load_episode

ROOT = Path(__file__).parents[2]
TASK = "dataset:arm"
ROBOT = ("--env", "python:client_lab:Arm", "--hold", "python:client_lab:stay", "--max-step", "5")
POLICY = ("--policy", "python:client_lab:act")
HEAVY = {"django", "celery", "torch", "mujoco", "robosuite", "numba", "h5py"}
# Versions that LeRobot 0.7.1 allows, where its ranges are narrow or differ from the server's.
LEROBOT = {"av": "15.1", "numpy": "2.2", "gymnasium": "1.1.1", "huggingface-hub": "1.31"}
LEROBOT |= {"filelock": "4.2.1", "pillow": "12", "safetensors": "0.6"}


class Environment:
    def __init__(self, folder):
        python = os.environ.get("THRIFTY_TEST_CLIENT_PYTHON", sys.executable)
        subprocess.run([python, "-m", "venv", "--without-pip", folder], check=True)
        self.folder, self.python = folder, folder / "bin" / "python"
        self.command = folder / "bin" / "thriftyweb-robot"
        [self.packages] = folder.glob("lib/*/site-packages")
        self.variables = {name: os.environ[name] for name in os.environ.keys() - {"PYTHONPATH"}}

    def pip(self, *arguments):
        command = [sys.executable, "-m", "pip", "--python", self.python, "--quiet", *arguments]
        subprocess.run(command, check=True, env=self.variables, cwd=self.folder)

    def output(self, code):
        command = [self.python, "-c", code]
        return subprocess.check_output(command, env=self.variables, cwd=self.folder, text=True)


@pytest.fixture(scope="module")
def wheel(tmp_path_factory):
    dist = tmp_path_factory.mktemp("dist")
    subprocess.run(["make", "-C", ROOT, "client", f"DIST={dist}"], check=True)
    [built] = dist.glob("thriftyweb_robot-*.whl")
    return built


@pytest.fixture(scope="module")
def client(wheel, tmp_path_factory):
    environment = Environment(tmp_path_factory.mktemp("client"))
    environment.pip("install", "--no-compile", wheel, "numpy>=2")
    return environment


def test_a_robot_is_checked_and_joined_from_a_clean_environment(client, tmp_path):
    installed = {path.name.split("-")[0].lower() for path in client.packages.glob("*.dist-info")}
    assert not installed & HEAVY
    assert client.output("from robots import join; import numpy; print(numpy.__version__)") >= "2"
    shutil.copy(Path(__file__).with_name("client_lab.py"), tmp_path)
    calls = tmp_path / "calls"

    with Stack(tmp_path / "home", "--task", TASK) as stack:
        token = stack.api.post("robots", json={"name": "arm", "task": TASK}).json()["token"]
        own = client.variables | {"THRIFTY_HOME": str(tmp_path / "robot")}

        def doctor(token, *options):
            command = [client.command, "doctor", "--server", stack.url, *options]
            variables = own | {"THRIFTY_ROBOT_TOKEN": token}
            return subprocess.run(
                command, env=variables, cwd=tmp_path, capture_output=True, text=True
            )

        well = doctor(token, *ROBOT, *POLICY)
        assert well.returncode == 0, well
        verdicts = {line.split()[1]: line.split()[0] for line in well.stdout.splitlines()}
        assert {verdicts[name] for name in ("server", "token", "link", "cameras", "policy")} == {
            "ok"
        }
        assert calls.read_text().split() == ["policy", "close"]
        refused = doctor(stack.server.token)
        assert "a person's" in refused.stdout and refused.returncode == 1
        assert refused.stderr == "Error: These need mending: token.\n"

        join = [client.command, "join", "--server", stack.url, "--task", TASK, *ROBOT]
        variables = own | {"THRIFTY_ROBOT_TOKEN": token}
        robot = Service(join, tmp_path / "log", env=variables, cwd=tmp_path)

        def wait_for(what, look):
            def look_while_it_runs():
                assert robot.process.poll() is None, robot.log.read_text()
                return look()

            return stack.wait_for(what, look_while_it_runs)

        try:
            wait_for("the robot", lambda: stack.items("robots")[0]["state"] == "no_policy")
            # The doctor must not take the place of a robot that is at work.
            assert "connected now" in doctor(token).stdout
            assert f"registered for {TASK}" in doctor(token, "--task", "dataset:other").stdout
            demonstrate(stack, steps=3)
            [row] = wait_for("its episode", lambda: stack.items("episodes"))
            robot.process.send_signal(signal.SIGTERM)
            assert robot.process.wait(60) == 0, robot.log.read_text()
            assert calls.read_text().split()[-1] == "close"

            robot = Service([*join, *POLICY], tmp_path / "log", env=variables, cwd=tmp_path)
            wait_for("its own policy to act", lambda: "policy\nstep" in calls.read_text())
        finally:
            robot.stop()
        episode = load_episode(stack.api.get(f"episodes/{row['id']}/steps?format=2").content)

    np.testing.assert_allclose(episode.observations[:3, 0], [0, 5, 10], atol=1e-4)
    np.testing.assert_allclose(episode.videos["top"][1][20, 20], (200, 40, 40), atol=8)
    assert episode.videos["depth"][1][0, 10] == 5


def demonstrate(stack, steps):
    with stack.server.socket(protocol.SUPERVISOR_PATH) as socket:
        driver = SupervisorClient(socket)
        driver.send(protocol.Watch(robot=(robot := driver.fleet.robots[0].id)))
        view = driver.claim(protocol.Claim(robot=robot, demonstrate=True))
        for _ in range(steps):
            view = driver.act(view, [1.0, 0.0])
        driver.send(protocol.Release(lease=view.lease, choice="failure"))
        driver.expect(protocol.LeaseEnded)


def test_the_two_distributions_share_an_environment(client, wheel, tmp_path):
    source = tmp_path / "source"
    for name in ("thrifty", "robots", "thriftyweb", "worker"):
        shutil.copytree(ROOT / name, source / name, ignore=shutil.ignore_patterns("__pycache__"))
    for name in ("pyproject.toml", "README.md"):
        shutil.copy(ROOT / name, source)
    subprocess.run([sys.executable, "-m", "build", "--wheel", "--no-isolation", source], check=True)
    both = Environment(tmp_path / "both")
    # Borrows the dependencies. A path in a .pth file does not bring that folder's own .pth files.
    (both.packages / "zz_dependencies.pth").write_text(str(client.packages))
    install = ("install", "--no-deps", "--no-index", "--no-compile", "--ignore-requires-python")
    [server_wheel] = source.glob("dist/*.whl")
    both.pip(*install, "--ignore-installed", server_wheel, wheel)

    def owned_by(distribution):
        [record] = both.packages.glob(f"{distribution}-*.dist-info/RECORD")
        return {line.partition(",")[0] for line in record.read_text().splitlines()}

    def copy_in_use(first="pass"):
        code = f"{first}; import robots, thrifty; print(robots.__file__, thrifty.__file__)"
        [folder] = {Path(file).parents[1] for file in both.output(code).split()}
        return {both.packages: "server", both.packages / "thriftyweb_robot/packages": "client"}[
            folder
        ]

    assert not owned_by("thriftyweb") & owned_by("thriftyweb_robot")
    assert copy_in_use() == "server"

    [metadata] = both.packages.glob("thriftyweb-*.dist-info/METADATA")
    released = metadata.read_text()
    metadata.write_text(released.replace("\nVersion: ", "\nVersion: 0.0.", 1))
    assert copy_in_use() == "client"
    assert copy_in_use("import thriftyweb") == copy_in_use("import worker") == "server"
    metadata.write_text(released)

    (both.packages / "robots/_cli/__init__.py").write_text("raise SystemExit('Another release.')")
    subprocess.run([both.command, "--version"], check=True, env=both.variables)

    both.pip("uninstall", "--yes", "thriftyweb")
    assert copy_in_use() == "client"
    both.pip(*install, server_wheel)
    both.pip("uninstall", "--yes", "thriftyweb-robot")
    assert copy_in_use() == "server"


def test_its_ranges_allow_the_servers_pins_and_what_lerobot_needs():
    project = tomllib.loads((ROOT / "client/pyproject.toml").read_text())["project"]
    ranges = [*project["dependencies"], *project["optional-dependencies"]["encoders"]]
    lines = (ROOT / "requirements.txt").read_text().splitlines()
    pins = dict(line.split(";")[0].split()[0].split("==") for line in lines if "==" in line)
    for each in map(Requirement, ranges):
        assert pins[each.name] in each.specifier, each
        assert LEROBOT.get(each.name, pins[each.name]) in each.specifier, each
