"""`thriftyweb-robot`, with robots and policies that are broken in one way each."""

import http.server
import signal
import socket
import sys
import threading
import types

import gymnasium
import numpy as np
import pytest
from gymnasium.spaces import Box, Dict

from robots import _cli
from robots._cli import joining, relaxing
from robots._lerobot_robot import configs
from tests.agent import lerobot_stand_in as stand_in
from thrifty.errors import ThriftyError


class Rig(gymnasium.Env):
    action_space = Box(-1, 1, (2,))
    observation_space = Dict({"tool": Box(-5, 5, (3,)), "top": Box(0, 255, (48, 64, 3), np.uint8)})

    def __init__(self):
        self.calls = []
        self.reading = self.observation_space.sample()

    def reset(self, **_):
        self.calls.append("reset")
        return self.reading, {}

    def step(self, action):
        self.calls.append("step")

    def close(self):
        self.calls.append("close")


class WebSite(http.server.BaseHTTPRequestHandler):
    def do_GET(self):
        self.server.tokens.append(self.headers["Authorization"])
        self.send_response(self.server.status)
        self.send_header("Location", "https://robots.invalid/healthz")
        self.end_headers()

    def log_message(self, *_):
        pass


@pytest.fixture
def lab(monkeypatch):
    module = types.ModuleType("lab")
    module.rig, module.Rig = Rig(), Rig
    monkeypatch.setitem(sys.modules, "lab", module)
    return module


@pytest.fixture
def command(monkeypatch, tmp_path, capsys):
    """Run it against a port of our own that refuses, and return its lines and its error."""
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(sys, "path", sys.path.copy())
    monkeypatch.setattr(_cli, "_log_to_terminal", lambda _: None)
    monkeypatch.setattr(signal, "signal", lambda *_: None)
    monkeypatch.setenv("THRIFTY_ROBOT_TOKEN", "secret")
    monkeypatch.setenv("THRIFTY_HOME", str(tmp_path / "home"))

    def run(name, *options):
        url = f"http://127.0.0.1:{closed.getsockname()[1]}"
        monkeypatch.setattr(sys, "argv", ["thriftyweb-robot", name, "--server", url, *options])
        error = None
        try:
            _cli.main()
        except SystemExit as ending:
            error = ending.code
        return {line.split()[1]: line for line in capsys.readouterr().out.splitlines()}, error

    with socket.socket() as closed:
        closed.bind(("127.0.0.1", 0))
        yield run


def test_the_doctor_checks_the_robot_with_no_server_and_resets_only_when_asked(command, lab):
    lab.act = lambda observation: np.zeros((4, 2))
    options = ("--env", "python:lab:rig", "--policy", "python:lab:act")
    lines, error = command("doctor", *options)
    assert error == "Error: These need mending: server."
    assert "--host 0.0.0.0" in lines["server"]
    assert "top (colour, 48 × 64 × 3) can be recorded" in lines["cameras"]
    assert "a random observation with 4 actions" in lines["policy"]
    assert lab.rig.calls == ["close"]

    lines, _ = command("doctor", *options, "--reset")
    assert "a real observation" in lines["policy"]
    assert lab.rig.calls == ["close", "reset", "close"]


@pytest.mark.parametrize(
    ("status", "advice"),
    [
        (200, "not answer as ThriftyWeb"),
        (301, "to https://robots.invalid."),
        (502, "on the server"),
    ],
)
def test_the_token_is_not_sent_to_some_other_site(command, status, advice):
    with http.server.HTTPServer(("127.0.0.1", 0), WebSite) as site:
        site.status, site.tokens = status, []
        threading.Thread(target=site.serve_forever, args=(0.01,)).start()
        try:
            lines, _ = command("doctor", "--server", f"http://127.0.0.1:{site.server_port}")
        finally:
            site.shutdown()
    assert lines["server"].startswith("FAIL") and advice in lines["server"]
    assert set(site.tokens) == {None}


@pytest.mark.parametrize(
    ("act", "cause"),
    [
        (lambda _: np.zeros(3), "shape (3,)"),
        (lambda _: np.zeros((0, 2)), "shape (0, 2)"),
        (lambda _: [0, np.nan], "NaN"),
        (lambda _: None, "returned None"),
        (lambda _: "left", "returned 'left'"),
        (lambda observation: observation["wrist"], "KeyError: 'wrist'"),
    ],
)
def test_the_doctor_says_what_is_wrong_with_a_policy(command, lab, act, cause):
    lab.act = act
    lines, error = command("doctor", "--env", "python:lab:rig", "--policy", "python:lab:act")
    assert cause in lines["policy"] and "policy" in error


def test_the_doctor_gives_up_on_a_policy_that_stalls(command, lab):
    released = threading.Event()
    lab.act = lambda _: released.wait()
    options = ("--env", "python:lab:rig", "--policy", "python:lab:act", "--policy-timeout", "0.02")
    lines, _ = command("doctor", *options)
    released.set()
    assert lines["policy"].startswith("FAIL") and "took longer" in lines["policy"]


@pytest.mark.parametrize(
    ("reading", "check", "cause"),
    [
        ({"top": np.zeros((48, 64, 3), np.uint8)}, "cameras", "top is blank"),
        ({"top": np.zeros((50, 64, 3), np.uint8)}, "reset", "top"),
        ({"tool": np.full(3, np.nan)}, "reset", "tool"),
    ],
)
def test_a_reset_shows_a_broken_sensor(command, lab, reading, check, cause):
    lab.rig.reading |= reading
    lines, _ = command("doctor", "--env", "python:lab:rig", "--reset")
    assert lines[check].startswith("FAIL") and cause in lines[check]


def test_the_doctor_finds_a_robot_that_nobody_could_see_or_drive(command, lab):
    lab.rig.observation_space = Box(-5, 5, (3,))
    assert "would see nothing" in command("doctor", "--env", "python:lab:rig")[0]["cameras"]
    lines, _ = command("doctor", "--env", "python:lab:rig", "--action-kinds", "place")
    assert lines["robot"].startswith("FAIL") and "--hold" in lines["robot"]


def test_a_script_that_joins_as_it_is_imported_does_not_move(command, lab, tmp_path):
    script = "import lab, robots\nrobots.join(lab.rig, 'dataset:rig', 'no address')\n"
    (tmp_path / "eager_script.py").write_text(script)
    lines, _ = command("doctor", "--env", "python:eager_script:lab.rig")
    assert "__main__" in lines["robot"] and not lab.rig.calls


def test_join_passes_its_options_on(command, lab, monkeypatch):
    given = []
    monkeypatch.setattr(joining, "join", lambda *words, **options: given.extend([words, options]))
    lab.stay = lambda observation: np.zeros(2)
    options = ["--hold", "python:lab:stay", "--max-step", "0.1,inf", "--action-names", "x, y"]
    options += ["--parts", '{"top": null}', "--rate-hz", "30", "--action-kinds", "place"]
    options += ["--policy", "lerobot:folder", "--policy-timeout", "2"]
    assert command("join", "--task", "dataset:a", "--env", "Pendulum-v1", *options)[1] is None
    (env, task, _), options = given
    assert (env.spec.id, env.render_mode, task) == ("Pendulum-v1", "rgb_array", "dataset:a")
    assert options == {
        "token": "secret",
        "hold": lab.stay,
        "max_step": [0.1, np.inf],
        "action_names": ["x", "y"],
        "action_kinds": "place",
        "parts": {"top": None},
        "rate_hz": 30,
        "policy": "lerobot:folder",
        "policy_timeout_s": 2,
    }


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        (("--env", "Nothing-v0"), "python:MODULE:NAME"),
        (("--env", "python:lab"), "Write python:MODULE:NAME"),
        (("--env", "python:no_such_module:Arm"), "Cannot import no_such_module"),
        (("--env", "python:lab:Arm"), "nothing named Arm"),
        (("--env", "python:builtins:dict"), "not a gymnasium.Env"),
        (("--env", "CartPole-v1"), "must be a Box"),
        (("--task", "table"), "Unknown task"),
        (("--server", "robots.invalid"), "Expected a server like"),
        (("--hold", "python:lab:rig"), "takes a function"),
        (("--max-step", "0.1"), "needs hold"),
        (("--policy", "python:lab:act"), "nothing named act"),
        (("--rate-hz", "nan"), "above 0"),
        (("--horizon", "0"), "above 0"),
        (("--parts", "top"), "JSON object"),
        (("--parts", '{"top": 5}'), "top"),
        (("--action-kinds", "speed"), "speed"),
        (("--action-names", "x"), "1 action names"),
    ],
)
def test_join_refuses_bad_input_in_one_line(command, lab, options, cause):
    _, error = command("join", "--task", "dataset:rig", "--env", "python:lab:rig", *options)
    assert error.startswith("Error: ") and cause in error and "\n" not in error
    assert not {"reset", "step"} & set(lab.rig.calls)


@pytest.fixture
def servos(monkeypatch):
    """The follower's, behind whatever flags are given."""
    servos = stand_in.Servos()

    def make_devices(flags):
        leader = stand_in.device(stand_in.Leader(stand_in.Servos()), "teleop")
        return stand_in.device(stand_in.Follower(servos)), leader if len(flags) > 1 else None

    monkeypatch.setattr(configs, "make_devices", make_devices)
    return servos


def test_the_doctor_checks_a_lerobot_robot_and_writes_nothing_to_it(command, lab, servos):
    lab.act = lambda observation: observation["state"]
    options = ("--robot.type=a", "--teleop.type", "b", "--policy", "python:lab:act")
    lines, error = command("doctor", *options)
    assert error == "Error: These need mending: server."
    assert "0 have their torque on" in lines["bus"]
    assert lines["calibration"].endswith("10.0,-40.0,50.0") and lines["leader"].startswith("ok")
    assert "a real observation" in lines["policy"]
    assert (servos.writes, any(servos.torque.values())) == ([], False)
    servos.is_plugged = False
    assert command("doctor", *options)[1] == "Error: These need mending: server, bus."


def test_a_lerobot_robot_joins_in_real_time_and_holds_on_until_it_is_relaxed(
    command, servos, monkeypatch
):
    given = {}

    def fail(*_, **options):
        given.update(options)
        raise ThriftyError("Refused.")

    monkeypatch.setattr(joining, "join", fail)
    options = ("--task", "dataset:a", "--robot.type=a", "--teleop.type=b", "--fps=15")
    assert command("join", *options)[1] == "Error: Refused."
    assert (given["real_time"], given["rate_hz"], given["max_step"]) == (True, 15, [10, 10, 16])
    assert given["leader"] and all(servos.torque.values())

    monkeypatch.setattr(relaxing, "WARNING_S", 0)
    monkeypatch.setattr(sys, "argv", ["thriftyweb-robot", "relax", "--robot.type=a"])
    _cli.main()
    assert not any(servos.torque.values())


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ("", "Give --env, or --robot.type"),
        ("--env Pendulum-v1 --real-time", "needs --rate-hz"),
        ("--env Pendulum-v1 --reset-time 0", "needs --robot.type"),
        ("--env Pendulum-v1 --robot.type=a", "cannot be given with"),
        ("--teleop.type=b", "Give --robot.type too"),
        ("--robot.type=a --teleop.port=b", "Give --teleop.type too"),
        ("--robot.type --fps=30", "needs a value"),
        ("--robot.type=a --fps=1", "steps a second"),
        ("--robot.type=a --max-step=inf", "always capped"),
        ("--robot.type=a --max-step=1,2", "one for each of pan.pos"),
        ("--robot.type=a --action-kinds=change", "pan.pos is a position"),
        ("--robot.type=a --start-pose=1,2", "needs pan.pos, lift.pos, gripper.pos"),
        ("--robot.type=a --start-pose=-1,2,300", "gripper.pos outside 0 to 100"),
        ('--robot.type=a --action-range={"x":[0,1]}', "names x"),
        ('--robot.type=a --action-range={"x":[1,0]}', "LOW, HIGH"),
    ],
)
def test_bad_flags_leave_a_lerobot_robot_limp(command, servos, options, cause):
    _, error = command("join", "--task", "dataset:a", *options.split())
    assert error.startswith("Error: ") and cause in error and "\n" not in error
    assert not any(servos.torque.values())
