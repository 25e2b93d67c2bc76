"""Loads any task by its name. This runs the task's code, so the web process never calls it."""

import os
from functools import cache, partial
from typing import Any

from robots.sim.gl import _offer_backend
from robots.tasks import TASKS, names
from robots.tasks.custom import CustomTask
from robots.tasks.description import describe
from robots.tasks.spec import Task
from robots.tasks.suite import suite_task
from thrifty.errors import ThriftyError


class TaskError(ThriftyError):
    """A task cannot be run here."""


@cache
def load_task(name: str, settings: str = "") -> Task:
    """Return the task with this name, with its simulator.

    `settings` is the JSON of a robosuite task's controller, as the server stores it. Raises
    `UnknownTaskError` if the name is invalid, and `TaskError` if the task cannot run here.
    """
    names.check_name(name)
    if name in TASKS:
        return TASKS[name]
    if not has_simulator(name):
        raise TaskError(f"{name} has no simulator. A script with `robots.join` runs it.")
    try:
        task = (
            suite_task(name, settings)
            if name.startswith(names.ROBOSUITE)
            else _custom(name).simulated(name)
        )
        describe(task)
    except Exception as error:  # It is anyone's code.
        kind = "" if isinstance(error, ThriftyError) else f"{type(error).__name__}: "
        raise TaskError(f"Cannot run {name}. {kind}{' '.join(str(error).split())}") from error
    return task


def has_simulator(name: str) -> bool:
    """Return whether the task can be simulated, without making its environment."""
    if name in TASKS:
        return TASKS[name].make_env is not None
    offered = offered_by_package(name)
    return offered.make_env is not None if offered else not name.startswith(names.DATASET)


def offered_by_package(name: str) -> CustomTask | None:
    """Return the `CustomTask` that an installed package offers under this name, if any."""
    if not (entry := names.installed().get(name)):
        return None
    try:
        offered = entry.load()
    except Exception as error:
        raise TaskError(f"Cannot load {entry.value}. {type(error).__name__}: {error}") from error
    if not isinstance(offered, CustomTask):
        raise TaskError(f"The entry point {entry.value} is not a robots.CustomTask.")
    return offered


def _custom(name: str) -> CustomTask:
    _quieten_pygame()
    _offer_backend()
    identifier = name.removeprefix(names.GYMNASIUM)
    return offered_by_package(name) or CustomTask(
        make_env=partial(_make_registered, identifier), title=identifier.rpartition(":")[2]
    )


def _make_registered(identifier: str) -> Any:
    import gymnasium

    try:
        return gymnasium.make(identifier, render_mode="rgb_array", disable_env_checker=True)
    except TypeError as error:
        if "unexpected keyword argument 'render_mode'" not in str(error):
            raise
    return gymnasium.make(identifier, disable_env_checker=True)


def _quieten_pygame() -> None:
    """Keep pygame, which many environments draw with, from greeting and seeking a sound card."""
    os.environ.setdefault("PYGAME_HIDE_SUPPORT_PROMPT", "1")
    os.environ.setdefault("SDL_AUDIODRIVER", "dummy")
