"""Gets a scripted task's robots working soon, by making its demonstrations in two stages.

Version 1 learns briefly from a few demonstrations. Version 2 learns from all of them.
"""

from dataclasses import replace
from typing import TypeVar

from robots.tasks.spec import Task
from thrifty.config import Config, NetworkConfig
from thrifty.episode import Kind
from thriftyweb.training.models import Episode, PolicyVersion
from thriftyweb.training.policies import versions

_Network = TypeVar("_Network", bound=NetworkConfig)

FIRST_DEMONSTRATIONS = 5


def missing_demonstrations(task: Task, config: Config) -> int:
    """Return how many demonstrations the script still has to make for `config`.

    It makes none if the lab imported its own, or once a full version is in use.
    """
    if not (task.make_env and task.script):
        return 0
    current = versions.newest_accepted(task.name)
    if current and current.settings.get("demonstrations") != FIRST_DEMONSTRATIONS:
        return 0
    made = Episode.objects.filter(task=task.name, kind=Kind.DEMONSTRATION)
    if made.filter(source=Episode.Source.IMPORT).exists():
        return 0
    return max(config.demonstrations - made.count(), 0)


def first_stage(task: Task, config: Config) -> Config | None:
    """Return the settings for a quick version 1, or None if the next version is a full one."""
    missing = missing_demonstrations(task, config)
    put_off = config.demonstrations - FIRST_DEMONSTRATIONS
    if PolicyVersion.newest(task.name) or not 0 < put_off <= missing:
        return None

    def shortened(network: _Network) -> _Network:  # It passes over its data just as often.
        steps = network.first_steps * FIRST_DEMONSTRATIONS // config.demonstrations
        return replace(network, first_steps=steps)

    return replace(
        config,
        demonstrations=FIRST_DEMONSTRATIONS,
        ensemble=shortened(config.ensemble),
        relational=config.relational and shortened(config.relational),
        classifier=config.classifier and shortened(config.classifier),
    )
