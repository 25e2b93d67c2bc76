"""Keeps the real worker training, on made-up demonstrations of another task."""

import contextlib
import threading
from collections.abc import Iterator
from pathlib import Path

import h5py
import numpy as np

from benchmarks.stack import Stack

TASK = "dataset:practice"
EPISODES, STEPS = 30, 200
ASK_S = 2.0


def write_demonstrations(path: Path) -> Path:
    """The task has no simulator, so the worker spends all its time on training."""
    rng = np.random.default_rng(0)
    policy = rng.normal(size=(50, 5)) / 7
    with h5py.File(path, "w") as file:
        for episode in range(EPISODES):
            states = rng.normal(size=50) + rng.normal(size=(STEPS, 50)).cumsum(axis=0) / 20
            file[f"data/demo_{episode}/obs/state"] = states
            file[f"data/demo_{episode}/actions"] = np.tanh(states @ policy)
    return path


@contextlib.contextmanager
def training(stack: Stack) -> Iterator[None]:
    """Exclude an episode and include it again, so that another job always waits for the worker."""
    stack.wait_for("the first policy", lambda: stack.items("policies"))
    route, done = f"episodes/{stack.items('episodes')[0]['id']}", threading.Event()

    def ask() -> None:
        is_excluded = True
        with stack.server.api() as api:
            while not done.is_set():
                api.patch(route, json={"is_excluded": is_excluded}).raise_for_status()
                is_excluded = not is_excluded
                done.wait(ASK_S)

    (thread := threading.Thread(target=ask)).start()
    try:
        yield
    finally:
        done.set()
        thread.join()
