"""`make long-episode`: what it takes to store and show an hour with a camera, and a tenth of it.

With `--s3` the storage is SeaweedFS on loopback. The episode is of a deployed robot, so that the
worker's figure is that of storing it, and not of training on it.
"""

import argparse
import multiprocessing
import statistics
import threading
import time
from collections.abc import Callable, Iterator
from concurrent.futures import ProcessPoolExecutor
from contextlib import ExitStack, contextmanager
from pathlib import Path
from tempfile import TemporaryDirectory

import httpx
import psutil

from benchmarks.camera_journal import RATE_HZ, write_journal
from benchmarks.signing_in import sign_in
from benchmarks.stack import PATIENCE_S, Stack
from robots.agent.server import Server
from robots.agent.uploader import Uploader
from thrifty.episode import Kind

HOUR_STEPS = 3600 * RATE_HZ
PROBE_S = 0.05


def peak_mb(pid: int | str = "self") -> float:
    status = Path(f"/proc/{pid}/status").read_text()
    return int(status.partition("VmHWM:")[2].split()[0]) / 1024


def record_and_upload(server: Server, folder: Path, steps: int) -> dict[str, float]:
    folder.mkdir()
    name = write_journal(folder, steps, Kind.DEPLOYED)
    journal_mb = sum(path.stat().st_size for path in folder.iterdir()) / 2**20
    began, uploader = time.perf_counter(), Uploader(server, folder)
    if not uploader.wait(name, PATIENCE_S):
        raise SystemExit("The episode was not stored.")
    return {
        "The journal [MB]": journal_mb,
        "From its end until it is stored [s]": time.perf_counter() - began,
        "Peak memory of the robot [MB]": peak_mb(),
    }


@contextmanager
def probing(stack: Stack, delays_s: list[float]) -> Iterator[None]:
    """Time a small write again and again. It needs both the event loop and the write lock."""
    done = threading.Event()

    def probe() -> None:
        with stack.server.api() as api:
            while not done.wait(PROBE_S):
                began = time.perf_counter()
                api.patch("robots/dvrk", json={"alpha": len(delays_s) % 2 / 10}).raise_for_status()
                delays_s.append(time.perf_counter() - began)

    thread = threading.Thread(target=probe)
    thread.start()
    try:
        yield
    finally:
        done.set()
        thread.join()


def look_at(stack: Stack, steps: int) -> dict[str, float]:
    def download() -> httpx.Response:
        with stack.api.stream("GET", "episodes/1/steps") as response:
            for _ in response.iter_bytes():
                pass
        return response

    with httpx.Client(base_url=stack.url, trust_env=False) as browser:
        sign_in(browser, stack.sign_in_link)
        requests: dict[str, Callable[[], httpx.Response]] = {
            "Its page": lambda: browser.get("/episodes/1/"),
            "Its timeline": lambda: stack.api.get("episodes/1/timeline"),
            "100 pictures": lambda: stack.api.get(f"episodes/1/pictures?start={steps // 2}"),
            "Downloading it": download,
            "Marking it": lambda: stack.api.post("episodes/1/verdict", json={"success": False}),
        }
        figures = {}
        for name, request in requests.items():
            began = time.perf_counter()
            request().raise_for_status()
            figures[f"{name} [s]"] = time.perf_counter() - began
    return figures


def measure(folder: Path, steps: int, on_s3: bool) -> dict[str, float]:
    with ExitStack() as running:
        environment: dict[str, str] = {}
        if on_s3:
            from benchmarks.bucket import start_bucket

            _, environment = start_bucket(running, folder / "s3")
        stack = running.enter_context(
            Stack(folder / "home", "--task", "dataset:idle", environment=environment)
        )
        stack.wait_for("the worker", lambda: "Ready for these queues" in stack.log)
        added = stack.api.post("robots", json={"name": "dvrk", "task": "dvrk_cable_routing"})
        robot = Server(stack.url, added.raise_for_status().json()["token"])
        [web], children = stack.web_pids(), psutil.Process(stack.process.pid).children()
        [worker] = [child.pid for child in children if "worker" in child.cmdline()]
        idle_s: list[float] = []
        busy_s: list[float] = []
        with probing(stack, idle_s):
            time.sleep(5)
        idle_mb = {"Idle web process [MB]": peak_mb(web), "Idle worker [MB]": peak_mb(worker)}
        spawned = multiprocessing.get_context("spawn")  # A fork would start from this one's size.
        with probing(stack, busy_s), ProcessPoolExecutor(1, spawned) as pool:
            figures = pool.submit(record_and_upload, robot, folder / "journals", steps).result()
            figures |= look_at(stack, steps)
        return (
            figures
            | idle_mb
            | {
                "The episode [MB]": stack.items("journals")[0]["size"] / 2**20,
                "Peak memory of the web process [MB]": peak_mb(web),
                "Peak memory of the worker [MB]": peak_mb(worker),
                "Another's write when idle, slowest [s]": max(idle_s),
                "Another's write meanwhile, median [s]": statistics.median(busy_s),
                "Another's write meanwhile, slowest [s]": max(busy_s),
            }
        )


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--s3", action="store_true")
    on_s3, columns = parser.parse_args().s3, []
    for count in (HOUR_STEPS // 10, HOUR_STEPS):
        with TemporaryDirectory() as scratch:
            columns.append({"Steps": count} | measure(Path(scratch), count, on_s3))
    for label in columns[0]:
        print(f"{label:<48}" + "".join(f"{column[label]:12,.2f}" for column in columns))
