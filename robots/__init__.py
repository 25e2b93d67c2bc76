"""Connect a robot to a ThriftyWeb server, or make the simulator of a task.

`join` runs a Gymnasium environment as a real robot, and `make` returns a task's simulator.
`CustomTask`, `Part`, `Axis` and `Direction` describe a task of your own.
"""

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
    """Return a new Gymnasium environment that simulates a task.

    Its actions have the shape (A,) and lie in [-1, 1]. `info["is_success"]` says whether the goal
    has been reached, and an episode that reaches the task's horizon is truncated.

    Args:
        task: A built-in task such as `peg_insertion`, `robosuite:ENV:ROBOT`, `gymnasium:ID`, or a
            task that an installed package offers.

    Raises:
        ThriftyError: The task is unknown, has no simulator, or cannot run on this computer.
    """
    return load_task(task).simulator()


def __getattr__(name: str) -> Any:
    """Import `join` on first use, so that the web process does not load the robot client."""
    if name != "join":
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    from robots.agent.joining import join

    return join
