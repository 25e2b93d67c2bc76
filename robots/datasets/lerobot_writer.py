"""Writes a LeRobot v3 dataset, with `intervention` and a video of the main camera."""

import io
import json
from collections.abc import Callable, Iterable, Iterator
from itertools import islice
from pathlib import Path
from typing import Any

import msgspec
import numpy as np
import PIL.Image
import pyarrow as pa
import pyarrow.parquet as pq

from robots.datasets import video
from robots.datasets.extras import Curated, extras_of, named_columns
from robots.datasets.lerobot_reader import EXTRAS_FORMAT, INFO, OWN, VIDEO_PATH
from robots.datasets.source import OwnTask
from robots.datasets.statistics import Statistics
from robots.tasks.description import describe
from robots.tasks.spaces import PLAIN_NAME
from robots.tasks.spec import Task
from thrifty import archive
from thrifty.arrays import Image
from thrifty.episode import Episode

DATA_PATH = "data/chunk-{chunk_index:03d}/file-{file_index:03d}.parquet"
EPISODES_PATH = "meta/episodes/chunk-{chunk_index:03d}/file-{file_index:03d}.parquet"
VIDEO_KEY = "observation.images.main"
CHUNK_FILES = 1000
DATA_FILE_MB = 100
EPISODES_IN_A_FILE = 1000
_PIXEL_STRIDE = 16  # For a camera's statistics.
_IMAGE_AXES = ["height", "width", "channels"]
# LeRobot reads a task's text from the index that pandas would have written.
_TASKS_AS_PANDAS = {
    "index_columns": ["task"],
    "column_indexes": [],
    "columns": [
        {
            "name": name,
            "field_name": name,
            "pandas_type": kind,
            "numpy_type": held,
            "metadata": None,
        }
        for name, kind, held in (("task_index", "int64", "int64"), ("task", "unicode", "object"))
    ],
}


def write_lerobot(
    folder: Path,
    task: Task,
    episodes: Iterable[Curated],
    film: Callable[[Episode], Iterator[Image]] | None,
) -> None:
    writer = _Writer(folder, task, film)
    try:
        for curated in episodes:
            writer.add(curated)
    finally:
        writer.close_data_file()
    writer.finish()


class _Writer:
    def __init__(
        self, folder: Path, task: Task, film: Callable[[Episode], Iterator[Image]] | None
    ) -> None:
        self._folder, self._task, self._film = folder, task, film
        self._fps = max(1, round(task.rate_hz))
        self._text = task.goal or task.title
        self._features: dict[str, dict[str, Any]] = {}
        self._statistics: dict[str, Statistics] = {}
        self._listed: list[dict[str, Any]] = []
        self._episodes = self._frames = self._data_files = self._data_bytes = 0
        self._data: Any = None

    def add(self, curated: Curated) -> None:
        episode, number = curated.episode, self._episodes
        columns = self._columns(episode)
        table = pa.table({key: self._as_arrow(key, values) for key, values in columns.items()})
        entry = {
            "episode_index": number,
            "tasks": [self._text],
            "length": len(episode),
            "dataset_from_index": self._frames,
            "dataset_to_index": self._frames + len(episode),
            **_placed("data/", self._write_rows(table)),
            **_placed("meta/episodes/", number // EPISODES_IN_A_FILE),
        }
        if self._film:
            columns[VIDEO_KEY] = self._write_video(islice(self._film(episode), len(episode)))
            entry |= _placed(f"videos/{VIDEO_KEY}/", number)
            entry[f"videos/{VIDEO_KEY}/from_timestamp"] = 0.0
            entry[f"videos/{VIDEO_KEY}/to_timestamp"] = len(episode) / self._fps
        for key, values in columns.items():
            is_image = values.ndim > 2
            rows = (
                values.reshape(-1, 3) / 255 if is_image else values.reshape(len(values), -1) * 1.0
            )
            self._statistics.setdefault(key, Statistics(is_image)).add(rows, len(episode))
            figures = Statistics(is_image).add(rows, len(episode)).as_json()
            entry |= {f"stats/{key}/{name}": figure for name, figure in figures.items()}
        extras = archive.pack(*EXTRAS_FORMAT, *extras_of(curated))
        self._path(OWN / f"episode-{number}.safetensors").write_bytes(extras)
        self._listed.append(entry)
        self._episodes, self._frames = number + 1, self._frames + len(episode)
        if len(self._listed) == EPISODES_IN_A_FILE:
            self._write_listed()

    def _columns(self, episode: Episode) -> dict[str, Any]:
        task, frames = self._task, np.arange(len(episode))
        named = named_columns(task, episode.states if task.sees_images else episode.observations)
        if named and PLAIN_NAME not in named:  # LeRobot's policies look for `observation.state`.
            labels = [f"{name}.{at}" for name, rows in named.items() for at in range(rows.shape[1])]
            self._features.setdefault(f"observation.{PLAIN_NAME}", {"names": labels})
            named = {PLAIN_NAME: np.hstack(list(named.values()))}
        self._features.setdefault("action", {"names": [axis.name for axis in task.axes]})
        # As PNG, since a video would change what the policy saw.
        seen = {f"observation.image.{task.image_name}": episode.observations}
        is_last = frames == frames[-1]
        return {
            "action": task.actions.to_native(episode.actions),
            **{f"observation.{name}": rows for name, rows in named.items()},
            **(seen if task.sees_images else {}),
            "intervention": episode.supervised,
            "next.reward": (is_last & episode.success).astype(np.float32),
            "next.done": is_last,
            "next.success": is_last & episode.success,
            "timestamp": (frames / self._fps).astype(np.float32),
            "frame_index": frames,
            "episode_index": np.full(len(frames), self._episodes),
            "index": self._frames + frames,
            "task_index": np.zeros(len(frames), np.int64),
        }

    def _as_arrow(self, key: str, values: Any) -> Any:
        feature = self._features.setdefault(key, {"names": None})
        feature |= {"dtype": values.dtype.name, "shape": list(values.shape[1:]) or [1]}
        if values.ndim > 2:
            feature |= {"dtype": "image", "names": _IMAGE_AXES}
            kind = pa.struct({"bytes": pa.binary(), "path": pa.string()})
            return pa.array([{"bytes": _png(image)} for image in values], kind)
        flat = pa.array(values.ravel())
        size = feature["shape"][0]
        return flat if size == 1 else pa.FixedSizeListArray.from_arrays(flat, size)

    def _write_rows(self, table: Any) -> int:
        """Return the number of the file that they went to."""
        if self._data_bytes > DATA_FILE_MB << 20:
            self.close_data_file()
        if not self._data:
            path = self._path(DATA_PATH.format(**_placed("", self._data_files)))
            self._data, self._data_bytes = pq.ParquetWriter(path, table.schema), 0
            self._data_files += 1
        self._data.write_table(table)
        self._data_bytes += table.nbytes
        return self._data_files - 1

    def close_data_file(self) -> None:
        if self._data:
            self._data.close()
            self._data = None

    def _write_video(self, frames: Iterator[Image]) -> Image:
        """Return some of its pixels."""
        sample = []

        def even() -> Iterator[Image]:
            for frame in frames:
                height, width = (side - side % 2 for side in frame.shape[:2])
                self._features[VIDEO_KEY] = _video_feature(height, width, self._fps)
                sample.append(frame[::_PIXEL_STRIDE, ::_PIXEL_STRIDE].copy())
                yield np.ascontiguousarray(frame[:height, :width])

        name = VIDEO_PATH.format(video_key=VIDEO_KEY, **_placed("", self._episodes))
        video.write_video(self._folder / name, even(), self._fps)
        return np.array(sample)

    def _write_listed(self) -> None:
        place = _placed("", self._listed[0]["episode_index"] // EPISODES_IN_A_FILE)
        pq.write_table(
            pa.Table.from_pylist(self._listed), self._path(EPISODES_PATH.format(**place))
        )
        self._listed = []

    def finish(self) -> None:
        if self._listed:
            self._write_listed()
        tasks = pa.table({"task_index": [0], "task": [self._text]})
        as_pandas = tasks.replace_schema_metadata({"pandas": json.dumps(_TASKS_AS_PANDAS)})
        pq.write_table(as_pandas, self._path("meta/tasks.parquet"))
        figures = {key: each.as_json() for key, each in self._statistics.items()}
        self._path("meta/stats.json").write_text(json.dumps(figures))
        own = OwnTask(self._task.name, describe(self._task))
        self._path(OWN / "task.json").write_bytes(msgspec.json.encode(own))
        info = {
            "codebase_version": "v3.0",
            "robot_type": self._task.name,
            "total_episodes": self._episodes,
            "total_frames": self._frames,
            "total_tasks": 1,
            "chunks_size": CHUNK_FILES,
            "data_files_size_in_mb": DATA_FILE_MB,
            "video_files_size_in_mb": 200,
            "fps": self._fps,
            "splits": {"train": f"0:{self._episodes}"},
            "data_path": DATA_PATH,
            "video_path": VIDEO_PATH if self._film else None,
            "features": self._features,
        }
        self._path(INFO).write_text(json.dumps(info, indent=2))

    def _path(self, name: str | Path) -> Path:
        (path := self._folder / name).parent.mkdir(parents=True, exist_ok=True)
        return path


def _placed(prefix: str, file_number: int) -> dict[str, int]:
    chunk, file = divmod(file_number, CHUNK_FILES)
    return {f"{prefix}chunk_index": chunk, f"{prefix}file_index": file}


def _png(image: Image) -> bytes:
    PIL.Image.fromarray(image).save(file := io.BytesIO(), "PNG")
    return file.getvalue()


def _video_feature(height: int, width: int, fps: int) -> dict[str, Any]:
    facts = {
        "height": height,
        "width": width,
        "channels": 3,
        "fps": fps,
        "codec": video.CODEC,
        "pix_fmt": video.PIXEL_FORMAT,
        "is_depth_map": False,
    }
    info = {f"video.{name}": fact for name, fact in facts.items()} | {"has_audio": False}
    return {"dtype": "video", "shape": [height, width, 3], "names": _IMAGE_AXES, "info": info}
