"""Reads HDF5 files, with the conventions of robosuite, robomimic and our own exports."""

import json
import math
import re
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any

import h5py
import numpy as np

from robots.datasets import hdf5_guard as guard
from robots.datasets import naming
from robots.datasets._arrays import trees
from robots.datasets._arrays.attributes import text_of
from robots.datasets._arrays.trees import Contents, Tree, TreeSource, Unread
from robots.datasets.choices import Choices
from robots.datasets.source import (
    Array,
    Entry,
    Extras,
    Stated,
    check_piece,
    read_own_task,
    whole,
)
from robots.tasks import names
from thrifty.errors import BadDataError
from thrifty.parts import picture_parts

OWN = "thriftyweb"  # The attribute of `data`, and the group in each episode, that our exports add.
OWN_COPIES = "thriftyweb_copies"  # An attribute of `data`: the paths that repeat its episodes.
NATIVE_ACTIONS = "actions_native"
STATES = "states"
MASKS = "mask"
ROBOSUITE_TYPE = 1
MAX_OBSERVATIONS = trees.MAX_EPISODE_MEMBERS
MAX_DEPTH = trees.MAX_DEPTH
_ADDED_BY_RELEASE = re.compile(r"(next_)?obs/.*|actions|action_modes|rewards|dones|states")


class Hdf5Source(TreeSource):
    """Reads the episodes of one HDF5 file, in any of the layouts that labs use."""

    format = "hdf5"

    def __init__(self, path: Path, choices: Choices | None = None) -> None:
        self._path = path
        self._masks: dict[str, dict[str, int]] = {}  # For each, the place of each episode in it.
        self._mask_types: dict[str, str] = {}
        self._copies: list[str] = []
        self._keeps_only_successes = False
        super().__init__(choices)
        self.attributes = {**self.attributes, "masks": self._mask_types}
        self.has_simulator_states = False
        for entry in self.entries() if self._root == "data" else ():
            if any(array.shape[:1] > (0,) for array in entry.arrays.values()):
                self.has_simulator_states = STATES in entry.arrays
                break

    @contextmanager
    def _open(self) -> Iterator[Tree]:
        with h5py.File(self._path, "r", locking=False) as file:
            tree = _File(file, self._is_in_episode)
            if isinstance(data := file.get("data", getlink=True), h5py.HardLink) and data:
                copies = text_of(tree.attributes("data").get(OWN_COPIES))
                self._copies = list(map(str, json.loads(copies or "[]")))
            yield tree

    def _is_in_episode(self, path: str) -> bool:
        return path.startswith("data/") or bool(naming.is_action(path) or naming.is_observed(path))

    def _skipped(self) -> list[str]:
        return [*self._copies, *(f"{MASKS}/{name}" for name in self._masks)]

    def _look_at(self, tree: Tree, outside: Contents) -> None:
        held = outside.attributes.get("data", {})
        self._read_origin(held)
        # robosuite's recorder stores an episode only if it succeeded.
        self._keeps_only_successes = "env_info" in held or "repository_version" in held
        for path, array in outside.arrays.items():
            group, _, name = path.partition("/")
            is_list = len(array.shape) == 1 and array.dtype.kind in "OS"
            if group == MASKS and is_list and self._root is not None:
                labels = (text_of(label) or "" for label in whole(path, array))
                self._masks[name] = {label: place for place, label in enumerate(labels)}
                self._mask_types[name] = array.dtype.str

    def _read_origin(self, held: Mapping[str, Any]) -> None:
        if own := text_of(held.get(OWN)):
            self.own_task = read_own_task(own)
        described = _json_object(held, "env_args")
        arguments = described.get("env_kwargs") or _json_object(held, "env_info")
        env = described.get("env_name") or text_of(held.get("env")) or arguments.get("env_name")
        self.rate_hz = arguments.get("control_freq") or _isaac_rate(described.get("sim_args"))
        kind = described.get("type", described.get("env_type", ROBOSUITE_TYPE))
        if self.own_task:
            self.origin = self.own_task.name
        elif env and kind != ROBOSUITE_TYPE:
            self.origin = f"{names.GYMNASIUM}{env}"
        if kind == ROBOSUITE_TYPE and (env or arguments):
            self.robosuite_arguments = arguments | {"env_name": env}
            self.rate_hz = self.rate_hz or 20
            robots = arguments.get("robots")
            if env and robots and not self.own_task:
                self.robot_type = "+".join(robots) if isinstance(robots, list) else str(robots)
                self.origin = f"{names.ROBOSUITE}{env}:{self.robot_type}"

    def _finish(self, entry: Entry, contents: Contents) -> Entry:
        masks = {name: at[entry.label] for name, at in self._masks.items() if entry.label in at}
        model = text_of(contents.attributes[""].get("model_file")) or ""
        entry = replace(
            entry,
            attributes={**entry.attributes, "masks": masks},
            model=partial(_model, model, self._path.parent / "models"),
        )
        if self.own_task:
            return self._own(entry, contents)
        arrays = entry.arrays
        if self._root == "data" and STATES in arrays:
            # The simulator's states stand in for observations only where there are none.
            is_seen = any(map(naming.is_observed, arrays))
            self.stated[STATES] = Stated(role="bookkeeping" if is_seen else "observation")
        is_silent = not any(naming.role_of(path) in ("reward", "success") for path in arrays)
        if self._keeps_only_successes and is_silent and entry.success is None:
            return replace(entry, success=None if self._choices.success else True)
        return entry

    def _own(self, entry: Entry, contents: Contents) -> Entry:
        """Read an episode of our own export, and mark what the export added so it is not stored."""
        assert self.own_task
        task = self.own_task.description.task(self.own_task.name)
        own = contents.attributes.get(OWN, {})
        layout = _json_object(own, "layout")
        arrays = {p: a for p, a in contents.arrays.items() if not p.startswith(f"{OWN}/")}
        added = layout.get("added", list(filter(_ADDED_BY_RELEASE.fullmatch, arrays)))
        if "actions" in arrays:
            arrays.setdefault(NATIVE_ACTIONS, arrays["actions"])
        self.stated[NATIVE_ACTIONS] = Stated(role="action", names=task.action_names)
        kinds = {part.name: part.kind for part in picture_parts(task.parts)}
        for name, kind in layout.get("cameras", kinds).items():
            self.stated[f"obs/{name}"] = Stated(role="observation", name=name, kind=kind)
            if f"next_obs/{name}" in added and name not in layout.get("final", ()):
                arrays.pop(f"next_obs/{name}", None)  # Its last picture only stands in.
        for part in task.parts:
            if not part.is_picture:
                said = Stated(role="observation", name=part.name, kind="numbers", names=part.names)
                self.stated[f"obs/{part.name}"] = said
        for path in arrays:
            arrays[path] = (
                contents.arrays.get(f"{OWN}/{path}", arrays[path]) if "/" in path else arrays[path]
            )
            if not (said := self.stated.get(path, Stated())).role:
                role = naming.role_of(path)
                is_used = role in ("modes", "reward", "success")
                self.stated[path] = replace(said, role=role if is_used else "bookkeeping")
        held = entry.attributes
        attributes = {p: each for p, each in held["attributes"].items() if p.split("/")[0] != OWN}
        groups = [path for path in held["groups"] if path.split("/")[0] != OWN]
        return replace(
            entry,
            arrays=arrays,
            attributes={**held, "attributes": attributes, "groups": groups},
            derived={*added, NATIVE_ACTIONS},
            extras=partial(_extras, contents),
        )


class _File:
    """An open HDF5 file. A link inside an episode is refused, and one elsewhere is skipped."""

    def __init__(self, file: h5py.File, is_needed: Any) -> None:
        self._is_needed = is_needed
        self._groups = {"": file}
        self._last: tuple[str, Any] = "", file
        self._same: dict[Any, Any] = {}  # So that two paths to one dataset give one object.

    def _member(self, path: str) -> Any:
        if path in self._groups or path == self._last[0]:
            return self._groups.get(path, self._last[1])
        parent, _, name = path.rpartition("/")
        if len(self._groups) > trees.MAX_EPISODE_MEMBERS:
            self._groups, self._same = {"": self._groups[""]}, {}
        try:
            found = guard.member(self._member(parent), name)
        except BadDataError as error:
            if self._is_needed(path):
                raise
            raise Unread("a link to other data") from error
        if isinstance(found, h5py.Group):
            self._groups[path] = found
        self._last = path, found
        return found

    def names(self, group: str) -> list[str]:
        return list(self._member(group))

    def array(self, path: str) -> Array | None:
        if isinstance(found := self._member(path), h5py.Group):
            return None
        if not isinstance(found, h5py.Dataset) or found.shape is None:
            raise Unread("no values")
        if found.dtype.hasobject and h5py.check_vlen_dtype(found.dtype) is None:
            raise Unread("references")
        if found.chunks:
            check_piece(f"a chunk of {path}", math.prod(found.chunks) * found.dtype.itemsize)
            _check_filters(path, found)
        if len(found.shape) > 2:
            found = self._same.setdefault(found.id, found)
        array: Array = found
        return array

    def attributes(self, path: str) -> Mapping[str, Any]:
        held, values = self._member(path).attrs, {}
        for name in held:
            try:
                values[name] = held[name]
            except (OSError, TypeError):
                values[name] = None
        return values


def _check_filters(path: str, dataset: h5py.Dataset) -> None:
    plan = dataset.id.get_create_plist()
    for code, _, _, name in map(plan.get_filter, range(plan.get_nfilters())):
        if not h5py.h5z.filter_avail(code):
            raise BadDataError(
                f"{path} is packed with the HDF5 filter {code} ({text_of(name):.40}), which is"
                " not installed. Set HDF5_PLUGIN_PATH to a folder that has it."
            )


def _isaac_rate(arguments: Any) -> float | None:
    try:
        return float(f"{1 / (arguments['dt'] * arguments['decimation']):.5g}")
    except (TypeError, KeyError, ZeroDivisionError):
        return None


def _model(model: str, folder: Path) -> str | None:
    """Return an episode's MuJoCo XML, which robosuite 1.0 keeps in a file beside the recording."""
    if re.fullmatch(r"model_[0-9]{1,9}\.xml", model) and (path := folder / model).is_file():
        check_piece(model, path.stat().st_size)
        return path.read_text(errors="replace")
    return model if "<" in model else None


def _extras(contents: Contents) -> Extras | None:
    if OWN not in contents.groups:
        return None
    arrays = {
        path.removeprefix(f"{OWN}/"): np.asarray(whole(path, array))
        for path, array in contents.arrays.items()
        if path.rpartition("/")[0] == OWN and array.dtype.kind in "biuf"
    }
    return Extras(arrays, _json_object(contents.attributes[OWN], "fields"))


def _json_object(held: Mapping[str, Any], name: str) -> dict[str, Any]:
    try:
        value = json.loads(text_of(held.get(name)) or "{}")
    except (ValueError, RecursionError):
        value = None
    if not isinstance(value, dict):
        raise BadDataError(f"its attribute {name} is not a JSON object.")
    return value
