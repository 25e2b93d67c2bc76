"""The worker's settings and simulators for each task, which its jobs share."""

from functools import cache

from django.conf import settings

from robots.headless import HeadlessRunner
from robots.tasks import get_task
from thrifty.config import Config


def config_for(task: str) -> Config:
    return settings.THRIFTY_IMAGE_CONFIG if get_task(task).sees_images else settings.THRIFTY_CONFIG


@cache
def runner_for(task: str) -> HeadlessRunner:
    return HeadlessRunner(get_task(task), config_for(task).unaided_steps)
