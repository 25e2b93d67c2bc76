"""`make long-episode`: ten minutes with two 640 × 480 cameras at 30 Hz, and a tenth of that.

A script drives `benchmarks.camera_rig` in real time, over a browser's socket. The episode is then
uploaded, replayed and exported. It is marked as a failure, so that the worker does not train on it.
"""

import argparse
import math
import multiprocessing
import os
import shutil
import signal
import statistics
import subprocess
import sys
import threading
import time
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path
from tempfile import TemporaryDirectory

import httpx
import numpy as np
import psutil

from benchmarks.camera_rig import (
    CAMERAS,
    RATE_HZ,
    SHAPE,
    TASK,
    CameraRig,
    Footage,
    join_until_interrupted,
    number_of,
    render_footage,
)
from benchmarks.client import SupervisorClient
from benchmarks.processes import peak_mb, worker_processes
from benchmarks.signing_in import sign_in
from benchmarks.stack import THRIFTYWEB, Stack
from robots import protocol
from thrifty.arrays import Floats
from thrifty.episode_file import read_videos

PROBE_S = 0.05
LEAST_COMPRESSION = 50
LOST, COMPRESSION = "Pictures lost", "Times smaller than raw"
EXPORTS = {"lerobot": "lerobot", "robomimic": "robomimic.hdf5"}

Figures = dict[str, float]


def run_robot(url: str, token: str, folder: Path, footage: Path, steps: int) -> None:
    join_until_interrupted(rig := CameraRig(footage), url, token, folder, horizon=steps)
    np.save(folder / "busy.npy", rig.busy_s)


def drive(stack: Stack, steps: int) -> None:
    """Answer each view at once, as a person who holds a key down does."""
    stack.wait_for("the robot", lambda: stack.items("robots")[0]["state"] == "no_policy")
    with stack.server.socket(protocol.SUPERVISOR_PATH) as socket:
        driver = SupervisorClient(socket)
        driver.send(protocol.Watch(robot=(robot := driver.fleet.robots[0].id)))
        view = driver.claim(protocol.Claim(robot=robot, demonstrate=True))
        for step in range(steps):
            view = driver.act(view, [math.sin(step / 20 + joint) for joint in range(6)])
            if not step % RATE_HZ:
                driver.send(protocol.Ping())
        assert view.lease and len(driver.pictures) == len(CAMERAS)
        driver.send(protocol.Release(lease=view.lease, choice="failure"))
        driver.expect(protocol.LeaseEnded)


@contextmanager
def probing(stack: Stack, delays_s: list[float]) -> Iterator[None]:
    """Time a small write again and again. It needs both the event loop and the write lock."""
    done = threading.Event()

    def probe() -> None:
        with stack.server.api() as api:
            while not done.wait(PROBE_S):
                began = time.perf_counter()
                api.patch("robots/rig", json={"alpha": len(delays_s) % 2 / 10}).raise_for_status()
                delays_s.append(time.perf_counter() - began)

    thread = threading.Thread(target=probe)
    thread.start()
    try:
        yield
    finally:
        done.set()
        thread.join()


@contextmanager
def timed(figures: Figures, label: str) -> Iterator[None]:
    began = time.perf_counter()
    yield
    figures[f"{label} [s]"] = time.perf_counter() - began


def replay(stack: Stack, steps: int) -> None:
    """Open the episode's page, and fetch every picture of both cameras as it does."""
    with httpx.Client(base_url=stack.url, trust_env=False) as browser:
        sign_in(browser, stack.sign_in_link)
        browser.get("/episodes/1/").raise_for_status()
    stack.api.get("episodes/1/timeline").raise_for_status()
    for camera in CAMERAS:
        shown = 0
        while shown < steps:
            query = {"camera": camera, "start": str(shown)}
            jpegs = stack.api.get("episodes/1/pictures", params=query).raise_for_status().content
            at = 0
            while at < len(jpegs):
                at, shown = at + 4 + int.from_bytes(jpegs[at : at + 4], "big"), shown + 1


def inspect(stack: Stack, path: Path, footage: Footage, steps: int) -> Figures:
    """Download the stored episode, and read the camera's own number in each of its pictures."""
    with path.open("wb+") as file:
        with stack.api.stream("GET", "episodes/1/steps?format=2") as response:
            file.writelines(response.raise_for_status().iter_bytes())
        file.flush()
        videos = read_videos(lambda start, stop: os.pread(file.fileno(), stop - start, start))
        lost, errors = 0, []
        for camera, name in enumerate(CAMERAS):
            numbers = set()
            for row, picture in enumerate(videos[name]):
                numbers.add(number := number_of(picture))
                if not row % 7:
                    truths = (footage.picture(camera, number, noisy) for noisy in (True, False))
                    errors.append([np.mean((picture - t.astype(np.float32)) ** 2) for t in truths])
            lost += len(set(range(max(steps, *numbers) + 1)) - numbers)
    to_picture, to_scene = 10 * np.log10(255**2 / np.mean(errors, axis=0))
    return {
        LOST: lost,
        "The episode [MB]": path.stat().st_size / 2**20,
        COMPRESSION: (steps + 1) * len(CAMERAS) * math.prod(SHAPE) / path.stat().st_size,
        "PSNR against the noisy picture [dB]": to_picture,
        "PSNR against the scene with no noise [dB]": to_scene,
    }


def export(stack: Stack, folder: Path, format: str) -> Figures:
    folder.mkdir()
    out, figures, peak = folder / EXPORTS[format], Figures(), 0.0
    command = [*THRIFTYWEB, "export_dataset", str(out), "--task", TASK, "--format", format]
    with timed(figures, f"Export to {format}"), ExitStack() as running:
        process = subprocess.Popen(command, env=stack.environment, stdout=subprocess.DEVNULL)
        running.callback(process.kill)
        while process.poll() is None:
            with suppress(OSError, IndexError):  # It has just ended.
                peak = peak_mb(process.pid)
            time.sleep(PROBE_S)
    if process.returncode:
        raise SystemExit(f"The export to {format} failed.")
    size_mb = sum(path.stat().st_size for path in folder.rglob("*") if path.is_file()) / 2**20
    shutil.rmtree(folder)
    return figures | {f"Size as {format} [MB]": size_mb, f"Peak memory, {format} [MB]": peak}


def measure(folder: Path, footage: Path, steps: int, on_s3: bool, exports: list[str]) -> Figures:
    figures: Figures = {"Steps": steps}
    with ExitStack() as running:
        environment: dict[str, str] = {}
        if on_s3:
            from benchmarks.bucket import start_bucket

            _, environment = start_bucket(running, folder / "s3")
        stack = running.enter_context(
            Stack(folder / "home", "--task", TASK, environment=environment)
        )
        stack.wait_for("the worker", lambda: "Ready for these queues" in stack.log)
        added = stack.api.post("robots", json={"name": "rig", "task": TASK}).raise_for_status()
        [web] = stack.web_pids()
        robot = multiprocessing.get_context("spawn").Process(  # A fork would inherit this memory.
            target=run_robot, args=(stack.url, added.json()["token"], folder, footage, steps)
        )
        robot.start()
        running.callback(robot.kill)

        drive(stack, steps)
        delays_s: list[float] = []
        with probing(stack, delays_s):
            with timed(figures, "From its end until it is stored"):
                stack.wait_for("the episode", lambda: stack.items("episodes"))
            with timed(figures, "Replay of every picture"):
                replay(stack, steps)
        figures |= inspect(stack, folder / "episode", Footage(footage), steps)
        for name, pid in {"robot": robot.pid, "web process": web}.items():
            figures[f"Peak memory, {name} [MB]"] = peak_mb(pid)
        figures["Peak memory, worker [MB]"] = max(peak_mb(p.pid) for p in worker_processes(stack))
        psutil.Process(robot.pid).send_signal(signal.SIGINT)
        robot.join()
        figures |= _timings(1000 * np.load(folder / "busy.npy"), delays_s)
        print(f"So far: {figures}", file=sys.stderr)  # An export to robomimic takes long.
        for format in exports:
            figures |= export(stack, folder / "export", format)
    return figures


def _timings(busy_ms: Floats, delays_s: list[float]) -> Figures:
    return {
        "A step, median [ms]": float(np.median(busy_ms)),
        "A step, 99th percentile [ms]": float(np.percentile(busy_ms, 99)),
        "A step, slowest [ms]": float(busy_ms.max()),
        "Another's write, median [s]": statistics.median(delays_s),
        "Another's write, slowest [s]": max(delays_s),
    }


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--minutes", type=float, default=10)
    parser.add_argument("--s3", action="store_true", help="store it in SeaweedFS on loopback")
    parser.add_argument("--exports", nargs="*", choices=EXPORTS, default=list(EXPORTS))
    options, columns = parser.parse_args(), []
    steps = round(options.minutes * 60 * RATE_HZ)
    with TemporaryDirectory() as scratch:
        render_footage(footage := Path(scratch) / "footage")
        for count in (steps // 10, steps):
            with TemporaryDirectory(dir=scratch) as folder:
                columns.append(measure(Path(folder), footage, count, options.s3, options.exports))
    for label in columns[0]:
        print(f"{label:<48}" + "".join(f"{column[label]:12,.2f}" for column in columns))
    if any(column[LOST] or column[COMPRESSION] <= LEAST_COMPRESSION for column in columns):
        raise SystemExit(f"It must lose no picture, and be {LEAST_COMPRESSION} times smaller.")


if __name__ == "__main__":
    main()
