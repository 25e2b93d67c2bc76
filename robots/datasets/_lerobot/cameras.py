"""Finds an episode's pictures in a LeRobot dataset: in a video, in the table, or in image files."""

import io
import math
import re
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from functools import cache, cached_property
from pathlib import Path, PureWindowsPath
from typing import Any

import numpy as np
import PIL.Image
import pyarrow as pa
from numpy.typing import NDArray

from robots.datasets import video
from robots.datasets._lerobot import depth, meta
from robots.datasets._lerobot.notes import Notes
from robots.datasets._lerobot.tables import Run, Tables
from robots.datasets.signatures import refuse_stand_in
from robots.datasets.source import LazyVideo, _is_inside, blaming, natural_order
from thrifty.arrays import Floats
from thrifty.codecs import Coding
from thrifty.errors import BadDataError
from thrifty.parts import DTYPES, MAX_PICTURE_PX, Part
from thrifty.video import Video

_IMAGE_FORMATS = ("PNG", "JPEG", "TIFF", "WEBP", "BMP")
_IMAGE_SUFFIXES = (".png", ".jpg", ".jpeg", ".tif", ".tiff", ".webp", ".bmp")
_DEPTH_MODES = {"I;16": "uint16", "I;16B": "uint16", "I": "int32", "F": "float32"}
_FILE_NUMBERS = re.compile(r"chunk-(\d{1,9})/file-(\d{1,9})\.parquet$")
_USUAL_FPS = 30
_MAX_SHORTFALL_S = 0.25  # A video may end this much before its episode, and is held until then.


class _NoCameraError(BadDataError):
    """An episode lacks a camera's pictures. The message continues "The camera NAME …"."""


class Cameras:
    """Opens the cameras of a LeRobot dataset's episodes, and notes any that are missing."""

    def __init__(self, folder: Path, info: Mapping[str, Any], tables: Tables, notes: Notes) -> None:
        self._folder, self._info, self._tables, self._note = folder, info, tables, notes.on_camera
        self._features = meta.read_features(info)
        self._header = cache(_header_or_cause)
        self._used: set[Path] = set()

    @property
    def unused_videos(self) -> list[Path]:
        return [path.relative_to(self._folder) for path in self._videos if path not in self._used]

    def keys(self, schema: Any) -> list[str]:
        """Return the cameras of a table's episodes, whether or not the dataset declares them."""
        known = dict.fromkeys([*self._features, *schema.names])
        cameras = [key for key in known if _is_camera(self._features.get(key, {}), key, schema)]
        names = [meta.short_name(key) for key in cameras]
        # A folder of videos that no known camera accounts for is a camera too.
        return cameras + sorted(
            {
                folder
                for folder, path in self._video_folders.items()
                if not any(n in path for n in names)
            }
            - known.keys()
        )

    def open(
        self, key: str, runs: Sequence[Run], place: Mapping[str, Any], stamps: Any
    ) -> LazyVideo | None:
        """Return an episode's camera, or note why there is none. `place` is its listed row."""

        def cells() -> Iterator[Any]:
            return (cell for piece in self._tables.pieces(runs, key) for cell in piece.to_pylist())

        steps = sum(run.stop - run.start for run in runs)
        is_in_table = key in self._tables.schema(runs[0].path).names
        try:
            if is_in_table and self._features.get(key, {}).get("dtype") != "video":
                return self._in_images(key, steps, cells)
            if f"videos/{key}/file_index" not in place:
                place = {**place, **self._beside_table(key, runs[0], steps)}
            return self._in_files(key, place, _step_times(stamps, steps, self._info.get("fps")))
        except _NoCameraError as error:
            self._note(key, f"{error}, so the rest is imported without it")
            return None

    def _beside_table(self, key: str, run: Run, steps: int) -> dict[str, Any]:
        """Find an unlisted episode's video, if one has a picture for each row of its table."""
        if not (found := _FILE_NUMBERS.search(run.path.as_posix())):
            return {}
        place: dict[str, Any] = {"chunk_index": int(found[1]), "file_index": int(found[2])}
        place = {f"videos/{key}/{name}": number for name, number in place.items()}
        path = self._video_file(key, place | {"episode_index": -1})
        header = self._header(path) if path else ""
        if isinstance(header, str) or header.frames != self._tables.length(run.path):
            return {}
        for name, row in ("from", run.start), ("to", run.start + steps):
            place[f"videos/{key}/{name}_timestamp"] = row * header.duration_s / header.frames
        return place

    def _in_files(self, key: str, place: Mapping[str, Any], step_times: Floats) -> LazyVideo:
        if path := self._video_file(key, place):
            self._used.add(path)
            self._features.get(key, {})["dtype"] = "video"  # For an export, whatever was declared.
            return self._in_video(key, path, place, step_times)
        images = self._image_files(key, place["episode_index"])
        if not images:
            raise _NoCameraError("is missing")
        if len(images) - len(step_times) not in (0, 1):
            raise _NoCameraError("does not have one image for each step")
        return self._in_images(key, len(step_times), lambda: images[: len(step_times)])

    def _in_images(self, key: str, steps: int, cells: Callable[[], Iterable[Any]]) -> LazyVideo:
        """Open a camera whose cells each hold an image's bytes, its path, or both."""
        first = self._image(next(iter(cells())))
        info = meta.camera_info(self._features.get(key, {}))
        dtype = _DEPTH_MODES.get(first.mode) or (
            "uint8" if depth.is_declared(info, first.mode) else ""
        )
        shape = (first.height, first.width)
        if dtype:
            dtype = info["depth_dtype"] if info.get("depth_dtype") in DTYPES else dtype
            part = Part(name="depth", kind="depth", shape=shape, dtype=dtype)
        else:
            part = Part(name="colour", kind="colour", shape=(*shape, 3), dtype="uint8")

        def pictures() -> Iterator[NDArray[Any]]:
            for cell in cells():
                image = self._image(cell)
                yield np.asarray(image if dtype else image.convert("RGB"), part.dtype)

        return self._lazy(key, steps, part, lambda: Video.encode(Coding.of(part, True), pictures()))

    def _in_video(
        self, key: str, path: Path, place: Mapping[str, Any], step_times: Floats
    ) -> LazyVideo:
        if isinstance(header := self._header(path), str):
            raise _NoCameraError(header)
        start_s = float(place.get(f"videos/{key}/from_timestamp") or 0)
        steps = len(step_times)
        stop_s = float(place.get(f"videos/{key}/to_timestamp") or math.inf)
        # Some scripts give the time of the last picture, and LeRobot that of the one after it.
        stop_s = max(stop_s, start_s + step_times[-1] * steps / max(steps - 1, 1))
        if not start_s and header.frames in (steps, steps + 1):
            stop_s = math.inf
        else:
            shown_s = min(stop_s, header.duration_s) - start_s
            if (shortfall_s := start_s + step_times[-1] - header.duration_s) > _MAX_SHORTFALL_S:
                raise _NoCameraError("has a video that ends well before the episode does")
            if shortfall_s > -1e-4:
                self._note(key, "has a video that ends a moment early, so its last picture is held")
            elif header.frames and abs(shown_s * header.frames / header.duration_s - steps) > 1.5:
                self._note(
                    key, "has more or fewer pictures than steps, so each step takes the nearest"
                )
        stretch, shape = video.Stretch(start_s, stop_s, step_times), header[:2]
        info = meta.camera_info(self._features.get(key, {}))
        if not (depth.is_declared(info) and header.pixel_format == "gray12le"):
            part = Part(name="colour", kind="colour", shape=(*shape, 3), dtype="uint8")
            return self._lazy(key, steps, part, lambda: video.cut(path, stretch))
        lengths = depth.of_levels(info)
        part = Part(name="depth", kind="depth", shape=shape, dtype=lengths.dtype.name)

        def read() -> Video:
            levels = video.decode_stretch(path, stretch, header.pixel_format)
            return Video.encode(Coding.of(part), (lengths[each] for each in levels))

        return self._lazy(key, steps, part, read)

    def _lazy(self, key: str, steps: int, part: Part, read: Callable[[], Video]) -> LazyVideo:
        declared = self._features.get(key, {}).get("shape")
        if isinstance(declared, list) and list(part.shape[:2]) not in (declared[:2], declared[1:]):
            height, width = part.shape[:2]
            self._note(
                key, f"is declared as {declared!s:.40}, but is kept at its true {width} × {height}"
            )

        def open_video() -> Video:
            with blaming(f"{key:.100}"):
                return read()

        return LazyVideo(shape=(steps, *part.shape), dtype=np.dtype(part.dtype), open=open_video)

    def _video_file(self, key: str, place: Mapping[str, Any]) -> Path | None:
        number, per_chunk = place["episode_index"], self._info.get("chunks_size")
        chunk = number // per_chunk if isinstance(per_chunk, int) and per_chunk > 0 else 0
        values = {"episode_index": number, "episode_chunk": chunk, "chunk_index": chunk}
        values |= {
            name: place[f"videos/{key}/{name}"]
            for name in ("chunk_index", "file_index")
            if f"videos/{key}/{name}" in place
        }
        for template in (self._info.get("video_path"), meta.VIDEO_PATH):
            name = meta.fill(str(template), values | {"video_key": key})
            if not _is_inside(name):
                raise BadDataError(f"its video {name:.100} lies outside the dataset.")
            if (self._folder / name).is_file():
                return self._folder / name
        # The template is wrong, so look for one file with the camera's name and episode's number.
        names = {key, meta.short_name(key)}
        found = [
            path
            for path in self._videos_by_episode.get(number, ())
            if names
            & {*path.relative_to(self._folder).parts, *re.split(r"_?episode_\d+_?", path.stem)}
        ]
        return found[0] if len(found) == 1 else None

    @cached_property
    def _videos(self) -> list[Path]:
        return sorted(self._folder.glob("videos/**/[!.]*.mp4"), key=natural_order)

    @cached_property
    def _video_folders(self) -> dict[str, str]:
        """Return the path of one video in each folder that could be named after a camera."""
        folders: dict[str, str] = {}
        for path in (each.relative_to(self._folder) for each in self._videos):
            named = [part for part in path.parts[1:-1] if not re.match(r"chunk|episode|\d+$", part)]
            folders |= dict.fromkeys(named[-1:], path.as_posix())
        return folders

    @cached_property
    def _videos_by_episode(self) -> dict[int, list[Path]]:
        videos: dict[int, list[Path]] = {}
        for path in self._videos:
            if found := re.search(r"episode[_-]?(\d{1,9})", str(path.relative_to(self._folder))):
                videos.setdefault(int(found[1]), []).append(path)
        return videos

    def _image_files(self, key: str, number: int) -> list[str]:
        names = (f"images/{key}/episode{joint}{number:06}" for joint in "_-")
        return [
            str(path.relative_to(self._folder))
            for name in filter(_is_inside, names)
            for path in sorted((self._folder / name).glob("[!.]*"), key=natural_order)
            if path.suffix.lower() in _IMAGE_SUFFIXES
        ]

    def _image(self, cell: Any) -> PIL.Image.Image:
        if isinstance(cell, dict):
            cell = cell.get("bytes") or cell.get("path")
        if isinstance(cell, str):
            # A path from the machine that recorded it still ends as the dataset's own does.
            parts = PureWindowsPath(cell).parts
            tails = ("/".join(parts[start:]) for start in range(len(parts))[-8:])
            paths = (self._folder / tail for tail in tails if _is_inside(tail))
            if path := next(filter(Path.is_file, paths), None):
                try:
                    cell = meta.read_bytes(path)
                except BadDataError as error:
                    raise _NoCameraError(
                        f"has an image that cannot be read ({_cause(error)})"
                    ) from error
        if not isinstance(cell, bytes):
            raise _NoCameraError("has an image that is missing")
        image = PIL.Image.open(io.BytesIO(cell), formats=_IMAGE_FORMATS)
        if max(image.size) > MAX_PICTURE_PX:
            raise BadDataError(f"an image has {image.width} × {image.height} pixels.")
        return image


def _is_camera(feature: Mapping[str, Any], key: str, schema: Any) -> bool:
    is_declared = feature.get("dtype") in ("video", "image")
    if key not in schema.names:
        shape = feature.get("shape")
        return is_declared or (isinstance(shape, list) and len(shape) == 3)
    kind = schema.field(key).type
    if pa.types.is_struct(kind) and kind.get_field_index("bytes") >= 0:
        return True
    return is_declared and not hasattr(kind, "value_type") and not hasattr(kind, "storage_type")


def _step_times(stamps: Any, steps: int, fps: Any) -> Floats:
    """Return when each step lies in its video, in [s] from the episode's start."""
    even = np.arange(steps) / (float(fps or 0) or _USUAL_FPS)
    if not isinstance(stamps, np.ndarray) or (stamps.shape, stamps.dtype.kind) != ((steps,), "f"):
        return even
    # A wall clock, or one that does not count seconds, says nothing about the video.
    is_sound = stamps[0] >= 0 and (np.diff(stamps) > 0).all() and stamps[-1] <= 2 * even[-1] + 1
    return stamps.astype(float) if is_sound else even


def _header_or_cause(path: Path) -> video.Header | str:
    try:
        with blaming(""):
            refuse_stand_in(path)
            return video.read_header(path)
    except BadDataError as error:
        return f"has a video that cannot be read ({_cause(error)})"


def _cause(error: BadDataError) -> str:
    # Drop the library's own words, which name the file.
    return re.sub(r" \(.*\)$", "", str(error).rstrip("."))
