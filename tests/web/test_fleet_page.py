"""Calls, meters and dialogs in Chromium, with a scripted socket in the place of a robot."""

import re

import pytest
from playwright.sync_api import expect

from tests.web.browsing import chromium, robot_link, serving, session_of, until, violations

pytestmark = pytest.mark.django_db(transaction=True)

# A headless browser has no desktop to notify, and its every page has the focus. A hidden tab's
# timers may wait for a minute, so here they never run.
IN_THE_BACKGROUND = """
window.shown = [];
window.Notification = class {
  static permission = "granted";
  constructor(title) { shown.push(this.title = title); }
  close() { window.shown = shown.filter((title) => title !== this.title); }
};
Object.defineProperty(document, "hidden", {value: true});
window.setTimeout = window.setInterval = () => 0;
"""
STORAGE_IS_OPEN = """
new Promise((done) => (indexedDB.open("thriftyweb").onsuccess = () => done()))
"""


def test_a_request_reaches_every_page_and_background_tabs_notify_once(administrator, robot):
    session, token = session_of(administrator), robot.issue_token()
    with serving() as url, robot_link(url, token) as link, chromium(url) as new_context:
        context = new_context(session)
        context.add_init_script(IN_THE_BACKGROUND)
        tabs = people, admin, fleet = [context.new_page() for _ in range(3)]
        for tab, path in zip(tabs, ("/people/", "/admin/", "/"), strict=True):
            tab.goto(path)
            tab.locator("#calls[data-link=up], #link[data-state=up]").wait_for(state="attached")
            tab.evaluate(STORAGE_IS_OPEN)

        def notifications():
            return [title for tab in tabs for title in tab.evaluate("shown")]

        def expect_calls(count):
            for tab in tabs:
                expect(tab).to_have_title(re.compile(r"^\(1\) Help wanted" if count else r"^\w"))
            return until(fleet, notifications, lambda shown: len(shown) == count)

        link.ask()
        assert expect_calls(1) == ["arm 1 needs help"]
        for tab in people, admin:
            expect(tab.locator("#calls")).to_contain_text("arm 1 needs help. Novel")
        assert people.locator("link[rel=icon]").get_attribute("href").endswith("calling.svg")

        people.get_by_role("button", name="Step away").click()
        expect_calls(0)
        expect(admin.locator("#calls")).to_be_hidden()
        fleet.get_by_role("button", name="come back").click()
        assert expect_calls(1) == ["arm 1 needs help"]

        people.get_by_role("link", name="Take request").click()
        expect(people.locator("#cockpit-state")).to_have_text("You are driving")
        expect(admin.locator("#calls")).to_be_hidden()


def test_the_numbers_of_the_fleet_page_say_what_they_are(administrator, robot):
    session, token = session_of(administrator), robot.issue_token()
    with serving() as url, robot_link(url, token) as link, chromium(url) as new_context:
        page = new_context(session).new_page()
        page.goto("/")
        expect(page.get_by_role("article")).to_contain_text("α = 1% of steps")

        job = {"state": "running", "stage": "Training the policy", "fraction": 0.62}
        info = {"task": "t", "demonstrations": 5, "episodes": 1200, "version": 2, "job": job}
        card, pill = page.evaluate(
            """async (info) => {
              const cards = await import("/static/js/training_cards.js");
              cards.renderTraining([info], []), cards.renderTrainingPill(info);
              const text = (id) => document.getElementById(id).innerText;
              return [text("training"), text("training-pill")];
            }""",
            info,
        )
        assert "5 demonstrations · 1,200 episodes by robots" in card
        assert ("62" in card, pill) == (False, "Policy v2 · training")

        page.get_by_role("button", name="Set α", exact=True).click()
        page.keyboard.type("1")  # This replaces the selected "1%".
        expect(page.locator(".forecast")).to_contain_text("1 could mean 1% or 100%")
        expect(page.get_by_role("button", name="Save")).to_be_disabled()
        assert violations(page) == []
        page.keyboard.press("Escape")

        page.get_by_role("button", name="Watch arm 1").click()
        risk = page.locator("#risk")
        until(
            page, lambda: link.show(risk=0.999, risk_threshold=0.9995) or "." in risk.inner_text()
        )
        expect(risk).to_contain_text(re.compile(r"0\.999 high, from 0 to 1\s+Asks above 0\.99950"))
        expect(risk).to_have_class(re.compile("over"))
