"""The same three episodes, laid out as each kind of recorder does it."""

import io
import json
import os
import pickle
import shutil
import sys
import tracemalloc

import h5py
import numpy as np
import PIL.Image
import pytest
import zarr

from robots.datasets.reading import open_dataset
from tests.datasets.files import hdf5_file, read_whole, steps_of
from thrifty.episode import Outcome
from thrifty.errors import BadDataError
from thrifty.parts import Part

NUMBERS = (7, 8, 9)
SEEN, DONE = zip(*map(steps_of, NUMBERS), strict=True)
LENGTHS = np.array([len(each) for each in DONE])
ENDS = np.cumsum(LENGTHS)
IS_LAST = np.isin(np.arange(ENDS[-1]), ENDS - 1)
TABLE = {"observations": np.vstack(SEEN), "actions": np.vstack(DONE)}


def assert_three_episodes(path, **choices):
    _, episodes, remarks = read_whole(path, **choices)
    assert len(episodes) == 3
    for episode, seen, done in zip(episodes, SEEN, DONE, strict=True):
        np.testing.assert_array_equal(episode.observations, seen)
        np.testing.assert_array_equal(episode.native_actions, done)
    return episodes, remarks


def npz_file(path, arrays):
    np.savez_compressed(path, **arrays)
    return path.with_name(f"{path.name}.npz")


def replay_buffer(folder, arrays, version=2):
    root = zarr.open_group(folder, mode="w", zarr_format=version)
    for path, values in arrays.items():
        root.create_array(path, data=values, chunks=(4, *values.shape[1:]))
    return folder


def as_buffer(**more):
    steps = {"state": TABLE["observations"], "action": TABLE["actions"], **more}
    return {f"data/{name}": values for name, values in steps.items()} | {"meta/episode_ends": ENDS}


CUTS = {
    "ends": {"episode_ends": ENDS},
    "last rows": {"episode_ends": ENDS - 1},
    "lengths": {"traj_lengths": LENGTHS},
    "starts": {"episode_starts": ENDS - LENGTHS},
    "start flags": {"episode_starts": np.roll(IS_LAST, 1)},
    "numbers": {"episode_id": np.repeat([0, 1, 0], LENGTHS)},
    "dones": {"dones": IS_LAST.astype("f4")[:, None]},
    "dones that stay": {"dones": IS_LAST | np.roll(IS_LAST, -1)},
    "D4RL": {
        "terminals": np.arange(ENDS[-1]) == ENDS[0] - 1,
        "timeouts": np.arange(ENDS[-1]) == ENDS[1] - 1,
    },
    "jumps": {"next_observations": np.vstack([np.vstack([s[1:], s[:1] * 9]) for s in SEEN])},
}


@pytest.mark.parametrize("write", [hdf5_file, npz_file])
@pytest.mark.parametrize("cut", CUTS.values(), ids=CUTS)
def test_one_long_table_is_cut_into_episodes(tmp_path, write, cut):
    _, remarks = assert_three_episodes(write(tmp_path / "f", TABLE | cut))
    assert next(iter(cut)) in remarks


def test_the_user_names_the_array_that_cuts_a_table(tmp_path):
    path = npz_file(tmp_path / "f", TABLE | {"fins": ENDS})
    assert len(read_whole(path)[1]) == 1
    assert_three_episodes(path, episode_ends="fins")
    long = npz_file(tmp_path / "long", {name: each.repeat(70, 0) for name, each in TABLE.items()})
    assert "taken for one episode" in read_whole(long)[2]
    with pytest.raises(BadDataError, match=r"no column ends\. Its arrays are: observations"):
        read_whole(path, episode_ends="ends")
    with pytest.raises(BadDataError, match="episode_ends does not cut its 30 steps"):
        read_whole(npz_file(tmp_path / "g", TABLE | {"episode_ends": ENDS + 5}))


def test_a_table_with_an_observation_after_each_episode_and_a_mark_for_each(tmp_path):
    seen = np.vstack([np.vstack([each, np.full(3, 5.0)]) for each in SEEN])
    arrays = {"obs": seen, "acts": TABLE["actions"], "indices": ENDS[:-1], "success": [1, 0, 1]}
    episodes, _ = assert_three_episodes(npz_file(tmp_path / "f", arrays))
    assert [episode.success for episode in episodes] == [True, False, True]
    assert episodes[1].final_observation.tolist() == [5, 5, 5]


@pytest.mark.parametrize(
    "pattern",
    [
        "episode_{n}/{name}",
        "episodes/{n}/{name}",
        "pick {n}/{name}",
        "{name}_{n}",
        "{name}/{n}",
        "data/robot_run_{n}/{name}",
        "day {n}/demo_0/{name}",
    ],
)
def test_episodes_in_groups_or_in_numbered_arrays(tmp_path, pattern):
    arrays = {
        pattern.format(n=n + 1, name=name): values
        for n in NUMBERS
        for name, values in zip(("observations", "actions"), steps_of(n), strict=True)
    }
    arrays["metadata/calibration"] = np.eye(4)
    episodes, _ = assert_three_episodes(hdf5_file(tmp_path / "f", arrays))
    np.testing.assert_array_equal(episodes[2].origin.arrays["/metadata/calibration"], np.eye(4))


def test_episodes_that_are_stacked_and_padded(tmp_path):
    def stacked(tables):
        return np.array([np.pad(each, ((0, 11 - len(each)), (0, 0))) for each in tables])

    arrays = {"obs": stacked(SEEN), "actions": stacked(DONE), "lengths": LENGTHS}
    assert_three_episodes(npz_file(tmp_path / "f", arrays))


@pytest.mark.parametrize("write", [hdf5_file, npz_file])
def test_a_folder_with_a_file_for_each_episode(tmp_path, write):
    for n in NUMBERS:
        seen, done = steps_of(n)
        write(tmp_path / f"episode_{n + 1}.h5", {"observations/qpos": seen, "action": done})
    write(tmp_path / "statistics.h5", {"mean": np.zeros(3)})
    (tmp_path / "dataset_stats.pkl").write_bytes(pickle.dumps({"mean": np.zeros(3)}))
    (tmp_path / "episode_8_video.mp4").write_bytes(b"")
    _, remarks = assert_three_episodes(tmp_path)
    assert "lack of actions: statistics" in remarks
    assert "1 .mp4 file" in remarks and "1 .pkl file" in remarks


def test_files_of_one_episode_are_one_dataset_and_none_stays_open(tmp_path, monkeypatch):
    monkeypatch.setattr("robots.datasets.opening.MAX_DATASETS", 1)
    for n, fps in enumerate((29.2, 30.1, 30.6)):
        hdf5_file(tmp_path / f"{n}.h5", {"qpos": SEEN[n], "action": DONE[n]}, fps=fps)
    was_open = h5py.h5f.get_obj_count(h5py.h5f.OBJ_ALL, h5py.h5f.OBJ_FILE)
    with open_dataset(tmp_path) as dataset:
        assert (dataset.count, dataset.rate_hz) == (3, 30)
        assert h5py.h5f.get_obj_count(h5py.h5f.OBJ_ALL, h5py.h5f.OBJ_FILE) <= was_open


@pytest.mark.parametrize("version", [2, 3])
@pytest.mark.parametrize("is_zipped", [False, True])
def test_a_zarr_replay_buffer(tmp_path, version, is_zipped):
    pictures = np.random.default_rng(0).integers(0, 256, (ENDS[-1], 20, 24, 3), np.uint8)
    path = replay_buffer(tmp_path / "b.zarr", as_buffer(img=pictures.astype("f4")), version)
    if is_zipped:
        shutil.make_archive(path, "zip", path)
        path = tmp_path / "b.zarr.zip"
    episodes, _ = assert_three_episodes(path)
    np.testing.assert_array_equal(episodes[2].videos["img"], pictures[ENDS[1] :])
    assert {episode.outcome for episode in episodes} == {Outcome.UNMARKED}


class MakesAFolder:
    def __init__(self, path):
        self.path = path

    def __reduce__(self):
        return os.mkdir, (str(self.path),)


def with_codec(folder, codec):
    buffer = replay_buffer(folder / "b.zarr", as_buffer(notes=np.zeros(ENDS[-1])))
    described = json.loads((path := buffer / "data/notes/.zarray").read_text())
    path.write_text(json.dumps(described | {"compressor": {"id": codec}}))
    (path.parent / "0").write_bytes(pickle.dumps(MakesAFolder(folder / "ran")))
    return buffer


def test_nothing_is_unpickled_from_zarr_or_npz(tmp_path):
    notes = np.array([MakesAFolder(tmp_path / "ran")] * ENDS[-1])
    npz = npz_file(tmp_path / "f", TABLE | {"episode_ends": ENDS, "notes": notes})
    for path in (with_codec(tmp_path, "pickle"), npz):
        assert "pickled Python objects" in assert_three_episodes(path)[1]
    with pytest.raises(BadDataError, match="pickled Python objects: actions"):
        read_whole(npz_file(tmp_path / "g", {"actions": notes}))
    assert not (tmp_path / "ran").exists()


@pytest.mark.parametrize(
    ("codec", "cause"),
    [("imagecodecs_jpegxl", "pip install imagecodecs"), ("ours", "'ours', which is not accepted")],
)
def test_a_zarr_codec_that_cannot_be_used_is_named(tmp_path, monkeypatch, codec, cause):
    monkeypatch.setitem(sys.modules, "imagecodecs", None)
    with pytest.raises(BadDataError, match=f"data/notes is packed with.*{cause}"):
        read_whole(with_codec(tmp_path, codec))


def jpeg_of(colour):
    PIL.Image.new("RGB", (48, 32), colour).save(file := io.BytesIO(), "JPEG")
    return np.frombuffer(file.getvalue(), np.uint8)


@pytest.mark.parametrize("packing", ["ALOHA", "strings", "ragged"])
def test_a_camera_of_jpeg_files(tmp_path, packing):
    colours = [(20 * step, 30, 200) for step in range(9)]
    files = [jpeg_of(colour) for colour in colours]
    with h5py.File(hdf5_file(tmp_path / "f", {"action": DONE[0]}), "a") as file:
        if packing == "ALOHA":
            rows = [np.pad(each, (0, 900 - len(each))) for each in files]
            file["observations/images/top"], file["compress_len"] = rows, [list(map(len, files))]
            file.attrs["compress"] = True
            colours = np.flip(colours, axis=1)
        elif packing == "strings":
            file["observations/images/top"] = np.array([each.tobytes() for each in files])
        else:
            rows = file.create_dataset("observations/images/top", (9,), h5py.vlen_dtype("u1"))
            for step, each in enumerate(files):
                rows[step] = each
    task, [episode], _ = read_whole(tmp_path / "f")
    assert task.parts == (Part(name="top", kind="colour", shape=(32, 48, 3), dtype="uint8"),)
    np.testing.assert_allclose(np.asarray(episode.videos["top"])[:, 9, 9], colours, atol=3)


@pytest.mark.parametrize("write", [hdf5_file, npz_file])
def test_a_long_camera_is_never_whole_in_memory(tmp_path, monkeypatch, write):
    monkeypatch.setattr("robots.datasets.source.BLOCK_BYTES", 2**20)
    pictures = np.broadcast_to(np.arange(200, dtype="u1")[:, None, None, None], (200, 240, 240, 3))
    path = write(tmp_path / "f", {"action": np.zeros((200, 2)), "top": pictures})
    tracemalloc.start()
    try:
        [episode] = read_whole(path)[1]
        peak = tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()
    assert episode.videos["top"][199].min() == 199
    assert peak < pictures.nbytes / 3
