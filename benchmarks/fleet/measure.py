import asyncio
import gc
import multiprocessing
import sys
import time
from concurrent.futures import ProcessPoolExecutor
from contextlib import ExitStack
from dataclasses import asdict, dataclass
from functools import partial
from itertools import cycle
from pathlib import Path
from statistics import median, quantiles
from tempfile import TemporaryDirectory
from typing import Any

import psutil

from benchmarks.cluster import Cluster
from benchmarks.fleet.light_robot import run_robots
from benchmarks.fleet.people import Person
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
        places = [(url, _add_robot(stack, n)) for n, url in zip(range(load.robots), cycle(urls))]
        slow_url = held.enter_context(slow_link_to(stack.url))
        stop = held.enter_context(spawn.Manager()).Event()
        robots = held.enter_context(ProcessPoolExecutor(1, spawn))
        played = robots.submit(run_robots, places, recording, stop)
        try:
            stack.wait_for(
                "robots", lambda: all(r["state"] != "offline" for r in stack.items("robots"))
            )
            figures = asyncio.run(_supervise(stack, urls, slow_url, load))
        finally:
            stop.set()
        episodes, drops = played.result()
        stored = stack.api.get("episodes", params={"kind": "online", "limit": 1}).json()["count"]
    return (
        asdict(load)
        | figures
        | {
            "episodes": episodes,
            "lost_episodes": episodes - stored,
            "dropped_links": drops,
            "frame_kb": sum(map(len, recording.pictures["full"])) / 1000,
        }
    )


def _add_robot(stack: Stack, number: int) -> str:
    added = stack.api.post("robots", json={"name": f"light-{number}"}).raise_for_status()
    return str(added.json()["token"])


async def _supervise(stack: Stack, urls: list[str], slow_url: str, load: Load) -> dict[str, float]:
    person = partial(Person, token=stack.server.token)
    viewer = person(urls[0], drives=False)
    drivers = [person(url, drives=True) for _, url in zip(range(load.drivers), cycle(urls))]
    slow = person(slow_url, drives=True, adapts=True)
    people = [viewer, slow, *drivers]
    webs = list(map(psutil.Process, stack.web_pids()))

    def web_mb() -> float:
        return sum(web.memory_info().rss for web in webs) / 2**20

    async with asyncio.TaskGroup() as group:
        tasks = [group.create_task(each.run()) for each in people]
        await asyncio.sleep(WARM_UP_SHARE * load.seconds)
        for each in people:
            each.delays_s, each.frames = [], 0
        for web in webs:
            web.cpu_percent()
        first_mb, started = web_mb(), time.monotonic()
        await asyncio.sleep(load.seconds)
        seconds = time.monotonic() - started
        for task in tasks:
            task.cancel()
    if len(delays_ms := [1e3 * delay for each in drivers for delay in each.delays_s]) < 2:
        raise ThriftyError("No robot was driven. Give it more --seconds or --robots.")
    percentiles = quantiles(delays_ms, n=100, method="inclusive")
    return {
        **{f"p{rank}_ms": percentiles[rank - 1] for rank in (50, 95, 99)},
        "actions_per_s": len(delays_ms) / seconds,
        "thumbnails_per_s": viewer.frames / seconds,
        "slow_link_first_ms": 1e3 * median(slow.delays_s[: len(slow.delays_s) // 2] or [0]),
        "slow_link_last_ms": 1e3 * median(slow.delays_s[len(slow.delays_s) // 2 :] or [0]),
        "slow_link_frame_kb": slow.frame_bytes / 1000,
        "web_cores": sum(web.cpu_percent() for web in webs) / 100,
        "web_first_mb": first_mb,
        "web_last_mb": web_mb(),
    }
