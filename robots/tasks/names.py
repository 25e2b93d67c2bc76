"""Checks task names, without importing any task's code."""

import re
from difflib import get_close_matches
from functools import cache
from importlib.metadata import EntryPoint, entry_points

from robots.tasks import TASKS, UnknownTaskError

ENTRY_POINT_GROUP = "thriftyweb.tasks"
MAX_CHARACTERS = 100
ROBOSUITE, GYMNASIUM, DATASET = "robosuite:", "gymnasium:", "dataset:"

_WORD = r"[A-Za-z][A-Za-z0-9_.-]*"
_FORMS = {
    ROBOSUITE: ("ENV:ROBOT", r"[A-Za-z][A-Za-z0-9_]*:[A-Za-z][A-Za-z0-9_]*"),
    GYMNASIUM: ("ID", rf"({_WORD}:)?({_WORD}/)?{_WORD}"),
    DATASET: ("NAME", r"\w[\w.-]*"),
}


@cache
def installed() -> dict[str, EntryPoint]:
    """Return the entry points of the tasks that installed packages offer, by name."""
    found = entry_points(group=ENTRY_POINT_GROUP)
    return {e.name: e for e in found if re.fullmatch(_WORD, e.name) and e.name not in TASKS}


def check_name(name: str) -> None:
    """Raise `UnknownTaskError` unless this is a known task's name, or has a valid form."""
    if name in TASKS or name in installed():
        return
    for prefix, (parts, pattern) in _FORMS.items():
        if name.startswith(prefix):
            if len(name) <= MAX_CHARACTERS and re.fullmatch(pattern, name.removeprefix(prefix)):
                return
            raise UnknownTaskError(
                f"Write {prefix}{parts} in letters, digits and . _ -, not {name[:120]!r}."
            )
    choices = [*TASKS, *installed(), *(prefix + parts for prefix, (parts, _) in _FORMS.items())]
    guess = "".join(f" Did you mean {each}?" for each in get_close_matches(name[:120], choices, 1))
    raise UnknownTaskError(
        f"Unknown task {name[:120]!r}.{guess} Choose from: {', '.join(choices)}."
    )


def names_a_module(name: str) -> bool:
    """Return whether making this task would import a module, as `gymnasium:MODULE:ID` does."""
    return name.startswith(GYMNASIUM) and name.count(":") > 1
