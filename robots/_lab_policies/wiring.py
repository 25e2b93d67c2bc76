"""Finds a policy's inputs among a task's parts, and puts its actions in the task's order."""

from collections.abc import Iterable, Sequence
from typing import Any

from numpy.typing import NDArray

from robots import pictures
from robots._lerobot_keys import state_names
from robots._text import listed
from robots.tasks.spec import Task
from thrifty.acting import PolicyError
from thrifty.parts import Part, number_parts


class Columns:
    """Finds where a part, or one named column, lies in the row of all the task's numbers."""

    def __init__(self, task: Task) -> None:
        self._task, parts = task, number_parts(task.parts)
        self._places = {name: [at] for at, name in enumerate(state_names(parts))}
        self._of_part: dict[str, list[int]] = {}
        start = 0
        for part in parts:
            self._of_part[part.name] = list(range(start, start := start + part.size))

    def of_parts(self, parts: Iterable[Part]) -> list[int]:
        return [at for part in parts for at in self._of_part[part.name]]

    def missing(self, names: Iterable[str]) -> list[str]:
        return [name for name in names if name not in self._places and name not in self._of_part]

    def named(self, key: str, names: Sequence[str]) -> list[int]:
        """Return the places of these parts and numbers, which the policy takes as `key`."""
        if missing := self.missing(names):
            raise PolicyError(
                f"The policy's {key:.100} needs {listed(missing)}, which {self._task.name} lacks."
                f" It has {described(self._task.parts)}."
            )
        return [at for name in names for at in self._of_part.get(name) or self._places[name]]


def action_order(task: Task, names: Sequence[str]) -> list[int]:
    """Return where each of the task's action columns lies in an action with these columns."""
    own = task.action_names or tuple(axis.name for axis in task.axes)
    if sorted(own) != sorted(names):
        missing = [name for name in own if name not in names]
        raise PolicyError(
            f"The policy acts on {listed(names)}, but {task.name} acts on {listed(own)}."
            + (f" The policy lacks {listed(missing)}." if missing else "")
            + " Give the task's names in the policy's order, as in #action=NAME,NAME."
        )
    return [names.index(name) for name in own]


def resized(picture: NDArray[Any], height: int, width: int) -> NDArray[Any]:
    """Return a colour or depth picture at this size, in an array of its own."""
    if picture.ndim == 2:
        return pictures._resized_depth(picture, width, height)
    return pictures.resized(picture, width, height, is_smooth=True)


def described(parts: Sequence[Part]) -> str:
    return listed(f"{p.name} ({', '.join(p.names)})" if p.names else str(p) for p in parts)
