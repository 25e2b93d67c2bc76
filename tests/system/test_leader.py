"""The page of a real-time SO-101: a leader arm on a serial port, and keys that move it in space."""

import contextlib
import itertools
import json
import random
import selectors
import sys
import threading
import time
from functools import partial

import numpy as np
import pytest
from playwright.sync_api import expect

from benchmarks.services import Service
from benchmarks.stack import Stack
from robots._so101_emulator.bus import LEADER_MOUNTING, Bus
from robots._so101_emulator.port import Port
from robots._so101_emulator.servo import MAX_POSITION, MIN_POSITION, TORQUE_ENABLE
from tests.dvrk.lab import Cable, until
from tests.system import so101
from tests.system.pages import admin_cookies, stored_steps
from tests.system.serial_port import SerialPort
from tests.system.so101 import MAX_STEP, POLICY_GOAL, START, TASK
from tests.system.test_driving import FAKE_GAMEPAD
from thrifty.episode import Actor

FAR = [-40, -60, 70, 10, 45, 5]
PAN, *_, GRIP = np.eye(6)
STIR_S = 10
STILL_TICKS = 8
SET_HIDDEN = """hidden => {
  Object.defineProperty(document, "hidden", {value: hidden, configurable: true});
  document.dispatchEvent(new Event("visibilitychange"));
}"""


class Follower:
    def __init__(self, lab, folder, script=so101.__file__):
        self.lab, self.folder = lab, folder
        added = lab.api.post("robots", json={"name": "so101", "task": TASK}).raise_for_status()
        lab.api.patch("robots/so101", json={"alpha": 0}).raise_for_status()
        (folder / "steps").touch()
        self.process = Service(
            [sys.executable, script, lab.url, folder],
            folder / "arm.log",
            env=lab.environment | {"THRIFTY_ROBOT_TOKEN": added.json()["token"]},
            start_new_session=True,
        )
        until(self._lines, "the first step")

    def _lines(self):
        return (self.folder / "steps").read_text().split("\n")[:-1]

    @property
    def ticks(self):
        return len(self._lines())

    def last(self, name="goal"):
        return np.array(json.loads(self._lines()[-1])[name])

    def moves_since(self, tick):
        steps = map(json.loads, self._lines()[tick:])
        return np.array([np.subtract(step["goal"], step["from"]) for step in steps])

    def is_at(self, pose):
        return np.abs(self.last() - pose).max() < 0.3

    def wait(self, ticks=STILL_TICKS):
        end = self.ticks + ticks
        until(lambda: self.ticks >= end, "the robot's clock")

    def settle(self):
        until(lambda: np.abs(self.moves_since(-STILL_TICKS)).max() < 1e-3, "the arm to hold")

    @contextlib.contextmanager
    def staying_still(self):
        self.settle()
        tick = self.ticks
        yield
        self.wait()
        assert np.abs(self.moves_since(tick)).max() < 1e-3


class Leader(Port):
    """The emulator's leader bus on a pseudo-terminal, and a hand to move it."""

    def __init__(self, link):
        super().__init__(Bus(LEADER_MOUNTING, seed=0), link, selectors.DefaultSelector())
        self.lock, self.is_over = threading.Lock(), False
        self.put(FAR)
        threading.Thread(target=self._answer, daemon=True).start()

    def put(self, pose):
        self.pose = np.array(pose, float)
        self.bus.place(self.pose)

    def pull_out(self):
        with self.lock:
            self.unplug()

    def lead(self, follower, way):
        """In moves so short that a hold on a busy machine does not part the arms."""
        count = int(np.ceil(np.abs(way).max() / 6))
        for _ in range(count):
            self.put(self.pose + np.divide(way, count))
            self.until(lambda: follower.is_at(self.pose))

    def until(self, look):
        """A hand is never quite still. A leader that was would stop steering on a slow machine."""
        stir_at = time.monotonic() + STIR_S

        def stir_and_look():
            nonlocal stir_at
            if time.monotonic() > stir_at:
                self.put(self.pose + GRIP)
                stir_at += STIR_S
            return look()

        until(stir_and_look, "the arm to follow")

    def _answer(self):
        while not self.is_over:
            self._selector.select(0.05)
            with self.lock:
                for key, _ in self._selector.select(0):
                    key.data()


@pytest.fixture(scope="module")
def lab(tmp_path_factory):
    with Stack(tmp_path_factory.mktemp("home"), "--task", TASK) as stack:
        yield stack


@pytest.fixture(scope="module")
def follower(lab, tmp_path_factory):
    follower = Follower(lab, tmp_path_factory.mktemp("arm"))
    yield follower
    follower.process.stop()
    assert (np.abs(follower.moves_since(0)) <= np.add(MAX_STEP, 1e-3)).all()


@pytest.fixture
def leader(tmp_path):
    leader = Leader(tmp_path / "leader")
    with SerialPort(leader.link) as leader.serial:
        yield leader
    leader.is_over = True
    leader.pull_out()


@pytest.fixture
def watch(lab, follower, open_tab):
    tabs = []

    def watch_arm(link=lab, **options):
        tabs.append(tab := open_tab(link, **options))
        tab.page.locator("[data-part=watch]").click()
        expect(tab.page.locator("#modes")).to_be_visible()
        return tab

    yield watch_arm
    for tab in tabs:
        discard(tab)


def connect(tab):
    tab.page.get_by_role("button", name="Leader arm", exact=True).click()
    tab.page.get_by_role("button", name="Connect a leader arm").click()


def says(tab, title, detail=""):
    expect(tab.page.locator("#leader-title")).to_have_text(title)
    expect(tab.page.locator("#leader-detail")).to_contain_text(detail)


def press(tab, button, key):
    expect(tab.page.locator(f"#{button}")).to_be_visible()
    tab.page.keyboard.press(key)


def demonstrate(tab):
    press(tab, "demonstrate", "KeyN")
    tab.wait_until_driving()


def discard(tab):
    if tab.page.locator("#discard").is_visible():
        tab.page.locator("#discard").dblclick()
        expect(tab.page.locator("#discard")).to_be_hidden()


def clutch_and_turn(tab, follower, turn, way):
    """Clutch in, and see the arm move by `way`. A stall of this machine lets the clutch out."""
    title = tab.page.locator("#leader-title")
    for _ in range(20):
        follower.settle()
        before = follower.last()
        expect(title).to_have_text("Match the robot")
        press(tab, "clutch", "ArrowDown")
        follower.wait(20)
        assert follower.is_at(before)
        turn(6)
        has_arrived = partial(follower.is_at, before + way)
        until(lambda: has_arrived() or "clutch" not in title.inner_text())  # noqa: B023
        if has_arrived() and title.inner_text() == "Following, by the clutch":
            return
        tab.page.evaluate(SET_HIDDEN, True)  # This lets the clutch out for certain.
        tab.page.evaluate(SET_HIDDEN, False)
    raise AssertionError("The clutch never stayed in.")


def test_each_mishap_in_mid_motion_holds_the_arm(lab, follower, leader, watch):
    cable = Cable(int(lab.url.rpartition(":")[2]))
    signed_in = {"cookies": admin_cookies(lab)}
    url = f"http://127.0.0.1:{cable.port}"
    tab = watch(url, storage_state=signed_in, **leader.serial.tab_options)
    connect(tab)
    demonstrate(tab)
    hide = partial(tab.page.evaluate, SET_HIDDEN)
    drop = partial(setattr, leader.bus, "drop_share")
    for begin, notice, end in (
        (leader.pull_out, "The leader was unplugged", leader.plug),
        (partial(drop, 1), "The leader is silent", partial(drop, 0)),
        (partial(hide, True), "You are driving", partial(hide, False)),
        (cable.freeze, "The picture has stopped", cable.thaw),
    ):
        leader.put(follower.last())
        leader.lead(follower, 6 * PAN)
        for step in range(12):
            leader.put(leader.pose + PAN)
            if step == 4:
                begin()
                reached = leader.pose[0]
            follower.wait(1)
        leader.put(FAR)
        with follower.staying_still():
            assert reached - 7 < follower.last()[0] <= reached + 1.3, notice
            expect(tab.page.locator("#cockpit")).to_contain_text(notice)
            end()
            says(tab, "Match the robot")  # What was held up moves nothing, and nor does the leader.
    discard(tab)
    cable.close()


def test_a_device_that_is_no_limp_calibrated_leader_is_refused(leader, watch):
    tab = watch(**leader.serial.tab_options)
    servos = leader.bus.servos
    again = tab.page.get_by_role("button", name="Connect a leader arm")
    calibrated = servos[2].read(MIN_POSITION, 4)
    servos[2].write(MIN_POSITION, b"\0\0")
    servos[2].write(MAX_POSITION, b"\xff\x0f")
    connect(tab)
    says(tab, "This cannot be the leader", "Servo 3 (elbow) is not calibrated")
    servos[2].write(MIN_POSITION, calibrated)

    servos[0]._set(3, 2825)
    again.click()
    says(tab, "This cannot be the leader", "is model 2825")
    servos[0]._set(3, 777)

    servos[1].write(TORQUE_ENABLE, b"\1")
    again.click()
    says(tab, "This arm is not limp", "If it is the follower")
    assert servos[1].has_torque
    tab.page.get_by_role("button", name="Make it limp").click()
    expect(tab.page.locator("#leader-joints")).to_be_visible()
    assert not servos[1].has_torque

    tab.page.reload()  # It is found again, even by a driver who comes straight from the fleet.
    tab.page.locator("[data-part=demonstrate]").click()
    says(tab, "Match the robot")
    discard(tab)
    tab.page.keyboard.press("Escape")
    tab.page.wait_for_function("!navigator.serial.isOpen")


def test_the_servers_headers_allow_web_serial_and_a_browser_without_it_is_told(watch):
    tab = watch()
    assert tab.page.evaluate("document.featurePolicy.allowsFeature('serial')")
    assert tab.page.evaluate("navigator.serial.getPorts()") == []
    tab.page.add_init_script("delete Navigator.prototype.serial")
    tab.page.reload()
    tab.page.locator("[data-part=watch]").click()
    tab.page.get_by_role("button", name="Leader arm", exact=True).click()
    says(tab, "No leader arm on this page", "Chrome or Edge")


def test_a_leader_at_the_robots_computer_uses_the_same_panel(follower, watch):
    file, pose = follower.folder / "leader", np.array(FAR)

    def turn(degrees):
        pose[0] += degrees
        file.with_suffix(".new").write_text(json.dumps(pose.tolist()))
        file.with_suffix(".new").rename(file)

    turn(0)
    tab = watch()
    says(tab, "Get ready", "the robot’s own leader")
    demonstrate(tab)
    clutch_and_turn(tab, follower, turn, 6 * PAN)
    assert {act["input"] for act in tab.sent} <= {"leader", "none"}
    with follower.staying_still():
        file.unlink()
        says(tab, "No leader arm")


def test_keys_move_the_gripper_in_space_and_then_one_joint(follower, watch):
    tab = watch()
    demonstrate(tab)

    def hold(key, has_moved):
        tab.page.keyboard.down(key)
        until(has_moved, f"{key} to move the arm")
        tab.page.keyboard.up(key)
        expect(tab.page.locator("#pace")).to_contain_text("nobody is steering")
        follower.wait()
        follower.settle()

    for key, way in zip("RAWFDS", [*np.eye(3)[::-1], *-np.eye(3)[::-1]], strict=True):
        tip = follower.last("tip")
        hold(f"Key{key}", lambda: np.linalg.norm(follower.last("tip") - tip) > 0.02)  # noqa: B023
        moved = follower.last("tip") - tip
        assert moved @ way > 0.8 * np.linalg.norm(moved), (key, moved)
    goal = follower.last()
    hold("KeyL", lambda: follower.last()[1:4].sum() < goal[1:4].sum() - 5)
    hold("KeyZ", lambda: follower.last()[5] < goal[5] - 5)

    press(tab, "next-mode", "KeyI")
    expect(tab.page.locator("#mode-joints")).to_have_attribute("aria-pressed", "true")
    goal = follower.last()
    hold("KeyD", lambda: follower.last()[0] > goal[0] + 5)
    assert follower.last()[1:] == pytest.approx(goal[1:], abs=1e-3)
    expect(tab.page.locator("#pace")).to_have_text("‖ Holding: nobody is steering")
    # It says so once, so that the server can end the lease of a driver who has left.
    assert tab.sent[-1]["input"] == "none"
    assert tab.steps_taken_in(200) == 0

    sent = len(tab.sent)
    tab.page.keyboard.down("KeyA")
    tab.page.evaluate("dispatchEvent(new Event('blur'))")
    until(lambda: tab.steps_taken_in(100) == 0)
    inputs = [name for name, _ in itertools.groupby(act["input"] for act in tab.sent[sent:])]
    assert inputs == ["keys", "none"]


def test_an_unknown_gamepad_with_a_resting_trigger_is_set_up_before_it_drives(follower, watch):
    tab = watch(before_load=FAKE_GAMEPAD + "Object.assign(pad, {mapping: '', axes: [0, 0, -1]});")
    demonstrate(tab)
    prompt = tab.page.locator("#remap-prompt")
    with follower.staying_still():
        tab.page.get_by_role("button", name="Set up gamepad").click()
        expect(prompt).to_contain_text("Back")
        tab.page.evaluate("pad.axes[2] = 1")
        expect(prompt).to_contain_text("Forward")
        tab.page.evaluate("pad.axes[2] = -1")
        skip = tab.page.get_by_role("button", name="Skip")
        skip.evaluate("skip => { for (let left = 11; left; left--) skip.click(); }")
        expect(prompt).to_be_hidden()
    forward = follower.last("tip")[0]
    tab.page.evaluate("pad.axes[2] = 1")
    until(lambda: follower.last("tip")[0] < forward - 0.01, "the trigger to pull the arm back")


def test_a_leader_takes_a_request_by_agreement_and_by_clutch(follower, leader, watch):
    tab = watch(**leader.serial.tab_options)
    connect(tab)
    until(lambda: follower.is_at(POLICY_GOAL), "the policy to work")
    (follower.folder / "broken").touch()
    with follower.staying_still():
        tab.take_request()
        says(tab, "Match the robot")
    tick = follower.ticks
    leader.put(np.add(POLICY_GOAL, [8, -8, 8, 0, 0, 0]))
    leader.until(lambda: follower.is_at(leader.pose))
    says(tab, "Following")
    assert 180 * np.array(tab.sent[0]["action"][:5]) == pytest.approx(POLICY_GOAL[:5], abs=0.5)

    press(tab, "clutch", "KeyC")
    says(tab, "The clutch is out")
    with follower.staying_still():
        leader.put(leader.pose + 3)
        follower.wait()
    (follower.folder / "broken").unlink()
    press(tab, "hand-back", "ArrowRight")
    leader.put(FAR)
    until(lambda: follower.is_at(POLICY_GOAL), "the policy to go on")

    press(tab, "take-over", "ArrowUp")
    tab.wait_until_driving()
    # The gripper keeps its grip until the leader's reaches it.
    clutch_and_turn(tab, follower, lambda by: leader.put(leader.pose + by), [6] * 5 + [0])
    leader.put([*leader.pose[:5], 45])
    leader.until(lambda: follower.last()[5] == pytest.approx(leader.pose[5], abs=0.3))
    assert (np.abs(follower.moves_since(tick)) <= np.add(MAX_STEP, 1e-3)).all()
    press(tab, "hand-back", "KeyH")


def test_a_leader_records_a_demonstration_over_a_bad_bus(lab, follower, leader, watch):
    """This comes last, as the worker then trains, which would slow the others."""
    chance = random.Random(0)

    def mangle(data):
        data = bytearray(data)
        if chance.random() < 0.2:
            data[chance.randrange(len(data))] ^= 1 << chance.randrange(8)
        cut = chance.randrange(len(data))
        return [b"\xff\xff\x01", bytes(data[:cut]), bytes(data[cut:])]

    leader.serial.mangle, leader.bus.drop_share = mangle, 0.05
    tab = watch(**leader.serial.tab_options)
    connect(tab)
    says(tab, "Get ready")
    assert tab.page.evaluate("navigator.serial.baudRate") == 1_000_000
    demonstrate(tab)
    with follower.staying_still():
        says(tab, "Match the robot")
        advice = ["Right 40°", "Forward 40°", "Up 40°", "Down 40°", "Turn ↻ 45°", "Open 35%"]
        expect(tab.page.locator("[data-part=advice]")).to_contain_text(advice)
    expect(tab.page.locator("#cockpit-facts")).to_contain_text("Step 0 of")

    leader.put(START)
    says(tab, "Following")
    leader.lead(follower, [12, 8, -8, 6, -12, 12])
    expect(tab.page.locator("#delay")).to_contain_text(" ms")
    press(tab, "mark-success", "ArrowRight")
    row = lab.wait_for("it", lambda: [row for row in lab.items("episodes") if row["success"]])[0]
    episode = stored_steps(lab, row)
    assert (episode.actors == Actor.PERSON).all()
    taught = episode.actions * ([180] * 5 + [50]) + ([0] * 5 + [50])
    assert taught[0] == pytest.approx(START, abs=1)
    assert taught[-1] == pytest.approx(leader.pose, abs=0.3)
    # No corrupt packet was taken for a place.
    assert (np.diff(taught, axis=0) * np.sign(leader.pose - START) > -0.3).all()
    assert leader.bus.dropped
