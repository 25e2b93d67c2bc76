"""Every page with 10,000 episodes stored, through the real server. Run by `make pages`."""

import os
from pathlib import Path
from statistics import median
from tempfile import TemporaryDirectory
from time import perf_counter

import django
import httpx

from benchmarks.signing_in import sign_in
from benchmarks.stack import Stack

EPISODES = 10_000
BASELINE_EPISODES = 100
REPEATS = 9
PAGES = (
    "/",
    "/dashboard/",
    "/dashboard/?robot=arm-1&hours=168",
    "/episodes/",
    "/episodes/?outcome=timeout&helped=true&supervisor=driver&excluded=false&page=30",
    "/episodes/1/",
    "/policies/",
    "/policies/peg_insertion/1/",
    "/experiments/",
    "/robots/",
    "/robots/1/",
    "/schedules/",
    "/people/",
    "/changes/",
    "/admin/fleet/robot/",
    "/admin/training/episode/",
    "/metrics",
    "/api/v1/episodes",
    "/api/v1/policies",
    "/api/v1/statistics?by=version",
    "/api/v1/forecast?robot=arm-1&alpha=0.02",
)


def main() -> None:
    with TemporaryDirectory() as home:
        os.environ.update(THRIFTY_HOME=home, DJANGO_SETTINGS_MODULE="thriftyweb.settings")
        django.setup()
        from benchmarks.history import add_history
        from thriftyweb.launcher import installation

        installation.prepare()
        add_history(BASELINE_EPISODES)
        with (
            Stack(Path(home), "--robots", "0") as stack,
            httpx.Client(base_url=stack.url, trust_env=False, timeout=60) as browser,
        ):
            sign_in(browser, stack.sign_in_link)
            baseline_ms = {page: _median_ms(browser, page) for page in PAGES}
            add_history(EPISODES - BASELINE_EPISODES)
            print(
                f"Median ms with {EPISODES:,} episodes, with {BASELINE_EPISODES}, and their ratio:"
            )
            for page in PAGES:
                full_ms, small_ms = _median_ms(browser, page), baseline_ms[page]
                print(f"{full_ms:6.0f}{small_ms:6.0f}{full_ms / small_ms:6.1f}  {page}")


def _median_ms(browser: httpx.Client, page: str) -> float:
    seconds = []
    for _ in range(REPEATS):
        start = perf_counter()
        browser.get(page).raise_for_status()
        seconds.append(perf_counter() - start)
    return 1e3 * median(seconds)


if __name__ == "__main__":
    main()
