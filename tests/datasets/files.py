"""Datasets as other tools lay them out, written here without our own writers."""

import json
from dataclasses import fields

import h5py
import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq

from robots.datasets.choices import Choices
from robots.datasets.reading import open_dataset

_NOT_COMPARED = {"users", "policy_version", "origin", "videos"}
_NOT_IN_FORMAT_1 = {"parts", "native_actions", "action_names", "times", "proposed_actions"}


def steps_of(number, length=None):
    """Episode `number` has that many steps, plus two."""
    rng = np.random.default_rng(number)
    length = number + 2 if length is None else length
    return rng.normal(size=(length, 3)), rng.uniform(-1, 1, (length, 2))


def robomimic_file(path, numbers=(0, 1), dtype="f8", edit=None):
    with h5py.File(path, "w") as file:
        data = file.create_group("data")
        for number in numbers:
            seen, actions = steps_of(number)
            data[f"demo_{number}/actions"] = actions.astype(dtype)
            data[f"demo_{number}/obs/hand"] = seen[:, :2].astype(dtype)
            data[f"demo_{number}/obs/lid"] = seen[:, 2].astype(dtype)
        if edit:
            edit(data)
    return path


def lerobot_folder(folder, numbers=(0, 1), edit=None, **info):
    rows = [
        {"episode_index": n, "frame_index": at, "observation.state": seen, "action": action}
        for n in numbers
        for at, (seen, action) in enumerate(zip(*map(np.float32, steps_of(n)), strict=True))
    ]
    listed = [{"episode_index": n, "length": n + 2} for n in numbers]
    features = {
        "action": {"dtype": "float32", "shape": [2]},
        "observation.state": {"dtype": "float32", "shape": [3]},
    }
    if edit:
        edit(rows, listed, features)
    for name, table in (("data", rows), ("meta/episodes", listed)):
        (folder / name / "chunk-000").mkdir(parents=True)
        pq.write_table(pa.Table.from_pylist(table), folder / name / "chunk-000/file-000.parquet")
    info = {"codebase_version": "v3.0", "fps": 30, "features": features} | info
    (folder / "meta/info.json").write_text(json.dumps(info))
    return folder


def read_all(path, task=None, observations=()):
    """As a new dataset: task, unless one is given."""
    with open_dataset(path) as dataset:
        task = task or dataset.described("dataset:new", observations).task("dataset:new")
        return [curated.episode for curated in dataset.episodes(task)]


def read_whole(path, task=None, **choices):
    """Return the task, its episodes with every part, and the import's remarks as one text."""
    with open_dataset(path, choices=Choices(**choices)) as dataset:
        task = task or dataset.described("dataset:new", ()).task("dataset:new")
        episodes = [curated.episode for curated in dataset.whole_episodes(task)]
        return task, episodes, " ".join(dataset.remarks())


def assert_same_episodes(found, expected):
    """Accounts and policy versions belong to the server that stored them.

    An episode of format 1 gains names on the way.
    """
    assert len(found) == len(expected) > 0
    for ours, theirs in zip(found, expected, strict=True):
        unknown = set() if theirs.parts else _NOT_IN_FORMAT_1
        for name in {field.name for field in fields(ours)} - unknown - _NOT_COMPARED:
            first, second = getattr(ours, name), getattr(theirs, name)
            if isinstance(second, np.ndarray):
                np.testing.assert_allclose(first, second, rtol=0, atol=1e-12, err_msg=name)
            else:
                assert first == second, name
        if theirs.parts:
            assert ours.videos.keys() == theirs.videos.keys()
            for name, video in theirs.videos.items():
                np.testing.assert_array_equal(ours.videos[name], video, err_msg=name)


def add_video(rows, listed, features):
    features["observation.images.top"] = {"dtype": "video", "shape": [48, 80, 3]}
    for entry, start_s in zip(listed, (0, 2 / 30), strict=True):
        place = {"chunk_index": 0, "file_index": 0, "from_timestamp": start_s}
        entry |= {f"videos/observation.images.top/{name}": at for name, at in place.items()}


def hdf5_file(path, arrays, **attributes):
    with h5py.File(path, "w") as file:
        file.update(arrays)
        file.attrs.update(attributes)
    return path
