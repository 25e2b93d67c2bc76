"""An HDF5 export gives back what an imported file held, and holds all of any other episode."""

import json
from dataclasses import replace

import h5py
import numpy as np
import pytest

from robots.datasets.extras import Curated
from robots.datasets.hdf5_writer import write_robomimic
from robots.datasets.reading import open_dataset
from robots.tasks import PEG_INSERTION
from tests import examples
from tests.datasets.files import assert_same_episodes, hdf5_file, read_whole, robomimic_file
from tests.datasets.test_layouts import CUTS, DONE, SEEN, TABLE, jpeg_of
from thrifty.episode import Outcome
from thrifty.episode_file import dump_episode, load_episode

PICTURES = np.random.default_rng(0).integers(0, 256, (12, 20, 24, 3), np.uint8)


def exported(source, out, **choices):
    """Import, store and export a file. Importing the export must give the same episodes."""
    task, episodes, _ = read_whole(source, **choices)
    stored = [load_episode(dump_episode(episode)) for episode in episodes]
    write_robomimic(out, task, map(Curated, stored))
    assert_same_episodes(read_whole(out)[1], episodes)
    return out


def assert_within(given, found):
    """Every group, array and attribute of `given` is in `found`, with its dtype and values."""
    for name in given.attrs:
        assert found.attrs.get_id(name).dtype == given.attrs.get_id(name).dtype, name
        np.testing.assert_array_equal(found.attrs[name], given.attrs[name], name, strict=True)
    if isinstance(given, h5py.Group):
        for name in given:
            assert_within(given[name], found[name])
        return
    assert (found.shape, found.dtype, found.dtype.metadata) == (
        given.shape,
        given.dtype,
        given.dtype.metadata,
    ), given.name
    rows = zip(found, given, strict=True) if given.dtype.hasobject and given.shape else ()
    for ours, theirs in rows or [(found[()], given[()])]:
        np.testing.assert_array_equal(ours, theirs, given.name)


def assert_comes_back(source, folder, **choices):
    first = exported(source, folder / "first", **choices)
    for out in (first, exported(first, folder / "second")):
        with h5py.File(source) as given, h5py.File(out) as found:
            assert_within(given, found)
            demos = found["data"].values()
            assert found["data"].attrs["total"] == sum(len(demo["actions"]) for demo in demos)


def with_everything(data):
    for name, demo in data.items():
        steps = len(demo["actions"])
        demo["actions"][...] *= 90
        demo["obs/top"], demo["next_obs/top"] = PICTURES[:steps], PICTURES[1 : steps + 1]
        demo["obs/wrist/rgb"] = PICTURES[:steps].transpose(0, 3, 1, 2) / 255
        demo["obs/depth"] = PICTURES[:steps, ..., :1].astype("u2") * 9
        demo["obs/unplugged"] = np.full((steps, 2), np.nan, "f2")
        demo["rewards"], demo["seed"] = np.linspace(0, 1, steps, dtype=">f4"), 7
        demo["notes"], demo["operator"] = ["é", "", name], "Ada"
        demo["contacts"] = np.zeros(2, [("link", "S4"), ("force", "f4", 3)])
        demo.create_group("unused").attrs["gains"] = np.float32([[1, np.nan]])
        demo["obs/hand"].attrs["units"] = ["m", "m"]
        demo.attrs.update(num_samples=np.int32(steps), camera_info=np.bytes_("{}"))
    data.attrs.update(env_args=json.dumps({"env_name": "Own", "type": 2}), date="1-2-2024")
    data.file["mask/train"], data.file["mask/valid"] = (
        np.bytes_(["demo_4", "demo_1"]),
        np.bytes_([]),
    )
    data.file["calibration"], data.file.attrs["version"] = np.eye(4), np.uint8(3)


def test_a_robomimic_file_with_everything(tmp_path):
    assert_comes_back(robomimic_file(tmp_path / "f", (1, 2, 4), "f4", with_everything), tmp_path)


@pytest.mark.parametrize(
    "name", ["isaac-mimic-reach", "robomimic-isaac-stack", "robosuite-lift-panda"]
)
def test_the_files_of_other_labs(tmp_path, outside_data, name):
    assert_comes_back(outside_data / f"{name}.hdf5", tmp_path)


LAYOUTS = {
    "D4RL": TABLE | CUTS["D4RL"] | {"infos/goal": TABLE["actions"], "metadata/algorithm": "SAC"},
    "Minari": {
        f"episode_{n}/{name}": values
        for n in range(3)
        for name, values in (("observations", SEEN[n]), ("actions", DONE[n][:-1]))
    },
    "numbered": {f"{k}_{n}": v[n] for n in range(3) for k, v in (("obs", SEEN), ("act", DONE))},
    "stacked": {"obs": np.array([SEEN[0]] * 2), "actions": np.array([DONE[0], -DONE[0]])},
    "ALOHA": {"observations/images/top": PICTURES[:9], "action": DONE[0], "qpos": SEEN[0]},
}


@pytest.mark.parametrize("arrays", LAYOUTS.values(), ids=LAYOUTS)
def test_other_layouts_are_at_their_old_paths_too(tmp_path, arrays):
    source = hdf5_file(tmp_path / "f", arrays, sim=True)
    out = exported(source, tmp_path / "out")
    with h5py.File(source) as given, h5py.File(out) as found:
        assert_within(given, found)
        assert found["data/demo_0/obs"] and found["data/demo_0/actions"]


def test_each_file_of_a_folder_becomes_a_group(tmp_path):
    (folder := tmp_path / "in").mkdir()
    for n in range(2):
        path = hdf5_file(folder / f"episode_{n}.hdf5", {"action": DONE[n]}, operator=str(n))
        with h5py.File(path, "a") as file:
            rows = file.create_dataset("images/top", (len(DONE[n]),), h5py.vlen_dtype("u1"))
            for step in range(len(rows)):
                rows[step] = jpeg_of((20 * step, n, 0))
    with h5py.File(exported(folder, tmp_path / "out")) as found:
        for n in range(2):
            with h5py.File(folder / f"episode_{n}.hdf5") as given:
                assert_within(given, found[f"data/demo_{n}"])
        assert found["data/demo_0/obs/images.top"].shape == (9, 32, 48, 3)


def test_a_part_of_a_file_keeps_its_masks_true_and_a_later_verdict_wins(tmp_path):
    def succeed(data):
        with_everything(data)
        data["demo_4"].attrs["success"] = True

    task, episodes, _ = read_whole(robomimic_file(tmp_path / "f", (1, 2, 4), edit=succeed))
    failed = replace(episodes[2], outcome=Outcome.FAILURE)
    write_robomimic(tmp_path / "out", task, [Curated(episodes[1]), Curated(failed)])
    with h5py.File(tmp_path / "out") as file:
        assert file["mask/train"][:].tolist() == [b"demo_4"]
        assert not file["data/demo_4"].attrs["success"]


def test_actions_have_one_unit_where_imported_and_recorded_episodes_mix(tmp_path):
    task, [imported], _ = read_whole(robomimic_file(tmp_path / "f", [1], edit=with_everything))
    write_robomimic(tmp_path / "out", task, map(Curated, [imported, imported.only(slice(2))]))
    with h5py.File(tmp_path / "out") as file:
        first, second = file["data"].values()
        np.testing.assert_array_equal(first["actions"][:2], second["actions"])
        np.testing.assert_array_equal(first["actions_native"], imported.native_actions)
        assert second["obs/top"].shape == (2, 20, 24, 3)
        np.testing.assert_array_equal(
            second["next_obs/depth"], imported.videos["depth"].take([1, 2])
        )


def test_an_export_of_actions_that_were_clipped_imports_again(tmp_path):
    task, [episode], _ = read_whole(robomimic_file(tmp_path / "f", [1]))
    native = episode.native_actions * 3.75
    clipped = replace(episode, native_actions=native, actions=native.clip(-1, 1), origin=None)
    write_robomimic(tmp_path / "out", task, [Curated(clipped)])
    assert_same_episodes(read_whole(tmp_path / "out")[1], [clipped])


def test_an_excluded_correction_is_not_offered_and_comes_back_excluded(tmp_path):
    episode = examples.episode("rpprpr")
    write_robomimic(tmp_path / "out", PEG_INSERTION, [Curated(episode, False, [0])])
    with open_dataset(tmp_path / "out") as dataset:
        [again] = dataset.whole_episodes(PEG_INSERTION)
    assert (again.episode.interventions, again.excluded_interventions) == (2, [0])
    write_robomimic(tmp_path / "again", PEG_INSERTION, [again, again._replace(is_excluded=True)])
    with h5py.File(tmp_path / "again") as file:
        assert file["data/demo_0/action_modes"][:].tolist() == [0, 0, 0, 0, 1, 0]
        assert file["data/demo_0/excluded"][:].tolist() == [0, 1, 1, 0, 0, 0]
        assert not file["data/demo_1/action_modes"][:].any()
        np.testing.assert_array_equal(file["data/demo_0/obs/state"], episode.observations)
        assert list(file["data/demo_0/obs/ring_pos"].attrs["names"]) == ["x", "y", "z"]


def test_the_labels_of_an_imported_correction_are_cleared_once_it_is_excluded(tmp_path):
    def label(data):
        data["demo_2/intv_labels"] = [-10, 1, 0, 1]

    task, [episode], _ = read_whole(robomimic_file(tmp_path / "f", [2], edit=label))
    write_robomimic(tmp_path / "out", task, [Curated(episode, False, [1])])
    with h5py.File(tmp_path / "out") as file:
        assert file["data/demo_2/intv_labels"][:].tolist() == [-10, 1, 0, 0]
