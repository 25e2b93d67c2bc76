"""Reads LeRobot v2.0, v2.1 and v3: Parquet tables with a row for each step, and their cameras."""

import json
import math
import re
from collections.abc import Iterator, Sequence
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from robots.datasets._lerobot import meta, sentences
from robots.datasets._lerobot.cameras import Cameras
from robots.datasets._lerobot.episodes import find_episodes
from robots.datasets._lerobot.meta import EXTRAS_FORMAT as EXTRAS_FORMAT
from robots.datasets._lerobot.meta import INFO as INFO
from robots.datasets._lerobot.meta import OWN as OWN
from robots.datasets._lerobot.meta import VIDEO_PATH as VIDEO_PATH
from robots.datasets._lerobot.notes import Notes
from robots.datasets._lerobot.roles import ROLES, Roles, action_keys
from robots.datasets._lerobot.tables import MAX_ROW_GROUP_BYTES as MAX_ROW_GROUP_BYTES
from robots.datasets._lerobot.tables import LargeColumn, Run, Tables, as_array, pack
from robots.datasets.source import (
    MAX_EPISODE_STEPS,
    Array,
    ArraySource,
    Entry,
    Extras,
    blaming,
    read_own_task,
)
from robots.tasks.description import MAX_OBSERVATION_SIZE
from thrifty import archive
from thrifty.errors import BadDataError
from thrifty.parts import plain_name

# The fields of an episode's listing that an export works out anew.
_LAYOUT = re.compile(r"(episode_index|length|tasks|dataset_(from|to)_index)$|(data|meta|videos)/")


class LerobotSource(ArraySource):
    """Reads a LeRobot dataset from its folder.

    Each entry's attributes hold what an export needs to write it again: `sentences` has the text of
    each `task_index` that it uses, `listing` its own fields in `meta/episodes`, and `packed` the
    keys of the arrays that `tables.pack` made.
    """

    format = "lerobot"

    def __init__(self, folder: Path) -> None:
        self._folder, self._tables = folder, Tables()
        self._notes = Notes()
        with blaming(str(INFO)):
            self._info = info = meta.read_json(folder / INFO)
            version = str(info.get("codebase_version", "v2")).lstrip("v")
            if re.match(r"[014-9]", version):
                raise BadDataError(f"it is LeRobot v{version:.20}. Only v2 and v3 can be read.")
            self.rate_hz = float(info.get("fps") or 0) or None
        self._features = meta.read_features(info)
        self._cameras = Cameras(folder, info, self._tables, self._notes)
        self._sentences = sentences.read(folder)
        try:
            self._listing = meta.read_listing(folder)
        except BadDataError as error:  # A recorder that was killed leaves this table unfinished.
            self._listing = {}
            self._notes.add(f"The list of episodes is passed over. {str(error).rstrip('.')}")
        self.robot_type = str(info.get("robot_type") or "")[:100]
        self.attributes = {"info": {k: v for k, v in info.items() if not _is_total(k)}}
        if (folder / meta.MODALITY).is_file():
            with blaming(str(meta.MODALITY)):
                self.attributes["modality"] = meta.read_json(folder / meta.MODALITY)
        if (folder / OWN / "task.json").exists():
            self.own_task = read_own_task(meta.read_bytes(folder / OWN / "task.json"))
            self.origin = self.own_task.name
        self._roles = Roles(self._features, self.own_task)
        self.stated = self._roles.stated
        try:
            self._runs = find_episodes(folder, info, self._listing, self._tables, self._notes)
            next((entry for entry in self.entries() if entry.arrays), None)  # This fills `stated`.
        finally:
            self.close()

    @property
    def warnings(self) -> Sequence[str]:  # type: ignore[override]
        told = self._notes.sentences(self._runs)
        unused = self._cameras.unused_videos
        if unused := [path for path in unused if not any(map(self._roles.is_drawn, path.parts))]:
            told.append(
                f"Videos that belong to no camera of any episode are left out: {len(unused):,},"
                f" such as {unused[0]!s:.150}."
            )
        return told

    def name_for(self, key: str) -> str:
        return plain_name(meta.short_name(key))

    def close(self) -> None:
        self._tables.close()

    def entries(self) -> Iterator[Entry]:
        for number in sorted(self._runs.keys() | self._listing.keys()):
            self._notes.episode, label = number, f"episode {number}"
            if number in self._runs:
                with blaming(label):
                    entry = self._entry(label, number)
                yield entry
            elif self._listing[number].get("length") == 0:
                yield Entry(label=label)
            else:
                self._notes.add("No data file holds what the dataset lists, so nothing is imported")

    def _entry(self, label: str, number: int) -> Entry:
        runs, listed = self._runs[number], self._listing.get(number, {})
        if (steps := sum(run.stop - run.start for run in runs)) > MAX_EPISODE_STEPS:
            raise BadDataError(f"it has {steps:,} steps, over the limit of {MAX_EPISODE_STEPS:,}.")
        if listed.get("length") not in (None, steps, str(steps)):
            self._notes.add("The table has another length than is listed, and is taken as it is")
        schema = self._tables.schema(runs[0].path)
        order = np.arange(steps)
        if "frame_index" in schema.names:
            frames = as_array(self._tables.column(runs, "frame_index")).ravel()
            order = np.argsort(frames, kind="stable")
        if (np.diff(order) < 0).any():
            rows = [
                Run(path, at, at + 1) for path, start, stop in runs for at in range(start, stop)
            ]
            runs = [rows[at] for at in order]
        cameras = self._cameras.keys(schema)
        columns = [key for key in schema.names if key not in cameras]
        actions = action_keys(columns)
        arrays: dict[str, Any] = {}
        packed = []
        for key in columns:
            try:
                arrays[key] = self._column(runs, key, steps)
            except BadDataError as error:
                if key in actions or key == meta.STATE_KEY:
                    raise BadDataError(f"{key:.100}: {error}") from error
                arrays[key] = pack(self._tables.column(runs, key))
                packed.append(key)
        for key in cameras:
            has_camera = arrays.get(meta.HAS_CAMERA_PREFIX + meta.short_name(key), True)
            if self._roles.is_drawn(key):
                self._notes.on_camera(
                    key, "was drawn by an export and not recorded, so it is left out"
                )
            elif np.any(has_camera):
                place = listed | {"episode_index": number}
                if camera := self._cameras.open(key, runs, place, arrays.get("timestamp")):
                    arrays[key] = camera
        self._roles.add(arrays, packed)
        used = sentences.used_in(arrays, self._sentences)
        if sentences.changes_in(arrays):
            self._notes.add("The sentence changes, so the first is shown and all are kept")
        own = {name: value for name, value in listed.items() if not _LAYOUT.match(name)}
        marks = (own.get(name) for name in ("success", "is_success", "episode_success"))
        return Entry(
            label=label,
            arrays=arrays,
            attributes={"sentences": used, "listing": _as_json(own), "packed": packed},
            sentence=sentences.first_in(arrays, listed, self._sentences),
            success=next((bool(mark) for mark in marks if mark in (True, False)), None),
            extras=partial(self._extras, number),
        )

    def _column(self, runs: list[Run], key: str, steps: int) -> Array:
        first = as_array(next(self._tables.pieces(runs, key))[:1])
        shape, declared = first.shape[1:], self._features.get(key, {}).get("shape")
        sides = declared if isinstance(declared, list) and len(shape) == 1 else [0]
        if all(type(side) is int and side > 0 for side in sides) and math.prod(sides) == first.size:
            shape = tuple(sides)  # It may be stored flat.
        if first.size > MAX_OBSERVATION_SIZE:
            return LargeColumn(self._tables, runs, key, (steps, *shape), first.dtype)
        values = as_array(self._tables.column(runs, key)).reshape(steps, *shape)
        return values.ravel() if key in ROLES and first.size == 1 else values

    def _extras(self, number: int) -> Extras | None:
        path = self._folder / OWN / f"episode-{number}.safetensors"
        if not path.exists():
            return None
        return Extras(*archive.unpack(*EXTRAS_FORMAT, meta.read_bytes(path)))


def _is_total(key: str) -> bool:
    """Return whether a field of `info.json` changes when the dataset grows."""
    return key.startswith("total_") or key == "splits"


def _as_json(values: dict[str, Any]) -> Any:
    return json.loads(json.dumps(values, default=str), parse_constant=lambda _: None)
