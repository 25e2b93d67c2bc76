"""From the first demonstration to the export, with the emulator's leader arm in the browser.

The emulator's scripted supervisor moves that leader.
"""

import argparse
import contextlib
import shutil
import time
from collections.abc import Iterator

from playwright.sync_api import Page, expect, sync_playwright

from benchmarks.processes import cpu_s, worker_processes
from scripts.so101 import check_data
from scripts.so101.lab import ROBOT, Lab
from scripts.so101.tap import Tap
from scripts.so101.watching import (
    PATIENCE_S,
    held_after_ms,
    hold_cause,
    largest_steps,
    require,
    resume,
    say,
    until,
    until_moving,
)
from tests.dvrk.lab import Cable
from tests.system.conftest import BROWSERS
from tests.system.pages import admin_cookies
from tests.system.serial_port import SerialPort

TRAINING_PATIENCE_S = 1800
# Input expires after 250 ms. The rest allows for a busy machine, and the time taken is printed.
HOLDS_WITHIN_S = 0.6


def check(lab: Lab, tap: Tap, options: argparse.Namespace) -> None:
    port = int(lab.stack.url.rpartition(":")[2])
    with (
        contextlib.closing(Cable(port)) as to_browser,
        contextlib.closing(Cable(port)) as to_robot,
        lab.robot("--reset-time=2", server=f"http://127.0.0.1:{to_robot.port}"),
        _page(lab, f"http://127.0.0.1:{to_browser.port}") as page,
    ):
        _drive_by_keys(lab, page)
        began = time.time()
        _record(lab, page, options.demonstrations)
        say("leader", f"{options.demonstrations} demonstrations in {time.time() - began:.0f} s")
        _wait_for_request(lab, tap, began)
        # At α = 1 the robot never takes control back, which would hide a hold.
        lab.stack.api.patch(f"robots/{ROBOT}", json={"alpha": 1}).raise_for_status()
        taken = _take_request(lab, tap, page)
        say("takeover", largest_steps(tap, taken))

        to_browser.freeze()
        held_ms = held_after_ms(lab, tap, cut := time.time(), HOLDS_WITHIN_S)
        lab.do("hand still")
        to_browser.cut()
        held_after_ms(lab, tap, cut, HOLDS_WITHIN_S)
        say("link", f"with the browser's cut in mid-motion, the last goal came after {held_ms} ms")

        _take_request(lab, tap, page)
        to_robot.freeze()
        held_ms = held_after_ms(lab, tap, cut := time.time(), HOLDS_WITHIN_S)
        to_robot.cut()
        require("link" in (cause := hold_cause(lab)), f"The robot is held because: {cause}")
        held_after_ms(lab, tap, cut, HOLDS_WITHIN_S)
        say("link", f"with the robot's cut in mid-motion, the last goal came after {held_ms} ms")
        resume(lab)
        until_moving(tap)
    say("cap", f"from the first demonstration on, {largest_steps(tap, began)}")
    check_data.read_export(lab, options)


@contextlib.contextmanager
def _page(lab: Lab, url: str) -> Iterator[Page]:
    errors: list[Exception] = []
    with SerialPort(lab.emulator["leader"]) as serial, sync_playwright() as playwright:
        path = next(filter(None, map(shutil.which, BROWSERS)), None)
        browser = playwright.chromium.launch(executable_path=path, args=["--disable-quic"])
        context = browser.new_context(viewport={"width": 1280, "height": 800}, bypass_csp=True)
        context.set_default_timeout(1000 * PATIENCE_S)
        expect.set_options(timeout=1000 * PATIENCE_S)
        context.add_cookies(admin_cookies(lab.stack))
        context.add_init_script(serial.tab_options["before_load"])
        page = context.new_page()
        page.on("pageerror", errors.append)
        page.goto(url)
        page.locator("[data-part=watch]").click()
        try:
            yield page
        finally:
            with contextlib.suppress(Exception):
                page.screenshot(path=lab.stack.home / "page.png", timeout=10_000)
    require(not errors, f"The page failed: {errors}")


def _drive_by_keys(lab: Lab, page: Page) -> None:
    page.locator("#demonstrate").click()
    expect(page.locator("#cockpit:not([data-step=''])")).to_be_visible()
    low_m = lab.do()["tip_m"][2]
    page.keyboard.down("KeyR")
    until(lambda: lab.do()["tip_m"][2] > low_m + 0.03, "a key to raise the gripper")
    page.keyboard.up("KeyR")
    page.locator("#discard").dblclick()  # It asks for a second press.
    until(lambda: lab.state == "no_policy", "the demonstration to be discarded")
    say("keys", "with no leader, a key raises the gripper by 3 cm")


def _record(lab: Lab, page: Page, count: int) -> None:
    page.get_by_role("button", name="Leader arm", exact=True).click()
    page.get_by_role("button", name="Connect a leader arm").click()
    for done in range(count):
        lab.do("hand follower")
        page.locator("#demonstrate").click()
        expect(page.locator("#leader-title")).to_have_text("Following")
        goal = lab.do("reset")["successes"] + 1
        lab.do("hand script")
        until(lambda goal=goal: lab.do()["successes"] >= goal, "the cube to be placed")
        page.keyboard.press("KeyY")
        until(
            lambda done=done: len(lab.stack.items("episodes", kind="demonstration")) > done,
            "the demonstration to be kept",
        )
    lab.do("hand still")
    kept = lab.stack.items("episodes", kind="demonstration")
    require(all(row["success"] for row in kept), "A demonstration was not kept as a success.")


def _wait_for_request(lab: Lab, tap: Tap, began: float) -> None:
    shown = time.time()
    until(lambda: lab.stack.items("policies"), "a policy", TRAINING_PATIENCE_S)
    trained = time.time()
    worked_s = cpu_s(worker_processes(lab.stack))
    until(lambda: lab.state == "waiting", "a request", TRAINING_PATIENCE_S)
    asked = time.time()
    require(len(tap.steps(trained)), "The robot asked before it had moved.")
    say(
        "request",
        f"{asked - shown:.0f} s after the last demonstration, and {asked - began:.0f} s after the"
        f" first began. A policy came after {trained - shown:.0f} s, when the worker had used"
        f" {worked_s:.0f} s of processor time",
    )


def _take_request(lab: Lab, tap: Tap, page: Page) -> float:
    """Take over with the leader far away, bring it to the arm, and drive. Return when that was."""
    lab.do("hand to 60 0 0 0 60 90")
    until(lambda: abs(lab.do()["leader_joints"][4] - 60) < 1, "the leader to leave")
    lab.do("reset")
    expect(page.locator("#take")).to_be_visible()
    taken = time.time()
    page.keyboard.press("Enter")
    expect(page.locator("#leader-title")).to_have_text("Match the robot")
    held_after_ms(lab, tap, taken, HOLDS_WITHIN_S)
    lab.do("hand follower")
    expect(page.locator("#leader-title")).to_have_text("Following")
    lab.do("hand script")
    time.sleep(1)
    until_moving(tap)
    return taken
