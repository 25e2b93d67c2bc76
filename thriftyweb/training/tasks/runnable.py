"""Loads tasks with their code, for commands and the worker. The web process never uses this."""

import logging
from dataclasses import replace

from django.db import transaction

from robots.tasks import TASKS, names
from robots.tasks.description import mismatch
from robots.tasks.loading import TaskError, has_simulator, load_task, offered_by_package
from robots.tasks.spec import Task
from thriftyweb.training.models import TaskState
from thriftyweb.training.tasks import catalog

logger = logging.getLogger(__name__)


def trust(name: str) -> None:
    """Let the worker import the module that a task names. Only commands may call this.

    Whoever runs a command on the server could import any module anyway.
    """
    if names.names_a_module(name):
        TaskState.objects.update_or_create(task=name, defaults={"is_trusted": True})


def register(name: str) -> Task | None:
    """Load a task and store its description, or return None if it has no simulator."""
    if not has_simulator(name):
        return None
    stored = catalog.find_task(name)
    task = load_task(name, stored.settings if stored else "")
    with transaction.atomic():
        trust(name)
        catalog.record(task)
    return task


def runnable_task(name: str) -> Task:
    """Return the task with its simulator if that can run here, or else its stored description."""
    if name in TASKS:
        return TASKS[name]
    if not may_load(name):
        task, offered = catalog.known_task(name), offered_by_package(name)
        return replace(task, features=offered.features, pose=offered.pose) if offered else task
    stored = catalog.find_task(name)
    try:
        task = load_task(name, stored.settings if stored else "")
    except TaskError as error:
        if not (stored and name.startswith(names.GYMNASIUM)):
            raise
        logger.warning("%s Going on without its simulator.", error)
        return stored
    if stored and (cause := mismatch(stored, task)):
        raise TaskError(f"The simulator that is installed here {cause}")
    return task


def may_load(name: str) -> bool:
    return has_simulator(name) and (not names.names_a_module(name) or TaskState.of(name).is_trusted)
