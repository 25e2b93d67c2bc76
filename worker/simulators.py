"""The worker's settings and simulators for each task, which its jobs share."""

from dataclasses import replace
from functools import lru_cache

from django.conf import settings

from robots.headless import HeadlessRunner
from robots.sight import Sight, preset_for
from robots.tasks.spec import Task
from thrifty.config import Config
from thrifty.view import View

KEPT_RUNNERS = 16  # Each holds simulators, which are slow to make.


def config_for(task: Task, view: View | None = None) -> Config:
    config = preset_for(settings.THRIFTY_PRESET, task, view)
    episodes = settings.THRIFTY_EVALUATION_EPISODES or config.evaluation_episodes
    return replace(config, evaluation_episodes=episodes)


@lru_cache(KEPT_RUNNERS)
def runner_for(task: Task, view: View | None = None) -> HeadlessRunner:
    sight = Sight(view, task.parts) if view else None
    return HeadlessRunner(task, config_for(task, view).unaided_steps, sight=sight, keeps_parts=True)
