"""`make pages`: the time of every page and API route, with a long history, on the real server."""

import argparse
import os
import re
from collections.abc import Iterator, Sequence
from pathlib import Path
from statistics import median
from tempfile import TemporaryDirectory
from time import perf_counter
from typing import Any

import django
import httpx
from django.urls import get_resolver

from benchmarks.signing_in import sign_in
from benchmarks.stack import DEPLOYMENT_VARIABLES, Stack

LIMIT_MS = 200
REPEATS = 5
SLOWEST_SHOWN = 15
# The routes are found in the URL configuration. These add the filters that cost the most.
FILTERED = (
    "/dashboard/?hours=720",
    "/dashboard/?robot=arm-1&hours=168",
    "/dashboard/?source=episodes",
    "/episodes/?page=999999",
    "/episodes/?robot=arm-1",
    "/episodes/?outcome=timeout&helped=true&supervisor=driver&excluded=false&page=30",
    "/episodes/?excluded=true",
    "/episodes/?flagged=true&reviewed=false",
    "/policies/?page=999999",
    "/changes/?page=999999",
    "/jobs/?page=999999",
    "/api/v1/episodes?offset=90000",
    "/api/v1/episodes?actor=person&since=2020-01-01",
    "/api/v1/statistics?by=robot",
    "/api/v1/forecast?robot=arm-1&alpha=0.02",
)
# What stands for a parameter of a route. Any other parameter gets 1, the id of a first row.
PARAMETERS = {"task": "peg_insertion", "name": "arm-1", "app_label": "fleet"}
# These downloads hold a row for every episode, version or change, so they grow with the history.
WHOLE_TABLES = ("/api/v1/episodes.csv", "/api/v1/policies.csv", "/api/v1/changes.csv")


def all_paths() -> list[str]:
    """Return a path for each route of the site. Some of them do not answer a GET."""
    routes = dict.fromkeys(_routes(get_resolver().url_patterns, "/"))
    paths = (re.sub(r"<(?:\w+:)?(\w+)>", lambda m: PARAMETERS.get(m[1], "1"), r) for r in routes)
    return [path for path in paths if "(" not in path and path not in WHOLE_TABLES] + [*FILTERED]


def _routes(patterns: Sequence[Any], prefix: str) -> Iterator[str]:
    for each in patterns:
        if hasattr(each, "url_patterns"):
            yield from _routes(each.url_patterns, f"{prefix}{each.pattern}")
        else:
            yield f"{prefix}{each.pattern}"


def measure(home: Path) -> dict[str, tuple[float, float]]:
    """Return the median and the first time in ms of each path that answers an administrator."""
    times = {}
    with (
        Stack(home, "--robots", "0") as stack,
        httpx.Client(base_url=stack.url, trust_env=False, timeout=60) as browser,
    ):
        sign_in(browser, stack.sign_in_link)
        for path in all_paths():
            first_ms, response = _timed(browser, path)
            if response.status_code == httpx.codes.OK:
                times[path] = median(_timed(browser, path)[0] for _ in range(REPEATS)), first_ms
            elif response.is_server_error or path in FILTERED:
                response.raise_for_status()
    return times


def _timed(browser: httpx.Client, path: str) -> tuple[float, httpx.Response]:
    start = perf_counter()
    response = browser.get(path)
    return 1e3 * (perf_counter() - start), response


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--episodes", type=int, default=100_000)
    parser.add_argument("--robots", type=int, default=400)
    parser.add_argument("--driven", type=float, default=0.2, help="the share of driven episodes")
    parser.add_argument("--home", type=Path, help="a folder that keeps the history between runs")
    options = parser.parse_args()
    with TemporaryDirectory() as scratch:
        home = options.home or Path(scratch)
        for name in DEPLOYMENT_VARIABLES:
            os.environ.pop(name, None)
        os.environ.update(THRIFTY_HOME=str(home), DJANGO_SETTINGS_MODULE="thriftyweb.settings")
        django.setup()
        from benchmarks.history import add_history
        from thriftyweb.launcher import installation
        from thriftyweb.training.models import Episode

        installation.prepare()
        if not Episode.objects.exists():
            add_history(options.episodes, options.robots, options.driven)
        times = measure(home)
        print(f"{len(times)} paths answered, with {Episode.objects.count():,} episodes.")
    print(f"The slowest, in ms: the median of {REPEATS} requests, and the one before those.")
    for path in sorted(times, key=times.__getitem__, reverse=True)[:SLOWEST_SHOWN]:
        print(f"{times[path][0]:6.0f}{times[path][1]:6.0f}  {path}")
    if slow := [path for path, (ms, _) in times.items() if ms > LIMIT_MS]:
        raise SystemExit(f"{len(slow)} of them took over {LIMIT_MS} ms.")


if __name__ == "__main__":
    main()
