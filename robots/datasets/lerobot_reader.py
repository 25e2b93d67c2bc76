"""LeRobot v3: Parquet tables with a row for each step, and MP4 videos."""

import io
import json
import math
import os
import re
from collections.abc import Iterator
from itertools import groupby, pairwise
from pathlib import Path
from typing import Any

import numpy as np
import PIL.Image
import pyarrow as pa
import pyarrow.parquet as pq

from robots.datasets import video
from robots.datasets.signatures import refuse_stand_in
from robots.datasets.source import (
    DEMONSTRATION,
    INTERVENTION,
    MAX_EPISODES,
    ROBOT,
    Extras,
    Recording,
    Source,
    Wanted,
    blaming,
    check_piece,
    natural_order,
    read_own_task,
)
from robots.pictures import as_policy_image
from robots.tasks.description import plain_name
from thrifty import archive
from thrifty.errors import BadDataError
from thrifty.vision import PIXELS

INFO = Path("meta/info.json")
OWN = Path("meta/thriftyweb")  # What our exports add.
EXTRAS_FORMAT = "episode extras", 1
VIDEO_PATH = "videos/{video_key}/chunk-{chunk_index:03d}/file-{file_index:03d}.mp4"
MAX_ROW_GROUP_BYTES = 4 * 2**30
_BATCH_ROWS = 256
_CAMERAS = ("video", "image")
_MARKS = ("frame_index", "intervention", "next.success")
_PREFIX = re.compile(r"^observation\.(images?\.)?")


class LerobotSource(Source):
    def __init__(self, folder: Path) -> None:
        self._folder = folder
        with blaming(str(INFO)):
            self._info = info = json.loads(self._bytes(INFO))
            version, self._features = str(info["codebase_version"]), info["features"]
            if not version.startswith("v3"):
                raise BadDataError(
                    f"it is LeRobot {version:.20}. Convert it to v3 with LeRobot's own script."
                )
            self.rate_hz = float(info["fps"])
            self._keys = {
                self.name_for(key): key
                for key, feature in sorted(self._features.items())
                if _PREFIX.match(key) and re.match("float|u?int|bool|video|image", feature["dtype"])
            }
            self.shapes = {
                name: tuple(map(int, self._features[key]["shape"]))
                for name, key in self._keys.items()
            }
        self.images = tuple(name for name in self._keys if self._dtype(name) in _CAMERAS)
        if (folder / OWN / "task.json").exists():
            self.own_task = read_own_task(self._bytes(OWN / "task.json"))
            self.origin = self.own_task.name

    def recordings(self, wanted: Wanted) -> Iterator[tuple[str, Recording]]:
        listed = self._listed(self._keys[wanted.image] if wanted.image else "")
        keys = ["action", *(self._keys[name] for name in wanted.columns)]
        if wanted.image and self._dtype(wanted.image) == "image":
            keys.append(self._keys[wanted.image])
        seen = set()
        for index, pieces in groupby(self._pieces(keys), key=lambda piece: piece[0]):
            label = f"episode {index}"
            with blaming(label):
                if index in seen:
                    raise BadDataError("its rows are not all together.")
                seen.add(index)
                table, entry = _joined(pieces), listed.get(index, {})
                if (steps := len(table["action"])) != (length := entry.get("length", steps)):
                    raise BadDataError(f"it has {steps} rows, but is listed with {length}.")
                recording = self._recording(index, table, entry, wanted)
            yield label, recording
        for index in sorted(listed.keys() - seen):
            if listed[index].get("length"):
                raise BadDataError(f"episode {index}: it is listed, but no data file holds it.")
            yield f"episode {index}", Recording(actions=np.zeros((0, 0)))

    def _recording(
        self, index: int, table: dict[str, Any], entry: dict[str, Any], wanted: Wanted
    ) -> Recording:
        modes = images = None
        if (helped := table.get("intervention")) is not None:
            modes = np.where(helped.ravel(), DEMONSTRATION if helped.all() else INTERVENTION, ROBOT)
        if wanted.image:
            key = self._keys[wanted.image]
            images = table[key] if key in table else self._frames(key, entry, len(table["action"]))
        extras = OWN / f"episode-{index}.safetensors"
        has_extras = wanted.extras and (self._folder / extras).exists()
        return Recording(
            actions=table["action"],
            columns=[table[self._keys[name]] for name in wanted.columns],
            images=images,
            modes=modes,
            is_rewarded=bool(np.any(table.get("next.success", False))),
            extras=Extras(*archive.unpack(*EXTRAS_FORMAT, self._bytes(extras)))
            if has_extras
            else None,
        )

    def name_for(self, key: str) -> str:
        return plain_name(_PREFIX.sub("", key))

    def _dtype(self, name: str) -> str:
        return str(self._features[self._keys[name]]["dtype"])

    def _bytes(self, path: Path) -> bytes:
        refuse_stand_in(self._folder / path)
        check_piece(path.name, (self._folder / path).stat().st_size)
        return (self._folder / path).read_bytes()

    def _batches(self, under: str, needed: list[str], optional: list[str]) -> Iterator[Any]:
        paths = (self._folder / under).glob("**/[!.]*.parquet")
        for path in sorted(paths, key=natural_order):
            with blaming(str(path.relative_to(self._folder))):
                refuse_stand_in(path)
                with pq.ParquetFile(path, buffer_size=2**20, pre_buffer=False) as file:
                    present = file.schema_arrow.names
                    if missing := [name for name in needed if name not in present]:
                        raise BadDataError(f"it has no column {missing[0]}.")
                    columns = needed + [name for name in optional if name in present]
                    for group in range(file.num_row_groups):
                        if file.metadata.row_group(group).total_byte_size > MAX_ROW_GROUP_BYTES:
                            raise BadDataError("a row group is over the limit of 4 GB.")
                        yield from file.iter_batches(_BATCH_ROWS, [group], columns, False)

    def _listed(self, camera: str) -> dict[int, dict[str, Any]]:
        places = [f"videos/{camera}/{n}" for n in ("chunk_index", "file_index", "from_timestamp")]
        listed: dict[int, dict[str, Any]] = {}
        for batch in self._batches("meta/episodes", ["episode_index"], ["length", *places]):
            listed |= {row["episode_index"]: row for row in batch.to_pylist()}
            if len(listed) > MAX_EPISODES:
                raise BadDataError(f"it has over {MAX_EPISODES:,} episodes, which is the limit.")
        return listed

    def _pieces(self, keys: list[str]) -> Iterator[tuple[int, dict[str, Any]]]:
        """Runs of rows that belong to one episode."""
        for batch in self._batches("data", ["episode_index", *keys], list(_MARKS)):
            episodes = batch["episode_index"].to_numpy(zero_copy_only=False)
            starts = [0, *(np.flatnonzero(episodes[1:] != episodes[:-1]) + 1), len(episodes)]
            for start, stop in pairwise(starts):
                with blaming(f"episode {episodes[start]}"):
                    piece = {key: _values(batch[key][start:stop]) for key in batch.schema.names}
                    index = int(episodes[start])
                yield index, piece

    def _frames(self, key: str, entry: dict[str, Any], count: int) -> Any:
        check_piece("its images", count * PIXELS)
        if f"videos/{key}/file_index" not in entry:
            raise BadDataError(f"meta/episodes does not say where its video of {key} is.")

        def fill(found: re.Match[str]) -> str:
            value = key if found[1] == "video_key" else entry[f"videos/{key}/{found[1]}"]
            return str(value).zfill(int(found[2] or 0))

        # Not str.format, whose fields can reach into objects.
        name = re.sub(r"\{(\w+)(?::0(\d)d)?\}", fill, self._info.get("video_path") or VIDEO_PATH)
        if Path(name).is_absolute() or os.pardir in Path(name).parts:
            raise BadDataError(f"its video {name:.100} lies outside the dataset.")
        if not (self._folder / name).is_file():
            raise BadDataError(f"its video {name:.100} is missing.")
        with blaming(name):
            refuse_stand_in(self._folder / name)
            start_s = entry.get(f"videos/{key}/from_timestamp", 0)
            frames = video.read_video(self._folder / name, start_s, count, self.rate_hz or 1)
            return np.array(list(map(as_policy_image, frames)))


def _joined(pieces: Iterator[tuple[int, dict[str, Any]]]) -> dict[str, Any]:
    kept, size = [], 0
    for _, piece in pieces:
        kept.append(piece)
        check_piece("it", size := size + sum(values.nbytes for values in piece.values()))
    table = {key: np.concatenate([piece[key] for piece in kept]) for key in kept[0]}
    if "frame_index" not in table:
        return table
    order = np.argsort(table["frame_index"].ravel(), kind="stable")
    return {key: values[order] for key, values in table.items()}


def _values(column: Any) -> Any:
    """Rows of numbers (N, size), or images."""
    count = len(column)
    if pa.types.is_struct(column.type):
        return np.array([_decoded(image["bytes"]) for image in column.to_pylist()])
    while hasattr(column.type, "value_type") or hasattr(column, "storage"):
        if hasattr(column, "storage"):
            column = column.storage
        elif len(set(column.value_lengths().to_pylist())) > 1 or column.null_count:
            raise BadDataError("its rows differ in length.")
        else:
            column = column.flatten()
    return np.asarray(column.to_numpy(zero_copy_only=False), np.float64).reshape(count, -1)


def _decoded(data: bytes | None) -> Any:
    if not data:
        raise BadDataError("an image is named by a path, and not held in the table.")
    picture = PIL.Image.open(io.BytesIO(data), formats=("PNG", "JPEG"))
    if math.prod(picture.size) > video.MAX_PIXELS:
        raise BadDataError(f"an image has {picture.width} × {picture.height} pixels.")
    return as_policy_image(np.array(picture.convert("RGB")))
