"""The worker's simulators, which its jobs share."""

from functools import cache

from django.conf import settings

from robots.headless import HeadlessRunner
from robots.tasks import get_task


@cache
def runner_for(task: str) -> HeadlessRunner:
    return HeadlessRunner(get_task(task), settings.THRIFTY_CONFIG.unaided_steps)
