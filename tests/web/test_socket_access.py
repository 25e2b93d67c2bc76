import pytest
from asgiref.sync import sync_to_async
from msgspec.structs import replace

from robots import protocol
from robots.protocol import ROBOT_PATH, SUPERVISOR_PATH, Claim, Fleet, Problem, Welcome
from tests.web.sockets import HELLO, HOST
from thriftyweb.accounts.models import ApiToken, Role, User
from thriftyweb.fleet.live import consumer
from thriftyweb.fleet.models import Robot


@pytest.fixture(autouse=True)
def quick_rechecks(monkeypatch):
    monkeypatch.setattr(consumer, "RECHECK_S", 0.05)


@pytest.mark.parametrize("path", [SUPERVISOR_PATH, ROBOT_PATH, "/ws/other/"])
@pytest.mark.parametrize("authorization", [None, "Bearer wrong", "Bearer "])
async def test_strangers_are_refused(site, robot, path, authorization):
    assert not (await site.open(path, origin=f"http://{HOST}", authorization=authorization)).is_open


@pytest.mark.parametrize(
    "headers",
    [
        {"origin": "http://elsewhere.example"},
        {"origin": "http://localhost:9000"},
        {"origin": f"https://{HOST}"},
        {"origin": "null"},
        {"origin": None},
        {"origin": "http://elsewhere.example", "host": "elsewhere.example"},
    ],
    ids=str,
)
async def test_a_session_from_another_origin_is_refused(site, supervisor, headers):
    assert not (await site.browser(supervisor, **headers)).is_open


async def test_a_configured_origin_is_let_in(site, supervisor, settings):
    settings.CSRF_TRUSTED_ORIGINS = ["https://lab.example"]
    assert (await site.browser(supervisor, origin="https://lab.example")).is_open


async def test_a_viewer_watches_but_cannot_drive(site, viewer, robot):
    await (await site.robot(robot)).ask()
    browser = await site.browser(viewer)
    assert not (await browser.expect(Welcome)).can_drive
    await browser.expect(Fleet, lambda fleet: fleet.queue)
    await browser.say(Claim())
    assert (await browser.expect(Problem)).code == "forbidden"


async def test_signing_out_closes_the_socket_and_frees_the_robot(site, supervisor, robot):
    arm, browser, _ = await site.driving(robot, supervisor)
    await browser.client.alogout()
    assert await browser.expect(int) == protocol.CLOSE_SIGNED_OUT
    assert (await arm.expect(protocol.Directive)).lease is None


async def test_a_driver_who_becomes_a_viewer_loses_the_robot(site, supervisor, robot):
    _, browser, _ = await site.driving(robot, supervisor)
    await User.objects.aupdate(role=Role.VIEWER)
    assert (await browser.expect(protocol.LeaseEnded)).ending == "revoked"


@pytest.mark.parametrize("how", ["deactivation", "revocation"])
async def test_a_tokens_socket_closes_with_it_or_its_user(site, supervisor, how):
    token = await sync_to_async(ApiToken.issue)(supervisor)
    socket = await site.open(SUPERVISOR_PATH, authorization=f"Bearer {token}")
    await (
        User.objects.aupdate(is_active=False)
        if how == "deactivation"
        else ApiToken.objects.all().adelete()
    )
    assert await socket.expect(int) == protocol.CLOSE_SIGNED_OUT


async def test_a_robot_cannot_speak_for_another(site, supervisor, robot):
    arm, browser, lease = await site.driving(robot, supervisor)
    other = await site.robot(await Robot.objects.acreate(name="other"))
    await other.say(protocol.LeaseEnded(lease=lease, ending="success"))
    await other.show(9, lease, robot=robot.pk)
    await browser.say(act := protocol.Act(lease=lease, step=5, action=[0] * 5))
    assert await arm.expect(protocol.Act) == act


async def test_another_version_is_told_so_whatever_its_hello_looks_like(site, robot):
    arm = await site.robot(robot, hello=None)
    await arm.send_to(text_data='{"kind": "greeting", "protocol": 2, "tasks": []}')
    assert "It speaks protocol 2, and the server 1." in (await arm.next()).detail
    assert await arm.next() == protocol.CLOSE_REFUSED


async def test_a_replaced_token_closes_the_robots_socket(site, robot):
    arm = await site.robot(robot)
    await sync_to_async(robot.issue_token)()
    assert await arm.expect(int) == protocol.CLOSE_SIGNED_OUT


@pytest.mark.parametrize(
    ("changes", "cause"),
    [
        ({"protocol": 99}, "protocol 99"),
        ({"task": "x"}, "not 'x'"),
        ({"action_size": 7}, "shape (7,), but peg_insertion has (51,) and (5,)"),
    ],
)
async def test_a_robot_that_does_not_fit_is_told_why(site, robot, changes, cause):
    arm = await site.robot(robot, replace(HELLO, **changes))
    assert cause in (await arm.next()).detail
    assert await arm.next() == protocol.CLOSE_REFUSED


async def test_a_robot_must_say_hello_first(site, robot):
    arm = await site.robot(robot, hello=None)
    await arm.ask()
    assert "hello" in (await arm.next()).detail


async def test_a_flood_closes_the_socket(site, viewer, monkeypatch):
    monkeypatch.setattr(consumer, "MAX_MESSAGES_PER_S", 5)
    browser = await site.browser(viewer)
    for _ in range(50):
        await browser.say(protocol.Ping())
    assert (await browser.expect(Problem)).code == "too_fast"
    assert await browser.expect(int) == protocol.CLOSE_TOO_FAST
