"""Two supervisors, an administrator and three real robots, in Chromium."""

import re
import time
from urllib.parse import quote

import pytest
from playwright.sync_api import expect

from tests.system.pages import follow, stored_steps
from tests.web.browsing import violations
from thrifty.episode import Actor, Reason

ROBOTS = 3
ON_MANY_MACHINES = True
PASSWORD = "a long and unusual phrase"


@pytest.fixture
def stack(needy_fleet):
    yield needy_fleet
    usual = {"alpha": 1, "mode": "training", "when_unanswered": "wait", "is_paused": False}
    names = [robot["name"] for robot in needy_fleet.items("robots")]
    needy_fleet.api.patch("robots", json={"robots": names, **usual}).raise_for_status()
    needy_fleet.wait_for(
        "requests", lambda: all(r["state"] == "waiting" for r in needy_fleet.items("robots"))
    )


@pytest.fixture
def admin(stack, open_tab):
    return open_tab(stack)


def card(tab, name):
    return tab.page.get_by_role("article", name=name)


def robot(stack, name):
    return stack.api.get(f"robots/{name}").json()


def change(stack, name, **settings):
    stack.api.patch(f"robots/{name}", json=settings).raise_for_status()


def invite(admin, stack, open_tab, username):
    admin.page.goto(f"{stack.url}/people/")
    admin.page.get_by_role("button", name="Make a link").click()
    link = admin.page.locator("#invitation").text_content()
    admin.page.goto(stack.url)

    def join(page):
        page.get_by_label("Username").fill(username)
        for field in page.locator("[type=password]").all():
            field.fill(PASSWORD)
        page.get_by_role("button", name="Join").click()

    return open_tab(link, on_arrival=join)


def test_exclusive_control_a_hand_over_and_a_new_alpha(stack, admin, open_tab):
    one, two = (invite(admin, stack, open_tab, name) for name in ("one", "two"))
    for tab in (one, two):
        expect(tab.page).to_have_title(re.compile(r"^\(3\)"))

    # Both reach for sim-1 at the same instant.
    at = time.time() * 1000 + 1500
    for tab in (one, two):
        button = card(tab, "sim-1").get_by_role("button", name="Help")
        button.evaluate(
            "(b, at) => setTimeout(() => b.dispatchEvent(new Event('click')), at - Date.now())",
            at,
        )
    expect(card(admin, "sim-1")).to_contain_text(re.compile("Driven by (one|two)"))
    winner, loser = (one, two) if "by one" in card(admin, "sim-1").text_content() else (two, one)
    winner.wait_until_driving()
    expect(loser.page.locator("#toast")).to_have_text("Someone else is driving sim-1.")
    expect(card(loser, "sim-1").get_by_role("button", name="Take over")).to_be_disabled()
    card(loser, "sim-1").get_by_role("button", name="Watch").click()
    loser.page.keyboard.press("KeyS")
    winner.tap("KeyW")
    winner.tap("KeyA")
    assert (loser.lease, loser.sent) == (None, [])

    # The winner's browser closes, and the other goes on from the very same step.
    step = winner.step
    winner.page.context.close()
    expect(loser.page.locator("#cockpit-state")).to_contain_text("Needs help")
    loser.page.keyboard.press("KeyT")
    loser.wait_until_driving()
    assert loser.step == step
    loser.tap("KeyR")

    # The administrator sets α to 0: handed back, the robot no longer asks.
    card(admin, "sim-1").get_by_role("button", name="Set α").click()
    admin.page.get_by_role("textbox").fill("0,0 %")
    expect(admin.page.locator(".forecast")).to_contain_text("sim-1: never asks")
    admin.page.get_by_role("button", name="Save").click()
    stack.wait_for("the robot", lambda: robot(stack, "sim-1")["reported_alpha"] == 0)
    loser.page.keyboard.press("KeyH")
    expect(loser.page.locator("#cockpit-facts")).to_contain_text(re.compile(r"Step [2-9]\d of"))
    assert [r["state"] for r in stack.items("robots")] == ["autonomous", "waiting", "waiting"]

    # And back to 1, while it is working: it asks at once.
    change(stack, "sim-1", alpha=1)
    expect(loser.page.locator("#cockpit-state")).to_contain_text("Needs help")
    assert [(c["username"], c["new"]) for c in stack.items("changes", robot="sim-1")][:2] == [
        ("admin", "1.0"),
        ("admin", "0.0"),
    ]

    # They can see what led to the request, and no key moves the robot meanwhile.
    loser.page.keyboard.press("KeyT")
    loser.wait_until_driving()
    loser.page.keyboard.press("KeyB")
    expect(loser.page.locator("#replay-moment")).to_contain_text(
        f"Step {loser.step}, where it stopped"
    )
    last = replayed_picture(loser)
    assert violations(loser.page) == []
    loser.page.keyboard.press("KeyW")
    loser.page.get_by_role("slider").press("Home")
    stack.wait_for("an earlier picture", lambda: replayed_picture(loser) != last)
    loser.page.keyboard.press("Escape")
    assert len(loser.sent) == 1

    # The administrator takes the robot, and ends the episode.
    card(admin, "sim-1").get_by_role("button", name="Take from").click()
    expect(loser.sign).to_have_text("You are no longer driving")
    admin.wait_until_driving()
    for _ in range(2):
        admin.page.keyboard.press("KeyG")
    [row] = stack.wait_for("the episode", lambda: stack.items("episodes", robot="sim-1"))
    episode = stored_steps(stack, row)
    assert episode.actions[:3].tolist() == [act["action"] for act in winner.sent + loser.sent]
    assert episode.users[0] == episode.users[1] != episode.users[2]
    assert set(episode.actors[3:]) == {Actor.ROBOT}
    assert (episode.alphas[0], episode.alphas[4], episode.final_request) == (1, 0, Reason.NOVEL)
    assert min(row["alone_s"], row["waiting_s"], row["driven_s"]) > 0


def replayed_picture(tab):
    return tab.page.locator("#replay-dialog .screen canvas").evaluate(
        "canvas => canvas.toDataURL()"
    )


def test_a_paused_robot_holds_still(stack, admin):
    change(stack, "sim-2", alpha=0, when_unanswered="go_on", patience_s=1)
    steps = card(admin, "sim-2").get_by_role("progressbar")
    expect(card(admin, "sim-2")).to_contain_text("Working alone")
    admin.page.get_by_role("button", name="Pause the fleet").click()
    expect(admin.page.locator(".robot[data-state=paused]")).to_have_count(3)
    admin.page.wait_for_timeout(500)
    before = steps.get_attribute("value")
    admin.page.wait_for_timeout(1500)
    assert steps.get_attribute("value") == before
    admin.page.get_by_role("button", name="Resume the fleet").click()
    expect(steps).not_to_have_attribute("value", before)
    expect(card(admin, "sim-3")).to_contain_text("Needs help")


def test_with_no_answer_a_deployed_robot_goes_on_or_ends_the_episode(stack, admin):
    def newest(**filters):
        return stack.items("episodes", robot="sim-3", **filters)[-1:]

    change(stack, "sim-3", mode="deployed", alpha=1, when_unanswered="end_episode", patience_s=1)
    admin.page.wait_for_timeout(2500)  # The episode that it was in has ended.
    change(stack, "sim-3", when_unanswered="go_on")
    expect(card(admin, "sim-3")).to_contain_text("Working alone")
    change(stack, "sim-3", when_unanswered="end_episode")
    [row] = stack.wait_for("an episode", lambda: newest(kind="deployed", outcome="unanswered"))
    assert (row["supervisor_steps"], row["policy_version"]) == (
        0,
        robot(stack, "sim-3")["pinned_version"],
    )
    assert row["novel_requests"] == row["steps"] // 10 + 1 >= 2
    assert row["waiting_s"] >= row["novel_requests"]


@pytest.mark.parametrize("size", [(820, 1180), (1180, 820), (360, 640), (844, 390)])
def test_driving_fits_a_tablet_and_a_phone(stack, open_tab, size):
    viewport = dict(zip(("width", "height"), size, strict=True))
    tab = open_tab(stack, viewport=viewport, has_touch=True, is_mobile=True)
    page = tab.page
    page.get_by_role("button", name="Take request").tap()
    tab.wait_until_driving()
    for shown in page.locator("#main-camera, #risk, #key-map button, #hand-back").all():
        expect(shown).to_be_in_viewport(ratio=0.99, timeout=10_000)
    assert page.locator("#main-camera").bounding_box()["height"] >= 150
    step = tab.step
    page.get_by_role("button", name="Raise").tap()
    tab.wait_past(step)
    assert [act["action"][:4] for act in tab.sent] == [[0, 0, 1, 0]]
    assert violations(page) == []


def test_with_the_keyboard_alone(stack, admin):
    def tab_to(locator):
        for _ in range(60):
            if locator.evaluate("element => element === document.activeElement"):
                return
            admin.page.keyboard.press("Tab")
        pytest.fail(f"Tab never reaches {locator}")

    keyboard = admin.page.keyboard
    for name in ("sim-2", "sim-3"):
        tab_to(admin.page.get_by_label(f"Select {name}"))
        keyboard.press("Space")
    tab_to(admin.page.get_by_role("button", name="Set α for the selection"))
    keyboard.press("Enter")
    keyboard.type("150%")
    expect(admin.page.locator(".forecast")).to_contain_text("α (alpha) must be from 0 to 1")
    expect(admin.page.get_by_role("button", name="Save")).to_be_disabled()
    keyboard.press("ControlOrMeta+A")
    keyboard.type("99%")
    expect(admin.page.locator(".forecast")).to_contain_text("sim-3: about")
    keyboard.press("Enter")
    expect(admin.page.locator("#toast")).to_have_text("Saved α = 99%.")
    assert [row["alpha"] for row in stack.items("robots")] == [1, 0.99, 0.99]

    tab_to(card(admin, "sim-2").get_by_role("button", name="Help"))
    keyboard.press("Enter")
    admin.wait_until_driving()
    admin.tap("Space")


def test_from_the_dashboard_to_a_replay_an_exclusion_and_a_pin(stack, admin):
    page = admin.page
    admin.take_request()
    for key in ("KeyW", "KeyW", "KeyD"):
        admin.tap(key)
    name, before = page.locator("#cockpit-name").text_content(), len(stack.items("episodes"))
    change(stack, name, when_unanswered="end_episode", patience_s=1)
    follow(page, "Dashboard")
    row = stack.wait_for("the episode", lambda: stack.items("episodes")[before:])[0]
    change(stack, name, when_unanswered="wait")
    page.reload()
    expect(page.locator(".plot .legend")).to_have_count(6)
    expect(page.locator("#rate .bars .point").first).to_be_visible()

    follow(page, "Episodes")
    follow(page, f"Episode {row['id']}")
    expect(page.locator("#pictures-note")).to_be_hidden()
    page.get_by_role("slider").fill(str(row["steps"] - 1))
    expect(page.locator("#moment")).to_contain_text("admin drives")
    expect(page.locator("#timeline-plot .legend")).to_contain_text("Person")
    page.get_by_role("button", name="Exclude", exact=True).last.click()
    expect(page.get_by_role("cell", name="Excluded")).to_be_visible()
    assert stack.items("episodes", excluded=True)[0]["id"] == row["id"]

    follow(page, "Policies")
    first_version = page.get_by_role("row", name=re.compile(r"^v1\b"))
    first_version.get_by_role("button", name="Pin").click()
    expect(first_version).to_contain_text("In use, pinned")
    assert stack.api.get("policies/peg_insertion").json()["version_in_use"] == 1


def test_a_simulated_robot_is_added_and_stopped_in_the_browser(needy_fleet, open_tab):
    page = open_tab(needy_fleet).page
    follow(page, "Manage")
    form = page.locator("form", has_text="Add a simulated robot")
    form.get_by_label("Task").select_option("peg_insertion")
    form.get_by_label("Name").fill("Zoë's #2")
    form.get_by_role("button", name="Add and start").click()
    row = page.get_by_role("row", name="Zoë's #2")
    expect(row).to_contain_text(re.compile("No policy|Autonomous|Waiting(?!\\.)"))
    row.get_by_role("button", name="Stop simulator").click()
    expect(row).to_contain_text("Stopped")
    path = "robots/" + quote("Zoë's #2")
    needy_fleet.wait_for("it to go", lambda: needy_fleet.api.get(path).json()["state"] == "offline")
    needy_fleet.api.patch(path, json={"is_retired": True}).raise_for_status()
