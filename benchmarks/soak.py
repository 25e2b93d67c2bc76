"""Measures memory over 200 episodes of the default stack. Run by `make soak`."""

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
            resident = _resident_mb(stack.process.pid)
            figures = "  ".join(f"{name} {size:.0f}" for name, size in resident.items())
            print(f"{count} episodes, MB: {figures}  all {sum(resident.values()):.0f}", flush=True)


def _resident_mb(launcher_pid: int) -> dict[str, float]:
    launcher = psutil.Process(launcher_pid)
    return {
        process.environ().get("THRIFTY_PROCESS", "up"): process.memory_info().rss / 2**20
        for process in (launcher, *launcher.children())
    }


if __name__ == "__main__":
    main()
