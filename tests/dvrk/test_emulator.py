"""The emulator as roslibpy finds it. Nothing of the gateway's is used here."""

import base64
import io
import math
import time
from itertools import groupby

import numpy as np
import PIL.Image
import pytest

from tests.dvrk.lab import emulated, until
from tests.dvrk.peer import Peers

STATE, REACHED, POSE = "/PSM1/operating_state", "/PSM1/goal_reached", "/PSM1/measured_cp"
MATCHING_S = 0.6


class Psm:
    def __init__(self, peer, pose_type, state_type):
        self.peer = peer
        peer.subscribe(STATE, state_type)
        peer.subscribe(POSE, pose_type)
        peer.subscribe(REACHED, "std_msgs/Bool")
        for level in ("warning", "error"):
            peer.subscribe(f"/PSM1/{level}", "std_msgs/String")
        peer.advertise("/PSM1/state_command", "crtk_msgs/StringStamped")
        for command in ("move_cp", "servo_cp"):
            peer.advertise(f"/PSM1/{command}", pose_type)
        time.sleep(MATCHING_S)

    def do(self, command):
        return self.peer.call("/emulator/do", command=command)

    def state(self):
        found = self.peer.call(STATE)["operating_state"]
        return found["state"], found["is_homed"], found["is_busy"]

    def command(self, word):
        self.peer.publish("/PSM1/state_command", {"string": word})

    def disable(self):
        self.command("disable")
        until(lambda: self.state() == ("DISABLED", False, False))
        self.peer.forget()

    def power_up(self):
        self.do("mend")
        if self.state()[:2] != ("ENABLED", True):
            self.disable()
            self.command("enable")
            until(lambda: self.state() == ("ENABLED", False, False))
            self.peer.forget()
            self.command("home")
            until(lambda: self.peer.heard(POSE) and is_valid(self.peer.heard(POSE)[-1]))
        self.peer.forget()

    def goal(self, **shift_m):
        pose = until(lambda: self.peer.heard(POSE))[-1]["pose"]
        place = {axis: value + shift_m.get(axis, 0) for axis, value in pose["position"].items()}
        return {"pose": {**pose, "position": place}}

    def events(self):
        """Busy and goal_reached, in order."""
        return [
            ("reached", m["data"]) if name == REACHED else ("busy", m["is_busy"])
            for name, m in self.peer.in_order(STATE, REACHED)
        ]


def is_valid(pose):
    return any(pose["header"]["stamp"].values())


@pytest.fixture(scope="module")
def peers():
    with Peers() as manager:
        yield manager


@pytest.fixture(scope="module")
def newest():
    with emulated() as emulator:
        yield emulator


@pytest.fixture(scope="module")
def psm(peers, newest):
    peer = peers.connect(newest.port)
    return Psm(peer, "geometry_msgs/msg/PoseStamped", "crtk_msgs/OperatingState")


@pytest.fixture(scope="module")
def early():
    with emulated("--dvrk", "2.1", "--ros", "1", "--camera", "triggered") as emulator:
        yield emulator


@pytest.fixture(scope="module")
def early_psm(peers, early):
    peer = peers.connect(early.port)
    return Psm(peer, "geometry_msgs/TransformStamped", "crtk_msgs/operating_state")


def test_a_disabled_arm_refuses_home_drops_moves_and_streams_a_zero_stamp(psm):
    psm.disable()
    psm.command("home")
    psm.peer.publish("/PSM1/move_cp", psm.goal(x=0.01))
    warnings = until(lambda: len(heard := psm.peer.heard("/PSM1/warning")) == 2 and heard)

    assert {"'home'" in w["data"] or "not ready" in w["data"] for w in warnings} == {True}
    assert (psm.state(), psm.events()) == (("DISABLED", False, False), [])
    assert not any(map(is_valid, psm.peer.heard(POSE)))


def test_enabling_and_homing_are_busy_and_rest_on_the_way(psm):
    psm.disable()
    psm.command("enable")
    states = until(lambda: len(heard := psm.peer.heard(STATE)) == 2 and heard)
    assert [(s["state"], s["is_busy"]) for s in states] == [("DISABLED", True), ("ENABLED", False)]

    psm.peer.forget()
    psm.command("home")
    until(lambda: any(map(is_valid, psm.peer.heard(POSE))))
    assert [busy for busy, _ in groupby(psm.events())] == [("busy", True), ("busy", False)] * 3


def test_a_move_is_busy_then_reached_then_idle_and_bows_as_joints_do(psm):
    psm.power_up()
    start, goal = psm.goal(), psm.goal(x=-0.03)
    psm.peer.publish("/PSM1/move_cp", goal)
    until(lambda: len(psm.events()) == 3)
    path = np.array([list(m["pose"]["position"].values()) for m in psm.peer.heard(POSE)])

    assert psm.events() == [("busy", True), ("reached", True), ("busy", False)]
    until(lambda: psm.goal()["pose"]["position"] == pytest.approx(goal["pose"]["position"]))
    bow = np.abs(path - list(start["pose"]["position"].values()))[:, 1:].max()
    assert 0.0002 < bow < 0.002


def test_a_goal_with_no_solution_ends_without_ever_being_busy(psm):
    psm.power_up()
    no_orientation = {"pose": {"position": psm.goal()["pose"]["position"]}}
    psm.peer.publish("/PSM1/move_cp", no_orientation)
    until(lambda: len(psm.events()) == 2)

    assert psm.events() == [("reached", False), ("busy", False)]
    assert "kinematics" in psm.peer.heard("/PSM1/error")[0]["data"]
    assert psm.state() == ("ENABLED", True, False)


def test_hold_ends_a_move_short_of_its_goal(psm):
    psm.power_up()
    psm.peer.advertise("/PSM1/hold", "std_msgs/Empty")
    psm.peer.advertise("/PSM1/trajectory_j/set_ratio", "std_msgs/Float64")
    time.sleep(MATCHING_S)
    psm.peer.publish("/PSM1/trajectory_j/set_ratio", {"data": 0.001})
    time.sleep(0.1)
    psm.peer.publish("/PSM1/move_cp", psm.goal(x=0.02))
    until(psm.events)
    psm.peer.publish("/PSM1/hold", {})
    until(lambda: len(psm.events()) == 3)
    psm.peer.publish("/PSM1/trajectory_j/set_ratio", {"data": 1})

    assert psm.events() == [("busy", True), ("reached", False), ("busy", False)]


@pytest.mark.parametrize(
    "flaw", [{"header": {"seq": 1}}, {"speed": 2}, {"pose": {"position": {"x": "left"}}}]
)
def test_a_message_that_does_not_fit_its_type_is_dropped_in_silence(psm, flaw):
    psm.power_up()
    commands = psm.do("status")["commands"]
    psm.peer.publish("/PSM1/move_cp", psm.goal(x=0.005) | flaw)
    assert psm.do("status")["commands"] == commands
    assert psm.peer.in_order(STATE, REACHED, "/PSM1/warning", "/PSM1/error") == []


def test_a_command_straight_after_its_advertisement_is_lost(peers, newest, psm):
    psm.power_up()
    hasty = peers.connect(newest.port)
    hasty.advertise("/PSM1/state_command", "crtk_msgs/StringStamped")
    hasty.publish("/PSM1/state_command", {"string": "disable"})
    time.sleep(MATCHING_S)
    assert psm.state()[0] == "ENABLED"


def test_a_servo_jump_faults_the_arm_and_2_4_enables_it_from_there(psm):
    psm.power_up()
    psm.peer.publish("/PSM1/servo_cp", psm.goal(x=0.2))
    until(lambda: psm.state() == ("FAULT", False, False))
    assert "tracking error" in psm.peer.heard("/PSM1/error")[0]["data"]
    psm.command("enable")
    until(lambda: psm.state() == ("ENABLED", False, False))


def test_a_late_subscriber_gets_several_old_events_on_ros_2_and_one_on_ros_1(peers, newest, early):
    heard = []
    for emulator, pedal in ((newest, "/console/operator_present"), (early, "/footpedals/coag")):
        for how in ("down", "up", "tap"):
            emulator.do(f"pedal {how}")
        late = peers.connect(emulator.port)
        late.subscribe(pedal, "sensor_msgs/Joy")
        late.topics()
        heard.append([message["buttons"] for message in late.heard(pedal)])
    assert heard == [[[1], [0], [2]], [[2]]]


def test_the_versions_offer_different_topics(psm, early_psm):
    new, old = set(psm.peer.topics()), set(early_psm.peer.topics())
    assert {"/PSM1/hold", "/console/clutch"} <= new - old
    assert "/footpedals/clutch" in old - new


def test_dvrk_2_1_is_silent_until_homed_and_then_gives_transforms_with_ros_1_headers(early_psm):
    early_psm.disable()
    time.sleep(0.2)
    assert early_psm.peer.heard(POSE) == []
    early_psm.power_up()
    pose = until(lambda: early_psm.peer.heard(POSE))[0]
    assert set(pose["transform"]) == {"translation", "rotation"}
    assert (set(pose["header"]["stamp"]), "seq" in pose["header"]) == ({"secs", "nsecs"}, True)


def test_dvrk_2_1_leaves_a_fault_only_by_disable(early_psm):
    early_psm.do("fault power")
    early_psm.peer.forget()
    early_psm.command("enable")
    until(lambda: early_psm.peer.heard("/PSM1/warning"))
    assert early_psm.state()[0] == "FAULT"
    early_psm.disable()


def test_ros_1_does_not_know_the_long_form_of_a_type(peers, early):
    peer = peers.connect(early.port)
    peer.subscribe(STATE, "crtk_msgs/msg/operating_state")
    peer.topics()
    assert peer.heard(STATE) == []


def test_the_master_moves_only_once_it_floats(peers, newest):
    peer = peers.connect(newest.port)
    peer.subscribe("/MTMR/measured_cp", "geometry_msgs/PoseStamped", throttle_rate=50)
    peer.advertise("/MTMR/state_command", "crtk_msgs/StringStamped")
    peer.advertise("/MTMR/use_gravity_compensation", "std_msgs/Bool")
    peer.advertise("/MTMR/body/servo_cf", "geometry_msgs/WrenchStamped")
    time.sleep(MATCHING_S)
    peer.publish("/MTMR/state_command", {"string": "enable"})
    until(lambda: peer.call("/MTMR/operating_state")["operating_state"]["state"] == "ENABLED")
    peer.publish("/MTMR/state_command", {"string": "home"})
    start = until(lambda: [m for m in peer.heard("/MTMR/measured_cp") if is_valid(m)])[0]
    with pytest.raises(Exception, match="stiff"):
        newest.do("master 10 0 0")

    peer.publish("/MTMR/use_gravity_compensation", {"data": True})
    peer.publish("/MTMR/body/servo_cf", {})
    time.sleep(0.3)
    newest.do("master 10 0 0")
    wanted = start["pose"]["position"]["x"] + 0.01
    until(
        lambda: math.isclose(peer.heard("/MTMR/measured_cp")[-1]["pose"]["position"]["x"], wanted)
    )


def red_share(pixels):
    return ((pixels[..., 0] > 150) & (pixels[..., 2] < 80)).mean()


def test_the_camera_streams_the_cable(peers, newest):
    peer, topic = peers.connect(newest.port), "/camera/image_raw/compressed"
    peer.subscribe(topic, "sensor_msgs/CompressedImage")
    message = until(lambda: peer.heard(topic)[1:])[0]
    picture = np.array(PIL.Image.open(io.BytesIO(base64.b64decode(message["data"]))))
    assert picture.shape == (384, 512, 3)
    assert 0.001 < red_share(picture) < 0.1


def test_a_triggered_camera_sends_one_padded_rgba_image_for_each_call(peers, early):
    peer, topic = peers.connect(early.port), "/color/image_color"
    peer.subscribe(topic, "sensor_msgs/Image")
    time.sleep(0.3)
    assert peer.heard(topic) == []
    peer.call("/capture_2d")
    until(lambda: peer.heard(topic))
    time.sleep(0.3)
    [image] = peer.heard(topic)
    rows = np.frombuffer(base64.b64decode(image["data"]), np.uint8).reshape(-1, image["step"])
    assert (image["encoding"], image["step"] > 4 * image["width"]) == ("rgba8", True)
    assert red_share(rows[:, : 4 * image["width"]].reshape(image["height"], -1, 4)) > 0.001
