"""Everything that moves: tasks, simulators and the robot process."""

from typing import TYPE_CHECKING, Any

from robots.tasks.custom import CustomTask
from robots.tasks.loading import load_task
from robots.tasks.spec import Axis, Direction
from thrifty.arrays import Floats
from thrifty.parts import Part

if TYPE_CHECKING:
    import gymnasium

    from robots.agent.joining import join

__all__ = ["Axis", "CustomTask", "Direction", "Part", "join", "make"]


def make(task: str) -> "gymnasium.Env[Any, Floats]":
    """Return a new Gymnasium environment for the named task."""
    return load_task(task).simulator()


def __getattr__(name: str) -> Any:
    """The web process imports this package too, and has no use for the robot client."""
    if name != "join":
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    from robots.agent.joining import join

    return join
