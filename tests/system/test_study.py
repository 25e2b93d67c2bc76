"""A researcher and a participant, each in a browser, with the real worker and robots."""

import csv
from collections import Counter

import pytest
from playwright.sync_api import expect

from benchmarks.stack import Stack
from tests.examples import demo_file

TICKS = 12
RATINGS = {1: ("2", "5"), 2: ("4", "1")}  # By round: mental demand and frustration.


def create_study(page, url):
    page.goto(f"{url}/studies/")
    page.get_by_label("Name").fill("Pilot")
    page.get_by_label("Consent text").fill("You will drive simulated robots.")
    for condition in ("SafeDAgger", "LazyDAgger"):
        page.get_by_label(condition).uncheck()
    page.get_by_label("Ticks in a round").fill(str(TICKS))
    page.get_by_label("Seconds in a tick").fill("0.4")
    page.get_by_label("Preset").select_option("tiny")
    page.get_by_label("budget").fill("50%")
    page.get_by_role("button", name="Create the study").click()
    page.get_by_label("How many").fill("1")
    page.get_by_role("button", name="Make links").click()
    link = page.locator("#links").inner_text().strip()
    page.get_by_role("link", name="Back to the study").click()
    expect(page.get_by_role("heading", name="Results")).to_be_visible()
    expect(page.locator("#preparing")).to_have_count(0)
    return link


def win_the_cards(page):
    cards, seen = page.locator("#board button"), {}

    def turn(card):
        cards.nth(card).click()
        expect(cards.nth(card)).not_to_have_attribute("data-face", "")
        return cards.nth(card).get_attribute("data-face")

    expect(cards).to_have_count(12)
    for card in range(12):
        seen.setdefault(turn(card), []).append(card)
    for pair in seen.values():
        for card in pair:
            cards.nth(card).dispatch_event("click")
    page.get_by_role("button", name="Finish the practice").click()


def start(page, title):
    expect(page.locator("#briefing-title:visible")).to_contain_text(title)
    page.locator("#start").click()
    expect(page.locator("#call")).to_be_visible()


def drive(tab, steps):
    for _ in range(steps):
        tab.wait_until_driving()
        tab.tap("KeyR")


def tick_of(page):
    return int(page.locator("#call").get_attribute("data-tick"))


def play_round(tab, number):
    """Return the condition, and how many steps were driven."""
    page, before = tab.page, len(tab.sent)
    start(page, f"Round {number} of 2")
    over = page.locator(
        f"body:not([data-position='{page.get_attribute('body', 'data-position')}'])"
    )
    if is_watching := page.locator("#watch").is_visible():
        page.keyboard.press("2")
        drive(tab, 2)
        tick, step = tick_of(page), tab.step
        page.reload()
        expect(page.locator("#briefing-wait")).to_contain_text(f"at tick {tick}.")
        start(page, f"Round {number} of 2")
        tab.wait_until_driving()
        assert (tick_of(page), tab.step) == (tick, step)
        drive(tab, 1)
        page.keyboard.press("h")
        expect(page.locator("#cockpit")).to_be_hidden()
        expect(over).to_be_visible()
    while not over.count():
        page.keyboard.press("KeyR")  # It does nothing unless a robot has asked.
        page.wait_for_timeout(50)
    return "hg" if is_watching else "thrifty", len(tab.sent) - before


def test_from_the_link_to_the_last_question(tmp_path, open_tab):
    with Stack(
        tmp_path, "--robots", "0", "--stations", "1", "--demos", str(demo_file(tmp_path))
    ) as stack:
        researcher = open_tab(stack).page
        tab = open_tab(create_study(researcher, stack.url))
        page, code = tab.page, tab.page.locator("#code").inner_text()
        page.get_by_role("button", name="I agree").click()
        win_the_cards(page)
        for title in ("a robot that asks", "watching the robots"):
            start(page, title)
            if page.locator("#watch").is_visible():
                page.get_by_role("button", name="Robot 3").click()
            expect(page.locator("#finish-practice")).to_be_disabled()
            drive(tab, 5)
            page.locator("#finish-practice").click()
        rounds = {number: play_round(tab, number) for number in (1, 2)}

        expect(page.locator("#hand-in")).to_be_disabled()
        for index, rating in enumerate([*RATINGS[1], *RATINGS[2]]):
            page.locator("#questions fieldset").nth(index).get_by_label(rating).check()
        page.locator("#hand-in").click()
        expect(page.locator("#done:visible")).to_contain_text(code)

        text = stack.api.get("studies/1/results.csv").content.decode("utf-8-sig")
        rows = list(csv.DictReader(text.splitlines()))
        researcher.reload()
        expect(researcher.locator("#plot-frustration .bars .point")).to_have_count(2)
        expect(researcher.locator("#people")).to_contain_text(code)
        assert Counter(condition for condition, _ in rounds.values()) == {"hg": 1, "thrifty": 1}
        for row, (number, (condition, driven)) in zip(rows, rounds.items(), strict=True):
            assert (row["participant"], row["condition"]) == (code, condition)
            assert (row["mental_demand"], row["frustration"]) == RATINGS[number]
            assert int(row["human_actions"]) == driven > 0
            assert int(row["robot_actions"]) + driven + 3 * float(
                row["mean_idle"] or 0
            ) == pytest.approx(3 * TICKS)
            assert 0 < float(row["human_s"]) <= float(row["total_s"])
            label = {"hg": "HG-DAgger", "thrifty": "ThriftyDAgger"}[condition]
            cells = researcher.locator(f".results tr:has-text('{label}') td").all_inner_texts()
            names = (
                "interventions",
                "human_actions",
                "robot_actions",
                "pairs",
                "throughput",
                "mean_idle",
                "human_s",
                "total_s",
            )
            assert cells == [f"{float(row[name]):.1f}" if row[name] else "–" for name in names]
        [watched] = [row for row in rows if row["condition"] == "hg"]
        assert (watched["interventions"], watched["human_actions"], watched["breaks"]) == (
            "1",
            "3",
            "1",
        )
        assert float(watched["median_delay_ms"]) > 0
        assert {row["kind"] for row in stack.items("episodes")} <= {"demonstration"}
