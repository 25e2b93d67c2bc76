import os
import socket
import subprocess
import sys
from pathlib import Path

import pytest

from benchmarks.stack import THRIFTYWEB, Stack
from tests.examples import demo_file
from tests.system.failing import REAL_DEFAULT_MODE, assert_the_script_shows_a_failed_start

ROOT = Path(__file__).parents[2]


def run(home, *arguments, program=THRIFTYWEB, **environment):
    return subprocess.run(
        [*program, *map(str, arguments)],
        env={**os.environ, "THRIFTY_HOME": str(home), **environment},
        capture_output=True,
        text=True,
        timeout=300,
    )


def assert_refused(result, cause):
    assert result.returncode != 0
    [line] = result.stderr.splitlines()
    assert cause in line


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        ("up --task juggling", "peg_insertion"),
        ("up --robots -1", "--robots"),
        ("up --port 70000", "--port"),
        ("up --rate nan", "--rate"),
        ("up --demos missing.pkl", "missing.pkl: No such file"),
        ("import_demos docs", "it holds no HDF5 file"),
        ("robot --server http://127.0.0.1:1", "THRIFTY_ROBOT_TOKEN"),
        ("experiment --alpha 1.5 --out run", "--alpha"),
        ("experiment --algorithm guessing --out run", "thrifty"),
        ("bench walking", "invalid choice"),
    ],
)
def test_bad_input_gets_one_line_and_changes_nothing(tmp_path, arguments, cause):
    assert_refused(run(tmp_path, *arguments.split()), cause)
    assert not (tmp_path / "db.sqlite3").exists()


def test_a_busy_port(tmp_path):
    with socket.create_server(("127.0.0.1", 0)) as other:
        port = other.getsockname()[1]
        assert_refused(run(tmp_path, "up", "--port", port), f"Port {port} is in use")
    assert not (tmp_path / "db.sqlite3").exists()


def test_a_data_folder_that_cannot_be_made(tmp_path):
    (tmp_path / "file").touch()
    assert_refused(run(tmp_path / "file", "token", "admin"), "THRIFTY_HOME")


def test_importing_twice_adds_nothing_and_needs_no_server(tmp_path):
    arguments = "import_demos", demo_file(tmp_path), "--task", "peg_insertion"
    assert "Imported 2 episodes (7 steps)" in run(tmp_path, *arguments).stdout
    again = run(tmp_path, *arguments, program=(sys.executable, ROOT / "manage.py"))
    assert "Imported 0 episodes (0 steps) for peg_insertion; 2 were there already" in again.stdout
    assert_refused(run(tmp_path, "token", "nobody"), "'nobody'")


def test_the_models_have_their_migrations(tmp_path):
    assert run(tmp_path, "makemigrations", "--check", "--dry-run").returncode == 0


def test_doctor_passes_and_then_names_what_was_broken(tmp_path):
    assert run(tmp_path, "doctor").stdout.count("ok  ") == 5
    (tmp_path / "db.sqlite3").write_text("not a database, " * 100)
    result = run(tmp_path, "doctor", MUJOCO_GL="crayon")
    assert_refused(result, "rendering, database")
    assert "restore it" in result.stdout


def test_a_scripted_fleet_with_a_robot_from_elsewhere(tmp_path):
    arguments = "--robots", "0", "--supervisor", "scripted", "--rate", "100"
    with Stack(tmp_path / "server", *arguments, environment=REAL_DEFAULT_MODE) as stack:
        assert stack.url.startswith("http://127.0.0.1:")
        assert_refused(run(stack.home, "up", "--port", 0), "is running")
        join = "robot", "--server", stack.url, "--task", "peg_insertion", "--rate", "100"
        assert_refused(
            run(tmp_path / "lab", *join, THRIFTY_ROBOT_TOKEN=stack.server.token), "token"
        )

        token = stack.command("add_robot", "far arm")
        stack.api.patch("robots/far arm", json={"alpha": 1}).raise_for_status()
        own = {"THRIFTY_HOME": str(tmp_path / "lab"), "THRIFTY_ROBOT_TOKEN": token}
        with subprocess.Popen([*THRIFTYWEB, *join], env={**os.environ, **own}) as robot:
            try:
                row = stack.wait_for(
                    "an episode", lambda: stack.items("episodes", robot="far arm")
                )[0]
            finally:
                robot.terminate()
        assert robot.returncode == 0
        assert (row["success"], row["supervisors"]) == (True, ["scripted-supervisor"])
        assert row["scripted_steps"] == row["supervisor_steps"] > 0

        assert_the_script_shows_a_failed_start(stack, tmp_path)

        versions = len(stack.items("policies"))
        assert stack.stop() == 0
        stack.start()
        assert len(stack.items("policies")) >= versions
        assert len(stack.items("episodes", kind="demonstration")) == 2
