"""Writes robomimic's HDF5, with Sirius's `action_modes`."""

import json
from collections.abc import Iterable
from importlib.metadata import version
from pathlib import Path
from typing import Any

import h5py
import msgspec
import numpy as np

from robots.datasets.extras import Curated, action_modes, extras_of, named_columns
from robots.datasets.hdf5_reader import NATIVE_ACTIONS, OWN, ROBOSUITE_TYPE, STATES
from robots.datasets.source import OwnTask
from robots.tasks import names
from robots.tasks.description import describe
from robots.tasks.spec import Task
from robots.tasks.suite_settings import make_arguments
from thrifty.episode import Episode

GYM_TYPE = 2


def write_robomimic(path: Path, task: Task, episodes: Iterable[Curated]) -> None:
    with h5py.File(path, "w") as file:
        data, total = file.create_group("data"), 0
        for number, curated in enumerate(episodes):
            _write_episode(data.create_group(f"demo_{number}"), task, curated)
            total += len(curated.episode)
        data.attrs["total"] = total
        data.attrs["env_args"] = json.dumps(_env_args(task))
        data.attrs[OWN] = msgspec.json.encode(OwnTask(task.name, describe(task))).decode()


def _write_episode(demo: h5py.Group, task: Task, curated: Curated) -> None:
    episode = curated.episode
    is_last = np.arange(len(episode)) == len(episode) - 1
    demo.attrs["num_samples"] = len(episode)
    demo.attrs["success"] = episode.success
    demo["actions"] = episode.actions  # robomimic's policies need them within [-1, 1].
    if not np.array_equal(native := task.actions.to_native(episode.actions), episode.actions):
        demo[NATIVE_ACTIONS] = native
    demo["rewards"] = (is_last & episode.success).astype(np.float64)
    demo["dones"] = is_last.astype(np.int64)
    demo["action_modes"] = action_modes(episode)
    if not task.name.startswith(names.ROBOSUITE):
        demo[STATES] = episode.measurements
    elif episode.states is not None and episode.scene:
        demo[STATES] = episode.states[:, task.observation_size :]
        demo.attrs["model_file"] = episode.scene
    for group, observations in zip(("obs", "next_obs"), _observations(task, episode), strict=True):
        for name, values in observations.items():
            packing = "gzip" if values.ndim > 2 else None
            demo.create_dataset(f"{group}/{name}", data=values, compression=packing)
    arrays, fields = extras_of(curated)
    own = demo.create_group(OWN)
    own.update(arrays)
    own.attrs["fields"] = json.dumps(fields)


def _observations(task: Task, episode: Episode) -> list[dict[str, Any]]:
    """Before and after each step. Where the very last is not known, the one before stands in."""
    seen, final, states = episode.observations, episode.final_observation, episode.states
    after = np.concatenate([seen[1:], seen[-1:] if final is None else final[None]])
    if not task.sees_images:
        return [named_columns(task, seen), named_columns(task, after)]
    later = None if states is None else np.concatenate([states[1:], states[-1:]])
    pairs = (seen, states), (after, later)
    return [{task.image_name: images, **named_columns(task, rows)} for images, rows in pairs]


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
