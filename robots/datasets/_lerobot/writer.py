"""Writes the tables, videos and info of an export. `layouts` adds what differs by version."""

import json
from collections.abc import Callable, Iterator
from itertools import islice
from pathlib import Path
from typing import Any

import msgspec
import numpy as np
import pyarrow.parquet as pq

from robots.datasets import video
from robots.datasets._lerobot import meta
from robots.datasets._lerobot.columns import Column, camera_feature, numbers, said
from robots.datasets._lerobot.modality import modality_of
from robots.datasets._lerobot.plan import Plan
from robots.datasets._lerobot.rows import row_groups
from robots.datasets.extras import Curated, extras_of
from robots.datasets.source import OwnTask, _is_inside
from robots.datasets.statistics import Statistics, picture_sample
from robots.tasks.description import MAX_OBSERVATION_SIZE, describe
from robots.tasks.spec import Task
from thrifty import archive
from thrifty.arrays import Image
from thrifty.episode import Episode
from thrifty.errors import BadDataError
from thrifty.video import Video

CHUNK_FILES = 1000
DrawReplay = Callable[[Episode], Iterator[Image]]


class Writer:
    """The base of both versions' writers. Each camera of each episode gets its own video file."""

    version: str
    data_path: str
    video_path: str

    def __init__(self, folder: Path, task: Task, plan: Plan, draw: DrawReplay | None) -> None:
        self._folder, self._task, self._plan, self._draw_replay = folder, task, plan, draw
        self._fps = int(task.rate_hz) if task.rate_hz % 1 == 0 else task.rate_hz
        self._features: dict[str, dict[str, Any]] = {}
        self._statistics: dict[str, Statistics] = {}
        self._episodes = self._frames = 0
        self._data: Any = None

    def add(self, curated: Curated) -> None:
        episode, frames = curated.episode, np.arange(len(curated.episode))
        columns = self._plan.columns(curated) | {
            "frame_index": numbers(frames),
            "episode_index": numbers(np.full(len(frames), self._episodes)),
            "index": numbers(self._frames + frames),
        }
        starts = {
            key: video.save(self._video_file(key), values, self._fps, self.version != "v2.1")
            for key, (values, feature) in columns.items()
            if feature.get("dtype") == "video"
        }
        table = {key: column for key, column in columns.items() if key not in starts}
        for rows in row_groups(table, self.version):
            self._write_rows(rows)
        if self._draw_replay:
            columns[meta.VIDEO_KEY] = self._draw(self._draw_replay(episode), len(frames))
            starts[meta.VIDEO_KEY] = 0
        for key, (_, feature) in columns.items():
            if feature and key not in self._features:
                self._features[key] = (
                    self._with_video_facts(key, feature) if key in starts else feature
                )
        entry = said(episode, "episode", "listing") | {
            "episode_index": self._episodes,
            "tasks": list(dict.fromkeys(self._plan.sentences_of(episode))),
            "length": len(frames),
        }
        self._end_episode(entry, self._measure(columns, len(frames)), starts)
        extras = archive.pack(*meta.EXTRAS_FORMAT, *extras_of(curated))
        self._path(meta.OWN / f"episode-{self._episodes}.safetensors").write_bytes(extras)
        self._episodes, self._frames = self._episodes + 1, self._frames + len(frames)

    def finish(self) -> None:
        own = OwnTask(self._task.name, describe(self._task))
        self._path(meta.OWN / "task.json").write_bytes(msgspec.json.encode(own))
        videos = [key for key, each in self._features.items() if each.get("dtype") == "video"]
        given = self._plan.info
        info = {
            "codebase_version": self.version,
            "robot_type": given.get("robot_type", self._task.robot_type or self._task.name),
            "total_episodes": self._episodes,
            "total_frames": self._frames,
            "total_tasks": len(self._plan.sentences),
            "chunks_size": CHUNK_FILES,
            **self._finish_layout(len(videos)),
            "fps": self._fps,
            "splits": {"train": f"0:{self._episodes}"},
            "data_path": self.data_path,
            "video_path": self.video_path if videos else None,
            "features": self._features,
        }
        info |= {k: v for k, v in given.items() if k not in info and not k.endswith("_size_in_mb")}
        self._path(meta.INFO).write_text(json.dumps(info, indent=2))
        if self.version == "v2.1" or self._plan.modality:
            modality = modality_of(self._task, self._plan, self._features)
            self._path(meta.MODALITY).write_text(json.dumps(modality, indent=2))

    def close_data_file(self) -> None:
        if self._data:
            self._data.close()
            self._data = None

    def _write_rows(self, rows: Any) -> None:
        self._data = self._data or pq.ParquetWriter(self._new_data_file(), rows.schema)
        self._data.write_table(rows)

    def _new_data_file(self) -> Path:
        raise NotImplementedError

    def _end_episode(
        self, entry: dict[str, Any], figures: dict[str, Any], starts: dict[str, float]
    ) -> None:
        """List the episode with its statistics, and where it starts in each video, in [s]."""
        raise NotImplementedError

    def _finish_layout(self, cameras: int) -> dict[str, Any]:
        """Write this version's sentences and statistics, and return its own fields of the info."""
        raise NotImplementedError

    def _video_file(self, key: str) -> Path:
        name = self.video_path.format(video_key=key, **self._place())
        if not _is_inside(name):
            raise BadDataError(f"The camera {key!r:.100} has a name that no folder can have.")
        return self._folder / name

    def _place(self) -> dict[str, int]:
        """Return the fields with which either version's paths name the current episode."""
        number = self._episodes
        return placed("", number) | {
            "episode_index": number,
            "episode_chunk": number // CHUNK_FILES,
        }

    def _draw(self, frames: Iterator[Image], steps: int) -> Column:
        """Write the drawn video, and return a few of its frames for the statistics."""
        sample = []

        def even() -> Iterator[Image]:
            for number, frame in enumerate(islice(frames, steps)):
                height, width = (side - side % 2 for side in frame.shape[:2])
                if number % max(1, steps // 8) == 0:
                    sample.append(frame[:height, :width].copy())
                yield frame[:height, :width]

        video.write_video(self._video_file(meta.VIDEO_KEY), even(), self._fps)
        return Column(Video.over(np.array(sample)), camera_feature(*sample[0].shape[:2]))

    def _with_video_facts(self, key: str, feature: dict[str, Any]) -> dict[str, Any]:
        header = video.read_header(self._video_file(key))
        facts = {
            "video.height": header.height,
            "video.width": header.width,
            "video.channels": 3,
            "video.fps": self._fps,
            "video.codec": header.codec,
            "video.pix_fmt": header.pixel_format,
            "has_audio": False,
        }
        return feature | {
            "info": (meta.camera_info(feature) or {"video.is_depth_map": False}) | facts
        }

    def _measure(self, columns: dict[str, Column], steps: int) -> dict[str, Any]:
        """Add an episode to the dataset's statistics, and return its own."""
        figures = {}
        for key, (values, _) in columns.items():
            if is_image := isinstance(values, Video):
                rows = picture_sample(values)
            elif isinstance(values, np.ndarray) and values.dtype.kind in "biuf":
                if not 0 < values[0].size <= MAX_OBSERVATION_SIZE:
                    continue
                rows = values.reshape(steps, -1).astype(float)
            else:
                continue
            total = self._statistics.setdefault(key, Statistics(is_image))
            if len(finite := rows[np.isfinite(rows).all(axis=1)]):
                total.add(finite, steps)
            own = finite if len(finite) else np.zeros((1, rows.shape[1]))
            figures[key] = Statistics(is_image).add(own, steps).as_json()
        return figures

    def _totals(self) -> dict[str, Any]:
        measured = {key: each.as_json() for key, each in self._statistics.items() if each.has_rows}
        return self._plan.statistics(measured)

    def _path(self, name: str | Path) -> Path:
        (path := self._folder / name).parent.mkdir(parents=True, exist_ok=True)
        return path


def placed(prefix: str, file_number: int) -> dict[str, int]:
    chunk, file = divmod(file_number, CHUNK_FILES)
    return {f"{prefix}chunk_index": chunk, f"{prefix}file_index": file}
