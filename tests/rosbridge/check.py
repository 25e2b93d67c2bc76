"""The gateway against the real ROS 1 rosbridge. Only scripts/check-rosbridge runs this file."""

import contextlib
import json
import os
import sys
from functools import partial
from pathlib import Path

import msgspec
import numpy as np
import psutil
import pytest
from websockets.sync.client import connect

from benchmarks.services import Service, free_port, listens
from benchmarks.stack import Stack
from robots.dvrk.emulator.geometry import true_table
from robots.dvrk.rosbridge import RosError
from tests.dvrk import test_real_behaviour as behaviour
from tests.dvrk.lab import Emulator, until
from tests.dvrk.test_real_behaviour import (  # noqa: F401  They run here too.
    dvrk,
    test_a_calibration_is_refused_while_the_base_frame_is_moved_even_after_a_restart,
    test_a_jog_does_not_draw_the_tool_into_the_cannula,
    test_a_move_leaves_the_jaws_as_a_person_set_them,
    test_a_raw_image_that_comes_in_fragments_is_joined,
    test_a_stream_that_repeats_its_old_stamps_holds_the_arm,
    test_a_tool_inside_the_cannula_is_found_on_arming_and_by_the_preflight_check,
    test_the_dvrks_reason_for_refusing_a_move_is_shown,
)
from tests.rosbridge.messages import DEBIAN_PYTHON, write_packages
from tests.system.test_gateway import LIMITS, PROFILE, TASK, Lab

MAX_MESSAGE = 100_000  # Less than a raw image.


@pytest.fixture(scope="module")
def running_emulator(tmp_path_factory):
    interfaces = [name for name, state in psutil.net_if_stats().items() if state.isup]
    if interfaces != ["lo"]:
        pytest.exit("rosbridge would be open to the network. Use scripts/check-rosbridge.")
    source, folder = Path(os.environ["ROSBRIDGE_SOURCE"]), tmp_path_factory.mktemp("ros")
    write_packages(packages := folder / "packages")
    master_port, emulator = free_port(), Emulator(free_port())
    ros = os.environ | {
        "ROS_MASTER_URI": f"http://127.0.0.1:{master_port}",
        "ROS_IP": "127.0.0.1",
        "ROS_HOME": str(folder),
        "ROS_PACKAGE_PATH": f"{packages}:/usr/share",
        "PYTHONDONTWRITEBYTECODE": "1",
    }

    def arm_answers():
        with contextlib.suppress(RosError):
            return emulator.do()

    with contextlib.ExitStack() as running:

        def start(name, command, is_ready, *python_path):
            environment = ros | {"PYTHONPATH": ":".join(map(str, [packages, *python_path]))}
            service = Service(command, folder / f"{name}.log", is_ready, env=environment)
            running.callback(service.stop)
            service.wait_until_ready()
            return service.process

        master = ["rosmaster", "--core", "-p", str(master_port)]
        start("master", master, partial(listens, master_port))
        bridge = [DEBIAN_PYTHON, source / "rosbridge_server/scripts/rosbridge_websocket.py"]
        bridge += ["--address", "127.0.0.1", "--port", str(emulator.port)]
        bridge += ["--max_message_size", str(MAX_MESSAGE)]
        libraries = source / "rosbridge_library/src", source / "rosbridge_server/src"
        emulator.bridge = start("rosbridge", bridge, partial(listens, emulator.port), *libraries)
        node = [sys.executable, "-m", "tests.rosbridge.node"]
        start("arm", node, arm_answers, Path(__file__).parents[2])
        yield emulator


@pytest.fixture(autouse=True)
def on_ros_1(monkeypatch):
    monkeypatch.setattr(behaviour, "profile", partial(behaviour.profile, ros_version=1))
    calibrated = msgspec.structs.replace(behaviour.CALIBRATED, ros_version=1)
    monkeypatch.setattr(behaviour, "CALIBRATED", calibrated)


def test_rosbridge_listens_on_every_interface_whatever_its_address(running_emulator):
    sockets = psutil.Process(running_emulator.bridge.pid).net_connections()
    listening = [tuple(s.laddr) for s in sockets if s.status == psutil.CONN_LISTEN]
    assert ("0.0.0.0", running_emulator.port) in listening


def test_rosbridge_fragments_as_the_emulator_does(running_emulator):
    with connect(running_emulator.url, proxy=None, max_queue=None) as socket:
        socket.send(json.dumps({"op": "subscribe", "topic": "/camera/image_raw"}))
        parts = [json.loads(socket.recv(30)) for _ in range(20)]
    assert {(part["op"], part["id"]) for part in parts} == {("fragment", 0)}
    assert not parts[0]["total"].is_integer()
    assert max(part["num"] for part in parts) == int(parts[0]["total"]) - 1


def test_a_gateway_records_a_demonstration_at_the_console_and_holds_on_a_fault(
    running_emulator, tmp_path
):
    with contextlib.ExitStack() as exits:
        lab = Lab(exits.enter_context(Stack(tmp_path, "--task", TASK)), running_emulator, exits)
        lab.status(lambda status: "This is ROS 1, but the profile says 2." in status.problems)
        limits = LIMITS | {"table": msgspec.to_builtins(true_table())}
        pedal = [["/console/operator_present", "/IO/IO1/coag"]]
        lab.set_profile(PROFILE | {"ros_version": 1, "renames": pedal, "limits": limits})
        lab.rest()
        start = lab.tool_mm()
        lab.operate("console")
        lab.status(is_console_driving=True)
        lab.do("pedal down")
        until(lambda: lab.do("master -2 0 0")["tool_mm"][0] > start[0] + 3)
        lab.do("pedal up")
        lab.operate("success")
        episode = lab.next_episode(0)
        assert (episode["success"], episode["supervisor_steps"] > 0) == (True, True)
        np.testing.assert_allclose(lab.tool_mm()[1:], start[1:], atol=0.1)
        assert not lab.do()["is_teleoperating"]

        lab.do("fault power")
        assert "FAULT" in lab.status(arm="held").cause
        lab.rest()
        assert lab.do()["state"] == "ENABLED"
