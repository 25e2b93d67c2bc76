"""The worker's simulators, which its jobs share."""

from functools import cache

from robots.headless import HeadlessRunner
from robots.tasks import get_task


@cache
def runner_for(task: str) -> HeadlessRunner:
    return HeadlessRunner(get_task(task))
