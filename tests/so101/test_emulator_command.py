import base64
import contextlib
import json
import os
import select
import shlex
import socket
import subprocess
import sys
import time
from pathlib import Path
from types import SimpleNamespace

import psutil
import pytest
import simplejpeg
from django.core.management import call_command

from robots._so101_emulator.bus import packet
from robots._so101_emulator.control import do
from robots._so101_emulator.publisher import HANDSHAKE
from robots._so101_emulator.station import Settings, Station
from thrifty.errors import ThriftyError

MANAGE = Path(__file__).parents[2] / "manage.py"
PATIENCE_S = 60


@pytest.fixture(scope="module")
def emulator(tmp_path_factory):
    home = tmp_path_factory.mktemp("emulator")
    command = [sys.executable, MANAGE, "so101_emulator", "--size=160x120", "--hand=still"]
    variables = os.environ | {"THRIFTY_HOME": str(home)}
    with subprocess.Popen(command, env=variables, stdout=subprocess.PIPE, text=True) as process:
        try:
            lines = [process.stdout.readline().strip() for _ in range(6)]
            described = json.loads((home / "so101_emulator" / "emulator.json").read_text())
            (cameras,) = psutil.Process(process.pid).children()
            yield SimpleNamespace(home=home, lines=lines, **described)
        finally:
            process.terminate()
    assert process.returncode == 0
    assert not cameras.is_running()
    assert not Path(described["follower"]).is_symlink()


@contextlib.contextmanager
def opened(path):
    with os.fdopen(os.open(path, os.O_RDWR | os.O_NOCTTY), "r+b", buffering=0) as port:
        yield port


def answers(port):
    port.write(packet(3, 1))
    assert select.select([port], [], [], PATIENCE_S)[0]
    return port.read(6) == packet(3, 0)


def wait_until(is_done):
    deadline = time.monotonic() + PATIENCE_S
    while not is_done():
        assert time.monotonic() < deadline
        time.sleep(0.01)


def test_the_first_line_is_a_port_that_can_be_opened_again_and_again(emulator):
    for _ in range(2):
        with opened(emulator.lines[0]) as port:
            assert port.isatty()
            assert answers(port)


def test_the_flags_name_a_port_and_a_calibration_file(emulator):
    for line, word in ((emulator.lines[2], "robot"), (emulator.lines[4], "teleop")):
        flags = dict(flag.removeprefix(f"--{word}.").split("=") for flag in shlex.split(line))
        calibration = json.loads(Path(flags["calibration_dir"], f"{flags['id']}.json").read_text())
        with opened(flags["port"]) as port:
            port.write(packet(6, 2, bytes((9, 2))))
            assert (
                int.from_bytes(port.read(8)[5:7], "little") == calibration["gripper"]["range_min"]
            )


def test_an_unplugged_port_fails_and_comes_back_at_its_link(emulator):
    with opened(emulator.leader) as port:
        assert do(emulator.control, "unplug leader")["leader"]["port"] is None
        with pytest.raises(OSError, match="Input/output error"):
            port.write(packet(3, 1))
        assert not Path(emulator.leader).exists()
        do(emulator.control, "plug leader")
    do(emulator.control, "unplug leader 0.05")
    wait_until(Path(emulator.leader).exists)
    with opened(emulator.leader) as port:
        assert answers(port)


def test_the_hand_goes_where_it_is_told(emulator):
    do(emulator.control, "hand to 10 -90 90 50 -10 20")
    goal = pytest.approx([10, -90, 90, 50, -10, 20], abs=0.5)
    wait_until(lambda: do(emulator.control)["leader_joints"] == goal)


@pytest.mark.parametrize(
    ("action", "cause"),
    [
        ("dance", "Cannot do 'dance'"),
        ("hand to 1 2", "Cannot do"),
        ("hand to 0 0 0 0 0 101", "from 0 to 100, not '101'"),
        ("drop leader nan", "from 0 to 1, not 'nan'"),
    ],
)
def test_a_bad_action_is_refused_with_its_cause(emulator, action, cause):
    with pytest.raises(ThriftyError, match=cause):
        do(emulator.control, action)


def test_do_finds_the_emulator_of_its_home(emulator, settings, capsys, tmp_path):
    settings.THRIFTY_HOME, scene = emulator.home, do(emulator.control)["scene"]
    call_command("so101_emulator", do="reset")
    assert json.loads(capsys.readouterr().out)["scene"] == scene + 1
    settings.THRIFTY_HOME = tmp_path
    with pytest.raises(ThriftyError, match="No emulator runs"):
        call_command("so101_emulator", do="reset")


def test_a_camera_shows_each_new_scene_in_lerobots_colours(emulator):
    address = "127.0.0.1", emulator.cameras["front"]
    with socket.create_connection(address, PATIENCE_S) as link, link.makefile("rb") as stream:

        def plate():
            body = json.loads(stream.read(int.from_bytes(stream.read(9)[1:], "big")))
            jpeg = base64.b64decode(body["images"]["front"])
            picture = simplejpeg.decode_jpeg(jpeg, "BGR").astype(int)  # As OpenCV does.
            assert picture.shape == (120, 160, 3)
            return picture[..., 2] > picture[..., 0] + 100

        assert stream.read(len(HANDSHAKE)) == HANDSHAKE
        first = plate()
        assert 50 < first.sum() < 500
        wait_until(lambda: do(emulator.control, "reset") and (plate() != first).sum() > 50)


def test_a_second_emulator_keeps_clear_of_the_first(emulator):
    with Station(Settings(home=emulator.home, cameras=())) as second:
        assert second.folder.name == "so101_emulator_2"
    taken = int(emulator.control.rpartition(":")[2])
    with pytest.raises(ThriftyError, match=f"Cannot listen on port {taken}"):
        Station(Settings(home=emulator.home, port=taken)).__enter__()
