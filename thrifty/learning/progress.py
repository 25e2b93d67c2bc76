"""Lets training tell its caller how far it has got."""

from collections.abc import Callable, Iterator
from typing import TypeAlias

# It is called with a stage, such as "Training the critic", and the fraction of it that is done.
Progress: TypeAlias = Callable[[str, float], None]

REPORT_EVERY = 50  # [gradient steps]


def no_progress(stage: str, fraction: float) -> None:
    """Ignore a report of progress."""
    pass


def reported_steps(steps: int, stage: str, progress: Progress) -> Iterator[int]:
    """Yield the numbers of the gradient steps, and report progress every so often."""
    for step in range(steps):
        if step % REPORT_EVERY == 0:
            progress(stage, step / steps)
        yield step
