"""Links that work once, when a mail scanner with a whole browser opens them first."""

from playwright.sync_api import expect

from benchmarks.stack import Stack
from tests.examples import demo_file


def test_a_scanner_that_runs_scripts_uses_up_no_link(tmp_path, browser, open_tab):
    def scan(link):
        with browser.new_context() as scanner:
            (page := scanner.new_page()).goto(link, wait_until="networkidle")
            page.goto(stack.url)
            expect(page.get_by_label("Password")).to_be_visible()

    with Stack(tmp_path, "--robots", "0", "--demos", str(demo_file(tmp_path))) as stack:
        study = {"name": "Pilot", "consent_text": "Yes?", "preset": "tiny", "conditions": ["hg"]}
        stack.api.post("studies", json=study).raise_for_status()
        scan(stack.sign_in_link)
        page = open_tab(stack.sign_in_link).page

        page.goto(f"{stack.url}/people/")
        page.get_by_role("button", name="Make a link").click()
        scan(invitation := page.locator("#invitation").text_content())
        page.goto(invitation)
        expect(page.get_by_role("button", name="Join")).to_be_visible()

        stack.wait_for("the study", lambda: stack.items("studies")[0]["state"] == "done")
        [link] = stack.api.post("studies/1/links", json={"count": 1}).json()["links"]
        scan(link)
        expect(open_tab(link).page.get_by_role("button", name="I agree")).to_be_visible()
