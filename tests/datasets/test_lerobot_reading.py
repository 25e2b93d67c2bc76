"""LeRobot datasets are imported whole, also as labs' own scripts write them."""

import json
import shutil
from pathlib import Path

import av
import numpy as np
import pyarrow.parquet as pq
import pytest

from tests.datasets import lerobot_files as files
from tests.datasets.files import read_whole
from tests.datasets.lerobot_files import JOINTS, LENGTHS, SENTENCES, SIZES, TOP, WRIST, dataset
from thrifty.errors import BadDataError

LFS_POINTER = "version https://git-lfs.github.com/spec/v1\noid sha256:00\nsize 9\n"
ONE_CAMERA = {WRIST: SIZES[WRIST]}


def seen_by(episodes, name):
    return np.concatenate([episode.readings[name] for episode in episodes])


def edit_info(folder, change):
    change(info := files.info_of(folder))
    (folder / "meta/info.json").write_text(json.dumps(info))


@pytest.mark.parametrize(
    ("version", "codec"),
    [("v2.0", "h264"), ("v2.1", "mpeg4"), *(("v3.0", c) for c in files.CODECS)],
)
def test_both_cameras_are_kept_at_their_size_as_the_very_same_packets(tmp_path, version, codec):
    task, episodes, _ = read_whole(dataset(tmp_path, version, codec))
    assert (task.rate_hz, task.robot_type, task.action_names) == (30, "so101", (*JOINTS,))
    assert {part.name: part.names or part.shape for part in task.parts} == {
        "state": (*JOINTS,),
        "top": (96, 160, 3),
        "wrist": (64, 64, 3),
    }
    assert [(len(e), e.sentence) for e in episodes] == list(zip(LENGTHS, SENTENCES, strict=True))
    for name, key in ("top", TOP), ("wrist", WRIST):
        np.testing.assert_array_equal(seen_by(episodes, name), files.pixels_of(tmp_path, key))
        assert {episode.videos[name].coding.codec for episode in episodes} == {codec}


def test_a_codec_that_cannot_be_stored_is_encoded_again(tmp_path):
    _, episodes, _ = read_whole(dataset(tmp_path, "v3.0", "libvpx-vp9", cameras=ONE_CAMERA))
    np.testing.assert_array_equal(seen_by(episodes, "wrist"), files.pixels_of(tmp_path, WRIST))


@pytest.mark.parametrize("form", ["bytes", "path", "foreign path", "files alone"])
def test_images_in_the_table_or_in_files_are_kept_exactly(tmp_path, form):
    colour = files.pictures(sum(LENGTHS), 160, 130)
    depth = np.random.default_rng(0).integers(2**16, size=(sum(LENGTHS), 20, 30), dtype="u2")

    def add(number, columns, features):
        for key, stack in ("image", colour), ("observation.depth", depth):
            features[key], cells = {"dtype": "image", "shape": list(stack.shape[1:])}, []
            for frame, row in enumerate(columns["index"]):
                name = f"images/{key}/episode_{number:06}/frame_{frame:06}.png"
                if form == "bytes":
                    cells.append({"bytes": files.png(stack[row]), "path": None})
                    continue
                (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
                (tmp_path / name).write_bytes(files.png(stack[row]))
                cells.append(name if form == "path" else {"path": f"C:\\lab\\run\\{name}"})
            columns |= {} if form == "files alone" else {key: cells}

    _, episodes, _ = read_whole(dataset(tmp_path, edit=add, cameras={}))
    np.testing.assert_array_equal(seen_by(episodes, "image"), colour)
    np.testing.assert_array_equal(seen_by(episodes, "depth"), depth, strict=True)


def test_a_depth_video_is_turned_back_into_millimetres(tmp_path):
    def add(number, columns, features):
        scale = {"video.depth_min": 0, "video.depth_max": 8.19, "video.use_log": False}
        features["depth"] = {"dtype": "video", "info": {"is_depth_map": True, **scale}}
        (path := files.video_of(tmp_path, "depth", number)).parent.mkdir(
            parents=True, exist_ok=True
        )
        with av.open(str(path), "w") as container:
            options = {"x265-params": "lossless=1:log-level=0:pools=none"}
            stream = container.add_stream("libx265", 30, options=options)
            stream.height, stream.width, stream.pix_fmt = 64, 64, "gray12le"
            for row in columns["index"]:
                levels = np.full((64, 64), 100 * row, np.uint16)
                container.mux(stream.encode(av.VideoFrame.from_ndarray(levels, format="gray12le")))
            container.mux(stream.encode())

    _, episodes, _ = read_whole(dataset(tmp_path, edit=add, cameras={}))
    assert seen_by(episodes, "depth")[:, 5, 5].tolist() == [200 * n for n in range(sum(LENGTHS))]


def without(*keys):
    return lambda number, columns, features: [columns.pop(key) for key in keys]


def with_column(key, make):
    return lambda number, columns, features: columns.update({key: make(columns)})


HARMLESS_TABLES = {
    "no index or task_index": without("index", "task_index"),
    "no numbering at all": without("episode_index", "frame_index", "timestamp", "index"),
    "episode 0 in every file": with_column("episode_index", lambda c: 0 * c["index"]),
    "a wall clock": with_column("timestamp", lambda c: 1.7e9 + c["frame_index"] / 23),
    "numbers in lists of one": with_column("frame_index", lambda c: c["frame_index"][:, None]),
    "rows backwards": lambda n, columns, f: columns.update(
        {k: v[::-1] for k, v in columns.items()}
    ),
    "objects": with_column("events", lambda c: [[{"role": "user"}] * (n % 3) for n in c["index"]]),
}
HARMLESS_INFO = {
    "channels first": lambda info: info["features"][WRIST].update(shape=[3, 64, 64]),
    "nested names": lambda info: info["features"]["action"].update(names=[JOINTS]),
    "names by number": lambda info: info["features"]["action"].update(
        names={"grip": 2, "pan": 0, "lift": 1}
    ),
    "padded names": lambda info: info["features"]["action"].update(
        names=[" pan ", "lift\0", "grip"]
    ),
    "wrong totals": lambda info: info.update(total_episodes=70, total_frames=float("nan")),
    "chunk_index": lambda info: info.update(
        video_path=files.V2_VIDEO.replace("episode_chunk", "chunk_index")
    ),
    "paths that lead nowhere": lambda info: info.update(video_path="{key}.mp4", data_path=None),
    "a video declared as bytes": lambda info: info["features"][WRIST].update(dtype="uint8"),
    "a camera not declared": lambda info: info["features"].pop(WRIST),
    "no version": lambda info: info.pop("codebase_version"),
    "the rate as text": lambda info: info.update(fps="30"),
}


@pytest.fixture(scope="module")
def tidy(tmp_path_factory):
    return dataset(tmp_path_factory.mktemp("tidy"), cameras=ONE_CAMERA)


@pytest.fixture
def folder(tidy, tmp_path):
    return Path(shutil.copytree(tidy, tmp_path / "copy"))


def assert_reads_like(tidy, folder):
    task, episodes, _ = read_whole(folder)
    assert (task.rate_hz, task.action_names) == (30, (*JOINTS,))
    assert [episode.sentence for episode in episodes] == SENTENCES
    actions = np.concatenate([episode.native_actions for episode in episodes])
    np.testing.assert_array_equal(actions, files.table_of(tidy)["action"].to_pylist())
    np.testing.assert_array_equal(seen_by(episodes, "wrist"), files.pixels_of(tidy, WRIST))


@pytest.mark.parametrize("edit", HARMLESS_TABLES.values(), ids=HARMLESS_TABLES)
def test_untidy_tables_give_the_same_episodes(tidy, tmp_path, edit):
    assert_reads_like(tidy, dataset(tmp_path, edit=edit, cameras=ONE_CAMERA))


@pytest.mark.parametrize("change", HARMLESS_INFO.values(), ids=HARMLESS_INFO)
def test_untidy_info_gives_the_same_episodes(tidy, folder, change):
    edit_info(folder, change)
    assert_reads_like(tidy, folder)


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16"])
def test_meta_files_saved_on_windows_or_indented(tidy, folder, encoding):
    for path in folder.glob("meta/*"):
        rows = [json.loads(line) for line in path.read_text().splitlines()]
        text = "\n\n".join(json.dumps(row, indent=2, ensure_ascii=False) for row in rows)
        path.write_text(text, encoding, newline="\r\n")
    assert_reads_like(tidy, folder)


def test_an_end_time_that_is_the_last_picture_s_own_loses_no_picture(tmp_path):
    [path] = dataset(tmp_path, "v3.0", cameras=ONE_CAMERA).glob("meta/episodes/*/*")
    table, key = pq.read_table(path), f"videos/{WRIST}/to_timestamp"
    early = [np.array(table[key]) - 1 / 30]
    pq.write_table(table.set_column(table.schema.get_field_index(key), key, early), path)
    _, episodes, _ = read_whole(tmp_path)
    np.testing.assert_array_equal(seen_by(episodes, "wrist"), files.pixels_of(tmp_path, WRIST))


@pytest.mark.parametrize(
    ("spoil", "words"),
    [
        (Path.unlink, "is missing"),
        (lambda path: path.write_text(LFS_POINTER), "Git LFS pointer"),
        (lambda path: path.write_bytes(path.read_bytes()[:500]), "damaged"),
        (lambda path: files.encode(path, files.pictures(2, 64, 64)), "ends well before"),
        (
            lambda path: path.write_text("ffconcat version 1.0\nfile episode_000000.mp4\n"),
            "damaged",
        ),
    ],
)
def test_an_episode_whose_video_cannot_be_used_is_imported_without_it(folder, spoil, words):
    spoil(files.video_of(folder, WRIST, 1))
    _, episodes, remarks = read_whole(folder)
    assert [list(episode.videos) for episode in episodes] == [["wrist"], []]
    assert words in remarks and "imported without it (episode 1)" in remarks


@pytest.mark.parametrize(
    ("count", "fps", "shown", "words"),
    [
        (28, 60, range(0, 28, 2), "each step takes the nearest"),
        (12, 30, [*range(12), 11, 11], "its last picture is held"),
    ],
)
def test_a_video_of_another_length_is_matched_by_time(folder, count, fps, shown, words):
    files.encode(path := files.video_of(folder, WRIST, 1), files.pictures(count, 64, 64), fps)
    _, episodes, remarks = read_whole(folder)
    np.testing.assert_array_equal(episodes[1].videos["wrist"], files.decode(path)[list(shown)])
    assert words in remarks


def test_what_contradicts_the_meta_files_is_imported_as_it_is_with_a_word(folder):
    edit_info(folder, lambda info: info["features"][WRIST].update(shape=[480, 640, 3]))
    listed = [{"episode_index": number, "length": 9} for number in range(3)]
    (folder / "meta/episodes.jsonl").write_text("\n".join(map(json.dumps, listed)))
    shutil.copy(folder / "data/chunk-000/episode_000000.parquet", folder / "data/old.parquet")
    files.encode(folder / "videos/spare.mp4", files.pictures(2, 64, 64))
    _, episodes, remarks = read_whole(folder)
    assert [episode.videos["wrist"].shape for episode in episodes] == [
        (n, 64, 64, 3) for n in LENGTHS
    ]
    for words in "true 64 × 64", "(episode 1)", "(episode 2)", "old.parquet", "spare":
        assert words in remarks


def test_an_action_and_a_state_in_several_columns(tidy, tmp_path):
    def split(number, columns, features):
        for key in "action", "observation.state":
            whole = columns.pop(key)
            columns |= {f"{key}.arm": whole[:, :2], f"{key}.grip": whole[:, 2]}
            features[f"{key}.arm"] = {"dtype": "float32", "shape": [2], "names": JOINTS[:2]}

    assert_reads_like(tidy, dataset(tmp_path, edit=split, cameras=ONE_CAMERA))
    assert [part.size for part in read_whole(tmp_path)[0].parts][:2] == [2, 1]


def test_openpi_s_keys(tmp_path):
    def rename(number, columns, features):
        columns |= {"actions": columns.pop("action"), "state": columns.pop("observation.state")}
        columns["success"] = np.full(LENGTHS[number], bool(number))

    task, episodes, _ = read_whole(dataset(tmp_path, edit=rename, cameras={"image": (64, 64)}))
    assert [part.name for part in task.parts] == ["state", "image"]
    assert [episode.outcome for episode in episodes] == ["failure", "success"]


@pytest.mark.parametrize("path", ["../{video_key}.mp4", "/tmp/{video_key}.mp4", "..\\x.mp4"])
def test_a_video_outside_the_dataset_is_refused(folder, path):
    edit_info(folder, lambda info: info.update(video_path=path))
    with pytest.raises(BadDataError, match="lies outside the dataset"):
        read_whole(folder)


@pytest.mark.parametrize("cell", ["../private.png", "{}/private.png"])
def test_an_image_outside_the_dataset_is_not_read(tmp_path, cell):
    def add(number, columns, features):
        features["image"] = {"dtype": "image"}
        columns["image"] = [cell.format(tmp_path)] * LENGTHS[number]

    (tmp_path / "private.png").write_bytes(files.png(files.pictures(1, 64, 64)[0]))
    _, episodes, remarks = read_whole(dataset(tmp_path / "upload", edit=add, cameras={}))
    assert not episodes[0].videos and "an image that is missing" in remarks


@pytest.mark.parametrize(
    ("name", "text", "cause"),
    [
        ("data/chunk-000/episode_000001.parquet", LFS_POINTER, "episode_000001.*git lfs pull"),
        ("meta/info.json", '{"codebase_version": "v1.6"}', "Only v2 and v3"),
        ("meta/tasks.jsonl", '{"task": "a"}\n{"task": }', "tasks.jsonl: line 2 is not JSON"),
    ],
)
def test_a_dataset_that_cannot_be_read_names_the_file_and_the_cause(folder, name, text, cause):
    (folder / name).write_text(text)
    with pytest.raises(BadDataError, match=cause):
        read_whole(folder)


def test_v3_with_an_unfinished_list_of_episodes_still_finds_their_pictures(tmp_path):
    expected = files.pixels_of(dataset(tmp_path, "v3.0", cameras=ONE_CAMERA), WRIST)
    [path] = tmp_path.glob("meta/episodes/*/*")
    path.write_bytes(path.read_bytes()[:-20])
    _, episodes, remarks = read_whole(tmp_path)
    np.testing.assert_array_equal(seen_by(episodes, "wrist"), expected)
    assert "list of episodes is passed over" in remarks


def test_of_two_attempts_at_an_episode_the_listed_one_is_taken(tmp_path):
    table = files.table_of(dataset(tmp_path, "v3.0", cameras={}))
    pq.write_table(table[LENGTHS[0] : -3], tmp_path / "data/chunk-000/file-001.parquet")
    with pytest.raises(BadDataError, match="episode 1 are not all together"):
        read_whole(tmp_path)
    listed = pq.read_table(path := next(tmp_path.glob("meta/episodes/*/*")))
    listed = listed.append_column("data/chunk_index", [[0, 0]])
    pq.write_table(listed.append_column("data/file_index", [[0, 1]]), path)
    _, episodes, remarks = read_whole(tmp_path)
    assert list(map(len, episodes)) == [LENGTHS[0], LENGTHS[1] - 3] and "are left out" in remarks


def test_videos_in_a_layout_of_the_lab_s_own_are_found_once(tidy, folder):
    (folder / "videos/train").mkdir()
    for number in range(2):
        files.video_of(folder, WRIST, number).rename(
            folder / f"videos/train/wrist_episode_{number}.mp4"
        )
    assert_reads_like(tidy, folder)
    assert list(read_whole(folder)[1][0].videos) == ["wrist"]


@pytest.mark.parametrize("names", [["x", "grip", "grip"], ["x", "y"]])
def test_names_that_do_not_fit_are_set_aside_with_a_word(folder, names):
    edit_info(folder, lambda info: info["features"]["observation.state"].update(names=names))
    task, _, remarks = read_whole(folder)
    assert not task.parts[0].names and "names of observation.state do not fit" in remarks


def test_a_sentence_that_is_padded_or_empty_in_one_file(tidy, folder):
    tasks = [{"task_index": 0, "task": f"{SENTENCES[0]}\0\0"}, {"task_index": 1, "task": None}]
    (folder / "meta/tasks.jsonl").write_text("\n".join(map(json.dumps, tasks)))
    assert_reads_like(tidy, folder)


def test_a_lab_s_own_v2_1_recording_of_cloth(outside_data):
    task, episodes, remarks = read_whole(given := outside_data / "lerobot-v21-cloth")
    assert (list(map(len, episodes)), task.rate_hz) == ([348, 280], 20)
    assert (task.robot_type, task.goal) == ("so101_bimanual", "bimanual cloth manipulation")
    assert len(task.action_names) == 12 and task.parts[0].names == task.action_names
    assert [part.shape for part in task.parts[1:]] == [(224, 224, 3)] * 2
    recorded = files.decode(files.video_of(given, "observation.images.cam1", 1))
    np.testing.assert_array_equal(np.asarray(episodes[1].videos["cam1"]), recorded)
    assert "cam0 is black in episode 0." in remarks and "cam1" not in remarks


def test_a_v3_recording_whose_videos_were_not_published(outside_data):
    task, episodes, remarks = read_whole(outside_data / "lerobot-v3-piper")
    assert (len(episodes), sum(map(len, episodes)), task.rate_hz) == (55, 13_331, 15)
    assert (task.robot_type, task.goal) == ("piper", "Put the grape on the white plate.")
    [state] = task.parts
    assert (len(task.action_names), len(state.names)) == (6, 7)
    assert (task.action_names[0], state.names[0]) == ("shoulder_pan.pos", "joint_1.pos")
    assert "front is missing" in remarks and "wrist is missing" in remarks
