"""A LeRobot export gives back what was imported, and holds all that a robot recorded."""

import json
from dataclasses import replace

import av
import numpy as np
import pyarrow.parquet as pq
import pytest

from robots.datasets.extras import Curated
from robots.datasets.lerobot_writer import write_lerobot
from robots.datasets.reading import open_dataset
from robots.tasks import CABLE_ROUTING, PEG_INSERTION
from robots.tasks.key_map import numbered_axes
from robots.tasks.spec import ActionRange, Task
from tests import examples
from tests.datasets import lerobot_files as files
from tests.datasets.files import read_whole
from tests.datasets.lerobot_files import JOINTS, LENGTHS, SIZES, TOP, WRIST, dataset
from thrifty.codecs import Coding
from thrifty.episode import Outcome
from thrifty.parts import Part
from thrifty.video import Video

VERSIONS = ["v3.0", "v2.1"]
DEPTH = "observation.images.depth"
ARM = Task(
    name="dataset:arm",
    title="Arm",
    goal="Stack the cups.",
    parts=(
        Part(name="joints", shape=(2,), dtype="float32", names=("pan", "lift")),
        Part(name="grip", shape=(1,), dtype="float32"),
        Part(name="top", kind="colour", shape=(96, 192, 3), dtype="uint8"),
        Part(name="wrist", kind="colour", shape=(33, 47, 3), dtype="uint8"),
        Part(name="depth", kind="depth", shape=(20, 30), dtype="uint16"),
    ),
    axes=numbered_axes(3),
    horizon=100,
    cameras=PEG_INSERTION.cameras,
    action_range=ActionRange((-90.0, -90.0, 0.0), (90.0, 90.0, 100.0)),
    action_names=(*JOINTS,),
    rate_hz=12.5,
    robot_type="so101",
)


def arm_episode(who="rrpprpr", seed=0, parts=ARM.parts, **changes):
    rng, count = np.random.default_rng(seed), len(who) + 1
    videos = {
        part.name: Video.encode(
            Coding.of(part),
            files.pictures(count, *part.shape[:2], seed)
            if part.kind == "colour"
            else rng.uniform(0, 2**16, (count, *part.shape)).astype(part.dtype),
        )
        for part in parts[2:]
    }
    episode = examples.episode(who, seed, sizes=(3, 3))
    return replace(
        episode,
        parts=parts,
        videos=videos,
        observations=episode.observations.astype("f4").astype("f8"),
        times=np.cumsum(rng.uniform(size=len(who))),
        proposed_actions=rng.uniform(-1, 1, (len(who), 3)),
        **changes,
    )


def write(folder, task, episodes, version="v3.0", draw=None):
    curated = [each if isinstance(each, Curated) else Curated(each) for each in episodes]
    return " ".join(write_lerobot(folder, task, curated, draw, version))


def add_every_kind_of_column(number, columns, features):
    steps, rng = LENGTHS[number], np.random.default_rng(number)
    columns["task_index"][-2:] = 1 - number
    columns |= {
        "annotation.human.task": columns["task_index"][::-1].copy(),
        "observation.effort": rng.integers(-9, 9, (steps, 2, 2), dtype="i2"),
        "observation.ticks": 2**39 + np.arange(steps),
        "observation.range": rng.integers(2**16, size=(steps, 70, 70, 1), dtype="u2"),
        "next.reward": rng.normal(size=steps),
        "next.success": np.arange(steps) >= 10,
        "is_intervention": (np.arange(steps) % 3).astype("f4"),
        "note": [f"step {at}" for at in range(steps)],
        "events": [[{"at": 1.5}] * (at % 3) for at in range(steps)],
        "photo": [{"bytes": files.png(p), "path": ""} for p in files.pictures(steps, 40, 50)],
    }
    features["note"] = {"dtype": "string", "shape": [1], "names": None}
    features["photo"] = {"dtype": "image", "shape": [3, 40, 50], "names": ["channel", "h", "w"]}


@pytest.mark.parametrize(
    ("version", "codec"), [("v3.0", "h264"), ("v3.0", "av1"), ("v2.1", "mpeg4"), ("v2.1", "hevc")]
)
def test_an_import_and_an_export_give_back_what_went_in(tmp_path, version, codec):
    given, out = tmp_path / "in", tmp_path / "out"
    dataset(given, version, codec, add_every_kind_of_column, fps=29.97, lab="Bench 2")
    assert not write(out, *read_whole(given)[:2], version)
    before, after = files.info_of(given), files.info_of(out)
    for feature in after["features"].values():
        feature.pop("info", None)  # What the videos' own headers say.
    assert {name: after[name] for name in before} == before
    assert files.sentences_of(out) == files.sentences_of(given)
    before, after = (files.table_of(each).drop_columns("photo") for each in (given, out))
    assert after.to_pydict() == before.to_pydict()
    for key in "action", "timestamp", "is_intervention", "observation.ticks":
        assert after[key].type == before[key].type
    for key in TOP, WRIST, "photo":
        np.testing.assert_array_equal(files.pixels_of(out, key), files.pixels_of(given, key))
    # Older decoders know only a file's first description of its packets, so it may have no other.
    for path in out.rglob("*.mp4"):
        assert int.from_bytes(path.read_bytes().rpartition(b"stsd")[2][4:8]) == 1


def test_an_uneven_clock_comes_back_beside_the_even_one_that_the_loader_needs(tmp_path):
    def jitter(number, columns, features):
        columns["timestamp"] = np.sqrt(1.0 + columns["frame_index"])

    given = dataset(tmp_path / "in", edit=jitter, cameras={})
    write(tmp_path / "out", *read_whole(given)[:2], "v2.1")
    table = files.table_of(tmp_path / "out")
    assert table["true_timestamp"] == files.table_of(given)["timestamp"]
    np.testing.assert_allclose(table["timestamp"], np.array(table["frame_index"]) / 30)


def test_files_with_their_joints_in_different_orders_are_exported_in_one(tmp_path):
    def reverse(number, columns, features):
        for key in "action", "observation.state":
            columns[key], features[key]["names"] = -columns[key][:, ::-1] / 2, JOINTS[::-1]

    task, first, _ = read_whole(given := dataset(tmp_path / "a", cameras={}))
    _, second, _ = read_whole(dataset(tmp_path / "b", edit=reverse, cameras={}), task)
    write(tmp_path / "out", task, first + second)
    for key in "action", "observation.state":
        rows = np.array(files.table_of(given)[key].to_pylist())
        assert files.table_of(tmp_path / "out")[key].to_pylist() == [
            *rows.tolist(),
            *(-rows / 2).tolist(),
        ]
        assert files.info_of(tmp_path / "out")["features"][key]["names"] == JOINTS


@pytest.mark.parametrize("version", VERSIONS)
def test_a_robot_s_cameras_depth_names_times_and_proposals_are_all_exported(tmp_path, version):
    episodes = [arm_episode(sentence="Stack two."), arm_episode("pppp", 1, outcome=Outcome.FAILURE)]
    assert not write(tmp_path, ARM, episodes, version, draw=pytest.fail)
    info, table = files.info_of(tmp_path), files.table_of(tmp_path)
    assert (info["codebase_version"], info["fps"], info["robot_type"]) == (version, 12.5, "so101")
    assert [info["features"][key]["names"] for key in ("action", "observation.state")] == [
        JOINTS
    ] * 2
    assert files.sentences_of(tmp_path) == ["Stack two."] * 7 + [ARM.goal] * 4
    for key, rows in {
        "action": lambda e: ARM.actions.to_native(e.actions),
        "proposed_action": lambda e: ARM.actions.to_native(e.proposed_actions),
        "observation.state": lambda e: e.observations,
        "true_timestamp": lambda e: e.times,
        "intervention": lambda e: e.supervised,
    }.items():
        assert table[key].to_pylist() == np.concatenate([rows(e) for e in episodes]).tolist()
    task, again, _ = read_whole(tmp_path)
    assert task.parts == ARM.parts
    for name in "top", "wrist", "depth":
        recorded = np.concatenate([episode.readings[name] for episode in episodes])
        np.testing.assert_array_equal(
            files.pixels_of(tmp_path, f"observation.images.{name}"), recorded
        )
        found = np.concatenate([episode.readings[name] for episode in again])
        np.testing.assert_array_equal(found, recorded, strict=True)
    for ours, theirs in zip(again, episodes, strict=True):
        assert (ours.outcome, ours.actors.tolist()) == (theirs.outcome, theirs.actors.tolist())
        np.testing.assert_array_equal(ours.observations, theirs.observations)
    # The loader looks a picture up by its step's time, to within 1e-4 s.
    with av.open(str(min(tmp_path.glob(f"videos/**/{TOP}/**/*.mp4")))) as container:
        times = [frame.time for frame in container.decode()]
    np.testing.assert_allclose(times, table["timestamp"][:7], atol=1e-6)


@pytest.mark.parametrize("dtype", ["float32", "float64", "uint8"])
def test_depth_of_any_dtype_is_exported_exactly(tmp_path, dtype):
    parts = (*ARM.parts[:2], replace(ARM.parts[4], dtype=dtype))
    task = replace(ARM, parts=parts, observation_shape=())
    write(tmp_path, task, [episode := arm_episode(parts=parts)])
    found = read_whole(tmp_path)[1][0].readings["depth"]
    np.testing.assert_array_equal(
        np.asarray(found), np.asarray(episode.readings["depth"]), strict=True
    )


def test_a_large_camera_with_odd_sides_keeps_its_size(tmp_path):
    parts = (*ARM.parts[:2], replace(ARM.parts[2], shape=(129, 131, 3)))
    write(tmp_path, ARM, [episode := arm_episode(parts=parts)])
    difference = files.pixels_of(tmp_path, TOP) - np.asarray(episode.readings["top"], float)
    assert np.abs(difference).mean() < 6


def test_v2_1_has_what_openpi_and_isaac_gr00t_read(tmp_path):
    write(tmp_path, ARM, [episode := arm_episode()], "v2.1")
    modality, totals, own = (
        json.loads((tmp_path / "meta" / name).read_text())
        for name in ("modality.json", "stats.json", "episodes_stats.jsonl")
    )
    assert modality["state"]["grip"] == {"start": 2, "end": 3, "original_key": "observation.state"}
    assert modality["action"] == {"action": {"start": 0, "end": 3, "original_key": "action"}}
    assert modality["video"] == {"top": {"original_key": TOP}, "wrist": {"original_key": WRIST}}
    assert modality["annotation"]["human.task_description"] == {"original_key": "task_index"}
    # Isaac-GR00T slices every figure by column, and LeRobot wants three channels of every image.
    assert {len(figure) for figure in totals["action"].values()} == {3}
    assert {"mean", "std", "min", "max", "q01", "q99"} <= totals["action"].keys()
    assert {np.shape(own["stats"][key]["std"]) for key in (TOP, WRIST, DEPTH)} == {(3, 1, 1)}
    colour = np.mean(episode.readings["top"], axis=(0, 1, 2)) / 255
    np.testing.assert_allclose(np.ravel(own["stats"][TOP]["mean"]), colour, atol=0.03)
    # openpi's version of the `datasets` library fails on the later word for a list.
    declared = json.loads(files.table_of(tmp_path).schema.metadata[b"huggingface"])
    assert declared["info"]["features"] == {DEPTH: {"_type": "Image"}}


@pytest.mark.parametrize("version", VERSIONS)
def test_an_excluded_correction_is_no_intervention_and_stays_excluded(tmp_path, version):
    curated = [Curated(arm_episode("rpprp"), False, [0]), Curated(arm_episode("rp", 1), True)]
    assert "2 of 2 episodes are excluded" in write(tmp_path, ARM, curated, version)
    table = files.table_of(tmp_path)
    assert np.flatnonzero(table["intervention"]).tolist() == [4]
    assert np.flatnonzero(table["excluded"]).tolist() == [1, 2, 5, 6]
    with open_dataset(tmp_path) as again:
        found = [(c.episode.interventions, *c[1:]) for c in again.whole_episodes(ARM)]
    assert found == [(2, False, [0]), (1, True, [])]


def test_excluding_an_imported_correction_changes_its_own_column(tmp_path):
    def add(number, columns, features):
        columns["is_intervention"] = np.isin(columns["frame_index"], (2, 5)).astype("f4")

    task, episodes, _ = read_whole(dataset(tmp_path / "in", edit=add, cameras={}))
    write(tmp_path / "out", task, [Curated(episodes[0], False, [1]), episodes[1]])
    table = files.table_of(tmp_path / "out")
    assert np.flatnonzero(table["is_intervention"]).tolist() == [2, 11, 14]
    assert np.flatnonzero(table["excluded"]).tolist() == [5]


def test_a_camera_task_exports_its_one_camera_and_no_copy(tmp_path):
    write(tmp_path, CABLE_ROUTING, [episode := examples.image_episode()], draw=pytest.fail)
    features = files.info_of(tmp_path)["features"]
    [key] = [key for key, feature in features.items() if feature["dtype"] in ("video", "image")]
    np.testing.assert_array_equal(files.pixels_of(tmp_path, key), episode.observations)


def test_episodes_with_differing_cameras_are_exported_together_with_a_word(tmp_path):
    old = examples.episode("rpp", 1, sizes=(3, 3))
    grey = np.full((3, 64, 64, 3), 200, np.uint8)
    old = replace(old, observations=grey, final_observation=None, states=old.observations)
    remarks = write(tmp_path, ARM, [old, arm_episode("pp")])
    assert "top is smaller in 1 of 2" in remarks and "wrist is missing in 1 of 2" in remarks
    assert files.table_of(tmp_path)["has_camera.wrist"].to_pylist() == [False] * 3 + [True] * 2
    top, wrist = (files.pixels_of(tmp_path, key) for key in (TOP, WRIST))
    assert top.shape == (5, 96, 192, 3) and abs(top[:3].mean() - 200) < 2 and not wrist[:3].any()
    assert [len(episode.videos) for episode in read_whole(tmp_path)[1]] == [1, 3]


def test_imported_episodes_and_a_robot_s_own_share_an_export(tmp_path):
    def add(number, columns, features):
        columns["battery"] = np.ones(LENGTHS[number])

    task, imported, _ = read_whole(dataset(tmp_path / "in", edit=add, cameras={TOP: SIZES[TOP]}))
    video = Video.encode(Coding.of(task.parts[1]), files.pictures(3, *SIZES[TOP]))
    own = examples.episode("rp", sizes=(3, 3), parts=task.parts, videos={"top": video})
    assert "battery" in write(tmp_path / "out", task, [*imported, own])
    table = files.table_of(tmp_path / "out")
    assert table["intervention"].to_pylist() == [True] * sum(LENGTHS) + [False, True]
    np.testing.assert_array_equal(table["battery"], [1] * sum(LENGTHS) + [np.nan] * 2)
    np.testing.assert_array_equal(files.pixels_of(tmp_path / "out", TOP)[-2:], video.take(slice(2)))


@pytest.mark.parametrize("version", VERSIONS)
def test_a_simulated_task_gets_a_drawn_video_which_an_import_leaves_out(tmp_path, version):
    def draw(episode):
        return (np.full((45, 61, 3), 40 * step, np.uint8) for step in range(len(episode) + 1))

    episodes = [examples.episode("ppp"), examples.episode("rrpprs", 1)]
    write(tmp_path, PEG_INSERTION, episodes, version, draw)
    info, table, key = files.info_of(tmp_path), files.table_of(tmp_path), "observation.images.main"
    frames = files.pixels_of(tmp_path, key)
    assert [round(frame.mean() / 40) for frame in frames] == [*range(3), *range(6)]
    assert list(frames[0].shape) == info["features"][key]["shape"]
    assert (table["index"].to_pylist(), info["total_frames"]) == (list(range(9)), 9)
    actions = np.vstack([episode.actions for episode in episodes])
    figures = json.loads((tmp_path / "meta/stats.json").read_text())["action"]
    np.testing.assert_allclose([figures["mean"], figures["std"]], [actions.mean(0), actions.std(0)])
    if version == "v3.0":
        listed = pq.read_table(tmp_path / "meta/episodes").to_pydict()
        assert (listed["dataset_from_index"], listed["dataset_to_index"]) == ([0, 3], [3, 9])
    _, again, remarks = read_whole(tmp_path, PEG_INSERTION)
    assert not again[0].videos and "was drawn" in remarks and "belong to no" not in remarks


def test_an_outcome_that_was_marked_after_the_import_is_exported(tmp_path):
    def add(number, columns, features):
        columns["next.success"] = columns["frame_index"] >= 12

    task, (failed, succeeded), _ = read_whole(dataset(tmp_path / "in", edit=add, cameras={}))
    marked = [replace(failed, outcome=Outcome.SUCCESS), replace(succeeded, outcome=Outcome.FAILURE)]
    write(tmp_path / "out", task, marked)
    assert np.flatnonzero(files.table_of(tmp_path / "out")["next.success"]).tolist() == [8]
