"""Reads LeRobot v2.0, v2.1 and v3: Parquet tables with a row for each step, and their cameras."""

import json
import math
import re
from collections.abc import Iterator, Sequence
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import pyarrow as pa

from robots.datasets import lerobot_meta as meta
from robots.datasets.lerobot_cameras import Cameras, NoCameraError
from robots.datasets.lerobot_meta import EXTRAS_FORMAT as EXTRAS_FORMAT
from robots.datasets.lerobot_meta import INFO as INFO
from robots.datasets.lerobot_meta import OWN as OWN
from robots.datasets.lerobot_meta import VIDEO_PATH as VIDEO_PATH
from robots.datasets.lerobot_tables import MAX_ROW_GROUP_BYTES as MAX_ROW_GROUP_BYTES
from robots.datasets.lerobot_tables import LargeColumn, Run, Tables, as_array, pack, parquet_files
from robots.datasets.source import (
    MAX_EPISODE_STEPS,
    MAX_EPISODES,
    Array,
    ArraySource,
    Entry,
    Extras,
    LazyVideo,
    Role,
    Stated,
    blaming,
    read_own_task,
)
from robots.tasks.description import MAX_OBSERVATION_SIZE
from thrifty import archive
from thrifty.arrays import Floats
from thrifty.episode import MAX_SENTENCE_CHARACTERS
from thrifty.errors import BadDataError
from thrifty.parts import Part, number_parts, plain_name, row_size, split_rows

_ROLES: dict[str, Role] = {
    **dict.fromkeys(meta.INDEX_KEYS, "bookkeeping"),
    "timestamp": "time",
    **dict.fromkeys(meta.INTERVENTION_KEYS, "intervention"),
    "next.success": "success",
    "next.reward": "reward",
    "next.done": "bookkeeping",
}
_ACTION_PIECE = re.compile(r"actions?[./].+(?<!_is_pad)")
_FILE_NUMBERS = re.compile(r"chunk-(\d{1,9})/file-(\d{1,9})\.parquet$")
# The fields of an episode's listing that an export works out anew.
_LAYOUT = re.compile(r"(episode_index|length|tasks|dataset_(from|to)_index)$|(data|meta|videos)/")
_NAMED_EPISODES = 5


class LerobotSource(ArraySource):
    """An entry's attributes hold what `lerobot_columns` needs to write the episode out again.

    `sentences` has the text of each `task_index` that it uses, `listing` its own fields in
    `meta/episodes`, and `packed` the keys of the arrays that `lerobot_tables.pack` made.
    """

    format = "lerobot"

    def __init__(self, folder: Path) -> None:
        self._folder, self._tables = folder, Tables()
        self._notes: dict[str, dict[int, None]] = {}  # Each with the episodes that it is about.
        self._number: int | None = None  # Of the episode that is being read.
        with blaming(str(INFO)):
            self._info = info = meta.read_json(folder / INFO)
            version = str(info.get("codebase_version", "v2")).lstrip("v")
            if re.match(r"[014-9]", version):
                raise BadDataError(f"it is LeRobot v{version:.20}. Only v2 and v3 can be read.")
            self.rate_hz = float(info.get("fps") or 0) or None
        self._features = meta.read_features(info)
        self._cameras = Cameras(folder, info, self._note_camera)
        self._listing, self._sentences = meta.read_listing(folder), meta.read_sentences(folder)
        self.robot_type = str(info.get("robot_type") or "")[:100]
        self.attributes = {"info": {k: v for k, v in info.items() if not _is_total(k)}}
        if (folder / meta.MODALITY).is_file():
            with blaming(str(meta.MODALITY)):
                self.attributes["modality"] = meta.read_json(folder / meta.MODALITY)
        if (folder / OWN / "task.json").exists():
            self.own_task = read_own_task(meta.read_bytes(folder / OWN / "task.json"))
            self.origin = self.own_task.name
        self._stated: dict[str, Stated] = {}
        self.stated = self._stated
        try:
            self._runs = self._find_episodes()
            next((entry for entry in self.entries() if entry.arrays), None)  # This fills `stated`.
        finally:
            self.close()

    @property
    def warnings(self) -> Sequence[str]:  # type: ignore[override]
        told = [f"{text}{self._where(list(numbers))}." for text, numbers in self._notes.items()]
        if unused := self._cameras.unused_videos:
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
            self._number, label = number, f"episode {number}"
            if number in self._runs:
                with blaming(label):
                    entry = self._entry(label, number)
                yield entry
            elif self._listing[number].get("length") == 0:
                yield Entry(label=label)
            else:
                self._note("No data file holds what the dataset lists, so nothing is imported")

    def _find_episodes(self) -> dict[int, list[Run]]:
        template = str(self._info.get("data_path") or "data/")
        top = template.partition("/")[0]
        paths = parquet_files(self._folder / (top if re.fullmatch(r"[\w-]+", top) else "data"))
        paths = paths or parquet_files(self._folder / "data")
        pattern = meta.as_pattern(template)
        named = [p for p in paths if pattern.fullmatch(p.relative_to(self._folder).as_posix())]
        if named and (others := sorted(set(paths) - set(named))):
            self._note(
                f"Tables that `data_path` does not name are left out, such as {others[0].name}"
            )
        if not paths:
            raise BadDataError("it has no Parquet file in its folder `data`.")
        episodes: dict[int, list[Run]] = {}
        last = -1
        for path in named or paths:
            with blaming(str(path.relative_to(self._folder))):
                for given, run in self._tables.runs(path):
                    number = last + 1 if given is None else given
                    if number in episodes and number != last:
                        raise BadDataError(f"the rows of episode {number} are not all together.")
                    episodes.setdefault(last := number, []).append(run)
                    if len(episodes) > MAX_EPISODES:
                        raise BadDataError(f"it passes the limit of {MAX_EPISODES:,} episodes.")
        return episodes

    def _entry(self, label: str, number: int) -> Entry:
        runs, listed = self._runs[number], self._listing.get(number, {})
        if (steps := sum(run.stop - run.start for run in runs)) > MAX_EPISODE_STEPS:
            raise BadDataError(f"it has {steps:,} steps, over the limit of {MAX_EPISODE_STEPS:,}.")
        if listed.get("length", steps) != steps:
            self._note("The table has another length than is listed, and is taken as it is")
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
        cameras = [
            key
            for key in dict.fromkeys([*self._features, *schema.names])
            if self._is_camera(key, schema)
        ]
        columns = [key for key in schema.names if key not in cameras]
        actions = _action_keys(columns)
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
            if self._is_drawn(key):
                self._note_camera(key, "was drawn by an export and not recorded, so it is left out")
            elif np.any(has_camera):
                arrays |= self._camera(key, number, runs, self._step_times(arrays, steps))
        self._split_state(arrays)
        for key in arrays:
            if key in packed:
                self._stated[key] = Stated(role="kept")
            elif key not in self._stated:
                self._stated[key] = self._state(key, arrays, key in actions)
        sentences = self._sentences_in(arrays)
        own = {name: value for name, value in listed.items() if not _LAYOUT.match(name)}
        marks = (own.get(name) for name in ("success", "is_success", "episode_success"))
        return Entry(
            label=label,
            arrays=arrays,
            attributes={"sentences": sentences, "listing": _as_json(own), "packed": packed},
            sentence=self._sentence(arrays, listed)[:MAX_SENTENCE_CHARACTERS],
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
        return values.ravel() if key in _ROLES and first.size == 1 else values

    def _is_camera(self, key: str, schema: Any) -> bool:
        is_declared = self._features.get(key, {}).get("dtype") in ("video", "image")
        if key not in schema.names:
            return is_declared
        kind = schema.field(key).type
        if pa.types.is_struct(kind) and kind.get_field_index("bytes") >= 0:
            return True
        return is_declared and not hasattr(kind, "value_type") and not hasattr(kind, "storage_type")

    def _is_drawn(self, key: str) -> bool:
        if not self.own_task or key != meta.VIDEO_KEY:
            return False
        # Release 0.1.0 kept what the policy saw under `observation.image`, and drew a copy of it.
        is_old = any(each.startswith("observation.image.") for each in self._features)
        return is_old or not any(part.is_picture for part in self._own_parts())

    def _camera(
        self, key: str, number: int, runs: list[Run], step_times: Floats
    ) -> dict[str, LazyVideo]:
        def cells() -> Iterator[Any]:
            return (cell for piece in self._tables.pieces(runs, key) for cell in piece.to_pylist())

        is_in_table = key in self._tables.schema(runs[0].path).names
        try:
            if is_in_table and self._features.get(key, {}).get("dtype") != "video":
                return {key: self._cameras.in_images(key, len(step_times), cells)}
            place = self._listing.get(number, {}) | {"episode_index": number}
            found = _FILE_NUMBERS.search(runs[0].path.as_posix())
            if found and f"videos/{key}/file_index" not in place and number == self._only_in(runs):
                place |= {f"videos/{key}/chunk_index": int(found[1])}
                place |= {f"videos/{key}/file_index": int(found[2])}
            return {key: self._cameras.in_files(key, place, step_times)}
        except NoCameraError as error:
            self._note_camera(key, f"{error}, so the rest is imported without it")
            return {}

    def _only_in(self, runs: list[Run]) -> int | None:
        """Return the number of the episode that has this table, and so its video, to itself."""
        numbers = [number for number, _ in self._tables.runs(runs[0].path)]
        return numbers[0] if len(numbers) == 1 else None

    def _step_times(self, arrays: dict[str, Any], steps: int) -> Floats:
        """Return when each step lies in its video, in [s] from the episode's start."""
        times = arrays.get("timestamp")
        even = np.arange(steps) / (self.rate_hz or 30)
        if not isinstance(times, np.ndarray) or times.shape != (steps,) or times.dtype.kind != "f":
            return even
        # A wall clock, or one that does not count seconds, says nothing about the video.
        is_sound = 0 <= times[0] < MAX_EPISODE_STEPS and (np.diff(times) > 0).all()
        return times.astype(float) if is_sound and np.ptp(times) <= 2 * even[-1] else even

    def _own_parts(self) -> tuple[Part, ...]:
        return self.own_task.description.task("").parts if self.own_task else ()

    def _split_state(self, arrays: dict[str, Any]) -> None:
        """Take apart the `observation.state` in which one of our exports joined a task's parts."""
        parts, rows = number_parts(self._own_parts()), arrays.get(meta.STATE_KEY)
        is_joined = parts and not any(f"observation.{part.name}" in arrays for part in parts)
        names = self._features.get(meta.STATE_KEY, {}).get("names")
        as_released = [f"{part.name}.{at}" for part in parts for at in range(part.size)]
        if is_joined and rows is not None and names in (meta.state_names(parts), as_released):
            named = split_rows(parts, arrays.pop(meta.STATE_KEY).reshape(-1, row_size(parts)))
            for part in parts:
                arrays[path := f"{meta.STATE_KEY}/{part.name}"] = named[part.name]
                self._stated[path] = Stated(
                    role="observation", name=part.name, kind="numbers", names=part.names
                )

    def _state(self, key: str, arrays: dict[str, Any], is_action: bool) -> Stated:
        """Say what LeRobot's conventions make of a feature."""
        values = arrays[key]
        names = meta.column_names(self._features.get(key, {}), math.prod(values.shape[1:]))
        name = self.name_for(key)
        if any(name == other.name for other in self._stated.values()):
            name = plain_name(key)
        if isinstance(values, LazyVideo):
            is_depth = len(values.shape) == 3
            return Stated(role="observation", name=name, kind="depth" if is_depth else "colour")
        if values.dtype.kind not in "biuf" or not math.prod(values.shape):
            return Stated(role="kept")
        if is_action:
            return Stated(role="action", names=self._action_names(key, arrays))
        if key in (meta.TRUE_TIME_KEY, "timestamp"):
            is_true = key == meta.TRUE_TIME_KEY or meta.TRUE_TIME_KEY not in arrays
            return Stated(role="time" if is_true else "bookkeeping")
        if key in _ROLES:
            return Stated(role=_ROLES[key])
        if meta.short_name(key) != key:
            own = next((part.kind for part in self._own_parts() if part.name == name), None)
            return Stated(role="observation", name=name, names=names, kind=own)
        if self.own_task and key.startswith(
            ("proposed_action", "excluded", meta.HAS_CAMERA_PREFIX)
        ):
            return Stated(role="bookkeeping")
        return Stated(role="kept" if key.startswith("annotation.") else None, names=names)

    def _action_names(self, key: str, arrays: dict[str, Any]) -> tuple[str, ...]:
        """Name the columns of the action, or those of one of its pieces."""
        sizes = {each: math.prod(arrays[each].shape[1:]) for each in _action_keys(list(arrays))}
        given = {k: meta.column_names(self._features.get(k, {}), n) for k, n in sizes.items()}
        if len(sizes) == 1:
            # An export labels the columns of an action that has no names by the driver's axes.
            task = self.own_task.description if self.own_task else None
            axes = [axis.name for axis in task.axes] if task and not task.action_names else []
            return () if list(given[key]) == axes else given[key]
        pieces = [
            Part(name=plain_name(k.partition(".")[2] or k), shape=(n,), names=given[k])
            for k, n in sizes.items()
        ]
        start = row_size(pieces[: list(sizes).index(key)])
        return tuple(meta.state_names(pieces)[start : start + sizes[key]])

    def _sentences_in(self, arrays: dict[str, Any]) -> dict[str, str]:
        used = {
            number
            for key, values in arrays.items()
            if meta.holds_sentences(key, values)
            for number in np.unique(values).tolist()
        }
        return {str(n): self._sentences[n] for n in sorted(used) if n in self._sentences}

    def _sentence(self, arrays: dict[str, Any], listed: dict[str, Any]) -> str:
        """Return the sentence of the episode's first step. The others are kept for export."""
        if meta.holds_sentences("task_index", numbers := arrays.get("task_index")):
            if numbers.min() != numbers.max():
                self._note("The sentence changes, so the first is shown and all are kept")
            if (first := int(numbers.flat[0])) in self._sentences:
                return self._sentences[first]
        texts = (arrays.get(key) for key in ("task", "language_instruction", "prompt"))
        given = [each[0] for each in texts if isinstance(each, np.ndarray)]
        for tasks in (listed.get("tasks"), listed.get("task")):
            given += tasks if isinstance(tasks, list) else [tasks]
        given += self._sentences.values() if len(self._sentences) == 1 else ()
        found = (self._sentences.get(each) if type(each) is int else each for each in given)
        return str(next((each for each in found if isinstance(each, str)), ""))

    def _extras(self, number: int) -> Extras | None:
        path = self._folder / OWN / f"episode-{number}.safetensors"
        if not path.exists():
            return None
        return Extras(*archive.unpack(*EXTRAS_FORMAT, meta.read_bytes(path)))

    def _note(self, text: str) -> None:
        numbers = self._notes.setdefault(text, {})
        if self._number is not None:
            numbers[self._number] = None

    def _note_camera(self, key: str, text: str) -> None:
        self._note(f"The camera {meta.short_name(key):.100} {text}")

    def _where(self, numbers: list[int]) -> str:
        if len(numbers) > 1 and set(numbers) == self._runs.keys():
            return " (every episode)"
        named = ", ".join(map(str, numbers[:_NAMED_EPISODES]))
        more = f" and {n:,} more" if (n := len(numbers) - _NAMED_EPISODES) > 0 else ""
        return f" (episode{'s' * (len(numbers) > 1)} {named}{more})" if numbers else ""


def _action_keys(keys: list[str]) -> list[str]:
    """Return the column of the whole action, or else those of its pieces."""
    whole: list[str] = [key for key in ("action", "actions") if key in keys]
    return whole[:1] or list(filter(_ACTION_PIECE.fullmatch, keys))


def _is_total(key: str) -> bool:
    """Tell whether a field of `info.json` changes when the dataset grows."""
    return key.startswith("total_") or key == "splits"


def _as_json(values: dict[str, Any]) -> Any:
    return json.loads(json.dumps(values, default=str), parse_constant=lambda _: None)
