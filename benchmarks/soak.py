"""Measures memory over 200 episodes of the default stack. Run by `make soak`."""

from collections import Counter
from contextlib import suppress
from pathlib import Path
from tempfile import TemporaryDirectory

import psutil

from benchmarks.client import SupervisorClient
from benchmarks.stack import Stack
from robots import protocol

EPISODES = 200
REPORT_EVERY = 25


def main() -> None:
    with TemporaryDirectory() as folder, Stack(Path(folder), "--supervisor", "scripted") as stack:
        stack.wait_for("a robot", lambda: any(r["policy_version"] for r in stack.items("robots")))
        _watch_episodes(stack)


def _watch_episodes(stack: Stack) -> None:
    """Watches as a browser would, so that rendering and relaying are in the figures."""
    with stack.server.socket(protocol.SUPERVISOR_PATH) as socket:
        client = SupervisorClient(socket)
        client.send(protocol.Watch(robot=client.fleet.robots[0].id, thumbnails=True))
        for count in range(REPORT_EVERY, EPISODES + 1, REPORT_EVERY):
            while client.fleet.training[0].episodes < count:
                client.receive()
            sizes = _memory_mb(stack.process.pid)
            figures = "  ".join(f"{name} {size}" for name, size in sizes.items())
            print(f"{count} episodes, MB: {figures}  all {sizes.total()}", flush=True)


def _memory_mb(launcher_pid: int) -> Counter[str]:
    """Return each part's proportional set size, which counts a page that processes share once."""
    launcher, sizes = psutil.Process(launcher_pid), Counter[str]()
    sizes["up"] = launcher.memory_full_info().pss // 2**20
    for child in launcher.children():
        for process in (child, *child.children(recursive=True)):
            with suppress(psutil.NoSuchProcess):  # The worker of an idle queue may just have ended.
                sizes[child.environ()["THRIFTY_PROCESS"]] += process.memory_full_info().pss // 2**20
    return sizes


if __name__ == "__main__":
    main()
