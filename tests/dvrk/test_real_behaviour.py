"""The gateway against habits of the dVRK software and rosbridge that only their sources show."""

import base64
import contextlib
import json
import threading
import time
from types import SimpleNamespace

import msgspec
import numpy as np
import pytest
from scipy.spatial.transform import Rotation
from websockets.sync.server import serve

from robots.dvrk.base_frame import BaseFrame
from robots.dvrk.camera import RosCamera
from robots.dvrk.crtk import PoseStream
from robots.dvrk.emulator.dialect import Dialect
from robots.dvrk.emulator.geometry import to_arm, true_table
from robots.dvrk.envelope import JogEnvelope
from robots.dvrk.interlock import HeldError, Interlock
from robots.dvrk.rig import PreflightError, Rig
from robots.dvrk.rosbridge import Rosbridge, Topic
from robots.dvrk.site import SiteKeeper
from tests.dvrk.lab import FAST_LIMITS, emulated, until
from tests.dvrk.test_rig import RAW, arm, connected, profile

CALIBRATED = profile(FAST_LIMITS | {"table": msgspec.to_builtins(true_table())})


@pytest.fixture(scope="module")
def running_emulator():
    with emulated("--head-sensor") as emulator:
        yield emulator


@pytest.fixture
def dvrk(running_emulator):
    """A dVRK 2.4, which each test leaves with its tool where it found it."""

    def place_mm():
        return 1000 * to_arm(np.array(running_emulator.do()["tool_mm"]) / 1000)

    start = place_mm()
    yield running_emulator
    running_emulator.do("mend")
    running_emulator.do("fragments 0")
    running_emulator.do("push {} {} {}".format(*start - place_mm()))


def at_rest(dvrk, command):
    dvrk.do(command)
    until(lambda: not dvrk.do()["is_busy"])


@contextlib.contextmanager
def gateway_side(dvrk, site):
    """What a gateway's process has, from its start to its exit."""
    keeper = SiteKeeper(dvrk.url, False, lambda: site, lambda cause: None, lambda: None)
    keeper.start()
    with contextlib.closing(keeper):
        yield until(lambda: keeper.interlock)


def test_a_move_leaves_the_jaws_as_a_person_set_them(dvrk):
    with connected(dvrk, profile()) as interlock:
        arm(interlock)
        for angle in (-15, 30):
            dvrk.do(f"jaws {angle}")
            until(lambda: interlock.state == "held")
            arm(interlock)
            interlock.move((0.001, 0))
            assert dvrk.do()["jaws_deg"] == angle


def test_a_tool_inside_the_cannula_is_found_on_arming_and_by_the_preflight_check(dvrk):
    with contextlib.closing(Rig(dvrk.url, profile(), lambda: None)) as rig:
        interlock = Interlock(rig, JogEnvelope(), lambda cause: None)
        arm(interlock)
        interlock.hold("A person pressed stop.")
        at_rest(dvrk, "insert 30")
        with pytest.raises(HeldError, match="cannula"):
            arm(interlock)
    with pytest.raises(PreflightError, match=r"30 mm .* cannula"):
        Rig(dvrk.url, profile(), lambda: None)


def test_a_jog_does_not_draw_the_tool_into_the_cannula(dvrk):
    with contextlib.closing(Rig(dvrk.url, profile(), lambda: None)) as rig:
        interlock = Interlock(rig, JogEnvelope(), lambda cause: None)
        at_rest(dvrk, "insert 60")
        arm(interlock)
        moves = dvrk.do()["moves"]
        with pytest.raises(HeldError, match="cannula"):
            interlock.move((0, 0.007, -0.007))  # Straight up from the table.
        assert dvrk.do()["moves"] == moves


def test_the_dvrks_reason_for_refusing_a_move_is_shown(dvrk, monkeypatch):
    # As with a tool so long that its tip is out while its wrist is still inside.
    monkeypatch.setattr("robots.dvrk.tool_arm.MIN_REACH_M", 0)
    with contextlib.closing(Rig(dvrk.url, profile(), lambda: None)) as rig:
        interlock = Interlock(rig, JogEnvelope(), lambda cause: None)
        at_rest(dvrk, "insert 30")
        arm(interlock)
        with pytest.raises(HeldError, match=r"It says: PSM1: .* past the cannula"):
            interlock.move((0.001, 0, 0))


def test_a_calibration_is_refused_while_the_base_frame_is_moved_even_after_a_restart(
    dvrk, tmp_path, monkeypatch
):
    monkeypatch.setenv("THRIFTY_HOME", str(tmp_path))
    with gateway_side(dvrk, CALIBRATED) as interlock:
        arm(interlock)
        interlock.move((0.004, 0.003))
        dvrk.do("endoscope 8 0 0")  # Along the table, so the tool still seems to be in its plane.
        until(lambda: interlock.state == "held")
        with pytest.raises(HeldError, match=r"base frame .* 8 mm"):
            arm(interlock)
    with gateway_side(dvrk, CALIBRATED) as interlock:
        with pytest.raises(HeldError, match=r"base frame .* 8 mm"):
            arm(interlock)
        moved = interlock.rig.arm.base_frame.transform_local_to_base
        dvrk.do("endoscope -8 0 0")
        until(lambda: interlock.rig.arm.base_frame.distance_from(moved) > 0.007)
        arm(interlock)
        interlock.move((-0.004, -0.003))


def test_the_base_frame_is_found_whatever_the_streams_order_and_a_turn_about_the_tool_counts():
    receivers = {}
    ros = SimpleNamespace(subscribe=lambda topic, receive, _: receivers.update({topic: receive}))
    frame = BaseFrame(ros, "local", 1, PoseStream(ros, "base", 1))
    turn, shift = Rotation.from_rotvec([0.3, -1, 0.5]), np.array([0.1, 0.2, -0.3])
    wrist = Rotation.from_rotvec([1, 0.2, 0])

    def send(topic, tick):
        place, angle = np.array([0.001 * min(tick, 10), 0, -0.1]), wrist  # It stops at tick 10.
        if topic == "base":
            place, angle = turn.apply(place) + shift, turn * wrist
        pose = Dialect("2.4", 2).pose("PSM1", place, angle.as_quat(), True)
        receivers[topic](pose | {"header": {"stamp": {"sec": int(2 * tick), "nanosec": 0}}})

    for tick in range(1, 20):
        send("base", tick + 2.5)
        send("local", tick)
        found = frame.transform_local_to_base
        assert np.isnan(found).all() or np.allclose(found[:3, 3], shift)
    np.testing.assert_allclose(found[:3], np.column_stack([turn.as_matrix(), shift]), atol=1e-9)

    tool, about_tool = frame.newest.position, np.eye(4)
    about_tool[:3, :3] = Rotation.from_rotvec([0, 0, 0.1]).as_matrix()
    about_tool[:3, 3] = tool - about_tool[:3, :3] @ tool
    assert frame.distance_from(found @ about_tool) == pytest.approx(0.005, rel=0.01)


def test_a_raw_image_that_comes_in_fragments_is_joined(dvrk):
    dvrk.do("fragments 100000")
    with connected(dvrk, profile({"stale_image_s": 5}, camera=RAW)) as interlock:
        assert interlock.capture().shape == (384, 384, 3)


@pytest.mark.parametrize(("stream", "topic"), [("image", "compressed"), ("pose", "_cp")])
def test_a_stream_that_repeats_its_old_stamps_holds_the_arm(dvrk, stream, topic):
    with connected(dvrk, profile({f"stale_{stream}_s": 2})) as interlock:
        arm(interlock)
        dvrk.do(f"fault repeated_{stream}")
        until(lambda: interlock.state == "held")
        with pytest.raises(HeldError, match=f"{topic} is stale"):
            interlock.move((0.001, 0))


def test_an_image_with_no_stamp_is_fresh_only_if_its_pixels_are_new():
    receivers = []
    ros = SimpleNamespace(subscribe=lambda topic, receive, every_ms: receivers.append(receive))
    camera = RosCamera(ros, profile({"stale_image_s": 0.2}))
    header = {"header": {"stamp": {"sec": 0, "nanosec": 0}}}
    receivers[0](header | {"data": base64.b64encode(b"first").decode()})
    time.sleep(0.25)
    receivers[0](header | {"data": base64.b64encode(b"first").decode()})
    assert "stale" in (camera.fault() or "")
    receivers[0](header | {"data": base64.b64encode(b"other").decode()})
    assert camera.fault() is None


def test_fragments_with_one_id_are_not_mixed_between_messages():
    def fragments(data):
        text = json.dumps({"op": "publish", "topic": "/big", "msg": {"data": data}})
        common = {"op": "fragment", "id": 0, "total": (len(text) - 1) / 60 + 1}
        starts = enumerate(range(0, len(text), 60))
        return [json.dumps(common | {"num": n, "data": text[i : i + 60]}) for n, i in starts]

    cut_short, first, second = fragments("a" * 50), fragments("b" * 50), fragments("c" * 60)

    def answer(socket):
        socket.recv()
        for part in (cut_short[0], first[0], second[0], first[1], second[1]):
            socket.send(part)
        socket.close()

    with serve(answer, "127.0.0.1", 0) as server:
        threading.Thread(target=server.serve_forever, daemon=True).start()
        ros, heard = Rosbridge(f"ws://127.0.0.1:{server.socket.getsockname()[1]}"), []
        ros.subscribe(Topic("/big", "std_msgs/String"), heard.append)
        until(lambda: not ros.is_open)
    assert heard == [{"data": "b" * 50}, {"data": "c" * 60}]


def test_on_a_console_with_a_head_sensor_only_the_pedal_drives(dvrk):
    site = profile(console={}).with_head_sensor(True)
    with connected(dvrk, site) as interlock:
        console = interlock.rig.console
        dvrk.do("head in")
        interlock.rig.arm.fetch_state()  # Its answer comes after the event.
        assert not console.is_pedal_down
        dvrk.do("pedal down")
        until(lambda: console.is_pedal_down)
