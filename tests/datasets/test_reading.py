"""Files as people have them, and the message for each that cannot be read."""

import json
import shutil
import zipfile

import h5py
import numpy as np
import pytest

from robots.datasets import video
from robots.datasets.reading import open_dataset
from robots.tasks.peg_insertion import PEG_INSERTION
from tests.datasets.files import add_video, lerobot_folder, read_all, robomimic_file, steps_of
from thrifty.episode import Actor, Kind, Outcome
from thrifty.errors import BadDataError


def assert_holds(path, numbers):
    episodes = read_all(path)
    assert [len(episode) - 2 for episode in episodes] == list(numbers)
    for number, episode in zip(numbers, episodes, strict=True):
        np.testing.assert_allclose(episode.observations, steps_of(number)[0], atol=1e-6)
        np.testing.assert_allclose(episode.actions, steps_of(number)[1], atol=1e-6)
        assert (episode.kind, episode.outcome) == (Kind.DEMONSTRATION, Outcome.UNMARKED)


@pytest.mark.parametrize("dtype", ["f4", "f8", ">f8"])
@pytest.mark.parametrize("numbers", [range(12), range(1, 12), (2, 10, 33)])
def test_episodes_come_in_the_order_of_their_numbers(tmp_path, numbers, dtype):
    assert_holds(robomimic_file(tmp_path / "mes démos.bin", numbers, dtype), numbers)


@pytest.mark.parametrize("numbers", [range(12), (1, 5)])
def test_a_lerobot_folder(tmp_path, numbers):
    assert_holds(lerobot_folder(tmp_path / "mes démos", numbers), numbers)


@pytest.mark.parametrize("write", [robomimic_file, lerobot_folder])
@pytest.mark.parametrize("inner", ["", "Vidéos/run 1/"])
def test_a_zipped_folder_as_macos_makes_it(tmp_path, write, inner):
    (folder := tmp_path / "folder" / inner).mkdir(parents=True)
    write(folder / "demo.hdf5" if write is robomimic_file else folder)
    path = shutil.make_archive(tmp_path / "all", "zip", tmp_path / "folder")
    with zipfile.ZipFile(path, "a") as archive:
        archive.writestr(f"__MACOSX/{inner}._demo.hdf5", b"\0\5\26\7")
        archive.writestr(".DS_Store", b"\0")
    assert_holds(tmp_path / "all.zip", (0, 1))


def test_a_folder_of_recordings(tmp_path):
    for number in (10, 2):
        (tmp_path / f"day {number}").mkdir()
        robomimic_file(tmp_path / f"day {number}/demo.hdf5", [number])
    (tmp_path / "notes.txt").write_text("Two days.")
    assert_holds(tmp_path, (2, 10))


def test_empty_episodes_are_skipped_and_named(tmp_path):
    def add_empty_ones(data):
        data.create_group("demo_0")
        data["demo_2/actions"] = np.zeros(0)

    path = robomimic_file(tmp_path / "f", (1, 3), edit=add_empty_ones)
    assert_holds(path, (1, 3))
    with open_dataset(path) as dataset:
        assert dataset.empty == ["demo_0", "demo_2"]


def test_sirius_modes_and_rewards_say_who_acted_and_how_it_ended(tmp_path):
    def label(data):
        data["demo_2/action_modes"], data["demo_2/rewards"] = [0, 1, 1, 0], [0, 0, 0, 1]
        data["demo_3/intv_labels"], data["demo_3/rewards"] = [0, -10, 1, 0, 1], np.zeros(5)

    first, second = read_all(robomimic_file(tmp_path / "f", (2, 3), edit=label))
    assert first.actors.tolist() == [Actor.ROBOT, Actor.PERSON, Actor.PERSON, Actor.ROBOT]
    assert (first.kind, first.success, first.interventions) == (Kind.ONLINE, True, 1)
    assert (second.outcome, second.interventions) == (Outcome.FAILURE, 2)


def test_a_camera_is_read_from_the_video_that_joins_the_episodes(tmp_path):
    frames = [np.full((48, 80, 3), 50 * number, np.uint8) for number in range(5)]
    lerobot_folder(tmp_path, edit=add_video)
    video.write_video(tmp_path / "videos/observation.images.top/chunk-000/file-000.mp4", frames, 30)
    episodes = read_all(tmp_path, observations=["observation.images.top"])
    shades = [np.rint(e.observations.mean(axis=(1, 2, 3)) / 50).tolist() for e in episodes]
    assert shades == [[0, 1], [2, 3, 4]]
    np.testing.assert_allclose(episodes[1].states, steps_of(1)[0], atol=1e-6)


def test_actions_in_their_own_units_are_scaled_and_not_clipped(tmp_path):
    def in_degrees(data):
        for demo in data.values():
            demo["actions"][...] *= 90

    with open_dataset(robomimic_file(tmp_path / "f", edit=in_degrees)) as dataset:
        task = dataset.described("dataset:new", ()).task("dataset:new")
        first = next(dataset.episodes(task)).episode
    np.testing.assert_allclose(task.actions.to_native(first.actions), 90 * steps_of(0)[1])


def put(name, value):
    def edit(data):
        data.pop(name, None)
        if value is not None:
            data[name] = value

    return edit


@pytest.mark.parametrize(
    ("edit", "cause"),
    [
        (put("demo_1/actions", [[0, 0], [0, 0], [np.nan, 0]]), "demo_1: step 2 has NaN.* action"),
        (put("demo_1/obs/lid", [0, np.inf, 0]), "demo_1: step 1 has NaN.* observation"),
        (put("demo_1/actions", np.zeros((3, 5))), "demo_1: its actions have 5 numbers, not 2"),
        (put("demo_1/obs/lid", np.zeros(9)), "demo_1: it has 9 observations but 3 actions"),
        (put("demo_1/obs/lid", None), "demo_1: it lacks the observation lid"),
        (put("demo_1/obs/hand", np.zeros((3, 4))), r"demo_1: hand has shape \(4,\), not \(2,\)"),
        (put("demo_1/actions", None), "demo_1: it has .*no .*`actions`"),
        (lambda data: data.clear(), "no episode with any steps"),
        (lambda data: data.attrs.create("env_args", "{"), "env_args is not a JSON object"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_a_wrong_hdf5_file_names_its_cause_and_episode(tmp_path, edit, cause):
    with pytest.raises(BadDataError, match=cause):
        read_all(robomimic_file(tmp_path / "f", edit=edit))


@pytest.mark.parametrize(
    ("edit", "cause"),
    [
        (
            lambda rows, *_: rows[3].update(action=np.float32([np.nan, 0])),
            "episode 1: step 1 .*NaN",
        ),
        (lambda rows, *_: rows[3].update(action=[0.0]), "episode 1: action: .*differ in length"),
        (lambda rows, *_: [row.pop("action") for row in rows], "--action NAME"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_a_wrong_lerobot_folder_names_its_cause_and_episode(tmp_path, edit, cause):
    with pytest.raises(BadDataError, match=cause):
        read_all(lerobot_folder(tmp_path, edit=edit))


def test_a_file_for_another_task_names_both(tmp_path):
    with pytest.raises(BadDataError, match=r"hand \(2,\), lid \(\), but peg_insertion has \(51,\)"):
        read_all(robomimic_file(tmp_path / "f"), PEG_INSERTION)
    named = json.dumps({"env_name": "Door", "type": 1, "env_kwargs": {"robots": "Sawyer"}})
    path = robomimic_file(tmp_path / "g", edit=lambda data: data.attrs.create("env_args", named))
    with pytest.raises(BadDataError, match="of robosuite:Door:Sawyer, not peg_insertion"):
        read_all(path, PEG_INSERTION)


@pytest.mark.parametrize("kind", ["hdf5", "zip", "parquet"])
def test_a_file_cut_anywhere_is_refused(tmp_path, kind):
    if kind == "hdf5":
        path = given = robomimic_file(tmp_path / "f")
    else:
        [path] = (given := lerobot_folder(tmp_path / "f")).glob("data/*/*")
    if kind == "zip":
        shutil.make_archive(tmp_path / "all", "zip", given)
        path = given = tmp_path / "all.zip"
    whole = path.read_bytes()
    for length in np.linspace(9, len(whole) - 1, 25, dtype=int):
        path.write_bytes(whole[:length])
        with pytest.raises(BadDataError, match="cut short"):
            read_all(given)


def test_the_isaac_file_and_the_empty_one(outside_data):
    episodes = read_all(outside_data / "robomimic-isaac-stack.hdf5")
    assert (len(episodes), sum(map(len, episodes))) == (5, 986)
    with h5py.File(outside_data / "robomimic-isaac-stack.hdf5") as file:
        assert (
            episodes[0].actions.shape == file["data/demo_0/actions"].shape == (len(episodes[0]), 8)
        )
    with pytest.raises(BadDataError, match="no `data` group"):
        read_all(outside_data / "robosuite-empty.hdf5")
