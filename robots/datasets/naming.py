"""The names that labs give their arrays, and what each name is taken to mean."""

import re
from collections.abc import Collection, Iterable, Mapping

from robots.datasets.source import Array, LazyVideo, Role
from robots.tasks.spec import PLAIN_NAME
from thrifty.errors import BadDataError
from thrifty.parts import plain_name

_ACTIONS = ("actions", "action", "acts", "act", "acs", "expert_actions", "action_list")
_OBSERVED = re.compile(r"(obs|observations?)($|[/.])", re.I)
_NEXT = re.compile(r"next[_./]|[^/]*_next($|/)", re.I)
# The first pattern that matches the last part of a path gives its role.
_ROLES: dict[Role, str] = {
    "modes": r"action_modes|intv_labels",
    "intervention": r"(is_|human_)?interven(tions?|ed|ing)",
    "success": r"(is_|episode_|task_)?(success(es|ful)?|succeed(ed)?)",
    "reward": r"rewards?|rews?",
    "time": r"(\w+_)?(time_?stamps?|stamps?)(_\w+)?|(sim_|wall_)?times?(_[mun]?s)?|t",
    "bookkeeping": r"dones?|terminals?|timeouts?|(termin|trunc)(ated|ations?)|discounts?"
    r"|is_(first|last|terminal|pad)|(time_?)?steps?|index|indices"
    r"|(episodes?|ep|traj|trajectory|demo|frame|step|task)_?(index|idx|ids?|starts?|ends?|lengths?)?",
}
_NOT_OBSERVED = re.compile(r"(^|[/._])(infos?|act|acts|actions?|returns?|initial)($|[/._])", re.I)
_MOST_NAMED = 5


def action_among(paths: Collection[str]) -> str | None:
    """Return the path that has a usual name for actions, if exactly one does."""
    for name in _ACTIONS:
        found = [path for path in paths if path.lower() == name]
        found = found or [path for path in paths if path.lower().startswith(f"{name}/")]
        if len(found) == 1:
            return found[0]
    nested = [path for path in paths if is_action(path) and not is_observed(path)]
    return nested[0] if len(nested) == 1 else None


def is_action(path: str) -> bool:
    """Return whether a path ends in a usual name for actions."""
    return last_of(path) in _ACTIONS


def is_observed(path: str) -> bool:
    """Return whether the path lies in a file's own group of observations."""
    return bool(_OBSERVED.match(path))


def is_next(path: str) -> bool:
    """Return whether the array repeats another one step later, as robomimic's `next_obs` does."""
    return bool(_NEXT.match(path))


def role_of(path: str, is_column: bool = True) -> Role | None:
    """Return the role that a name shows, or None if the array may be an observation.

    Only a single column can be a time, a reward, an index or the like.
    """
    is_seen = is_observed(path.removeprefix("next_"))
    for role, pattern in _ROLES.items() if is_column else ():
        if re.fullmatch(pattern, last_of(path)) and (role == "time" or not is_seen):
            return role
    if is_next(path) or last_of(path) == "compress_len":
        return "bookkeeping"
    return "kept" if _NOT_OBSERVED.search(path) and not is_seen else None


def part_name(path: str) -> str:
    """Return the name of the part that an array becomes, such as "top" for an ALOHA camera."""
    name = re.sub(r"^(obs($|/)|observations?($|[/.])(images?[/.])?)", "", path)
    return plain_name(name or PLAIN_NAME)


def last_of(path: str) -> str:
    """Return the last part of a path, in lower case."""
    return re.split(r"[/.]", path)[-1].lower()


def paths_named(name: str, paths: Collection[str]) -> list[str]:
    """Return the array that a user means by a name, or the arrays of the group of that name."""
    name = name.strip("/")
    if name in paths:
        return [name]
    if members := [path for path in paths if path.startswith(f"{name}/")]:
        return members
    found = [path for path in paths if name.endswith(f"/{path}")]
    found = sorted(found, key=len)[-1:] or [
        path
        for path in paths
        if not is_next(path) and (path.endswith(f"/{name}") or part_name(path) == name)
    ]
    if len(found) > 1:
        raise BadDataError(f"{name:.100} could be {some_of(found)}. Give the whole path.")
    return found


def listing(arrays: Mapping[str, Array | LazyVideo]) -> str:
    """List the arrays with their shapes and dtypes, for an error message."""
    return some_of((f"{path} {a.shape} {a.dtype.name}" for path, a in arrays.items()), 60) or "none"


def some_of(names: Iterable[str], most: int = _MOST_NAMED) -> str:
    """Return the first few names, and how many more there are, as one printable line."""
    every = list(names)
    text = ", ".join(f"{name:.150}" for name in every[:most])
    more = f" and {len(every) - most:,} more" if len(every) > most else ""
    return "".join(each if each.isprintable() else "?" for each in text) + more


def counted(count: int, noun: str) -> str:
    """Return a count with its noun, as in "1 step" or "1,200 steps"."""
    return f"{count:,} {noun}{'' if count == 1 else 's'}"
