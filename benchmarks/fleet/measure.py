"""Runs the server, the robots, the drivers and the probes together, and takes the figures."""

import asyncio
import gc
import multiprocessing
import sys
import time
from collections import Counter
from concurrent.futures import ProcessPoolExecutor
from contextlib import ExitStack
from dataclasses import asdict, dataclass
from functools import partial
from itertools import cycle
from pathlib import Path
from statistics import mean, median, quantiles
from tempfile import TemporaryDirectory
from typing import Any

import psutil
import uvloop
from prometheus_client.parser import text_string_to_metric_families

from benchmarks.cluster import Cluster
from benchmarks.fleet.light_robot import run_robots
from benchmarks.fleet.people import Person
from benchmarks.fleet.probes import Newcomer, StopProbe
from benchmarks.fleet.recording import Recording
from benchmarks.services import running_services
from benchmarks.slow_link import slow_link_to
from benchmarks.stack import Stack
from thrifty.errors import ThriftyError
from thriftyweb.launcher.web import SWITCH_S

WARM_UP_SHARE = 0.25  # Of the measured time, and before it.


@dataclass(frozen=True, kw_only=True)
class Load:
    robots: int = 100
    drivers: int = 10
    seconds: float = 60
    many: bool = False  # Two web processes and two workers, on PostgreSQL and Redis.


def run(load: Load) -> dict[str, Any]:
    recording, spawn = Recording.make(), multiprocessing.get_context("spawn")
    gc.freeze()  # To collect the simulator's objects would look like a delay of the server's.
    sys.setswitchinterval(SWITCH_S)  # Likewise to wait for the slow link's threads.
    with ExitStack() as held:
        home = Path(held.enter_context(TemporaryDirectory()))
        kind = partial(Cluster, held.enter_context(running_services())) if load.many else Stack
        # In one session, a worker's low priority holds against every other process.
        stack = held.enter_context(kind(home, "--robots", "0", has_own_session=False))
        urls = [stack.first_url, stack.url] if isinstance(stack, Cluster) else [stack.url]
        places = [
            (url, _add_robot(stack, f"light-{n}"))
            for n, url in zip(range(load.robots), cycle(urls))
        ]
        stops = held.enter_context(StopProbe(stack, urls[0], _add_robot(stack, "real")))
        slow_url = held.enter_context(slow_link_to(stack.url))
        stop = held.enter_context(spawn.Manager()).Event()
        robots = held.enter_context(ProcessPoolExecutor(1, spawn))
        played = robots.submit(run_robots, places, recording, stop)
        try:
            stack.wait_for(
                "robots", lambda: all(r["state"] != "offline" for r in stack.items("robots"))
            )
            newcomer = Newcomer(stack.url, _add_robot(stack, "newcomer"))
            figures, window = uvloop.run(_supervise(stack, urls, slow_url, load, stops, newcomer))
        finally:
            stop.set()
        totals = played.result()
        shed = _shed_by_server(stack, urls)
        stored = stack.api.get("episodes", params={"kind": "online", "limit": 1}).json()["count"]
    return (
        asdict(load)
        | figures
        | {
            "sent_thumbnails_per_s": mean(totals.sent_thumbnails[second] for second in window),
            "shed_thumbnails_per_s": mean(totals.shed_thumbnails[second] for second in window),
            **shed,
            "refused_at_start": totals.refusals,
            "episodes": totals.episodes,
            "lost_episodes": totals.episodes - stored,
            "dropped_links": totals.dropped_links + stops.dropped_links,
            "frame_kb": sum(map(len, recording.pictures["full"])) / 1000,
        }
    )


def _add_robot(stack: Stack, name: str) -> str:
    added = stack.api.post("robots", json={"name": name}).raise_for_status()
    return str(added.json()["token"])


def _shed_by_server(stack: Stack, urls: list[str]) -> dict[str, float]:
    """Return the web processes' own counts, which are of the whole run."""
    counts: Counter[str] = Counter()
    for url in urls:
        for family in text_string_to_metric_families(stack.api.get(f"{url}/metrics").text):
            counts.update({family.name: int(sum(sample.value for sample in family.samples))})
    return {name: counts[f"thriftyweb_{name}"] for name in ("shed_statuses", "shedding_seconds")}


async def _supervise(
    stack: Stack, urls: list[str], slow_url: str, load: Load, stops: StopProbe, newcomer: Newcomer
) -> tuple[dict[str, Any], range]:
    """Return the figures, and the seconds of the monotonic clock in which they were taken."""
    person = partial(Person, token=stack.server.token)
    viewer = person(urls[0], drives=False)
    drivers = [person(url, drives=True) for _, url in zip(range(load.drivers), cycle(urls))]
    slow = person(slow_url, drives=True, adapts=True)
    people = [viewer, slow, *drivers]
    webs = list(map(psutil.Process, stack.web_pids()))

    def children_cpu_s() -> float:
        children = [child for web in webs for child in web.children()]
        return sum(sum(child.cpu_times()[:2]) for child in children)

    def web_mb() -> float:
        return sum(web.memory_info().rss for web in webs) / 2**20

    async with asyncio.TaskGroup() as group:
        tasks = [group.create_task(each.run()) for each in people]
        await asyncio.sleep(WARM_UP_SHARE * load.seconds)
        for each in people:
            each.delays_s, each.frames = [], 0
        for web in webs:
            web.cpu_percent()
        first_mb, first_cpu_s, started = web_mb(), children_cpu_s(), time.monotonic()
        tasks += [group.create_task(probe.run()) for probe in (stops, newcomer)]
        await asyncio.sleep(load.seconds)
        seconds = time.monotonic() - started
        for task in tasks:
            task.cancel()
    if len(delays_ms := [1e3 * delay for each in drivers for delay in each.delays_s]) < 2:
        raise ThriftyError("No robot was driven. Give it more --seconds or --robots.")
    percentiles = quantiles(delays_ms, n=100, method="inclusive")
    figures = {
        **{f"p{rank}_ms": percentiles[rank - 1] for rank in (50, 95, 99)},
        "actions_per_s": len(delays_ms) / seconds,
        "thumbnails_per_s": viewer.frames / seconds,
        "slow_link_first_ms": 1e3 * median(slow.delays_s[: len(slow.delays_s) // 2] or [0]),
        "slow_link_last_ms": 1e3 * median(slow.delays_s[len(slow.delays_s) // 2 :] or [0]),
        "slow_link_frame_kb": slow.frame_bytes / 1000,
        "stop_p50_ms": 1e3 * median(stops.delays_s or [0]),
        "stop_max_ms": 1e3 * max(stops.delays_s, default=0),
        "stops": len(stops.delays_s),
        "joins": newcomer.joins,
        "refused_joins": len(newcomer.refusals),
        "refusal": newcomer.refusals[-1] if newcomer.refusals else "",
        "web_cores": sum(web.cpu_percent() for web in webs) / 100,
        "children_cores": (children_cpu_s() - first_cpu_s) / seconds,
        "web_first_mb": first_mb,
        "children_mb": sum(c.memory_info().rss for web in webs for c in web.children()) / 2**20,
        "web_last_mb": web_mb(),
    }
    return figures, range(int(started), int(started + seconds))
