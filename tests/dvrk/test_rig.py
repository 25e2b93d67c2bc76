"""The gateway's ROS side against each kind of site, with no server."""

import base64
import contextlib
import io
import json
import threading
from concurrent.futures import ThreadPoolExecutor

import msgspec
import numpy as np
import PIL.Image
import pytest
from websockets.sync.server import serve

from robots.dvrk.camera import cropped, decode_image
from robots.dvrk.emulator.geometry import true_table
from robots.dvrk.env import DvrkEnv
from robots.dvrk.envelope import TableEnvelope
from robots.dvrk.interlock import HeldError, Interlock
from robots.dvrk.profile import Crop, Profile
from robots.dvrk.rig import PreflightError, Rig
from robots.dvrk.rosbridge import Rosbridge, RosError, Topic
from tests.dvrk.lab import FAST_LIMITS, PATIENT_LIMITS, emulated, until

ZIVID = {"topic": "/color/image_color", "is_compressed": False, "trigger": "/capture_2d"}
EARLY = {"dvrk_version": "2.0", "ros_version": 1, "camera": ZIVID, "console": {}}
RAW = {"topic": "/camera/image_raw", "is_compressed": False}


def profile(limits=FAST_LIMITS, **fields):
    return msgspec.convert({"limits": PATIENT_LIMITS | limits, **fields}, Profile)


@contextlib.contextmanager
def connected(emulator, site):
    rig = Rig(emulator.url, site, lambda: None)
    with contextlib.closing(rig):
        yield Interlock(rig, TableEnvelope(true_table(), 0.01), lambda cause: None)


def arm(interlock):
    interlock.permit(lambda: None)
    interlock.arm()


@pytest.fixture(scope="module")
def early():
    with emulated("--dvrk", "2.0", "--ros", "1", "--camera", "triggered") as emulator:
        yield emulator


def test_preflight_names_each_missing_or_mistyped_topic(early):
    wrong = profile(renames=[["/PSM1/move_cp", "/PSM1/go"]], camera={"trigger": "/snap"})
    with pytest.raises(PreflightError) as caught:
        Rig(early.url, wrong, lambda: None)
    assert caught.value.problems == [
        "This is ROS 1, but the profile says 2.",
        "The topic /PSM1/operating_state is a crtk_msgs/operating_state,"
        " not a crtk_msgs/OperatingState.",
        *(
            f"The topic /PSM1/{name} is a geometry_msgs/TransformStamped,"
            " not a geometry_msgs/PoseStamped."
            if name != "hold"
            else "The topic /PSM1/hold is missing."
            for name in ("measured_cp", "hold", "setpoint_cp")
        ),
        "The topic /PSM1/go is missing.",
        "The topic /camera/image_raw/compressed is missing.",
        "The topic /PSM1/local/setpoint_cp is a geometry_msgs/TransformStamped,"
        " not a geometry_msgs/PoseStamped.",
        "The service /snap is missing.",
    ]


def test_preflight_finds_a_crop_that_does_not_fit(early):
    camera = ZIVID | {"crop": {"left": 200, "top": 0, "size": 384}}
    with pytest.raises(PreflightError, match="does not fit its 512 × 384"):
        Rig(early.url, profile(**EARLY | {"camera": camera}), lambda: None)


def test_a_picture_is_kept_at_its_own_size_and_a_change_of_size_holds_the_arm(early):
    with connected(early, profile(**EARLY)) as interlock:
        arm(interlock)
        env, camera = DvrkEnv(lambda: interlock), interlock.rig.camera
        plain, info = env.reset()
        assert (plain.shape, info["parts"]["image"].shape) == ((64, 64, 3), (384, 384, 3))
        camera.newest = lambda: info["parts"]["image"][:200, :200]
        with pytest.raises(HeldError, match="from 384 to 200 pixels"):
            env.step(np.zeros(2))
        assert interlock.state == "held"


def test_an_old_dvrk_with_a_triggered_camera_moves_only_while_armed(early):
    before = early.do()  # Other tests share the emulator.
    with connected(early, profile({"speed_ratio": 0.05}, **EARLY)) as interlock:
        with pytest.raises(HeldError):
            interlock.move((0.005, 0))
        assert early.do()["commands"] == before["commands"]
        arm(interlock)
        start = early.do()["tool_mm"]
        interlock.move((0, 0.002))
        np.testing.assert_allclose(np.subtract(early.do()["tool_mm"], start), [0, 2, 0], atol=0.02)

        # It has no `hold`, so a move is ended by `pause`. Here, because another is asked for.
        with ThreadPoolExecutor() as pool:
            first = pool.submit(interlock.move, (0, 0.01))
            until(lambda: interlock.rig.arm.state.is_busy)
            with pytest.raises(HeldError, match="during another"):
                interlock.move((0, -0.01))
        assert isinstance(first.exception(), HeldError)
        stopped = until(lambda: (now := early.do())["state"] == "PAUSED" and now)
        assert (stopped["moves"] - before["moves"], stopped["tool_mm"][1] - start[1] < 11.5) == (
            2,
            True,
        )

        arm(interlock)
        early.do("fault power")
        until(lambda: interlock.state == "held")
        arm(interlock)
        assert early.do()["state"] == "ENABLED"
        early.do("mend")


def test_an_old_dvrk_can_be_armed_again_before_it_has_answered_a_pause(early):
    with connected(early, profile(**EARLY)) as interlock:
        arm(interlock)
        start = early.do()["tool_mm"]
        interlock.hold("A person pressed stop.")
        arm(interlock)
        interlock.move((0.002, 0))
        np.testing.assert_allclose(np.subtract(early.do()["tool_mm"], start), [2, 0, 0], atol=0.02)


def test_a_triggered_camera_that_sends_nothing_holds_the_arm(early):
    with connected(early, profile({"stale_image_s": 2}, **EARLY | {"console": None})) as interlock:
        arm(interlock)
        early.do("fault stale_image")
        with pytest.raises(HeldError, match="/color/image_color is stale"):
            interlock.capture()
        early.do("mend")
        assert interlock.state == "held"


def test_dvrk_2_3_stops_its_pose_stream_and_the_arm_is_held():
    site = profile({"stale_pose_s": 1.5}, dvrk_version="2.3", camera=RAW)
    with emulated("--dvrk", "2.3") as emulator, connected(emulator, site) as interlock:
        arm(interlock)
        red = interlock.capture().astype(int) @ [1, 0, -1] > 100
        assert (red.shape, red.any()) == ((384, 384), True)
        emulator.do("fault stale_pose")
        until(lambda: interlock.state == "held")
        with pytest.raises(HeldError, match="_cp is stale"):
            interlock.move((0.001, 0))


def test_the_client_joins_fragments_and_passes_over_what_it_cannot_read():
    text = json.dumps({"op": "publish", "topic": "/big", "msg": {"data": "é" * 50}})

    def answer(socket):
        socket.recv()
        for noise in ('{"op": "status", "msg": "hello"}', "{", "[]", b"\x00"):
            socket.send(noise)
        for number, part in ((1, text[40:]), (0, text[:40])):
            socket.send(
                json.dumps({"op": "fragment", "id": 7, "num": number, "total": 2, "data": part})
            )
        socket.recv()

    with serve(answer, "127.0.0.1", 0) as server:
        threading.Thread(target=server.serve_forever, daemon=True).start()
        ros, heard = Rosbridge(f"ws://127.0.0.1:{server.socket.getsockname()[1]}"), []
        ros.subscribe(Topic("/big", "std_msgs/String"), heard.append)
        assert until(lambda: heard) == [{"data": "é" * 50}]
        with pytest.raises(RosError, match="lost"):
            ros.call("/anything", 60)


PICTURE = np.random.default_rng(0).integers(0, 256, (64, 70, 3), dtype=np.uint8)


@pytest.mark.parametrize(
    ("encoding", "order"), [("rgb8", [0, 1, 2]), ("bgr8", [2, 1, 0]), ("bgra8", [2, 1, 0, 0])]
)
def test_raw_images_are_read_in_their_channel_order_without_their_padding(encoding, order):
    rows = np.pad(PICTURE[..., order].reshape(64, -1), ((0, 0), (0, 5)))
    message = {"height": 64, "width": 70, "step": rows.shape[1], "encoding": encoding}
    decoded = decode_image(message | {"data": base64.b64encode(rows.tobytes())})
    np.testing.assert_array_equal(decoded, PICTURE)


def test_a_png_is_read_and_cropped():
    PIL.Image.fromarray(PICTURE).save(file := io.BytesIO(), "png")
    decoded = decode_image({"format": "png", "data": base64.b64encode(file.getvalue())})
    np.testing.assert_array_equal(cropped(decoded, None), PICTURE[:, 3:67])
    np.testing.assert_array_equal(cropped(decoded, Crop(left=6, top=0, size=64)), PICTURE[:, 6:])
