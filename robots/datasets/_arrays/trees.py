"""The base of the HDF5, zarr and npz readers, whose files are all trees of named arrays."""

import re
from abc import abstractmethod
from collections.abc import Iterator, Mapping, Sequence
from contextlib import AbstractContextManager
from dataclasses import replace
from functools import partial
from typing import Any, Protocol

from robots.datasets import naming
from robots.datasets._arrays import attributes, clock, layouts
from robots.datasets._arrays.attributes import Facts
from robots.datasets.choices import Choices
from robots.datasets.source import (
    MAX_EPISODES,
    Array,
    ArraySource,
    Entry,
    Stated,
    blaming,
    bytes_of,
    natural_order,
)
from thrifty.errors import BadDataError

MAX_DEPTH = 16
MAX_EPISODE_MEMBERS = 1000
MAX_FILE_MEMBERS = 100_000
# Every episode keeps a copy of the file's other arrays up to this size. Beyond, the first does.
_REPEATED_BYTES = 2**14
_MOST_FOLDERS = 1000


class Unread(Exception):
    """A member of the file is of a kind that is never read. The message names that kind."""


class Tree(Protocol):
    """An open file. A path has its parts joined by "/", and the root's is empty."""

    def names(self, group: str) -> list[str]: ...

    def array(self, path: str) -> Array | None:
        """Return the array, or None for a group. May raise `Unread`."""

    def attributes(self, path: str) -> Mapping[str, Any]: ...


class Contents:
    """The arrays and attributes under a group, by their paths within it."""

    def __init__(self, tree: Tree, group: str, most: int, skipped: Sequence[str] = ()) -> None:
        self.arrays: dict[str, Array] = {}
        self.groups: list[str] = []
        self.unread: dict[str, str] = {}
        self.attributes = {"": tree.attributes(group)}
        waiting, skip = [""], set(skipped)
        for parent in waiting:
            for name in tree.names(joined(group, parent)):
                if (path := joined(parent, name)) in skip:
                    continue
                if len(self.attributes) > most or path.count("/") > MAX_DEPTH:
                    raise BadDataError(f"it has over {most:,} arrays, or nests them too deeply.")
                try:
                    array = tree.array(joined(group, path))
                except Unread as kind:
                    self.unread[path], self.attributes[path] = str(kind), {}
                    continue
                self.attributes[path] = tree.attributes(joined(group, path))
                if array is None:
                    waiting.append(path)
                else:
                    self.arrays[path] = array
        self.groups = waiting[1:]

    def facts(self, arrays: Mapping[str, Array] | None = None) -> dict[str, Any]:
        """Return the values that could describe the whole: attributes, texts and single numbers."""
        facts: dict[str, Any] = {}
        for path, array in (self.arrays if arrays is None else arrays).items():
            is_text = array.dtype.kind in "OSU" and re.search("names|lang|task|instr|prompt", path)
            if bytes_of(array) <= _REPEATED_BYTES and (is_text or array.shape in ((), (1,))):
                facts[path] = array[slice(None) if array.shape else ()]
        for group in ("meta", "metadata", "data", ""):
            facts |= self.attributes.get(group, {})
        return facts

    def as_json(self) -> dict[str, Any]:
        """Return all that an export needs besides the arrays' values."""
        stored = {}
        for path, own in self.attributes.items():
            values = {name: attributes.as_json(value) for name, value in own.items()}
            self.unread |= {f"{path}@{n}": "an unusual type" for n in values if values[n] is None}
            stored[path] = {name: value for name, value in values.items() if value is not None}
        elements = {p: _element(a) for p, a in self.arrays.items() if a.dtype.hasobject}
        return {
            "attributes": {path: own for path, own in stored.items() if own},
            "groups": self.groups,
            "elements": elements,
        }


class TreeSource(ArraySource):
    """Reads a tree that a subclass opens. The file is open only while entries are being read."""

    def __init__(self, choices: Choices | None = None) -> None:
        self._choices = choices or Choices()
        self.stated: dict[str, Stated] = {}
        self._remarks: dict[str, None] = {}
        with self._open() as tree:
            self._root, self._labels = _episode_groups(tree, self._choices)
            self._look_at(tree, outside := self._outside(tree))
            self.attributes = outside.as_json() | {"root": self._root}
            if self._root is None:
                self.attributes["layout"] = layouts.cut(outside.arrays, self._choices).layout
            facts = Facts(outside.facts())
            self.rate_hz, self.robot_type = self.rate_hz or facts.rate_hz, facts.robot_type
            self._note_unread(outside)

    @abstractmethod
    def _open(self) -> AbstractContextManager[Tree]: ...

    def _look_at(self, tree: Tree, outside: Contents) -> None:
        """Read what a format says of the whole file."""

    def _finish(self, entry: Entry, contents: Contents) -> Entry:
        """Add what a format says of an episode that has a group of its own."""
        return entry

    @property
    def is_one_episode(self) -> bool:
        return self.attributes.get("layout") == "single"

    @property
    def warnings(self) -> list[str]:  # type: ignore[override]
        return list(self._remarks)

    def _skipped(self) -> list[str]:
        """Return the paths outside the episodes that are not kept as they are."""
        return []

    def _outside(self, tree: Tree) -> Contents:
        episodes = [joined(self._root or "", label) for label in self._labels]
        return Contents(tree, "", MAX_FILE_MEMBERS, [*episodes, *self._skipped()])

    def entries(self) -> Iterator[Entry]:
        with self._open() as tree:
            outside = self._outside(tree)
            yield from self._cut(outside) if self._root is None else self._grouped(tree, outside)

    def _grouped(self, tree: Tree, outside: Contents) -> Iterator[Entry]:
        of_file, has_shared = outside.facts(), False
        self._note_shared(outside.arrays)
        for label in self._labels:
            with blaming(label):
                contents = Contents(tree, joined(self._root or "", label), MAX_EPISODE_MEMBERS)
                entry = self._entry(label, contents.arrays, contents, contents.facts(), of_file)
                entry = replace(entry, attributes=contents.as_json())
                if not has_shared or _is_small(outside.arrays):
                    entry = replace(entry, shared=outside.arrays)
                    has_shared = any(array.shape[:1] > (1,) for array in entry.arrays.values())
                entry = self._finish(entry, contents)
                self._note_unread(contents)
            yield entry

    def _cut(self, contents: Contents) -> Iterator[Entry]:
        cut = layouts.cut(contents.arrays, self._choices)
        self._remarks |= dict.fromkeys(filter(None, [cut.remark]))
        self._note_shared(cut.shared)
        of_file = contents.facts(cut.shared)
        # A replay buffer has its steps under data/, which is no part of their names.
        root = "data/" if any(path.startswith("data/") for path in contents.arrays) else ""
        old_paths = {id(array): path for path, array in contents.arrays.items()}
        for number, (label, arrays) in enumerate(cut.episodes):
            own = contents.facts(arrays) if cut.layout == "single" else {}
            own = own or {p: v for p, v in contents.facts(arrays).items() if p in arrays}
            within = {path.removeprefix(root): array for path, array in arrays.items()}
            place = {"number": number, "count": len(cut.episodes)}
            paths = {p.removeprefix(root): old_paths.get(id(a), p) for p, a in arrays.items()}
            yield replace(
                self._entry(label, within, contents, own, of_file),
                attributes=place | {"paths": paths},
                shared=cut.shared if not number or _is_small(cut.shared) else {},
            )

    def _entry(
        self,
        label: str,
        arrays: Mapping[str, Array],
        contents: Contents,
        own: Mapping[str, Any],
        of_file: Mapping[str, Any],
    ) -> Entry:
        facts = Facts(own, of_file)
        self.rate_hz = self.rate_hz or facts.rate_hz
        self.robot_type = self.robot_type or facts.robot_type
        for path, array in arrays.items():
            if path not in self.stated:
                held = contents.attributes.get(path) or contents.attributes.get(f"data/{path}", {})
                self.stated[path] = Stated(
                    names=_column_names(path, array, Facts(held), facts),
                    # ALOHA's recorder gives RGB pictures to OpenCV, which takes them for BGR.
                    is_bgr=bool(facts.verdict("compress")) and "compress_len" in arrays,
                )
        success = Facts(own).verdict(self._choices.success)
        return Entry(label=label, arrays=arrays, sentence=facts.sentence, success=success)

    def _note_unread(self, contents: Contents) -> None:
        for kind in dict.fromkeys(contents.unread.values()):
            paths = naming.some_of(path for path, its in contents.unread.items() if its == kind)
            self._remarks[f"These are skipped and not stored, as they hold {kind}: {paths}."] = None

    def _note_shared(self, arrays: Mapping[str, Array]) -> None:
        if paths := naming.some_of(path for path, array in arrays.items() if array.shape):
            self._remarks[
                f"These belong to no single episode, and are kept for export: {paths}."
            ] = None


class FolderSource(ArraySource):
    """Reads files that each hold one episode as one dataset, opening one at a time."""

    def __init__(self, files: Sequence[tuple[str, TreeSource]]) -> None:
        self._files = files
        first = files[0][1]
        self.format, self.robot_type = first.format, first.robot_type
        rates = {file.rate_hz for _, file in files if file.rate_hz}
        self.rate_hz = (
            clock.rate_of([1 / each for each in rates]) if len(rates) > 1 else first.rate_hz
        )
        self.stated: dict[str, Stated] = {}
        self.attributes = {"root": None, "layout": "files"}

    @property
    def warnings(self) -> list[str]:  # type: ignore[override]
        return list(dict.fromkeys(each for _, file in self._files for each in file.warnings))

    def entries(self) -> Iterator[Entry]:
        for name, file in self._files:
            with blaming(name):
                for entry in file.entries():
                    for path, stated in file.stated.items():
                        if self.stated.setdefault(path, stated).names != stated.names:
                            raise BadDataError(
                                f"the columns of {path} are not named as in the files before it."
                                " Import it apart from them, and they are matched by name."
                            )
                    held = {**entry.attributes, **file.attributes}
                    yield replace(entry, label=name, attributes=held)


def joined(group: str, name: str) -> str:
    return f"{group}/{name}" if group and name else group or name


def _episode_groups(tree: Tree, choices: Choices) -> tuple[str | None, list[str]]:
    """Return the group that holds a group for each episode, or None, and the episodes' paths."""

    def groups_in(group: str) -> list[str]:
        if len(names := tree.names(group)) > MAX_EPISODES:
            raise BadDataError(f"it has over {MAX_EPISODES:,} episodes, which is the limit.")
        return [name for name in names if _is_group(tree, joined(group, name))]

    def episodes_in(group: str) -> list[str]:
        if layouts.has_action(tree.names(group), choices):
            return []
        return [
            name
            for name in sorted(groups_in(group), key=natural_order)
            if layouts.is_episode(name, partial(tree.names, joined(group, name)), choices)
        ]

    if not tree.names(""):
        raise BadDataError("it has no `data` group and no arrays, so it holds no episodes.")
    tops = sorted(groups_in(""), key=natural_order)
    if "data" in tops and ((labels := episodes_in("data")) or not tree.names("data")):
        return "data", labels
    labels = episodes_in("")
    if not labels and not layouts.has_action(tree.names(""), choices):  # As in train/episode_0.
        labels = [joined(top, name) for top in tops[:_MOST_FOLDERS] for name in episodes_in(top)]
    return "" if labels else None, labels


def _is_group(tree: Tree, path: str) -> bool:
    try:
        return tree.array(path) is None
    except Unread:
        return False


def _is_small(arrays: Mapping[str, Array]) -> bool:
    return sum(map(bytes_of, arrays.values())) <= _REPEATED_BYTES


def _element(array: Array) -> str:
    """Return the type of the elements of varying length, as h5py marks it on a dtype."""
    marks: Any = array.dtype.metadata or {}
    kind = marks.get("vlen", str)
    return str(kind.__name__ if kind in (str, bytes) else kind.str)


def _column_names(path: str, array: Array, own: Facts, around: Facts) -> tuple[str, ...]:
    last = naming.last_of(path)
    names = own.names("names", "columns", "column_names", "joint_names")
    names = names or around.names(f"{last}_names", f"{last.removesuffix('s')}_names")
    if not names and re.search("joint|^q(pos|vel)$", last):
        joints = around.names("joint_names")
        return joints if array.shape[1:] == (len(joints),) else ()
    return names
