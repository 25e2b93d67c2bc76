"""robosuite's demo.hdf5 and robomimic's HDF5, which is the same with observations added."""

import json
import math
import re
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import h5py
import numpy as np

from robots.datasets import hdf5_guard as guard
from robots.datasets.source import (
    MAX_EPISODES,
    Extras,
    Recording,
    Source,
    Wanted,
    blaming,
    check_piece,
    natural_order,
    read_own_task,
)
from robots.pictures import as_policy_image
from robots.tasks import names
from robots.tasks.description import plain_name
from robots.tasks.spaces import is_image_shape
from thrifty.arrays import Image
from thrifty.errors import BadDataError
from thrifty.vision import PIXELS

OWN = "thriftyweb"  # The attribute of `data`, and the group in each episode, that our exports add.
NATIVE_ACTIONS = "actions_native"
STATES = "states"
ROBOSUITE_TYPE = 1
MAX_OBSERVATIONS = 1000
MAX_DEPTH = 3
_BLOCK_BYTES = 16 * 2**20


class Hdf5Source(Source):
    def __init__(self, path: Path) -> None:
        self._file = h5py.File(path, "r", locking=False)
        self._models = path.parent / "models"
        try:
            self._look_inside()
        except BaseException:
            self.close()
            raise

    def close(self) -> None:
        self._file.close()

    def _look_inside(self) -> None:
        if (data := guard.subgroup(self._file, "data")) is None:
            raise BadDataError("it has no `data` group, so it holds no episodes.")
        if len(data) > MAX_EPISODES:
            raise BadDataError(f"it has over {MAX_EPISODES:,} episodes, which is the limit.")
        self._data, self._names = data, sorted(data, key=natural_order)
        self._read_origin()
        self._paths: dict[str, tuple[str, ...]] = {}
        self.shapes = {}
        for name in self._names:
            with blaming(name):
                demo = guard.subgroup(data, name)
                if (actions := guard.table(demo, "actions")) is not None and len(actions):
                    self._read_layout(demo)
                    break

    def _read_origin(self) -> None:
        data = self._data
        if own := guard.text(data, OWN):
            self.own_task = read_own_task(own)
        described = _json_object(data, "env_args")
        arguments = described.get("env_kwargs") or _json_object(data, "env_info")
        env = described.get("env_name") or guard.text(data, "env") or arguments.get("env_name")
        self.rate_hz = arguments.get("control_freq")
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
                robot = "+".join(robots) if isinstance(robots, list) else robots
                self.origin = f"{names.ROBOSUITE}{env}:{robot}"

    def _read_layout(self, demo: h5py.Group) -> None:
        groups: list[tuple[str, ...]] = (
            [("obs",)] if guard.subgroup(demo, "obs") is not None else []
        )
        if guard.table(demo, "obs") is not None:
            self._paths["state"] = ("obs",)
        looked_at = 0
        while groups:
            path, group = groups.pop(0), demo
            for name in path:
                group = guard.subgroup(group, name)
            for name in group:
                if (looked_at := looked_at + 1) > MAX_OBSERVATIONS:
                    raise BadDataError(f"it has over {MAX_OBSERVATIONS:,} observations.")
                if guard.table(group, name) is not None:
                    self._paths[plain_name(".".join((*path[1:], name)))] = (*path, name)
                elif guard.subgroup(group, name) is not None and len(path) < MAX_DEPTH:
                    groups.append((*path, name))
        self.has_simulator_states = guard.table(demo, STATES) is not None
        if self.has_simulator_states and not self._paths:
            self._paths[STATES] = (STATES,)
        self.shapes = {name: self._table(demo, name).shape[1:] for name in sorted(self._paths)}
        self.images = tuple(name for name, shape in self.shapes.items() if is_image_shape(shape))

    def recordings(self, wanted: Wanted) -> Iterator[tuple[str, Recording]]:
        for name in self._names:
            with blaming(name):
                demo = guard.subgroup(self._data, name)
                recording = None if demo is None else self._recording(demo, wanted)
            if recording:
                yield name, recording

    def _recording(self, demo: h5py.Group, wanted: Wanted) -> Recording:
        actions = _first_table(demo, NATIVE_ACTIONS, "actions")
        if actions is None or not len(actions):
            # A recorder can store a first state and then be stopped.
            others = (guard.table(demo, *path) for path in [(STATES,), *self._paths.values()])
            if any(table is not None and len(table) > 1 for table in others):
                raise BadDataError("it has states or observations, but no `actions`.")
            return Recording(actions=np.zeros((0, 0)))
        modes, rewards = (
            _first_table(demo, "action_modes", "intv_labels"),
            guard.table(demo, "rewards"),
        )
        states = guard.table(demo, STATES) if wanted.simulator else None
        if wanted.simulator and states is None:
            raise BadDataError("it has no table of `states`.")
        success = demo.attrs.get("success")
        return Recording(
            actions=guard.rows(actions),
            columns=[self._observations(demo, name, guard.rows) for name in wanted.columns],
            images=self._observations(demo, wanted.image, _images) if wanted.image else None,
            simulator_states=None if states is None else guard.rows(states),
            model=_model(demo, self._models) if wanted.simulator else None,
            modes=None if modes is None else guard.rows(modes).ravel().astype(int),
            success=bool(success) if isinstance(success, np.bool_ | np.number) else None,
            is_rewarded=rewards is not None and bool((guard.rows(rewards) > 0).any()),
            extras=_extras(demo) if wanted.extras else None,
        )

    def _table(self, demo: h5py.Group, name: str) -> h5py.Dataset:
        if (found := guard.table(demo, *self._paths[name])) is None:
            raise BadDataError(f"it lacks the observation {name}, which other episodes have.")
        return found

    def _observations(self, demo: h5py.Group, name: str, read: Any) -> Any:
        """With the last row of `next_obs`, if there is one."""
        before, (top, *path) = self._table(demo, name), self._paths[name]
        if before.shape[1:] != self.shapes[name]:
            raise BadDataError(f"{name} has shape {before.shape[1:]}, not {self.shapes[name]}.")
        values, after = read(before), guard.table(demo, f"next_{top}", *path)
        if after is None or after.shape != before.shape or len(before) != len(demo["actions"]):
            return values
        last = as_policy_image(after[-1]) if values.ndim > 2 else np.ravel(after[-1])
        return np.concatenate([values, last[None]])


def _first_table(demo: h5py.Group, *choices: str) -> h5py.Dataset | None:
    tables = [guard.table(demo, name) for name in choices]
    return next((table for table in tables if table is not None), None)


def _images(dataset: h5py.Dataset) -> Image:
    frame_bytes = math.prod(dataset.shape[1:]) * dataset.dtype.itemsize
    check_piece("one image", frame_bytes)
    check_piece("its images", len(dataset) * PIXELS)
    block = max(1, _BLOCK_BYTES // frame_bytes)
    starts = range(0, len(dataset), block)
    return np.array([as_policy_image(frame) for at in starts for frame in dataset[at : at + block]])


def _model(demo: h5py.Group, folder: Path) -> str | None:
    """robosuite 1.0 keeps each in a file of its own, beside the recording. No other is opened."""
    model = guard.text(demo, "model_file") or ""
    if re.fullmatch(r"model_[0-9]{1,9}\.xml", model) and (path := folder / model).is_file():
        check_piece(model, path.stat().st_size)
        return path.read_text(errors="replace")
    return model if "<" in model else None


def _extras(demo: h5py.Group) -> Extras | None:
    if (group := guard.subgroup(demo, OWN)) is None:
        return None
    tables = {name: guard.table(group, name) for name in list(group)[:20]}
    arrays = {name: guard.whole(table) for name, table in tables.items() if table is not None}
    return Extras(arrays, _json_object(group, "fields"))


def _json_object(group: h5py.Group, name: str) -> dict[str, Any]:
    try:
        value = json.loads(guard.text(group, name) or "{}")
    except (ValueError, RecursionError):
        value = None
    if not isinstance(value, dict):
        raise BadDataError(f"its attribute {name} is not a JSON object.")
    return value
