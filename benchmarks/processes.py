"""Finds the worker's processes, and measures what processes use."""

from collections.abc import Iterable
from contextlib import suppress
from pathlib import Path

import psutil

from benchmarks.stack import Stack


def with_descendants(roots: Iterable[psutil.Process]) -> list[psutil.Process]:
    return [each for root in roots for each in (root, *root.children(recursive=True))]


def worker_processes(stack: Stack) -> list[psutil.Process]:
    """Return the worker's first process, and those that it has forked to run its queues."""
    children = psutil.Process(stack.process.pid).children()
    return with_descendants(child for child in children if "worker" in child.cmdline())


def cpu_s(processes: Iterable[psutil.Process]) -> float:
    """Return the processor time that these processes, and their ended children, have used."""
    spent_s = 0.0
    for process in processes:
        with suppress(psutil.NoSuchProcess):
            spent_s += sum(process.cpu_times()[:4])
    return spent_s


def peak_mb(pid: int | None) -> float:
    """Return the most memory that a running process has had resident. This needs Linux."""
    status = Path(f"/proc/{pid}/status").read_text()
    return int(status.partition("VmHWM:")[2].split()[0]) / 1024
