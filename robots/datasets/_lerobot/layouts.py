"""Writes the tables, episode lists and statistics in the layouts of LeRobot v3 and v2.1."""

import json
from pathlib import Path
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq

from robots.datasets._lerobot import meta
from robots.datasets._lerobot.plan import Plan
from robots.datasets._lerobot.writer import CHUNK_FILES, DrawReplay, Writer, placed
from robots.tasks.spec import Task

DATA_PATH = "data/chunk-{chunk_index:03d}/file-{file_index:03d}.parquet"
EPISODES_PATH = "meta/episodes/chunk-{chunk_index:03d}/file-{file_index:03d}.parquet"
DATA_FILE_MB = 100
EPISODES_IN_A_FILE = 1000
_V2_DATA_PATH = "data/chunk-{episode_chunk:03d}/episode_{episode_index:06d}.parquet"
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


class V3Writer(Writer):
    """Writes LeRobot v3, in which many episodes share a table."""

    version, data_path, video_path = "v3.0", DATA_PATH, meta.VIDEO_PATH

    def __init__(self, folder: Path, task: Task, plan: Plan, draw: DrawReplay | None) -> None:
        super().__init__(folder, task, plan, draw)
        self._listed: list[dict[str, Any]] = []
        self._data_files: list[Path] = []

    def _new_data_file(self) -> Path:
        self._data_files.append(self._path(DATA_PATH.format(**placed("", len(self._data_files)))))
        return self._data_files[-1]

    def _end_episode(
        self, entry: dict[str, Any], figures: dict[str, Any], starts: dict[str, float]
    ) -> None:
        # Parquet wants each field in every row, and of one type.
        entry = {name: entry[name] for name in ("episode_index", "tasks", "length")} | {
            name: entry.get(name) for name in self._plan.listing_fields
        }
        entry |= {
            "dataset_from_index": self._frames,
            "dataset_to_index": self._frames + entry["length"],
            **placed("data/", len(self._data_files) - 1),
            **placed("meta/episodes/", self._episodes // EPISODES_IN_A_FILE),
        }
        for key, start_s in starts.items():
            entry |= placed(f"videos/{key}/", self._episodes)
            entry[f"videos/{key}/from_timestamp"] = float(start_s)
            entry[f"videos/{key}/to_timestamp"] = start_s + entry["length"] / self._fps
        for key, each in figures.items():
            entry |= {f"stats/{key}/{name}": figure for name, figure in each.items()}
        self._listed.append(entry)
        if len(self._listed) == EPISODES_IN_A_FILE:
            self._write_listed()
        if self._data_files[-1].stat().st_size > DATA_FILE_MB << 20:
            self.close_data_file()

    def _write_listed(self) -> None:
        place = placed("", self._listed[0]["episode_index"] // EPISODES_IN_A_FILE)
        table = pa.Table.from_pylist(self._listed)
        pq.write_table(table, self._path(EPISODES_PATH.format(**place)))
        self._listed = []

    def _finish_layout(self, cameras: int) -> dict[str, Any]:
        if self._listed:
            self._write_listed()
        sentences = self._plan.sentences
        tasks = pa.table({"task_index": list(sentences.values()), "task": list(sentences)})
        as_pandas = tasks.replace_schema_metadata({"pandas": json.dumps(_TASKS_AS_PANDAS)})
        pq.write_table(as_pandas, self._path("meta/tasks.parquet"))
        self._path("meta/stats.json").write_text(json.dumps(self._totals()))
        return {"data_files_size_in_mb": DATA_FILE_MB, "video_files_size_in_mb": 200}


class V2Writer(Writer):
    """Writes LeRobot v2.1, in which each episode has its own table."""

    version, data_path, video_path = "v2.1", _V2_DATA_PATH, meta.V2_VIDEO_PATH

    def _new_data_file(self) -> Path:
        return self._path(_V2_DATA_PATH.format(**self._place()))

    def _end_episode(
        self, entry: dict[str, Any], figures: dict[str, Any], starts: dict[str, float]
    ) -> None:
        self.close_data_file()
        stats = {}
        for key, each in figures.items():
            # This version's loader demands three channels of any key that has "image" in it.
            if "image" not in key or np.ndim(each["min"]) == 3:
                copies = 3 // len(each["min"]) if "image" in key else 1
                stats[key] = {name: each[name] * copies for name in ("min", "max", "mean", "std")}
                stats[key]["count"] = each["count"]
        self._append("episodes", entry)
        self._append("episodes_stats", {"episode_index": self._episodes, "stats": stats})

    def _finish_layout(self, cameras: int) -> dict[str, Any]:
        for text, number in self._plan.sentences.items():
            self._append("tasks", {"task_index": number, "task": text})
        # Only Isaac-GR00T reads this file. It slices each figure by column, so a count fails it.
        figures = {
            key: {name: figure for name, figure in each.items() if name != "count"}
            for key, each in self._totals().items()
            if np.ndim(each["min"]) == 1
        }
        self._path("meta/stats.json").write_text(json.dumps(figures))
        chunks = -(-self._episodes // CHUNK_FILES)
        return {"total_videos": cameras * self._episodes, "total_chunks": chunks}

    def _append(self, name: str, row: dict[str, Any]) -> None:
        is_first = not row.get("episode_index", row.get("task_index"))
        with self._path(f"meta/{name}.jsonl").open("w" if is_first else "a") as file:
            file.write(json.dumps(row) + "\n")
