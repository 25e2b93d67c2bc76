"""The page's controls, in Chromium, against real robots."""

import pytest
from playwright.sync_api import expect

from benchmarks.slow_link import slow_link_to
from tests.system.pages import stored_steps
from tests.web.browsing import until, violations
from thrifty.episode import Actor

ON_MANY_MACHINES = True
# Browsers offer no way to plug a gamepad in.
FAKE_GAMEPAD = """
const buttons = Array.from({length: 16}, () => ({value: 0}));
window.pad = {id: "A pad", mapping: "standard", connected: true, axes: [0, 0, 0, 0], buttons};
navigator.getGamepads = () => [window.pad];
addEventListener("load", () => dispatchEvent(new Event("gamepadconnected")));
"""
COUNT_NOTES = """
window.notes = 0;
const start = OscillatorNode.prototype.start;
OscillatorNode.prototype.start = function (when) { window.notes++; start.call(this, when); };
"""


@pytest.fixture
def tab(needy_fleet, open_tab):
    return open_tab(needy_fleet)


def hold(tab, key):
    """Until the robot has taken a few steps."""
    step = tab.step
    tab.page.keyboard.down(key)
    while tab.step < step + 3:
        tab.page.wait_for_timeout(20)


def test_a_tap_is_one_step_and_the_gripper_stays_as_it_was_put(tab):
    tab.take_request()
    for key in ("KeyW", "Space", "ArrowRight", "Shift+KeyQ", "Space"):
        tab.tap(key)
    grip = tab.sent[0]["action"][4]
    assert [act["action"] for act in tab.sent] == [
        [-1, 0, 0, 0, grip],
        [0, 0, 0, 0, -grip],
        [0, 1, 0, 0, -grip],
        [0, 0, 0, 0.45, -grip],
        [0, 0, 0, 0, grip],
    ]
    assert tab.steps_taken_in(600) == 0


def test_keys_are_bound_by_position_and_labelled_for_the_layout(tab):
    tab.take_request()
    step = tab.step
    for kind in ("keydown", "keyup"):
        tab.page.dispatch_event("body", kind, {"code": "KeyW", "key": "z"})
    tab.wait_past(step)
    assert tab.sent[-1]["action"][0] == -1
    expect(tab.page.locator("#key-map").get_by_role("button", name="Away")).to_contain_text("Z")


@pytest.mark.parametrize("how", ["release", "release with shift", "blur", "hidden"])
def test_a_held_key_repeats_and_then_stops(tab, how):
    tab.take_request()
    hold(tab, "KeyR")
    expect(tab.page.locator("#key-map .pressed")).to_contain_text("Raise")
    if how == "hidden":
        tab.page.evaluate("document.dispatchEvent(new Event('visibilitychange'))")
    elif how == "blur":
        tab.page.evaluate("dispatchEvent(new Event('blur'))")
    else:
        if "shift" in how:
            tab.page.keyboard.down("Shift")
        tab.page.keyboard.up("KeyR")
    assert tab.steps_taken_in(600) == 0
    assert len({act["step"] for act in tab.sent}) == len(tab.sent)


def test_on_a_slow_link_pictures_shrink_and_nothing_queues(needy_fleet, open_tab, tab):
    with slow_link_to(needy_fleet.url) as url:
        slow = open_tab(url + needy_fleet.command("signin_link", "admin").split(":8000")[1])
        slow.take_request()
        tab.page.goto(f"{needy_fleet.url}/?robot={slow.views[slow.lease, slow.step].robot}")
        for key in ["KeyR", "KeyF"] * 2:
            hold(slow, key)
            slow.page.keyboard.up(key)
        assert slow.steps_taken_in(1000) == 0
        # With each action sent only once the last was seen, none can be on its way.
        assert slow.step == slow.sent[-1]["step"] + 1
        expect(tab.page.locator("#cockpit-facts")).to_contain_text(f"Step {slow.step} of")
        whole = tab.views[slow.lease, slow.step]
        assert slow.lightest[slow.lease, slow.step] < 0.6 * sum(whole.pictures)
        # Now that the scene is still, the picture becomes sharp again.
        shown = slow.lease, slow.step
        until(slow.page, lambda: sum(slow.views[shown].pictures) > 0.9 * sum(whole.pictures))


def test_a_key_still_held_moves_no_other_robot(tab):
    tab.take_request()
    first = tab.page.locator("#cockpit-name").text_content()
    hold(tab, "KeyA")
    tab.page.keyboard.press("KeyH")
    expect(tab.sign).to_have_text("The robot has control again")
    tab.take_request()
    assert tab.page.locator("#cockpit-name").text_content() != first
    tab.page.keyboard.down("KeyA")  # The keyboard's own repeat.
    tab.page.wait_for_timeout(600)
    assert [act for act in tab.sent if act["lease"] == tab.lease] == []
    tab.page.keyboard.up("KeyA")
    tab.tap("KeyA")


def test_a_gamepad_drives_and_can_be_remapped(needy_fleet, open_tab):
    tab = open_tab(needy_fleet, FAKE_GAMEPAD)

    def push(assignment, until):
        tab.page.evaluate(f"pad.{assignment}")
        until()
        tab.page.evaluate(f"pad.{assignment.split('=')[0]} = 0")
        tab.page.wait_for_timeout(100)

    expect(tab.page.locator("#take")).to_be_visible()
    push("buttons[9].value = 1", tab.wait_until_driving)
    step = tab.step
    push("axes[0] = -0.6", lambda: tab.wait_past(step))
    assert tab.sent[0]["action"][:4] == [0, -0.6, 0, 0]
    assert tab.steps_taken_in(400) == 0

    tab.page.get_by_role("button", name="Remap gamepad").click()
    prompt = tab.page.locator("#remap-prompt:visible")
    expect(prompt).to_contain_text("Away")
    assert violations(tab.page) == []
    for button in range(7, 16):
        asked = tab.page.locator("#remap-prompt:visible", has_text=prompt.text_content())
        push(f"buttons[{button}].value = 1", expect(asked).to_be_hidden)
    step = tab.step
    push("buttons[7].value = 1", lambda: tab.wait_past(step))
    assert tab.sent[-1]["action"][:4] == [-1, 0, 0, 0]


def test_a_gamepad_of_an_unknown_layout_moves_nothing_until_it_is_set_up(needy_fleet, open_tab):
    # Its third axis is a trigger, which rests at one end.
    odd = """Object.assign(pad, {id: "A wheel", mapping: "", axes: [0, 0, -1, 0]});"""
    tab = open_tab(needy_fleet, FAKE_GAMEPAD + odd)
    page, start = tab.page, tab.page.get_by_role("button", name="Set up gamepad")

    def set_axis(number, value):
        page.evaluate(f"pad.axes[{number}] = {value}")
        page.wait_for_timeout(100)

    tab.take_request()
    page.evaluate("pad.buttons[1].value = 1")  # On a standard pad, this hands the robot back.
    set_axis(0, -1)
    assert (tab.steps_taken_in(400), tab.sent, tab.step is None) == (0, [], False)
    page.evaluate("pad.buttons[1].value = 0")
    set_axis(0, 0)

    start.click()
    prompt = page.locator("#remap-prompt:visible")
    expect(prompt).to_contain_text("Away")
    set_axis(2, 1)
    expect(prompt).not_to_contain_text("Away")
    for _ in range(8):
        page.get_by_role("button", name="Skip").click()
    expect(prompt).to_contain_text("Let go")
    set_axis(2, -1)
    expect(start).to_be_hidden()
    assert tab.sent == []

    page.reload()
    tab.take_request()
    step = tab.step
    set_axis(0, -1)  # It was skipped.
    set_axis(2, 1)
    tab.wait_past(step)
    assert {tuple(act["action"][:4]) for act in tab.sent} == {(-1, 0, 0, 0)}

    page.evaluate("pad.id = 'Another wheel'")  # While the trigger is still down.
    expect(start).to_be_visible()
    page.wait_for_timeout(700)  # For the step that is under way.
    sent = len(tab.sent)
    page.wait_for_timeout(400)
    assert len(tab.sent) == sent


def test_closing_the_tab_sends_the_request_to_the_next_person_with_a_chime(
    needy_fleet, open_tab, tab
):
    tab.take_request()
    tab.tap("KeyS")
    name, step = tab.page.locator("#cockpit-name").text_content(), tab.step
    other = open_tab(needy_fleet, COUNT_NOTES)
    other.page.locator("#call-title").click()
    expect(other.page.locator("#sound")).to_have_text("Sound on")
    card = other.page.get_by_role("article", name=name)
    expect(card).to_contain_text("Driven by admin")
    notes = other.page.evaluate("notes")

    tab.page.close()
    card.get_by_role("button", name="Help").click()
    other.wait_until_driving()
    assert other.step == step
    assert other.page.evaluate("notes") > notes


def test_giving_up_takes_two_presses_and_keeps_the_steps(needy_fleet, tab):
    tab.take_request()
    tab.tap("KeyD")
    tab.page.keyboard.press("KeyG")
    expect(tab.page.locator("#toast")).to_contain_text("Press again")
    tab.page.keyboard.press("KeyG")
    expect(tab.sign).to_have_text("Episode given up")
    [row] = needy_fleet.wait_for(
        "the episode",
        lambda: [e for e in needy_fleet.items("episodes") if e["outcome"] == "gave_up"],
    )
    assert stored_steps(needy_fleet, row).actions[-1].tolist() == tab.sent[-1]["action"]


def test_one_demonstration_is_discarded_and_the_next_kept(needy_fleet, tab):
    tab.page.get_by_role("article", name="sim-1").get_by_text("Record a demonstration").click()
    tab.wait_until_driving()
    tab.tap("KeyW")
    tab.page.keyboard.press("KeyX")
    tab.page.keyboard.press("KeyX")
    expect(tab.sign).to_have_text("Demonstration discarded")

    expect(tab.page.locator("#demonstrate")).to_be_visible()
    tab.page.keyboard.press("KeyN")
    tab.wait_until_driving()
    while not tab.views[tab.lease, tab.step].outcome:
        tab.tap(tab.good_key(tab.step))
    expect(tab.sign).to_have_text("Task complete")
    tab.page.keyboard.press("KeyK")
    expect(tab.sign).to_have_text("Demonstration kept")

    [row] = needy_fleet.wait_for(
        "the upload", lambda: needy_fleet.items("episodes", robot="sim-1", kind="demonstration")
    )
    episode = stored_steps(needy_fleet, row)
    assert episode.actions.tolist() == [act["action"] for act in tab.sent[1:]]
    assert (episode.success, set(episode.actors)) == (True, {Actor.PERSON})


def test_taking_over_unasked_and_handing_back(needy_fleet, tab):
    needy_fleet.api.patch("robots/sim-2", json={"alpha": 0})
    card = tab.page.get_by_role("article", name="sim-2")
    expect(card).to_contain_text("α = 0%")
    card.get_by_role("button", name="Help").click()
    for _ in range(2):
        tab.wait_until_driving()
        tab.tap("KeyR")
        tab.page.get_by_role("button", name="Hand back").click()
        expect(tab.page.locator("#cockpit-state")).to_have_text("Working alone")
        tab.page.keyboard.press("KeyT")
        expect(tab.page.locator("#call")).to_contain_text("You took over")

    # It holds still, and stays with its driver even when they do as it would.
    tab.wait_until_driving()
    lease, step = tab.lease, tab.step
    tab.page.wait_for_timeout(600)
    assert tab.step == step
    for _ in range(3):
        tab.tap(tab.good_key(tab.step))
    assert (tab.lease, tab.step) == (lease, step + 3)
    tab.page.reload()
    expect(card).to_contain_text("Needs help: driver left")
    needy_fleet.api.patch("robots/sim-2", json={"alpha": 1})
