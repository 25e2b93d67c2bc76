"""A script looks at each episode for a fixed time and presses a key. The rest is waiting.

It starts from a new server, a new browser profile, and no drawn or decoded picture.
"""

import argparse
import json
import os
import time
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

import django
import numpy as np
from playwright.sync_api import Page, sync_playwright

from benchmarks.realtime.browser import find_chromium
from benchmarks.stack import Stack
from thrifty.errors import ThriftyError

EXTRA_KEY_S = 0.5  # The script's pause after each key that does not go to the next episode.
PATIENCE_MS = 300_000

# Notes the time from the last key until the browser paints the episode that it led to.
_STOPWATCH = """
window.waits = {};
let pressed = 0;
addEventListener("keydown", (event) => (pressed = event.timeStamp), true);
new MutationObserver(() => {
  const [shown, since] = [document.getElementById("review").dataset.shown, pressed];
  if (shown) requestAnimationFrame(() => (waits[shown] ??= performance.now() - since));
}).observe(document, { subtree: true, attributeFilter: ["data-shown"] });
"""
_VISIBLE_THUMBNAILS_ARE_DRAWN = """[...document.querySelectorAll("canvas:not([data-drawn])")]
  .every((canvas) => canvas.getBoundingClientRect().top > innerHeight)"""


def main() -> None:
    parser = argparse.ArgumentParser(prog="make review", description=__doc__)
    parser.add_argument("--data", choices=("simulated", "cameras", "numbers"), default="simulated")
    parser.add_argument("--episodes", type=int, default=100)
    parser.add_argument("--look", type=float, default=2.0, help="seconds spent on each episode")
    options = parser.parse_args()
    with TemporaryDirectory() as home:
        os.environ.update(THRIFTY_HOME=home, DJANGO_SETTINGS_MODULE="thriftyweb.settings")
        django.setup()
        from benchmarks.review import episodes
        from thriftyweb.launcher import installation
        from thriftyweb.training.episodes import flags

        installation.prepare()
        task = episodes.add(options.data, options.episodes)
        while flags.is_any_unchecked():  # A worker does this as each episode arrives.
            flags.check_new()
        offline = {"HF_HUB_OFFLINE": "1"}
        with Stack(Path(home), "--robots=0", f"--task={task}", environment=offline) as stack:
            stack.wait_for("the worker", lambda: "Ready for these queues" in stack.log)
            print(json.dumps(vars(options) | _measure(stack, task, options.episodes, options.look)))


def _measure(stack: Stack, task: str, count: int, look_s: float) -> dict[str, Any]:
    chosen = {"task": task, "kind": "online"}
    ids = [episode["id"] for episode in stack.items("episodes", **chosen)][::-1]
    with sync_playwright() as playwright:
        browser = playwright.chromium.launch(executable_path=find_chromium())
        page = browser.new_page(viewport={"width": 1366, "height": 768})
        page.set_default_timeout(PATIENCE_MS)
        page.add_init_script(_STOPWATCH)
        page.goto(stack.sign_in_link)
        page.get_by_role("button", name="Sign in").click()
        started = time.perf_counter()
        page.goto(f"{stack.url}/episodes/?task={task}&kind=online")
        page.wait_for_function(f"() => {_VISIBLE_THUMBNAILS_ARE_DRAWN}")
        list_s = time.perf_counter() - started
        page.get_by_role("link", name="Review them").click()
        paused_s = sum(_review(page, number, each, look_s) for number, each in enumerate(ids))
        page.wait_for_function("() => document.getElementById('saved').textContent != 'Saving…'")
        total_s = time.perf_counter() - started
        first_ms, *waits_ms = page.evaluate("(ids) => ids.map((id) => waits[id])", ids)
    saved = stack.items("episodes", **chosen)[::-1]
    found = [(each["is_reviewed"], each["is_excluded"], each["trim_start"] > 0) for each in saved]
    if found != [(True, n % 10 == 9, n % 10 == 4) for n in range(count)]:
        raise ThriftyError("The server does not have the decisions that the script made.")
    figures = {
        "total_s": total_s,
        "looking_s": paused_s,
        "waiting_s": total_s - paused_s,
        "list_s": list_s,
        "first_episode_ms": first_ms,
        "next_median_ms": np.median(waits_ms),
        "next_p95_ms": np.quantile(waits_ms, 0.95),
        "next_slowest_ms": max(waits_ms),
    }
    return {name: round(float(value), 1) for name, value in figures.items()}


def _review(page: Page, number: int, episode_id: int, look_s: float) -> float:
    """Decide on one episode, and return the seconds for which the script paused on purpose.

    In every ten it jumps to both interventions of two, trims one of those, excludes one, and
    excludes another by mistake and undoes that.
    """
    is_shown = "(id) => id in waits && document.getElementById('review').dataset.shown == id"
    page.wait_for_function(is_shown, arg=episode_id)
    time.sleep(look_s)
    *extra_keys, decision = list({2: "nnk", 4: "nnpik", 7: "xzk", 9: "x"}.get(number % 10, "k"))
    for key in extra_keys:
        page.keyboard.press(key)
        if key == "z":
            page.wait_for_function(is_shown, arg=episode_id)
        page.locator('.cameras[aria-busy="false"]').wait_for(state="attached")
        time.sleep(EXTRA_KEY_S)
    page.keyboard.press(decision)
    return look_s + EXTRA_KEY_S * len(extra_keys)


if __name__ == "__main__":
    main()
