from uuid import uuid4

import pytest
from asgiref.sync import sync_to_async
from msgspec.structs import replace

from robots import protocol
from robots.dvrk.emulator.geometry import true_table
from robots.dvrk.profile import Crop, Profile
from robots.protocol import Directive, Fleet, GatewayStatus, Operate, Problem, Status, Stop
from tests.web.forms import filled_in
from thriftyweb.fleet.models import Change, Robot
from thriftyweb.gateway.models import Site

TASK = "dvrk_cable_routing"
HELLO = protocol.Hello(
    protocol=protocol.VERSION, task=TASK, observation_size=64 * 64 * 3, action_size=2
)
HELD = GatewayStatus(
    turn=uuid4(),
    arm="held",
    cause="",
    problems=(),
    stage="idle",
    is_calibrating=False,
    has_console=False,
    is_console_driving=False,
    tool=None,
)
ARM = Operate(robot=1, turn=HELD.turn, command="arm")


@pytest.fixture
def dvrk():
    return Robot.objects.create(name="dvrk", task=TASK)


@pytest.fixture
def submit(dvrk, administrator, browser_of):
    browser = browser_of(administrator)

    def changed(page, **changes):
        path = f"/gateways/{dvrk.pk}/{page}"
        return browser.post(path, filled_in(browser.get(path)) | changes)

    return changed


def test_an_untouched_profile_changes_nothing(dvrk, submit):
    assert submit("profile/").status_code == 302
    assert (Site.of(dvrk).profile, Change.objects.count()) == (Profile(), 0)


def test_a_profile_is_taken_as_people_write_it_and_logged(dvrk, submit):
    renames = "PSM1/move_cp  /left/move_cp/\r\n\r\n"
    submit("profile/", topic="zivid/image/", crop="[420; 0 1080]", speed_m_s="5", renames=renames)
    profile = Site.of(dvrk).profile
    assert (profile.camera.topic, profile.limits.speed_m_s) == ("/zivid/image", 0.005)
    assert profile.camera.crop == Crop(left=420, top=0, size=1080)
    assert profile.name_of("/PSM1/move_cp") == "/left/move_cp"
    assert Change.objects.filter(field="limits.speed_m_s").exists()


@pytest.mark.parametrize(
    ("page", "changes", "cause"),
    [
        ("profile/", {"speed_m_s": "500"}, "less than or equal to 50"),
        ("profile/", {"keep_out_m": "nan"}, "Enter a number"),
        ("profile/", {"topic": "<b>my camera"}, "&lt;b&gt;my camera is not a ROS name"),
        ("profile/", {"dvrk_version": "2.1"}, "ROS 1 only"),
        ("profile/", {"crop": "1, 2"}, "three numbers"),
        ("?emulator", {"peg_1": "900, 0, 0"}, "Peg 1 lies outside"),
        ("?emulator", {"far_left": "0, 0, 9000"}, "Each side must be"),
        ("?emulator", {"peg_4": ""}, "required"),
    ],
)
def test_a_bad_value_is_named_and_nothing_is_saved(dvrk, submit, page, changes, cause):
    assert cause in submit(page, **changes).text
    assert Site.of(dvrk).profile == Profile()


def test_editing_the_profile_keeps_the_calibration(dvrk, submit):
    submit("?emulator")
    table = Site.of(dvrk).profile.limits.table
    assert table.half_size() == pytest.approx(true_table().half_size(), abs=1e-6)
    submit("profile/", arm="PSM2")
    assert (Site.of(dvrk).profile.arm, Site.of(dvrk).profile.limits.table) == ("PSM2", table)


def test_the_api_names_a_field_that_it_does_not_know(dvrk, administrator, api_of):
    body = {"limits": {"speed": 1}}
    refusal = api_of(administrator).put("/api/v1/gateways/dvrk/profile", body, "application/json")
    assert (refusal.status_code, "`speed`" in refusal.json()["detail"]) == (422, True)


async def connected(site, dvrk, user, status=HELD):
    gateway, browser = await site.robot(dvrk, HELLO), await site.browser(user)
    assert (await gateway.expect(Directive)).site == Profile()
    await gateway.say(Status(state="held", policy_version=None, request=None, gateway=status))
    await browser.expect(Fleet, lambda fleet: fleet.robots[0].gateway)
    return gateway, browser


async def test_a_supervisor_arms_and_it_is_logged(site, dvrk, supervisor):
    gateway, browser = await connected(site, dvrk, supervisor)
    await browser.say(ARM)
    assert await gateway.expect(Operate) == ARM
    await browser.drain()
    assert await Change.objects.filter(field="arm", username="supervisor").aexists()


async def test_only_an_administrator_moves_an_arm_with_no_calibration(site, dvrk, supervisor):
    gateway, browser = await connected(site, dvrk, supervisor, replace(HELD, is_calibrating=True))
    await browser.say(ARM)
    assert "Only an administrator" in (await browser.expect(Problem)).detail
    assert ARM not in await gateway.drain()


async def test_a_viewer_can_stop_the_arm_but_not_arm_it(site, dvrk, viewer):
    gateway, browser = await connected(site, dvrk, viewer)
    await browser.say(ARM)
    await browser.expect(Problem)
    assert ARM not in await gateway.drain()
    await sync_to_async(browser.client.post)("/api/v1/gateways/stop")
    assert (await gateway.expect(Stop)).by == "viewer"
