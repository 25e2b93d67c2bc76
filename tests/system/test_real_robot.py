"""A lab's own arm, through `robots.join`. Stop crosses two web processes on its way to it."""

import contextlib
import json
import signal
import sys
import time
from pathlib import Path

import numpy as np
import pytest
from playwright.sync_api import expect

from benchmarks.client import SupervisorClient
from benchmarks.cluster import Cluster
from benchmarks.services import Service, running_services
from robots import protocol
from robots.protocol import Claim, LeaseEnded, Release
from tests.dvrk.lab import Cable, until
from tests.promises import released
from tests.system.arm import START
from tests.system.pages import stored_steps

SCRIPT = Path(__file__).with_name("arm.py")
EXAMPLE = Path(__file__).parents[2] / "examples" / "own_robot.py"
TASK = "dataset:arm"
MAX_STEP = 3
QUIET_S = 0.7  # The arm would take many steps in this time.


class Arm:
    def __init__(self, lab, name, folder, task=TASK, **options):
        self.lab, self.name, self.folder = lab, name, folder
        added = lab.api.post("robots", json={"name": name, "task": task}).raise_for_status()
        lab.api.patch(f"robots/{name}", json={"alpha": 0}).raise_for_status()
        self.cable = Cable(int(lab.first_url.rpartition(":")[2]))
        arguments = (
            f"http://127.0.0.1:{self.cable.port}",
            folder,
            json.dumps({"task": task} | options),
        )
        (folder / "calls").touch()
        self.process = Service(
            [sys.executable, SCRIPT, *arguments],
            folder / "arm.log",
            env=lab.environment | {"THRIFTY_ROBOT_TOKEN": added.json()["token"]},
            start_new_session=True,
        )

    def close(self):
        self.process.stop()
        self.cable.close()
        self.lab.api.patch(f"robots/{self.name}", json={"is_retired": True}).raise_for_status()

    def calls(self):
        return list(map(json.loads, (self.folder / "calls").read_text().split("\n")[:-1]))

    def wait_until_moving(self):
        count = len(self.calls())
        until(lambda: len(self.calls()) > count + 3, "the arm to move")

    def assert_still(self):
        calls = self.calls()
        time.sleep(QUIET_S)
        assert self.calls() == calls

    def assert_was_told_to_hold(self):
        last = self.calls()[-1]
        assert (last["call"], last["action"]) == ("step", last["from"])


def stillness(lab, name, state, **wanted):
    def look():
        listed = lab.api.get("stop").raise_for_status().json()["robots"]
        fields = {"name": name, "state": state, "is_connected": True} | wanted
        return next((robot for robot in listed if fields.items() <= robot.items()), None)

    return until(look, f"{name} to be {state}")


def resume(lab, name, state):
    """The database gets the robot's hold a moment after the report has it."""
    hold = {"hold": stillness(lab, name, state)["hold"]}
    until(lambda: lab.api.post(f"robots/{name}/resume", params=hold).is_success, "the resume")


@contextlib.contextmanager
def client_of(lab):
    with lab.server.socket(protocol.SUPERVISOR_PATH) as socket:
        yield SupervisorClient(socket)


def robot_id(client, name, state):
    while not (ids := [r.id for r in client.fleet.robots if (r.name, r.state) == (name, state)]):
        client.receive()
    return ids[0]


@pytest.fixture(scope="module")
def own_services():
    """Not the session's, since a test here kills PostgreSQL."""
    with running_services() as services:
        yield services


@pytest.fixture(scope="module")
def lab(own_services, tmp_path_factory):
    with Cluster(own_services, tmp_path_factory.mktemp("home"), "--task", TASK) as cluster:
        yield cluster


@pytest.fixture
def join(lab, tmp_path):
    with contextlib.ExitStack() as arms:

        def join_one(**options):
            name = f"arm-{len(lab.items('robots', retired=True)) + 1}"
            return arms.enter_context(contextlib.closing(Arm(lab, name, tmp_path, **options)))

        yield join_one


@pytest.fixture(scope="module")
def taught(lab, tmp_path_factory):
    """The task has a policy, which sends the first joint far from where it starts."""
    teacher = Arm(lab, "teacher", tmp_path_factory.mktemp("teacher"), hold=True, max_step=60)
    with contextlib.closing(teacher), client_of(lab) as client:
        robot = robot_id(client, "teacher", "no_policy")
        view = client.claim(Claim(robot=robot, demonstrate=True))
        for _ in range(8):
            view = client.act(view, [1, 0, 0, 0, 0, 0])
        client.send(Release(lease=view.lease, choice="success"))
        client.expect(LeaseEnded)
        lab.wait_for("a policy", lambda: lab.items("policies", task=TASK))


@pytest.fixture
def working(taught, join):
    arm = join(hold=True, max_step=MAX_STEP, rate_hz=30, horizon=100_000)
    arm.wait_until_moving()
    return arm


def test_a_key_nudges_the_arm_and_stop_holds_it_with_the_database_down(
    lab, own_services, join, open_tab
):
    arm = join(task="dataset:nudged", hold=True)
    tab = open_tab(lab)
    page = tab.page
    page.locator("#teach").click()
    tab.wait_until_driving()
    tab.tap("KeyD")
    assert arm.calls()[-1]["action"] == [-1, *START[1:]]

    dark = tab.picture()
    (arm.folder / "light").touch()
    until(lambda: page.wait_for_timeout(20) or tab.picture() != dark, "a live picture")

    own_services.postgres.stop(signal.SIGQUIT)
    try:
        page.get_by_role("button", name="■ Stop").click()
        expect(page.locator("#stop-report")).to_contain_text(f"{arm.name} has stopped.")
        expect(tab.sign).to_have_text("The robot was told to hold")
        arm.assert_was_told_to_hold()
        page.keyboard.press("KeyD")
        arm.assert_still()
        assert lab.api.post("stop").json()["unconfirmed"] == []
        opened_now = page.context.new_page()
        assert opened_now.goto(f"{lab.url}/dashboard/").status == 503
        with opened_now.expect_response(lambda answer: answer.request.method == "POST") as press:
            opened_now.get_by_role("button", name="■ Stop").click()
        assert press.value.ok
        opened_now.close()
        calls = arm.calls()
        arm.process.stop()
    finally:
        own_services.postgres.start()
        own_services.postgres.wait_until_ready()
    until(lambda: not lab.api.get("stop").json()["robots"][-1]["is_connected"])
    arm.process.start()
    stillness(lab, arm.name, "confirmed")
    until(lambda: lab.api.get("episodes?task=dataset:nudged").json().get("items"), "the episode")
    [row] = lab.items("episodes", task="dataset:nudged")
    assert (row["outcome"], row["steps"]) == ("interrupted", 1)  # The hold is not a person's step.
    lab.wait_for("a policy", lambda: lab.items("policies", task="dataset:nudged"))
    arm.assert_still()
    assert arm.calls() == calls

    page.locator("#stop-report").get_by_role("button", name="Resume").click()
    arm.wait_until_moving()
    assert arm.calls()[len(calls)]["call"] == "reset"
    expect(page.locator("#stop-report")).to_be_hidden()


def test_the_cap_holds_the_policy_back_and_the_capped_action_is_stored(lab, working):
    until(lambda: len(working.calls()) > 10)
    lab.api.post("stop").raise_for_status()
    stillness(lab, working.name, "confirmed")
    *steps, _ = [call for call in working.calls() if call["call"] == "step"]
    moves = np.abs([np.subtract(call["action"], call["from"]) for call in steps])
    assert moves.max() == pytest.approx(MAX_STEP, abs=1e-4)
    [row] = until(lambda: lab.items("episodes", robot=working.name))
    sent = [call["action"][0] for call in steps]
    np.testing.assert_allclose(100 * stored_steps(lab, row).actions[:, 0], sent, atol=1e-4)


def test_a_stopped_arm_stays_so_through_a_reconnect(lab, working):
    lab.api.post("stop").raise_for_status()
    before = stillness(lab, working.name, "confirmed")["hold"]
    working.assert_was_told_to_hold()
    calls = working.calls()
    working.cable.cut()
    until(lambda: stillness(lab, working.name, "confirmed")["hold"] != before)
    with client_of(lab) as client, pytest.raises(protocol.ProtocolError, match="Resume it first"):
        client.claim(Claim(robot=robot_id(client, working.name, "held")))
    working.assert_still()
    assert working.calls() == calls
    resume(lab, working.name, "confirmed")
    working.wait_until_moving()


def test_the_page_says_loudly_that_an_arm_in_mid_step_has_not_confirmed(lab, working, open_tab):
    page = open_tab(lab).page
    page.goto(f"{lab.url}/dashboard/")
    (working.folder / "jammed").touch()
    until((working.folder / "is-jammed").exists)
    page.get_by_role("button", name="■ Stop").click()
    expect(page.get_by_role("alert").first).to_contain_text(f"{working.name} has NOT confirmed")
    assert lab.api.get("stop").json()["unconfirmed"] == [working.name]
    (working.folder / "jammed").unlink()
    expect(page.locator("#stop-report")).to_contain_text(f"{working.name} has stopped.")
    working.assert_was_told_to_hold()


def test_an_arm_holds_when_its_link_goes_quiet(lab, working):
    working.cable.freeze()
    until(lambda: "held until a person" in working.process.log.read_text())
    until(lambda: working.calls()[-1]["action"] == working.calls()[-1]["from"])
    working.cable.cut()
    assert stillness(lab, working.name, "held")["cause"] == "Its link to the server was lost."
    working.assert_still()
    resume(lab, working.name, "held")
    working.wait_until_moving()


def test_an_arm_whose_step_raises_holds_and_shows_why(lab, working, open_tab):
    page = open_tab(lab).page
    (working.folder / "fault").touch()
    cause = "step() failed. ConnectionError: No <b>status</b> packet from servo 3."
    expect(page.locator("#stop-report")).to_contain_text(f"{working.name} is held. {cause}")
    working.assert_was_told_to_hold()
    working.assert_still()
    assert until(lambda: lab.items("episodes", robot=working.name))[0]["steps"] >= 3
    page.locator("#stop-report").get_by_role("button", name="Resume").click()
    working.wait_until_moving()


def test_a_person_corrects_an_arm_and_then_shows_it_the_start_where_it_failed(
    lab, taught, join, open_tab, tmp_path
):
    def shade(canvas):
        corner = "c => c.getContext('2d').getImageData(c.width - 3, 3, 1, 1).data[0]"
        return round(page.locator(canvas).evaluate(corner), -1)

    lab.api.patch("fleet", json={"is_paused": True}).raise_for_status()
    (light := tmp_path / "light").touch()
    arm = join(hold=True, max_step=MAX_STEP, horizon=4)
    settings = {"alpha": 1, "budget_mode": "ceiling"}
    lab.api.patch(f"robots/{arm.name}", json=settings).raise_for_status()
    lab.api.patch("fleet", json={"is_paused": False}).raise_for_status()
    tab = open_tab(lab)
    page = tab.page
    expect(page.locator("#call")).to_contain_text("it takes over when it agrees with you")
    tab.take_request()
    tab.tap("KeyD")
    light.unlink()  # The attempt leaves the scene changed.
    page.keyboard.press("KeyU")

    expect(page.locator("#call")).to_contain_text("needs help. It failed from this start. Show it")
    expect(page.locator("#set-up")).to_contain_text("Take the request before you touch the scene")
    tab.take_request()
    expect(page.locator("#set-up")).to_contain_text("Set the scene up again")
    assert (shade("#main-camera"), shade("#start-picture")) == (40, 200)
    light.touch()
    page.get_by_role("button", name="Refresh the picture").click()
    until(lambda: arm.calls()[-1]["call"] == "step" and shade("#main-camera") == 200)
    arm.assert_was_told_to_hold()
    for _ in range(3):
        tab.tap("KeyA")
    expect(page.locator("#start-picture")).to_be_hidden()
    page.keyboard.press("KeyY")

    until(lambda: lab.items("episodes", robot=arm.name)[1:])
    corrected, shown = lab.items("episodes", robot=arm.name)[:2]
    assert (corrected["outcome"], corrected["failed_requests"]) == ("failure", 0)
    counts = [shown[name] for name in ("interventions", "failed_requests", "supervisor_steps")]
    assert (shown["kind"], shown["success"], counts) == ("online", True, [1, 1, 3])


def test_nobody_may_drive_an_arm_of_places_that_has_no_hold(lab, join, open_tab):
    arm = join(task="dataset:no-hold")
    page = open_tab(lab).page
    expect(page.locator("#call")).to_contain_text("Pass `hold=` to robots.join")
    expect(page.get_by_role("button", name="Record a demonstration")).to_be_disabled()
    with client_of(lab) as client, pytest.raises(protocol.ProtocolError, match="from -100 to 100"):
        client.claim(Claim(robot=robot_id(client, arm.name, "no_policy"), demonstrate=True))
    assert "Pass `hold=`" in arm.process.log.read_text()
    assert arm.calls() == []


def test_a_driver_is_warned_of_the_end_and_told_kept_only_once_it_is(lab, join, open_tab):
    arm = join(task="dataset:short", hold=True, horizon=3)
    tab = open_tab(lab)
    page = tab.page
    page.route("**/api/v1/journals?*", lambda route: route.fulfill(json={"items": []}))
    page.locator("#teach").click()
    tab.wait_until_driving()
    tab.tap("KeyD")
    expect(page.locator("#steps-left")).to_be_hidden()
    tab.tap("KeyD")
    expect(page.locator("#steps-left")).to_contain_text("ends in 1 step")
    page.keyboard.press("KeyY")
    expect(page.locator("#saving")).to_contain_text(f"{arm.name} is still sending")
    assert "kept" not in page.locator("#sign").text_content()
    page.unroute("**/api/v1/journals?*")
    expect(page.locator("#toast")).to_contain_text("The server now has your episode")
    assert lab.items("episodes", robot=arm.name)[0]["steps"] == 2


def test_stop_pauses_a_robot_of_the_first_release(lab, tmp_path):
    added = lab.api.post("robots", json={"name": "old", "task": "dataset:table"}).raise_for_status()
    token = added.json()["token"]
    with (
        released.running(tmp_path, EXAMPLE, lab.first_url, THRIFTY_ROBOT_TOKEN=token),
        client_of(lab) as client,
    ):
        claim = Claim(robot=robot_id(client, "old", "no_policy"), demonstrate=True)
        client.act(client.claim(claim), [1, 0])
        lab.api.post("stop").raise_for_status()
        assert client.expect(LeaseEnded).ending == "held"
        robot_id(client, "old", "paused")
        resume(lab, "old", "confirmed")
        until(lambda: lab.api.get("robots/old").json()["state"] != "paused")
    lab.api.patch("robots/old", json={"is_retired": True}).raise_for_status()
