"""How training tells its caller what it is doing."""

from collections.abc import Callable, Iterator
from typing import TypeAlias

# Called with a phrase such as "Training the critic", and the fraction of that which is done.
Progress: TypeAlias = Callable[[str, float], None]

REPORT_EVERY = 50  # [gradient steps]


def no_progress(stage: str, fraction: float) -> None:
    pass


def reported_steps(steps: int, stage: str, progress: Progress) -> Iterator[int]:
    for step in range(steps):
        if step % REPORT_EVERY == 0:
            progress(stage, step / steps)
        yield step
