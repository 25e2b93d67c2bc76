"""LeRobot datasets as labs write them, and what they hold, made and read without our own code."""

import io
import json

import av
import numpy as np
import PIL.Image
import pyarrow as pa
import pyarrow.parquet as pq

JOINTS = ["pan", "lift", "grip"]
LENGTHS = (9, 14)
SENTENCES = ["Fold the towel.", "Öffne die Tür."]
TOP, WRIST = "observation.images.top", "observation.images.wrist"
SIZES = {TOP: (96, 160), WRIST: (64, 64)}
CODECS = {
    # With its macroblock tree, x264 encodes the same pictures in several ways on some processors.
    "h264": (
        "libx264",
        {"bf": "3", "b_strategy": "0", "g": "9", "sc_threshold": "0", "mbtree": "0"},
    ),
    "hevc": ("libx265", {"x265-params": "log-level=0:pools=none"}),
    "av1": ("libsvtav1", {"g": "2", "preset": "12", "svtav1-params": "lp=1"}),
    "mpeg4": ("mpeg4", {"g": "5"}),
}
V2_DATA = "data/chunk-{episode_chunk:03d}/episode_{episode_index:06d}.parquet"
V2_VIDEO = "videos/chunk-{episode_chunk:03d}/{video_key}/episode_{episode_index:06d}.mp4"
V3_DATA = "data/chunk-{chunk_index:03d}/file-{file_index:03d}.parquet"
V3_VIDEO = "videos/{video_key}/chunk-{chunk_index:03d}/file-{file_index:03d}.mp4"


def pictures(count, height, width, seed=0):
    """Coloured blocks that slide, so that no two pictures are alike."""
    blocks = np.random.default_rng(seed).integers(256, size=(height, width + count, 3), dtype="u1")
    scene = blocks.repeat(8, 0).repeat(8, 1)
    return np.array([scene[:height, 2 * at : 2 * at + width] for at in range(count)])


def encode(path, frames, fps=30, codec="h264"):
    path.parent.mkdir(parents=True, exist_ok=True)
    name, options = CODECS.get(codec, (codec, {}))
    with av.open(str(path), "w") as container:
        stream = container.add_stream(name, round(fps), options=options)
        stream.height, stream.width = frames[0].shape[:2]
        for frame in frames:
            container.mux(stream.encode(av.VideoFrame.from_ndarray(frame, format="rgb24")))
        container.mux(stream.encode())


def decode(path):
    with av.open(str(path)) as container:
        return np.array([frame.to_ndarray(format="rgb24") for frame in container.decode(video=0)])


def png(picture):
    PIL.Image.fromarray(picture).save(file := io.BytesIO(), "PNG")
    return file.getvalue()


def dataset(folder, version="v2.1", codec="h264", edit=None, cameras=SIZES, **info):
    """`edit(number, columns, features)` may change an episode before it is written."""
    fps, is_v3 = info.setdefault("fps", 30), version == "v3.0"
    features = {
        "action": {"dtype": "float32", "shape": [3], "names": JOINTS},
        "observation.state": {"dtype": "float32", "shape": [3], "names": {"motors": JOINTS}},
    }
    for key, size in cameras.items():
        axes = ["height", "width", "channels"]
        features[key] = {"dtype": "video", "shape": [*size, 3], "names": axes}
    tables, listed = [], []
    for number, steps in enumerate(LENGTHS):
        rng, start = np.random.default_rng(number), sum(LENGTHS[:number])
        columns = {
            "action": rng.uniform(-90, 90, (steps, 3)).astype("f4"),
            "observation.state": rng.uniform(-90, 90, (steps, 3)).astype("f4"),
            "timestamp": (np.arange(steps) / fps).astype("f4"),
            "frame_index": np.arange(steps),
            "episode_index": np.full(steps, number),
            "index": start + np.arange(steps),
            "task_index": np.full(steps, number),
        }
        if edit:
            edit(number, columns, features)
        tables.append(pa.table({key: _arrow(values) for key, values in columns.items()}))
        listed.append({"episode_index": number, "tasks": [SENTENCES[number]], "length": steps})
        for key in cameras if is_v3 else ():
            place = {"chunk_index": 0, "file_index": 0, "from_timestamp": start / round(fps)}
            place["to_timestamp"] = (start + steps) / round(fps)
            listed[-1] |= {f"videos/{key}/{name}": value for name, value in place.items()}
    for key, values in columns.items():
        if isinstance(values, np.ndarray):
            shape = list(values.shape[1:]) or [1]
            features.setdefault(key, {"dtype": values.dtype.name, "shape": shape, "names": None})
    tasks = [{"task_index": at, "task": text} for at, text in enumerate(SENTENCES)]
    (folder / "meta/episodes/chunk-000" if is_v3 else folder / "meta").mkdir(parents=True)
    (folder / "data/chunk-000").mkdir(parents=True)
    if is_v3:
        pq.write_table(pa.concat_tables(tables), folder / "data/chunk-000/file-000.parquet", 6)
        listing = folder / "meta/episodes/chunk-000/file-000.parquet"
        pq.write_table(pa.Table.from_pylist(listed), listing)
        nameless = pa.Table.from_pylist(tasks).rename_columns(["task_index", "__index_level_0__"])
        pq.write_table(nameless, folder / "meta/tasks.parquet")
    else:
        for number, table in enumerate(tables):
            pq.write_table(table, folder / V2_DATA.format(episode_chunk=0, episode_index=number))
        for name, rows in ("episodes", listed), ("tasks", tasks):
            (folder / f"meta/{name}.jsonl").write_text("".join(f"{json.dumps(r)}\n" for r in rows))
    for key, size in cameras.items():
        if is_v3:
            path = folder / V3_VIDEO.format(video_key=key, chunk_index=0, file_index=0)
            encode(path, pictures(sum(LENGTHS), *size), fps, codec)
        for number, steps in enumerate(() if is_v3 else LENGTHS):
            encode(video_of(folder, key, number), pictures(steps, *size, number), fps, codec)
    usual = {
        "codebase_version": version,
        "robot_type": "so101",
        "chunks_size": 1000,
        "data_path": V3_DATA if is_v3 else V2_DATA,
        "video_path": V3_VIDEO if is_v3 else V2_VIDEO,
        "features": features,
    }
    (folder / "meta/info.json").write_text(json.dumps(usual | info))
    return folder


def video_of(folder, key, number):
    return folder / V2_VIDEO.format(video_key=key, episode_chunk=0, episode_index=number)


def info_of(folder):
    return json.loads((folder / "meta/info.json").read_text())


def table_of(folder):
    return pa.concat_tables(map(pq.read_table, sorted(folder.glob("data/*/*.parquet"))))


def sentences_of(folder):
    """Return each step's sentence."""
    if (path := folder / "meta/tasks.jsonl").exists():
        texts = [json.loads(line)["task"] for line in path.read_text().splitlines()]
    else:
        texts = pq.read_table(folder / "meta/tasks.parquet").column(1).to_pylist()
    return [texts[number] for number in table_of(folder)["task_index"].to_pylist()]


def pixels_of(folder, key):
    """Return a camera's pictures in all episodes, found as LeRobot finds them: by their time."""
    info, table = info_of(folder), table_of(folder)
    if info["features"][key]["dtype"] == "image":
        cells = table[key].to_pylist()
        return np.array([np.asarray(PIL.Image.open(io.BytesIO(each["bytes"]))) for each in cells])
    if info["codebase_version"] != "v3.0":
        return np.concatenate([decode(path) for path in sorted(folder.glob(f"videos/*/{key}/*"))])
    found = []
    for row in pq.read_table(folder / "meta/episodes").to_pylist():
        place = {name: row[f"videos/{key}/{name}"] for name in ("chunk_index", "file_index")}
        first = round(row[f"videos/{key}/from_timestamp"] * info["fps"])
        frames = decode(folder / info["video_path"].format(video_key=key, **place))
        found.append(frames[first : first + row["length"]])
    return np.concatenate(found)


def _arrow(values):
    if not isinstance(values, np.ndarray):
        return pa.array(values)
    column = pa.array(values.ravel())
    for side in reversed(values.shape[1:]):
        column = pa.FixedSizeListArray.from_arrays(column, side)
    return column
