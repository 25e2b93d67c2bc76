"""Reads a dataset's numbers and a few of its pictures once, to find out what it holds."""

import math
from collections import Counter
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np
from numpy.typing import NDArray

from robots.datasets import naming
from robots.datasets._arrays import clock
from robots.datasets._arrays.cameras import Camera
from robots.datasets._arrays.outcomes import Evidence
from robots.datasets.choices import Choices, ChosenKind, Listed, UnclearError
from robots.datasets.source import (
    MAX_EPISODE_STEPS,
    MAX_EPISODES,
    MAX_FILE_BYTES,
    MAX_STEPS,
    Array,
    ArraySource,
    Entry,
    LazyVideo,
    Role,
    Shape,
    Stated,
    blaming,
    bytes_of,
    whole,
)
from robots.tasks.description import MAX_OBSERVATION_SIZE
from thrifty.arrays import Floats
from thrifty.episode_file import MAX_READING
from thrifty.errors import BadDataError
from thrifty.parts import DTYPES

MAX_PATHS = 5000
MAX_PICTURE_BYTES = 4 * 2**40  # Of all the pictures of one import, once they are decoded.


@dataclass(kw_only=True)
class Found:
    """What the episodes of a dataset hold at one path."""

    shape: Shape  # In the first episode that has it.
    dtype: np.dtype[Any]
    stated: Stated
    role: Role | None  # None if its name does not say, so that its shape decides.
    camera: Camera | None
    has_steps: int = 0  # How many episodes have a row of it for each step, or one more.
    complaint: str = ""  # What is wrong with it in the first episode where it does not fit.
    # For each column, how many episodes have NaN, infinity or a huge number in it.
    spoilt: Counter[int] = field(default_factory=Counter)
    spoilt_at: dict[int, str] = field(default_factory=dict)  # The first such step, in words.

    @property
    def is_numbers(self) -> bool:
        """Whether its rows could be a part of an observation that is numbers."""
        fits = 0 < math.prod(self.shape[1:]) <= MAX_OBSERVATION_SIZE and 0 < len(self.shape) < 9
        return fits and self.dtype.name in DTYPES and not self.camera


class Survey:
    """The result of one pass over a dataset: its arrays, its actions' range and its outcomes.

    Raises `UnclearError` if the dataset has rows, but nothing says which are the actions.
    """

    def __init__(self, source: ArraySource, choices: Choices) -> None:
        self._source, self._choices = source, choices
        self.found: dict[str, Found] = {}
        self.steps = self.longest = 0
        self.extremes: Floats = np.zeros((2, 0))  # The lowest and the highest actions.
        self.evidence: list[Evidence] = []  # For each episode that has steps.
        self.usual_steps_s: list[float] = []
        self.sentences: Counter[str] = Counter()
        self.empty: list[str] = []
        self.actionless: dict[str, set[str]] = {}  # The paths with rows, by the entry's label.
        self._bytes = Counter[bool]()  # By whether they are pictures.
        self._first_label = ""
        self.action_paths, self._kinds, self._success = self._name_arrays()
        for entry in source.entries():
            with blaming(entry.label):
                if self.has_actions(entry):
                    self._add(entry)
                elif paths := _with_rows(entry):
                    self.actionless[entry.label] = paths
                else:  # A recorder can store a first state and then be stopped.
                    self.empty.append(entry.label)

    @property
    def count(self) -> int:
        return len(self.evidence)

    def has_actions(self, entry: Entry) -> bool:
        arrays = [entry.arrays.get(path) for path in self.action_paths]
        return bool(arrays) and all(a is not None and a.shape and a.shape[0] for a in arrays)

    def actions_of(self, entry: Entry) -> NDArray[Any]:
        """Return the actions (T, A), in the file's own units and dtype."""
        tables = [_table(path, entry.arrays[path]) for path in self.action_paths]
        if len({len(table) for table in tables}) > 1:
            chosen = {path: entry.arrays[path] for path in self.action_paths}
            raise BadDataError(
                f"the arrays of its action differ in length: {naming.listing(chosen)}."
            )
        actions = np.hstack(tables)
        is_usual = actions.dtype.name in DTYPES and actions.dtype.kind != "b"
        return actions.astype(actions.dtype.name if is_usual else np.float64)

    def values_of(self, entry: Entry, role: Role) -> NDArray[Any] | None:
        """Return the entry's array of numbers that has this role, or None."""
        paths = [
            path
            for path, array in entry.arrays.items()
            if self.found[path].role == role and array.dtype.kind in "biuf" and all(array.shape)
        ]
        path = min(paths, key=lambda path: (path.count("/"), len(path)), default=None)
        return None if path is None else whole(path, entry.arrays[path])

    def times_of(self, entry: Entry, steps: int) -> Floats | None:
        stamps = self.values_of(entry, "time")
        has_steps = stamps is not None and stamps.shape[:1] in ((steps,), (steps + 1,))
        return clock.seconds_of(stamps[:steps]) if stamps is not None and has_steps else None

    def _name_arrays(self) -> tuple[list[str], dict[str, ChosenKind], list[str]]:
        """Return the paths of the action, of the user's `kinds` and of the success array."""
        choices, sample = self._choices, None
        for entry in self._source.entries():
            arrays = entry.arrays
            if all(named := [naming.paths_named(name, arrays) for name in choices.actions]):
                stated = [p for p, said in self._source.stated.items() if said.role == "action"]
                paths = [path for paths in named for path in paths] or stated
                paths = paths or list(filter(None, [naming.action_among(arrays)]))
                if paths and all(p in arrays and any(arrays[p].shape[:1]) for p in paths):
                    kinds = {p: k for n, k in choices.kinds.items() for p in _named(n, arrays)}
                    is_array = choices.success and entry.success is None
                    success = _named(choices.success or "", arrays) if is_array else []
                    return list(dict.fromkeys(paths)), kinds, success
            if sample is None and _with_rows(entry):
                sample = arrays
        if sample is None:
            return [], {}, []
        lack = "it has no array that is called `action` or `actions`"
        if choices.actions:
            lack = f"it has no episode with {' and '.join(choices.actions):.300}"
        unread = "".join(f" {each}" for each in self._source.warnings)
        raise UnclearError(
            f"{lack}. Name the action with --action NAME.{unread}"
            f" Its arrays are: {naming.listing(sample)}.",
            [Listed(path, array.shape, array.dtype.name) for path, array in sample.items()],
        )

    def _add(self, entry: Entry) -> None:
        actions = self.actions_of(entry)
        self._add_actions(actions)
        self._first_label = self._first_label or entry.label
        for path, array in entry.arrays.items():
            if path not in self.found:
                self.found[path] = self._first_sight(path, array)
            found = self.found[path]
            self._count_bytes(array, bool(found.camera))
            if complaint := _misfit(path, found, array, len(actions)):
                found.complaint = found.complaint or f"{entry.label}: {complaint}"
                continue
            found.has_steps += 1
            if found.camera:
                found.camera.look_at(array)
            elif found.is_numbers and found.role in (None, "observation"):
                _note_spoilt(found, _table(path, array), entry.label)
        for path, found in self.found.items():
            if path not in entry.arrays and not found.complaint:
                found.complaint = _lack(entry.label, path)
        verdict = entry.success
        if verdict is None and (marks := self.values_of(entry, "success")) is not None:
            verdict = bool((marks > 0).any())
        self.evidence.append(Evidence.of(verdict, self.values_of(entry, "reward")))
        if (times := self.times_of(entry, len(actions))) is not None and len(times) > 1:
            self.usual_steps_s.append(float(np.median(np.diff(times))))
        self.sentences[entry.sentence] += 1

    def _add_actions(self, actions: NDArray[Any]) -> None:
        steps, size = actions.shape
        self.steps, self.longest = self.steps + steps, max(self.longest, steps)
        if steps > MAX_EPISODE_STEPS:
            raise BadDataError(
                f"it has {steps:,} steps, over the limit of {MAX_EPISODE_STEPS:,}."
                " If it is many episodes, name the array that ends them with --episode-ends NAME."
            )
        check_totals(self.count + 1, self.steps)
        if (bad := ~np.isfinite(actions).all(axis=1)).any():
            raise BadDataError(f"step {bad.argmax()} has NaN or infinity in its action.")
        if self.count:
            if size != self.extremes.shape[1]:
                raise BadDataError(
                    f"its actions have {size} numbers, not {self.extremes.shape[1]}."
                )
            actions = np.vstack([actions, self.extremes])
        self.extremes = np.array([actions.min(axis=0), actions.max(axis=0)], np.float64)

    def _first_sight(self, path: str, array: Array | LazyVideo) -> Found:
        if len(self.found) >= MAX_PATHS:
            raise BadDataError(f"its episodes have over {MAX_PATHS:,} differently named arrays.")
        stated, chosen = self._source.stated.get(path, Stated()), self._kinds.get(path)
        is_column = math.prod(array.shape[1:]) == 1 and array.dtype.kind in "biuf"
        role = stated.role or naming.role_of(path, is_column)
        if path in self.action_paths:
            role = "action"
        elif path in self._success:
            role = "success"
        elif chosen:
            role = "kept" if chosen == "kept" else "observation"
        elif role == "action" or (role == "success" and self._choices.success):
            role = "kept"
        kind: Any = {"bgr": "colour", "kept": None}.get(chosen, chosen) if chosen else stated.kind
        camera = None if role == "action" else Camera.guess(path, array, kind)
        if camera and camera.kind == "colour":
            camera.is_bgr = chosen == "bgr" if chosen else stated.is_bgr and camera.is_packed
        complaint = _lack(self._first_label, path) if self.count else ""
        return Found(
            shape=array.shape,
            dtype=array.dtype,
            stated=stated,
            role=role,
            camera=camera,
            complaint=complaint,
        )

    def _count_bytes(self, array: Array | LazyVideo, is_pictures: bool) -> None:
        """Enforce the size limits, since a small file can declare arrays that take days to read."""
        self._bytes[is_pictures] += bytes_of(array)
        if self._bytes[False] > MAX_FILE_BYTES or self._bytes[True] > MAX_PICTURE_BYTES:
            raise BadDataError(
                f"its arrays are over the limit of {MAX_FILE_BYTES >> 30} GB,"
                f" or its decoded pictures over that of {MAX_PICTURE_BYTES >> 40} TB."
            )


def check_totals(episodes: int, steps: int) -> None:
    if steps > MAX_STEPS or episodes > MAX_EPISODES:
        raise BadDataError(
            f"it passes the limit of {MAX_STEPS:,} steps or {MAX_EPISODES:,} episodes in all."
        )


def _named(name: str, arrays: Mapping[str, Array | LazyVideo]) -> list[str]:
    if not (paths := naming.paths_named(name, arrays)):
        raise BadDataError(f"it has no {name:.100}. Its arrays are: {naming.listing(arrays)}.")
    return paths


def _with_rows(entry: Entry) -> set[str]:
    return {path for path, array in entry.arrays.items() if array.shape[:1] > (1,)}


def _table(path: str, array: Array | LazyVideo) -> NDArray[Any]:
    if array.dtype.kind not in "biuf" or not all(array.shape):
        raise BadDataError(f"{path} is not a table of numbers.")
    return whole(path, array).reshape(array.shape[0], -1)


def _lack(label: str, path: str) -> str:
    return f"{label}: it lacks the observation {naming.part_name(path)}, which other episodes have"


def _misfit(path: str, found: Found, array: Array | LazyVideo, steps: int) -> str | None:
    name = naming.part_name(path)
    if array.shape[:1] not in ((steps,), (steps + 1,)):
        return f"it has {sum(array.shape[:1])} observations but {steps} actions, in {name}"
    if not found.camera and array.shape[1:] != found.shape[1:]:
        return f"{name} has shape {array.shape[1:]}, not {found.shape[1:]}"
    return None


def _note_spoilt(found: Found, table: NDArray[Any], label: str) -> None:
    is_spoilt = ~(np.abs(table.astype(np.float64)) < MAX_READING)
    for column in np.flatnonzero(is_spoilt.any(axis=0)).tolist():
        found.spoilt[column] += 1
        found.spoilt_at.setdefault(column, f"{label}: step {is_spoilt[:, column].argmax()}")
