"""Finds the episodes in a tree of arrays, be it HDF5, zarr or npz.

| Layout | Example |
|---|---|
| a group for each episode | robomimic's `data/demo_0/actions`, Minari's `episode_0/actions` |
| numbered arrays | `actions_0`, `actions_1` |
| episodes stacked on the first axis | `actions` of shape (episodes, steps, columns) |
| one long table, and an array that cuts it | D4RL's `timeouts`, a replay buffer's `episode_ends` |
| one episode | ALOHA's `action` |
"""

import re
from collections import defaultdict
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from itertools import pairwise
from typing import Any, TypeAlias

import numpy as np

from robots.datasets import naming
from robots.datasets.choices import Choices
from robots.datasets.source import (
    BLOCK_BYTES,
    MAX_EPISODES,
    Array,
    Shape,
    bytes_of,
    natural_order,
    whole,
)
from thrifty.arrays import Ints
from thrifty.errors import BadDataError

_Arrays: TypeAlias = Mapping[str, Array]

_EPISODE = r"(episodes?|ep|traj|trajectory|demo|path|seq)"
_EPISODE_GROUP = re.compile(
    rf"({_EPISODE}|demonstration|rollout|run|trial|take)[ _-]?[0-9]+([_-].*)?", re.I
)
_OTHER_GROUP = re.compile(  # These may hold an action too.
    r"data|obs|observations?|(left|right)(_?arm)?|(arm|robot|agent|(time_?)?step|frame)[ _-]?\d*",
    re.I,
)
# The names of arrays that can cut a table into episodes, the most reliable first.
_CUTS = (
    rf"{_EPISODE}_?(ends?|end_(idx|indices))|indices",
    rf"({_EPISODE}_?)?(lengths|lens)|{_EPISODE}_?(length|len)",
    rf"{_EPISODE}_?(starts?|start_(idx|indices)|boundaries|offsets)|is_first",
    rf"{_EPISODE}(_?(index|indices|idx|ids?))?",
    r"dones?|terminals?|timeouts?|(termin|trunc)(ated|ations?)|is_(last|terminal)",
)
_LONG_STEPS = 2000  # More than this in one table are probably not one episode.
_FEWEST_STACKED_STEPS = 8  # A shorter second axis is more likely to count arms than steps.


@dataclass(frozen=True)
class Rows:
    """Some rows of an array, which are read when they are sliced."""

    array: Array
    start: int
    stop: int
    within: tuple[int, ...] = ()  # The episode, in an array that stacks them.

    @property
    def shape(self) -> Shape:
        return self.stop - self.start, *self.array.shape[len(self.within) + 1 :]

    @property
    def dtype(self) -> np.dtype[Any]:
        return self.array.dtype

    def __getitem__(self, rows: slice) -> Any:
        start, stop, _ = rows.indices(self.stop - self.start)
        return self.array[(*self.within, slice(self.start + start, self.start + stop))]


@dataclass(frozen=True, kw_only=True)
class Cut:
    """The episodes that were found among the arrays of one group."""

    layout: str
    episodes: list[tuple[str, dict[str, Array]]]  # Each with its label.
    shared: _Arrays  # The arrays that belong to no single episode.
    remark: str = ""


def is_episode(name: str, members: Callable[[], list[str]], choices: Choices) -> bool:
    """Return whether a group is an episode, by its name or else by the names of its members."""
    if _EPISODE_GROUP.fullmatch(name):
        return True
    return not _OTHER_GROUP.fullmatch(name) and has_action(members(), choices)


def has_action(names: list[str], choices: Choices) -> bool:
    chosen = {name.strip("/").partition("/")[0] for name in choices.actions}
    return any(naming.is_action(name) or name in chosen for name in names)


def cut(arrays: _Arrays, choices: Choices) -> Cut:
    """Split arrays that are not in a group for each episode into episodes."""
    named = naming.paths_named(choices.actions[0], arrays)[:1] if choices.actions else []
    path = named[0] if named else naming.action_among(arrays)
    if not path and (numbered := _numbered(arrays, choices)):
        return numbered
    if path and arrays[path].shape:
        if not choices.episode_ends and (stacked := _stacked(arrays, path)):
            return stacked
        steps = arrays[path].shape[0]
        ends, source = _ends(arrays, steps, choices.episode_ends)
        if len(ends) > 1:
            return _table(arrays, ends, f"It is cut into episodes by {source}.")
    remark = ""
    if path and arrays[path].shape[:1] > (_LONG_STEPS,):
        remark = (
            "Nothing marks where its episodes end, so a file is taken for one episode."
            " If an array does, name it with --episode-ends NAME."
        )
    return Cut(layout="single", episodes=[("episode 0", dict(arrays))], shared={}, remark=remark)


def _numbered(arrays: _Arrays, choices: Choices) -> Cut | None:
    episodes: dict[str, dict[str, Array]] = defaultdict(dict)
    shared = {}
    for path, array in arrays.items():
        first = re.fullmatch(rf"(?:{_EPISODE}_?)?(?P<number>\d+)_(?P<name>.+)", path)
        if found := first or re.fullmatch(
            rf"(?P<name>.+?)[_/]({_EPISODE}_?)?(?P<number>\d+)", path
        ):
            episodes[found["number"]][found["name"]] = array
        else:
            shared[path] = array
    sample = next(iter(episodes.values()), {})
    named = naming.paths_named(choices.actions[0], sample)[:1] if choices.actions else []
    action = named[0] if named else naming.action_among(sample)
    if not action or len(sample[action].shape) < 2:  # Those would be columns, and not episodes.
        return None
    listed = [(f"episode {n}", episodes[n]) for n in sorted(episodes, key=natural_order)]
    return Cut(layout="numbered", episodes=listed, shared=shared)


def _stacked(arrays: _Arrays, action: str) -> Cut | None:
    count, steps, *columns = *arrays[action].shape, 0
    tables = {p: a for p, a in arrays.items() if len(a.shape) > 1 and a.shape[0] == count}
    stacked = {p: a for p, a in tables.items() if a.shape[1] in (steps, steps + 1)}
    seen = [path for path in tables if path != action and len(tables[path].shape) > 2]
    is_stacked = len(columns) == 2 and steps >= _FEWEST_STACKED_STEPS and seen
    if not is_stacked or not set(seen) <= set(stacked):
        return None
    _check_count(count)
    lengths = np.full(count, steps)
    for path, array in arrays.items():
        if re.fullmatch(_CUTS[1], naming.last_of(path)) and array.shape == (count,):
            lengths = np.clip(whole(path, array).astype(np.int64), 0, steps)
    each = {p: a for p, a in arrays.items() if a.shape[:1] == (count,) and p not in stacked}
    episodes = []
    for n, length in enumerate(lengths.tolist()):
        own: dict[str, Array] = {p: Rows(a, n, n + 1) for p, a in each.items()}
        own |= {p: Rows(a, 0, length + a.shape[1] - steps, (n,)) for p, a in stacked.items()}
        episodes.append((f"episode {n}", own))
    shared = {path: array for path, array in arrays.items() if path not in each | stacked}
    remark = f"The first axis of {action} is taken to count episodes, and the second steps."
    return Cut(layout="stacked", episodes=episodes, shared=shared, remark=remark)


def _table(arrays: _Arrays, ends: Ints, remark: str) -> Cut:
    _check_count(count := len(ends))
    edges, numbers = np.append(0, ends), np.arange(count + 1)
    # An array has a row for each episode, for each step, or for each step and one after the last.
    choices = numbers, edges + numbers, edges
    edges_by_rows: dict[Shape, list[int]] = {(each[-1],): each.tolist() for each in choices}
    episodes: list[tuple[str, dict[str, Array]]] = [(f"episode {n}", {}) for n in range(count)]
    shared = {}
    for path, array in arrays.items():
        if array.shape[:1] not in edges_by_rows:
            shared[path] = array
            continue
        is_small = bytes_of(array) <= BLOCK_BYTES and not array.dtype.hasobject
        table = array[:] if is_small else array  # So that no chunk is unpacked for each episode.
        for (_, own), span in zip(episodes, pairwise(edges_by_rows[array.shape[:1]]), strict=True):
            own[path] = Rows(table, *span)
    return Cut(layout="table", episodes=episodes, shared=shared, remark=remark)


def _ends(arrays: _Arrays, steps: int, chosen: str | None) -> tuple[Ints, str]:
    """Return the row after each episode's last, and the arrays that say so."""
    columns = [p for p, a in arrays.items() if a.shape[1:] in ((), (1,)) and a.dtype.kind in "biuf"]
    groups = [[p for p in columns if re.fullmatch(cut, naming.last_of(p))] for cut in _CUTS]
    if chosen:
        if not (named := naming.paths_named(chosen, columns)):
            every = naming.listing(arrays)
            raise BadDataError(f"it has no column {chosen:.100}. Its arrays are: {every}.")
        groups = [named]
    for paths in groups:
        found = {path: _ends_in(path, whole(path, arrays[path]).ravel(), steps) for path in paths}
        if usable := {path: ends for path, ends in found.items() if ends is not None}:
            ends = np.unique(np.concatenate([*usable.values(), [steps]]))
            if len(ends := ends[ends > 0]) > 1 or paths is not groups[-1] or chosen:
                return ends, " and ".join(usable)
        elif paths and (chosen or naming.last_of(paths[0]) == "episode_ends"):
            raise BadDataError(f"{paths[0]} does not cut its {steps:,} steps into episodes.")
    return _jumps(arrays, steps)


def _ends_in(path: str, values: Any, steps: int) -> Ints | None:
    """Return the episodes' ends from flags, episode numbers, lengths, starts or ends."""
    name = naming.last_of(path)
    if len(values) == steps:
        if re.fullmatch(_CUTS[3], name) or not np.isin(values, (0, 1)).all():
            changes = np.diff(values.astype(np.float64))
            is_counter = np.count_nonzero(changes) > steps / 2  # Of the steps within an episode.
            return np.flatnonzero(changes < 0 if is_counter else changes) + 1
        if re.search("start|first", name):
            return np.flatnonzero(values)
        # Some recorders go on flagging every step once the task is done.
        return np.flatnonzero(np.diff(values.astype(np.int8)) < 0) + 1
    if not len(values) or not ((values >= 0) & (values <= steps) & (values % 1 == 0)).all():
        return None
    values = values.astype(np.int64)
    if values.sum() == steps and not re.search("end|start", name):
        return np.asarray(np.cumsum(values))
    if (np.diff(values) < 0).any():
        return None
    return np.asarray(values + ("end" in name and values[-1] == steps - 1))


def _jumps(arrays: _Arrays, steps: int) -> tuple[Ints, str]:
    """Cut where `next_X` differs from the next row of `X`, as D4RL's older files need."""
    for path, before in arrays.items():
        after = arrays.get(f"next_{path}")
        if after is not None and after.shape == before.shape and after.shape[:-1] == (steps,):
            is_jump = ~np.isclose(whole(path, before)[1:], whole(path, after)[:-1]).all(axis=1)
            if is_jump.sum() < steps / 4:
                return np.append(np.flatnonzero(is_jump) + 1, steps), f"the jumps in next_{path}"
    return np.array([steps]), ""


def _check_count(episodes: int) -> None:
    if episodes > MAX_EPISODES:
        raise BadDataError(f"it has over {MAX_EPISODES:,} episodes, which is the limit.")
