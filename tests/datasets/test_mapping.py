"""What the arrays of a file become: parts, actions, times and outcomes."""

from dataclasses import replace

import h5py
import numpy as np
import pytest

from robots.datasets import fitting
from robots.datasets.hdf5_reader import Hdf5Source
from robots.datasets.reading import Dataset, read_demonstrations
from robots.datasets.source import Recording, Source, Wanted
from tests.datasets.files import hdf5_file, lerobot_folder, read_whole, robomimic_file, steps_of
from thrifty.episode import Outcome
from thrifty.errors import BadDataError
from thrifty.learning.data import teaches

SUCCESS, FAILURE, UNMARKED = Outcome.SUCCESS, Outcome.FAILURE, Outcome.UNMARKED
SEEN, DONE = steps_of(10)
PICTURES = np.random.default_rng(0).integers(0, 256, (12, 40, 50, 3), np.uint8)


def one_episode(folder, name="f", attributes=(), **more):
    return hdf5_file(folder / name, {"qpos": SEEN, "action": DONE} | more, **dict(attributes))


def with_column(folder, key, *episodes):
    """A LeRobot dataset whose episodes, of four steps each, have this column."""

    def edit(rows, listed, features):
        rows[:] = [
            rows[0] | {"episode_index": n, "frame_index": at, key: value}
            for n, values in enumerate(episodes)
            for at, value in enumerate(values)
        ]
        listed[:] = [{"episode_index": n, "length": 4} for n in range(len(episodes))]
        features[key] = {"dtype": np.array(episodes).dtype.name, "shape": [1]}

    return lerobot_folder(folder, edit=edit)


def test_next_success_that_is_never_true_gives_failures_and_an_option(tmp_path):
    path = with_column(tmp_path, "next.success", [False] * 4, [False] * 4)
    _, episodes, remarks = read_whole(path)
    assert [episode.outcome for episode in episodes] == [FAILURE, FAILURE]
    assert "nothing to learn from" in remarks and "--outcome success" in remarks
    assert [each.outcome for each in read_whole(path, outcome="success")[1]] == [SUCCESS, SUCCESS]


@pytest.mark.parametrize(
    ("rewards", "outcomes"),
    [
        ([[0, 0, 0, 1], [0, 0, 0, 0], [0, 1, 0, 0]], [SUCCESS, FAILURE, UNMARKED]),
        ([[-1, -1, 0, 0], [-1, -1, -1, -1]], [SUCCESS, FAILURE]),
        ([[0.1, 0.2, 0.6, 1], [0.1, 0.2, 0.1, 0.1]], [UNMARKED, UNMARKED]),
        ([[0, 0, 0, 0], [0, 0, 0, 0]], [UNMARKED, UNMARKED]),
        ([[1, 1, 1, 1], [1, 1, 1, 0]], [UNMARKED, UNMARKED]),
        ([[0, 0, 0, 0], [0, 0, 0, -1]], [UNMARKED, UNMARKED]),
    ],
    ids=["0 and 1", "-1 and 0", "shaped", "left at 0", "for staying up", "for a crash"],
)
@pytest.mark.parametrize("format", ["lerobot", "hdf5"])
def test_rewards_tell_the_outcome_only_by_a_known_convention(tmp_path, format, rewards, outcomes):
    def reward(data):
        for demo, values in zip(data.values(), rewards, strict=True):
            for name in ("actions", "obs/hand", "obs/lid"):
                demo[name] = demo.pop(name)[:4]
            demo["rewards"] = values

    if format == "lerobot":
        path = with_column(tmp_path, "next.reward", *np.float32(rewards))
    else:
        path = robomimic_file(tmp_path / "f", range(2, 2 + len(rewards)), edit=reward)
    _, episodes, remarks = read_whole(path)
    assert [episode.outcome for episode in episodes] == outcomes
    assert ("rewards are not of a kind" in remarks) == (set(outcomes) == {UNMARKED})


def test_the_user_names_what_marks_a_success(tmp_path):
    path = one_episode(tmp_path, attributes={"worked": "False"}, placed=np.arange(12) > 9)
    outcomes = [read_whole(path, success=name)[1][0].outcome for name in (None, "placed", "worked")]
    assert outcomes == [UNMARKED, SUCCESS, FAILURE]
    with pytest.raises(BadDataError, match=r"it has no won\. Its arrays are: action"):
        read_whole(path, success="won")


def test_an_unmarked_demonstration_still_teaches(tmp_path):
    task = read_whole(path := one_episode(tmp_path, top=PICTURES))[0]
    [episode] = read_demonstrations(path, task)
    assert (episode.outcome, episode.parts) == (UNMARKED, ())
    assert teaches(episode)


def test_every_camera_is_kept_at_its_size_and_depth_exactly(tmp_path):
    rng = np.random.default_rng(1)
    wrist = rng.integers(0, 256, (12, 3, 150, 131), np.uint8)
    depth = rng.integers(0, 9000, (12, 40, 50, 1), np.uint16)
    touch = rng.normal(size=(12, 16, 16, 3)).astype("f4")
    floats = (PICTURES / 127.5 - 1).astype("f4")
    task, [episode], _ = read_whole(
        one_episode(tmp_path, wrist=wrist, depth=depth, touch=touch, top=floats)
    )
    assert task.observation_shape == (3 + touch[0].size,)
    expected = {"qpos": SEEN, "touch": touch, "depth": depth[..., 0], "top": PICTURES}
    expected["wrist"] = wrist.transpose(0, 2, 3, 1)
    assert episode.readings.keys() == expected.keys()
    for name, values in expected.items():
        assert episode.readings[name].dtype == values.dtype
        np.testing.assert_array_equal(episode.readings[name], values)


def test_the_user_overrules_what_an_array_is(tmp_path):
    path = one_episode(tmp_path, grid=PICTURES[:, :20, :20], top=PICTURES, log=SEEN)
    task, [episode], remarks = read_whole(
        path, kinds={"grid": "numbers", "top": "bgr", "log": "kept"}
    )
    assert [(p.name, p.kind) for p in task.parts if p.name != "qpos"] == [
        ("grid", "numbers"),
        ("top", "colour"),
    ]
    np.testing.assert_array_equal(episode.videos["top"], PICTURES[..., ::-1])
    np.testing.assert_array_equal(episode.origin.arrays["log"], SEEN)
    assert "Kept for export, and not observed: log." in remarks
    with pytest.raises(BadDataError, match="qpos cannot be depth"):
        read_whole(path, kinds={"qpos": "depth"})


def test_a_black_or_frozen_camera_is_warned_of(tmp_path):
    cameras = {"left": PICTURES // 40, "right": PICTURES[[0] * 12], "frame": PICTURES}
    task, _, remarks = read_whole(one_episode(tmp_path, **cameras))
    assert "left is black in episode 0" in remarks and "right is frozen in episode 0" in remarks
    assert "frame" not in remarks and "frame" in [part.name for part in task.parts]


def test_numbers_that_cannot_be_trained_on_are_only_kept(tmp_path):
    effort, ticks = np.full((12, 3), np.nan), 1_700_000_000 * 10**9 + np.arange(12) * 40_000_000
    force = np.column_stack([SEEN[:, 0], effort[:, 0]])
    path = one_episode(tmp_path, effort=effort, force=force, ticks=ticks, timestamp=ticks)
    task, [episode], remarks = read_whole(path)
    assert [(part.name, part.size) for part in task.parts] == [("force", 1), ("qpos", 3)]
    assert all(f"will see {what}" in remarks for what in ("effort", "1 column of force", "ticks"))
    np.testing.assert_array_equal(episode.origin.arrays["ticks"], ticks)
    np.testing.assert_allclose(episode.times, np.arange(12) / 25)
    assert (task.rate_hz, task.rate_is_guessed) == (25, False)


def test_what_attributes_say_is_in_the_task(tmp_path):
    said = {"fps": "50", "robot_type": "aloha", "language_instruction": "Open it."}
    said |= {"joint_names": ["a", "b", "c"], "action_names": ["left", "right"]}
    task, [episode], _ = read_whole(one_episode(tmp_path, "f", said, action=DONE.astype("f4")))
    assert (task.rate_hz, task.robot_type, task.goal) == (50, "aloha", "Open it.")
    assert (task.parts[0].names, task.action_names) == (("a", "b", "c"), ("left", "right"))
    assert (task.action_dtype, task.action_kinds, episode.sentence) == ("float32", (), "Open it.")
    assert read_whole(one_episode(tmp_path, "g"))[0].rate_is_guessed


def test_another_rate_is_refused_with_both_named_or_resampled(tmp_path):
    task = read_whole(one_episode(tmp_path, "fast", {"fps": 30}))[0]
    slow = one_episode(tmp_path, "slow", {"fps": 15}, top=PICTURES)
    with pytest.raises(BadDataError, match=r"at 15 Hz, but dataset:new runs at 30 Hz.*--resample"):
        read_whole(slow, task)
    [episode] = read_whole(slow, task, resample=True)[1]
    np.testing.assert_array_equal(episode.native_actions, DONE.repeat(2, axis=0))
    np.testing.assert_array_equal(episode.videos["top"], PICTURES.repeat(2, axis=0))
    np.testing.assert_allclose(episode.times, np.arange(24) / 30)
    [halved] = read_whole(slow, task, resample=True, rate_hz=60)[1]
    np.testing.assert_array_equal(halved.observations, SEEN[::2])
    with pytest.raises(BadDataError, match="Its actions are changes"):
        read_whole(slow, replace(task, action_kinds=("change", "place")), resample=True)


def test_joints_in_reverse_order_are_matched_by_name(tmp_path):
    def recording(name, order, joints="abc"):
        said = {"joint_names": list(joints)[order], "action_names": ["x", "grip"][order]}
        native = DONE * [1, 90]
        return one_episode(tmp_path, name, said, qpos=SEEN[:, order], action=native[:, order])

    task, [first], _ = read_whole(recording("f", slice(None)))
    [second] = read_whole(recording("g", slice(None, None, -1)), task)[1]
    for name in ("observations", "actions", "native_actions", "action_names"):
        np.testing.assert_array_equal(getattr(second, name), getattr(first, name))
    with pytest.raises(BadDataError, match=r"are qpos \(a, b, d\), but .* qpos \(a, b, c\)"):
        read_whole(recording("h", slice(None), "abd"), task)


def test_the_file_with_no_action_is_listed_and_then_imported(outside_data):
    with h5py.File(path := outside_data / "teleop-one-episode.hdf5") as file:
        arrays = {name: each[()] for name, each in file.items() if isinstance(each, h5py.Dataset)}
    with pytest.raises(BadDataError, match="--action NAME") as refusal:
        read_whole(path)
    assert len(arrays) == 6
    assert all(f"{n} {each.shape} {each.dtype}" in str(refusal.value) for n, each in arrays.items())
    _, [episode], _ = read_whole(path, actions=("gripper_state", "end_position"))
    joined = np.column_stack([arrays["gripper_state"], arrays["end_position"]])
    np.testing.assert_array_equal(episode.native_actions, joined)
    assert (len(episode), episode.outcome, episode.times) == (158, UNMARKED, None)


def test_the_isaac_mimic_file(outside_data):
    task, episodes, _ = read_whole(outside_data / "isaac-mimic-reach.hdf5")
    assert [episode.outcome for episode in episodes] == [SUCCESS] * 8
    assert sum(map(len, episodes)) == 281
    assert len({part.name for part in task.parts} - {"actions"}) == 5


def test_the_sources_of_release_0_1_0_still_work_both_ways(tmp_path):
    class Own(Source):
        def __init__(self):
            self.shapes, self.images = {"hand": (3,), "top": (64, 64, 3)}, ("top",)

        def recordings(self, wanted):
            images = np.full((12, 64, 64, 3), 99, np.uint8)
            yield "one", Recording(actions=DONE, columns=[SEEN], images=images, success=True)

    dataset = Dataset([("", Own())])
    task = dataset.described("dataset:own", ["top"]).task("dataset:own")
    [(episode, *_)] = dataset.episodes(task)
    assert (episode.success, episode.observations.shape) == (True, (12, 64, 64, 3))
    np.testing.assert_array_equal(episode.states, SEEN)

    source = Hdf5Source(one_episode(tmp_path, top=PICTURES))
    assert (source.shapes, source.images) == ({"qpos": (3,), "top": (40, 50, 3)}, ("top",))
    extremes = np.array([DONE.min(axis=0), DONE.max(axis=0)])
    task = fitting.describe_dataset("dataset:d", source, ["top"], extremes, 12).task("dataset:d")
    wanted = fitting.wanted_for(task, source)
    assert wanted == Wanted(columns=("qpos",), image="top", extras=True)
    [(_, recording)] = source.recordings(wanted)
    np.testing.assert_array_equal(recording.columns, [SEEN])
    assert recording.images.shape == (12, 64, 64, 3)
