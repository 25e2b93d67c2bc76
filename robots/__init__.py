"""Everything that moves: tasks, simulators and the robot process."""

from typing import TYPE_CHECKING, Any

from robots.tasks import get_task
from thrifty.arrays import Floats

if TYPE_CHECKING:
    import gymnasium

__all__ = ["make"]


def make(task: str) -> "gymnasium.Env[Any, Floats]":
    """Return a new Gymnasium environment for the named task."""
    return get_task(task).simulator()
