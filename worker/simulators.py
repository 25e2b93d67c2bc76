"""The worker's settings and simulators for each task, which its jobs share."""

from functools import cache

from django.conf import settings

from robots.headless import HeadlessRunner
from robots.tasks.spec import Task
from thrifty.config import Config


def config_for(task: Task) -> Config:
    return settings.THRIFTY_IMAGE_CONFIG if task.sees_images else settings.THRIFTY_CONFIG


@cache
def runner_for(task: Task) -> HeadlessRunner:
    return HeadlessRunner(task, config_for(task).unaided_steps)
