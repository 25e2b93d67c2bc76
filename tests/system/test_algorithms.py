"""Block stacking on the real processes: other algorithms live, and experiments in the browser."""

import re

import pytest
from playwright.sync_api import expect

from benchmarks.stack import Stack
from tests.system.pages import follow


@pytest.fixture(scope="module")
def stack(tmp_path_factory):
    arguments = "--task", "block_stacking", "--robots", "1", "--rate", "50"
    with Stack(tmp_path_factory.mktemp("home"), *arguments) as stack:
        stack.api.patch("robots/sim-1", json={"algorithm": "safe"}).raise_for_status()
        yield stack
        assert "Traceback" not in stack.log


def test_a_live_robot_follows_the_chosen_algorithm(stack, open_tab):
    tab = open_tab(stack)
    expect(tab.page.locator(".robot")).to_contain_text("SafeDAgger")
    expect(tab.page.locator("#call")).to_contain_text("needs help. Unsafe")
    stack.api.patch("robots/sim-1", json={"algorithm": "bc", "alpha": 1}).raise_for_status()
    tab.take_request()
    tab.tap("KeyR")
    tab.page.keyboard.press("KeyH")

    def cloned():
        # Until SafeDAgger's episode is over. Each key does nothing unless its button is shown.
        tab.page.keyboard.press("KeyH" if tab.step is not None else "Enter")
        return stack.items("episodes", kind="deployed")

    episode = stack.wait_for("an episode of behaviour cloning", cloned)[0]
    assert (episode["novel_requests"], episode["unsafe_requests"]) == (0, 0)
    # It may have finished others before it first asked.
    [safe] = [row for row in stack.items("episodes", kind="online") if row["supervisor_steps"]]
    assert safe["unsafe_requests"] >= safe["supervisor_steps"] == 1


def test_an_administrator_runs_an_experiment_and_compares_it(stack, open_tab):
    stack.api.patch("fleet", json={"is_paused": True}).raise_for_status()
    page = open_tab(stack).page
    follow(page, "Experiments")
    page.get_by_label("Task").select_option("block_stacking")
    page.get_by_label("Algorithm").select_option("bc")
    page.get_by_label("Preset").select_option("tiny")
    page.get_by_role("button", name="Start experiment").click()
    expect(page.locator("[data-unfinished]")).to_contain_text(re.compile("Making|Training|Eval"))
    expect(page.locator("tbody")).to_contain_text("0 of 2")
    expect(page.locator("#outcome .legend")).to_contain_text("1: bc, tiny")
    page.on("dialog", lambda dialog: dialog.accept())
    page.get_by_role("button", name="Delete").click()
    expect(page.locator("tbody")).to_contain_text("No experiment")
