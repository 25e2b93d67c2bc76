"""The emulated arm through the real gateway and server. The tests follow one lab's first day."""

import contextlib
import shutil
import signal
import time

import msgspec
import numpy as np
import pytest
from playwright.sync_api import expect

from benchmarks.client import SupervisorClient
from benchmarks.stack import Stack
from robots import protocol
from robots.dvrk.emulator.geometry import to_table, true_table
from robots.protocol import Claim, GatewayStatus, Operate
from tests.dvrk.lab import FAST_LIMITS, PATIENT_LIMITS, Cable, emulated, running, until
from tests.system.pages import follow, stored_steps
from thrifty.episode import Actor, Reason
from thrifty.episode_file import load_episode

TASK = "dvrk_cable_routing"
LIMITS = PATIENT_LIMITS | FAST_LIMITS | {"stale_image_s": 4, "move_timeout_s": 4}
PROFILE = {"console": {"scale": 0.5, "period_s": 0.3}, "limits": LIMITS}


class Lab:
    def __init__(self, stack, emulator, exits):
        self.stack, self.do, self._exits = stack, emulator.do, exits
        added = stack.api.post("robots", json={"name": "dvrk", "task": TASK}).raise_for_status()
        self._token = added.json()["token"]
        self.to_server = exits.enter_context(contextlib.closing(Cable(stack.api.base_url.port)))
        self.to_dvrk = exits.enter_context(contextlib.closing(Cable(emulator.port)))
        self.set_profile(PROFILE)
        self.start_gateway()

    def start_gateway(self, **environment):
        server = "--server", f"http://127.0.0.1:{self.to_server.port}"
        rosbridge = "--rosbridge", f"ws://127.0.0.1:{self.to_dvrk.port}"
        self.gateway = self._exits.enter_context(
            running("gateway", *server, *rosbridge, THRIFTY_ROBOT_TOKEN=self._token, **environment)
        )

    def set_profile(self, profile):
        self.stack.api.put("gateways/dvrk/profile", json=profile).raise_for_status()

    def profile(self):
        return self.stack.items("gateways")[0]["profile"]

    def status(self, where=lambda status: True, **wanted):
        def look():
            self.last = msgspec.convert(
                self.stack.items("gateways")[0]["status"], GatewayStatus | None
            )
            matches = self.last and all(getattr(self.last, k) == v for k, v in wanted.items())
            return matches and where(self.last) and self.last

        try:
            return until(look)
        except AssertionError:
            pytest.fail(f"Wanted {wanted}, but the gateway says {self.last}.")

    @contextlib.contextmanager
    def socket(self):
        with self.stack.server.socket(protocol.SUPERVISOR_PATH) as socket:
            yield SupervisorClient(socket)

    def operate(self, command, step=()):
        turn = self.status().turn
        with self.socket() as client:
            client.send(Operate(robot=1, turn=turn, command=command, step=step))
            return self.status(lambda status: status.turn != turn)

    def rest(self):
        """Armed and between episodes, whatever came before."""
        self.do("mend")
        stage = self.status(problems=()).stage
        if stage in ("working", "rollout", "demonstration"):
            self.operate("end")
        stage = self.status(lambda status: status.stage in ("idle", "verdict", "review")).stage
        if stage != "idle":
            self.operate("failure")
        if self.status(stage="idle").arm == "held":
            self.operate("arm")
        return self.status(arm="armed", stage="idle")

    def tool_mm(self):
        return np.array(self.do()["tool_mm"])

    def episodes(self):
        return self.stack.items("episodes")

    def next_episode(self, count):
        return until(lambda: self.episodes()[count:])[0]


@pytest.fixture(scope="module")
def lab(tmp_path_factory):
    with contextlib.ExitStack() as exits:
        stack = exits.enter_context(Stack(tmp_path_factory.mktemp("home"), "--task", TASK))
        yield Lab(stack, exits.enter_context(emulated()), exits)


def press(page, name):
    page.get_by_role("button", name=name, exact=True).click()


def test_an_administrator_calibrates_by_jogging(lab, open_tab):
    page = open_tab(lab.stack).page
    page.goto(f"{lab.stack.url}/gateways/1/")
    expect(page.get_by_role("button", name="Arm", exact=True)).to_be_visible()
    assert (lab.do()["state"], lab.do()["commands"]) == ("DISABLED", 0)
    press(page, "Arm")
    expect(page.locator("#gateway-title")).to_have_text("Armed for calibration")
    start = lab.tool_mm()
    page.get_by_label("Length of a move").select_option("5 mm")
    press(page, "−x")
    until(lambda: abs(lab.tool_mm()[0] - start[0] - 5) < 0.01)
    lab.status(stage="idle")
    press(page, "The tool is here: Peg 1")

    marked = page.get_by_label("Peg 1", exact=True).input_value()
    found = to_table(np.array(marked.split(", "), dtype=float) / 1000) * 1000
    np.testing.assert_allclose(found, lab.tool_mm(), atol=0.05)
    expect(page.locator(".marks [aria-current]")).to_contain_text("Peg 2")

    follow(page, "Fill in the emulator’s")
    press(page, "Save calibration")
    expect(page.locator("#calibration")).to_contain_text("100 × 100 mm")
    assert "profile has changed" in lab.status(is_calibrating=False, arm="held").cause
    np.testing.assert_allclose(lab.profile()["limits"]["table"]["pegs"], true_table().pegs)


def test_a_person_drives_the_arm_and_a_retrained_policy_comes_back(lab, open_tab):
    tab = open_tab(lab.stack)
    page = tab.page
    press(page, "Open")
    press(page, "Arm")
    expect(page.locator("#gateway-title")).to_have_text("Reset the scene")
    start, first_picture = lab.tool_mm(), tab.picture()
    page.keyboard.press("KeyN")
    tab.wait_until_driving()
    tab.tap("KeyW")
    tab.tap("KeyS")
    box = page.locator("#screen").bounding_box()
    page.mouse.move(box["x"] + 100, box["y"] + 200)
    page.mouse.down()
    page.mouse.move(box["x"] + 100 + box["width"] * 0.04, box["y"] + 200)  # 5 mm of the table.
    tab.wait_past(2)
    page.mouse.up()
    np.testing.assert_allclose(lab.tool_mm() - start, [5, 0, 0], atol=0.2)
    assert tab.picture() != first_picture
    press(page, "Success")

    row = lab.next_episode(0)
    shown = stored_steps(lab.stack, row)
    assert (row["robot"], row["kind"], row["success"]) == ("dvrk", "demonstration", True)
    assert (shown.observations.shape, set(shown.actors)) == ((3, 64, 64, 3), {Actor.PERSON})
    np.testing.assert_allclose(shown.actions, [[0, 1], [0, -1], [0.5, 0]], atol=0.02)
    np.testing.assert_allclose(shown.states[0] * 1000, start[:2], atol=0.05)
    whole = load_episode(lab.stack.api.get(f"episodes/{row['id']}/steps?format=2").content)
    assert whole.videos["image"].shape == (4, 384, 384, 3)

    # Training moves nothing, and nor does a new policy until a person starts it.
    moves = lab.do()["moves"]
    expect(page.locator("#cockpit-facts")).to_contain_text("policy v1")
    assert lab.do()["moves"] == moves
    lab.stack.api.patch("robots/dvrk", json={"alpha": 1}).raise_for_status()
    expect(page.locator("#cockpit-facts")).to_contain_text("α = 100%")
    press(page, "Start an episode")
    tab.take_request()
    tab.tap("KeyA")
    page.keyboard.press("Space")
    expect(page.locator("#gateway-detail")).to_contain_text("admin pressed Stop")
    press(page, "Failure")
    row = lab.next_episode(1)
    assert (row["kind"], row["outcome"], row["interventions"]) == ("online", "failure", 1)
    expect(page.locator("#cockpit-facts")).to_contain_text("policy v2")
    assert len(lab.episodes()) == 2


@pytest.mark.parametrize("path", ["dashboard/", "episodes/1/", "admin/fleet/robot/"])
def test_the_stop_button_holds_the_arm_from_other_pages(lab, open_tab, path):
    lab.rest()
    page = open_tab(lab.stack).page
    page.goto(f"{lab.stack.url}/{path}")
    press(page, "■ Stop")
    expect(page.locator("#stop-report")).to_contain_text("dvrk has stopped.")
    assert lab.status(arm="held").cause == "admin pressed Stop."


def test_a_rollout_runs_when_a_person_starts_it_and_takes_no_help(lab):
    lab.rest()
    moves = lab.do()["moves"]
    lab.operate("rollout")
    until(lambda: lab.do()["moves"] > moves + 1)
    with lab.socket() as client, pytest.raises(protocol.ProtocolError, match="allows help"):
        client.claim(Claim(robot=1))
    lab.operate("failure")
    [row] = until(lambda: lab.stack.items("episodes", kind="rollout"))
    assert (row["robot"], row["outcome"], row["supervisor_steps"]) == ("dvrk", "failure", 0)
    until(lambda: lab.stack.items("policies")[2:])


def test_the_master_arm_answers_a_request_while_the_pedal_is_down(lab):
    lab.rest()
    lab.do("pedal down")  # Too early to count.
    count, start = len(lab.episodes()), lab.tool_mm()
    lab.operate("work")
    until(lambda: lab.stack.items("robots")[0]["state"] == "waiting")
    lab.do("master 0 50 0")
    time.sleep(1)
    np.testing.assert_array_equal(lab.tool_mm(), start)

    lab.do("pedal up")
    lab.do("pedal down")
    lab.status(is_console_driving=True)
    with lab.socket() as client, pytest.raises(protocol.ProtocolError, match="at the console"):
        client.claim(Claim(robot=1))
    lab.do("clutch down")
    time.sleep(0.3)
    lab.do("master -100 0 0")
    time.sleep(0.5)
    lab.do("clutch up")
    time.sleep(0.3)
    # Left, and straight up from the table: only the first lies in the plane.
    lab.do("master 6 20 -20")
    until(lambda: lab.tool_mm()[0] < start[0] - 2.99)
    lab.do("pedal up")
    lab.status(is_console_driving=False)
    lab.operate("success")

    episode = stored_steps(lab.stack, lab.next_episode(count))
    np.testing.assert_allclose(episode.actions, [[-0.3, 0]], atol=0.01)
    assert (episode.actors[0], episode.reasons[0]) == (Actor.PERSON, Reason.NOVEL)
    assert not lab.do()["is_teleoperating"]


def test_a_person_restores_a_failed_start_and_shows_the_whole_task(lab, open_tab):
    lab.rest()
    lab.stack.api.patch("robots/dvrk", json={"budget_mode": "ceiling"}).raise_for_status()
    count = len(lab.episodes())
    tab = open_tab(lab.stack)
    page = tab.page
    press(page, "Open")
    expect(page.locator("#cockpit-facts")).to_contain_text("at most")
    press(page, "Start an episode")
    tab.take_request()
    tab.tap("KeyW")
    press(page, "Failure")

    expect(page.locator("#gateway-title")).to_have_text("Restore the failed start")
    expect(page.locator("#start-picture")).to_be_visible()
    left_at = lab.tool_mm()
    lab.operate("jog", (0.0, -0.01 if left_at[1] > 0 else 0.01))
    until(lambda: abs(lab.tool_mm()[1] - left_at[1]) > 9.9)
    lab.status(stage="idle")
    start = lab.tool_mm()
    lab.operate("work")
    expect(page.locator("#call")).to_contain_text("It failed from this start")
    tab.take_request()
    expect(page.locator("#start-picture")).to_be_hidden()
    tab.tap("KeyS")
    press(page, "Success")

    shown = stored_steps(lab.stack, lab.next_episode(count + 1))
    assert (shown.success, shown.reasons.tolist()) == (True, [Reason.FAILED])
    np.testing.assert_allclose(shown.states[0] * 1000, start[:2], atol=0.2)
    lab.stack.api.patch("robots/dvrk", json={"budget_mode": "total"}).raise_for_status()


def test_a_demonstration_is_recorded_at_the_console_and_can_be_discarded(lab):
    lab.rest()
    count, start = len(lab.episodes()), lab.tool_mm()
    lab.operate("console")
    lab.status(is_console_driving=True)
    lab.do("pedal down")
    time.sleep(0.3)
    lab.do("master -6 0 0")
    until(lambda: lab.tool_mm()[0] > start[0] + 2.99)
    lab.do("pedal up")
    lab.operate("end")
    lab.status(stage="review")
    lab.operate("discard")
    lab.status(stage="idle")
    assert len(lab.episodes()) == count


def emulator_fault(name):
    return lambda lab: lab.do(name)


def pause(lab):
    lab.stack.api.patch("fleet", json={"is_paused": True}).raise_for_status()


FAULTS = {
    "power": (emulator_fault("fault power"), "FAULT. It says: PSM1: detected power loss"),
    # Every stream of poses stops at once, and the first that is missed is named.
    "stale pose": (emulator_fault("fault stale_pose"), "_cp is stale"),
    "stale image": (emulator_fault("fault stale_image"), "compressed is stale"),
    "no solution": (emulator_fault("fault no_solution"), "missed its goal. It says"),
    "stall": (emulator_fault("fault stall"), "missed its goal: it stopped somewhere else"),
    "dropped command": (emulator_fault("fault deaf"), "missed its goal: it did not move"),
    "rosbridge closes": (emulator_fault("fault disconnect"), "link to rosbridge was lost"),
    "rosbridge goes quiet": (lambda lab: lab.to_dvrk.freeze(), ""),
    "server closes": (lambda lab: lab.to_server.cut(), "link to the server was lost"),
    "server goes quiet": (lambda lab: lab.to_server.freeze(), "link to the server was lost"),
    "pause": (pause, "An administrator paused it"),
}


@pytest.mark.parametrize("name", FAULTS)
def test_each_fault_holds_the_arm_until_a_person_arms_it_again(lab, name):
    inject, cause = FAULTS[name]
    old_turn, count = lab.rest().turn, len(lab.episodes())
    away = 0.4 if lab.tool_mm()[1] < 0 else -0.4
    with lab.socket() as client:
        view = client.act(client.claim(Claim(robot=1, demonstrate=True)), [0, away])
        inject(lab)
        client.send(protocol.Act(lease=view.lease, step=view.step, action=[0, -away]))
        if name == "server goes quiet":
            commands = lab.do()["commands"]
            until(lambda: lab.do()["commands"] > commands, "a hold")
            lab.to_server.cut()
        client.expect(protocol.LeaseEnded)
    # The arm holds first, so one status may still carry the cause of the hold before.
    lab.status(lambda status: cause in status.cause, arm="held", stage="review")

    # Mended and connected again, it takes no command from before, and sends the dVRK nothing.
    held = until(lambda: not (now := lab.do())["is_busy"] and now)
    lab.to_dvrk.cut() if "rosbridge" in name else lab.do("mend")
    lab.stack.api.patch("fleet", json={"is_paused": False}).raise_for_status()
    lab.status(problems=())
    lab.operate("failure")
    with lab.socket() as client:
        client.send(Operate(robot=1, turn=old_turn, command="arm"))
        assert "has changed since" in client.expect(protocol.Problem).detail
        with pytest.raises(protocol.ProtocolError, match="is held"):
            client.claim(Claim(robot=1, demonstrate=True))
    assert lab.next_episode(count)["supervisor_steps"] >= 1
    assert lab.status(stage="idle").arm == "held"
    assert [lab.do()[key] for key in ("moves", "commands")] == [held["moves"], held["commands"]]


def test_an_arm_that_someone_moves_by_hand_is_held_and_cannot_be_armed_off_the_plane(lab):
    lab.rest()
    lab.do("push 0 10 -10")
    lab.status(arm="held")
    lab.operate("arm")
    lab.status(arm="held", cause="The tool is 14 mm off the table's plane.")
    lab.do("push 0 -10 10")


def test_the_server_can_neither_jog_past_the_envelope_nor_change_it(lab):
    lab.rest()
    before = lab.tool_mm()
    for _ in range(3):
        lab.operate("jog", (-5.0, 0.0))
        lab.status(stage="idle")
    np.testing.assert_allclose(lab.tool_mm(), [-50, *before[1:]], atol=0.05)
    lab.operate("jog", (0.0, 0.0, 0.01))
    lab.status(arm="held", cause="A step must be 2 finite numbers.")

    profile = lab.profile()
    lab.set_profile(profile | {"limits": LIMITS})  # With no calibration, it would jog freely.
    status = lab.status(lambda status: "Restart the gateway" in "".join(status.problems))
    assert (status.arm, status.is_calibrating) == ("held", False)
    lab.set_profile(profile)


def test_stopping_the_gateway_holds_the_arm_and_keeps_what_was_driven(lab):
    lab.rest()
    count = len(lab.episodes())
    with lab.socket() as client:
        client.act(client.claim(Claim(robot=1, demonstrate=True)), [0.5, 0])
        commands = lab.do()["commands"]
        lab.gateway.send_signal(signal.SIGTERM)
        assert lab.gateway.wait(60) == 0
    assert lab.do()["commands"] > commands
    lab.start_gateway()
    assert lab.next_episode(count)["outcome"] == "interrupted"
    assert lab.status(problems=()).arm == "held"


def test_on_a_full_disk_the_arm_is_held_until_there_is_room(lab, small_disk):
    lab.gateway.terminate()
    lab.gateway.wait(60)
    until(lambda: lab.stack.items("robots")[0]["state"] == "offline")
    lab.start_gateway(THRIFTY_HOME=str(small_disk))
    lab.rest()
    (ballast := small_disk / "ballast").write_bytes(bytes(shutil.disk_usage(small_disk).free))
    lab.operate("console")
    assert "disk is nearly full" in lab.status(arm="held", stage="idle").cause
    ballast.unlink()
    lab.rest()
    lab.operate("console")
    lab.status(stage="demonstration")
