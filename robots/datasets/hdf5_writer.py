"""Writes robomimic's HDF5, with Sirius's `action_modes`.

An episode that was imported from a tree of arrays gets those back first. What robomimic needs
besides is added wherever the path is still free.
"""

import json
import re
from collections.abc import Iterable
from importlib.metadata import version
from itertools import chain
from pathlib import Path
from typing import Any

import h5py
import msgspec
import numpy as np

from robots.datasets._arrays import hdf5_origin
from robots.datasets._arrays.hdf5_origin import is_free, write_array
from robots.datasets.extras import Curated, action_modes, excluded_steps, extras_of, named_columns
from robots.datasets.hdf5_reader import NATIVE_ACTIONS, OWN, ROBOSUITE_TYPE, STATES
from robots.datasets.source import ROBOT, OwnTask
from robots.tasks import matching, names
from robots.tasks.description import describe
from robots.tasks.spec import Task
from robots.tasks.suite_settings import make_arguments
from thrifty.episode import Outcome
from thrifty.parts import number_parts, picture_parts, split_rows

GYM_TYPE = 2
UNIT_ACTIONS = "actions_normalized"  # Within [-1, 1], where `actions` is as a file had it.


def write_robomimic(path: Path, task: Task, episodes: Iterable[Curated]) -> None:
    """Write a task's episodes to a new HDF5 file in robomimic's layout."""
    # The format of HDF5 1.8 is the first with room for an attribute of over 64 KB.
    with h5py.File(path, "w", libver=("v108", "v110")) as file:
        data, total, number = file.create_group("data"), 0, 0
        origins, has_own_actions = hdf5_origin.Origins(file), False
        for curated in episodes:
            curated = curated._replace(episode=matching.in_parts(task, curated.episode))
            origin = hdf5_origin.tree_of(curated.episode)
            # An imported episode keeps its name, unless that would put it before an earlier one.
            if origin and (own := re.fullmatch(r"demo_(0|[1-9]\d{0,8})", origin.label)):
                number = max(number, int(own[1]))
            demo = data.create_group(f"demo_{number}")
            origins.write(demo, curated.episode)
            has_own_actions |= "actions" not in demo
            _Demo(demo, task, curated).write()
            total, number = total + len(curated.episode), number + 1
        origins.finish()
        for demo in data.values() if has_own_actions else ():
            if UNIT_ACTIONS in demo:  # `actions` must have one unit throughout the file.
                del demo["actions"]
                demo["actions"] = demo[UNIT_ACTIONS]
        _set(data, "total", total)
        if "env_args" not in data.attrs:
            data.attrs["env_args"] = json.dumps(_env_args(task))
        data.attrs[OWN] = msgspec.json.encode(OwnTask(task.name, describe(task))).decode()


class _Demo:
    def __init__(self, group: h5py.Group, task: Task, curated: Curated) -> None:
        self._group, self._task, self._curated = group, task, curated
        self._episode = curated.episode
        self._added: list[str] = []

    def write(self) -> None:
        group, episode = self._group, self._episode
        is_last = np.arange(len(episode)) == len(episode) - 1
        _set(group, "num_samples", len(episode))
        if episode.outcome is not Outcome.UNMARKED or not episode.origin:
            _set(group, "success", episode.success)
        if sentence := episode.sentence or self._task.goal:
            group.attrs.setdefault("language_instruction", sentence)
        self._write_actions()
        self._add("rewards", (is_last & episode.success).astype(np.float64))
        self._add("dones", is_last.astype(np.int64))
        self._write_modes()
        if not self._task.name.startswith(names.ROBOSUITE):
            self._add(STATES, episode.measurements)
        elif episode.states is not None and episode.scene:
            self._add(STATES, episode.states[:, self._task.observation_size :])
            if "<" not in str(group.attrs.get("model_file")):  # It may name a file that is gone.
                group.attrs["model_file"] = episode.scene
        self._write_numbers()
        self._write_cameras()
        arrays, fields = extras_of(self._curated)
        own = group.require_group(OWN)
        own.update(arrays)
        own.attrs["fields"] = json.dumps(fields)
        layout = {
            "added": self._added,
            "cameras": {part.name: part.kind for part in picture_parts(episode.parts)},
            "final": [name for name, video in episode.videos.items() if len(video) > len(episode)],
        }
        own.attrs["layout"] = json.dumps(layout)

    def _add(self, path: str, values: Any, labels: tuple[str, ...] = ()) -> None:
        """Write an array, or link to a dataset, unless the episode's file had its own there."""
        if is_free(self._group, path):
            if isinstance(values, h5py.Dataset):
                self._group[path] = values
            else:
                write_array(self._group, path, values)
                if labels:
                    self._group[path].attrs["names"] = labels
            self._added.append(path)

    def _holds(self, path: str, values: Any) -> bool:
        found = self._group.get(path) if not is_free(self._group, path) else None
        if not isinstance(found, h5py.Dataset) or not found.shape:
            return False
        return np.array_equal(np.ravel(found[: len(values)]), values.ravel())

    def _write_actions(self) -> None:
        episode, labels = self._episode, self._episode.action_names
        self._add("actions", episode.actions, labels)  # robomimic needs them within [-1, 1].
        if not self._holds("actions", episode.actions):
            self._add(UNIT_ACTIONS, episode.actions, labels)
        if UNIT_ACTIONS in self._group or not self._holds("actions", episode.native_actions):
            self._group.pop(NATIVE_ACTIONS, None)
            self._add(NATIVE_ACTIONS, episode.native_actions, labels)

    def _write_modes(self) -> None:
        """Write who acted. Excluded steps are labelled as the robot's, so that none is imitated."""
        episode, is_excluded, interventions = self._curated
        self._add("action_modes", action_modes(episode))
        steps = excluded_steps(episode, interventions) | is_excluded
        if steps.any():
            self._add("excluded", steps)
            for name in ("action_modes", "intv_labels"):
                if isinstance(modes := self._group.get(name), h5py.Dataset):
                    values = modes[()]
                    values[: len(steps)][steps] = ROBOT
                    modes[...] = values

    def _write_numbers(self) -> None:
        """Write `obs` and `next_obs`. If the last `next_obs` is not known, it repeats `obs`."""
        episode = self._episode
        seen, final = episode.observations, episode.final_observation
        after = np.concatenate([seen[1:], seen[-1:] if final is None else final[None]])
        labels = {part.name: part.names for part in number_parts(episode.parts)}
        for group, rows in (("obs", seen), ("next_obs", after)):
            # Release 0.1.0 wrote a task with no columns as one array, which programs still read.
            plain = named_columns(self._task, rows) if rows.size else {}
            for name, values in (plain | split_rows(episode.parts, rows)).items():
                values = values[:, None] if values.ndim == 1 else values
                self._add(path := f"{group}/{name}", values, labels.get(name, ()))
                if group == "obs" and name in labels and not self._holds(path, values):
                    write_array(self._group, f"{OWN}/{path}", values)

    def _write_cameras(self) -> None:
        episode, steps = self._episode, np.arange(len(self._episode))
        origin = hdf5_origin.tree_of(episode)
        roles = origin.roles.items() if origin else ()
        for name, video in episode.videos.items():
            path, before = f"obs/{name}", video.take(steps)
            given = [self._group.get(each) for each, role in roles if role == name]
            alike = (
                each
                for each in given
                if each and (each.shape, each.dtype) == (before.shape, before.dtype)
            )
            self._add(path, next(chain(alike, [before])))
            if not isinstance(self._group.get(path), h5py.Dataset) or (
                path not in self._added and (path, name) not in roles
            ):
                write_array(self._group, f"{OWN}/{path}", before)
            self._add(f"next_{path}", video.take(np.minimum(steps + 1, len(video) - 1)))


def _set(holder: h5py.Group, name: str, value: Any) -> None:
    """Set an attribute, unless an imported one has this value already, in its own dtype."""
    if name not in holder.attrs or not np.array_equal(np.ravel(holder.attrs[name]), [value]):
        holder.attrs[name] = value


def _env_args(task: Task) -> dict[str, Any]:
    if not task.name.startswith(names.ROBOSUITE):
        env_name = task.name.removeprefix(names.GYMNASIUM)
        return {"env_name": env_name, "type": GYM_TYPE, "env_kwargs": {}}
    _, env_name, robot = task.name.split(":")
    return {
        "env_name": env_name,
        "type": ROBOSUITE_TYPE,
        "env_version": version("robosuite"),
        "env_kwargs": make_arguments(robot, json.loads(task.settings or "{}")),
    }
