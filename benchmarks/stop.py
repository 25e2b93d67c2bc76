"""How long Stop takes under load, with the database up, locked and down. Run by `make stop`.

It also times claims, with and without a robot that sends as much as it can.
"""

import asyncio
import contextlib
import json
import multiprocessing
import signal
import sqlite3
import sys
import time
from collections import defaultdict
from collections.abc import Callable, Iterator
from concurrent.futures import ProcessPoolExecutor
from functools import partial
from itertools import count, cycle
from pathlib import Path
from statistics import median
from tempfile import TemporaryDirectory
from threading import Event
from uuid import uuid4

import psycopg
from websockets.asyncio.client import connect
from websockets.exceptions import WebSocketException

from benchmarks.client import SupervisorClient
from benchmarks.cluster import Cluster
from benchmarks.fleet.light_robot import HELLO, run_robots
from benchmarks.fleet.people import Person
from benchmarks.fleet.recording import Recording
from benchmarks.services import Service, Services, running_services
from benchmarks.stack import Stack
from robots import protocol
from robots.agent.screen import view_of
from robots.protocol import Ask, Claim, Granted, Status
from thrifty.loop import NoPolicy

ROBOTS, DRIVERS, REAL_ROBOTS = 100, 10, 2
SAMPLES, ROUNDS, BETWEEN_S, WARM_UP_S = 40, 5, 0.15, 20
UNRULY_MESSAGES_PER_S = 450  # Just under the limit that closes a socket.
UNRULY_CONNECTION_S = 5
REAL_ROBOT = Path(__file__).parents[1] / "examples" / "own_robot.py"


def measure(many: bool, recording: Recording) -> dict[str, object]:
    spawn = multiprocessing.get_context("spawn")
    with contextlib.ExitStack() as held:
        home = Path(held.enter_context(TemporaryDirectory()))
        services = held.enter_context(running_services()) if many else None
        kind = partial(Cluster, services) if services else Stack
        stack = held.enter_context(kind(home, "--robots", "0", has_own_session=False))
        urls = [stack.first_url, stack.url] if isinstance(stack, Cluster) else [stack.url]
        for number in range(REAL_ROBOTS):  # Stop is pressed at the last address.
            token = {"THRIFTY_ROBOT_TOKEN": _add(stack, f"real-{number}", "dataset:table")}
            command = [sys.executable, str(REAL_ROBOT), urls[0]]
            held.callback(Service(command, home / "real.log", env=stack.environment | token).stop)
        places = [(url, _add(stack, f"light-{n}")) for n, url in zip(range(ROBOTS), cycle(urls))]
        manager = held.enter_context(spawn.Manager())
        pool = held.enter_context(ProcessPoolExecutor(3, spawn))
        done, calm = manager.Event(), manager.Event()
        held.callback(done.set), held.callback(calm.set)
        pool.submit(run_robots, places, recording, done)
        stack.wait_for(
            "robots", lambda: all(r["state"] != "offline" for r in stack.items("robots"))
        )
        pool.submit(_supervise, urls, stack.server.token, done)
        time.sleep(WARM_UP_S)

        times_s: defaultdict[str, list[float]] = defaultdict(list)
        unruly_token = _add(stack, "unruly")
        for _ in range(ROUNDS):  # In turns, since the load changes as episodes arrive.
            times_s["claim"] += _timed(partial(_claim, stack), SAMPLES // ROUNDS)
            times_s["stop"] += _timed(partial(_stop, stack), SAMPLES // ROUNDS)
            calm.clear()
            unruly = pool.submit(_flood, stack.url, unruly_token, calm)
            time.sleep(UNRULY_CONNECTION_S / 2)
            times_s["claim_beside_unruly"] += _timed(partial(_claim, stack), SAMPLES // ROUNDS)
            times_s["stop_beside_unruly"] += _timed(partial(_stop, stack), SAMPLES // ROUNDS)
            calm.set()
            unruly.result()
        with _locked(stack):
            times_s["stop_locked"] = _timed(partial(_stop, stack), SAMPLES)
        if services:
            with _down(services):
                times_s["stop_down"] = _timed(partial(_stop, stack), SAMPLES)
    figures = {
        name: {"median_ms": round(1e3 * median(each), 1), "max_ms": round(1e3 * max(each), 1)}
        for name, each in times_s.items()
    }
    ratio = median(times_s["claim"]) / median(times_s["claim_beside_unruly"])
    return {"many": many, **figures, "claim_ratio": round(ratio, 2)}


def _timed(once: Callable[[], float], samples: int) -> list[float]:
    times_s = []
    for _ in range(samples):
        times_s.append(once())
        time.sleep(BETWEEN_S)
    return times_s


def _stop(stack: Stack) -> float:
    """Return the time from the request until its answer says that every robot has confirmed."""
    started = time.perf_counter()
    robots = stack.api.post("stop").raise_for_status().json()["robots"]
    while [robot["state"] for robot in robots] != ["confirmed"] * REAL_ROBOTS:
        if time.perf_counter() - started > 10:
            raise TimeoutError(f"Not every robot has confirmed: {robots}")
        robots = stack.api.get("stop").raise_for_status().json()["robots"]
    return time.perf_counter() - started


def _claim(stack: Stack) -> float:
    with stack.server.socket(protocol.SUPERVISOR_PATH) as socket:
        client = SupervisorClient(socket)
        for robot in reversed(client.fleet.robots):
            if robot.name.startswith("light") and not robot.driver:
                started = time.perf_counter()
                client.send(Claim(robot=robot.id, scripted=True))
                with contextlib.suppress(protocol.ProtocolError):  # A driver was quicker.
                    client.expect(Granted)
                    return time.perf_counter() - started
    raise RuntimeError("No robot was free.")


def _add(stack: Stack, name: str, task: str = HELLO.task) -> str:
    added = stack.api.post("robots", json={"name": name, "task": task}).raise_for_status()
    return str(added.json()["token"])


@contextlib.contextmanager
def _locked(stack: Stack) -> Iterator[None]:
    """PostgreSQL is locked against reads too. SQLite has no such lock."""
    if url := stack.environment.get("DATABASE_URL"):
        with psycopg.connect(url) as connection:
            for table in ("fleet_robot", "accounts_apitoken"):
                connection.execute(f"LOCK TABLE {table}")
            yield
    else:
        with contextlib.closing(sqlite3.connect(stack.home / "db.sqlite3", timeout=20)) as file:
            file.execute("BEGIN EXCLUSIVE")
            yield


@contextlib.contextmanager
def _down(services: Services) -> Iterator[None]:
    services.postgres.stop(signal.SIGQUIT)
    try:
        yield
    finally:
        services.postgres.start()
        services.postgres.wait_until_ready()


def _supervise(urls: list[str], token: str, done: Event) -> None:
    async def run() -> None:
        people = [Person(url, token, n > 0) for n, url in zip(range(DRIVERS + 1), cycle(urls))]
        tasks = [asyncio.create_task(person.run()) for person in people]
        await asyncio.to_thread(done.wait)
        for task in tasks:
            task.cancel()

    asyncio.run(run())


def _flood(url: str, token: str, calm: Event) -> None:
    """Send new requests for help, and among them frames of 1 MB, with no wait for any answer."""
    frame = protocol.pack_frame(view_of(NoPolicy(5).situation()), [b"", bytes(2**20)])

    async def send_all() -> None:
        address = url.replace("http", "ws", 1) + protocol.ROBOT_PATH
        headers = {"Authorization": f"Bearer {token}"}
        async with connect(
            address, additional_headers=headers, compression=None, proxy=None
        ) as socket:
            await socket.send(protocol.encode(HELLO))
            for number in count():
                request = Ask(id=uuid4(), reason="novel") if number % 2 else None
                status = Status(state="autonomous", policy_version=None, request=request)
                await socket.send(frame if number % 40 == 1 else protocol.encode(status))
                await asyncio.sleep(1 / UNRULY_MESSAGES_PER_S)

    while not calm.is_set():
        with contextlib.suppress(OSError, WebSocketException):
            asyncio.run(asyncio.wait_for(send_all(), UNRULY_CONNECTION_S))


if __name__ == "__main__":
    made = Recording.make()
    for name in sys.argv[1:] or ("one", "many"):
        print(json.dumps(measure(name == "many", made)), flush=True)
