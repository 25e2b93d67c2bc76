"""The built-in tasks. `robots.tasks.loading` loads all the others."""

from robots.tasks.block_stacking import BLOCK_STACKING
from robots.tasks.cable_routing import _STEADY_CABLE_ROUTING, CABLE_ROUTING, DVRK_CABLE_ROUTING
from robots.tasks.peg_insertion import PEG_INSERTION
from robots.tasks.spec import Task
from thrifty.errors import ThriftyError

TASKS = {
    task.name: task
    for task in (
        PEG_INSERTION,
        BLOCK_STACKING,
        CABLE_ROUTING,
        _STEADY_CABLE_ROUTING,
        DVRK_CABLE_ROUTING,
    )
}
DEFAULT_TASK = PEG_INSERTION.name


class UnknownTaskError(ThriftyError):
    """No task has this name."""


def get_task(name: str) -> Task:
    """Return the built-in task with this name, or raise `UnknownTaskError`."""
    try:
        return TASKS[name]
    except KeyError:
        raise UnknownTaskError(f"Unknown task {name!r}. Choose from: {', '.join(TASKS)}.") from None
