"""Reads the `meta` folder of a LeRobot dataset, tolerating the mistakes that labs make in it."""

import json
import math
import re
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any

from robots._lerobot_keys import STATE_KEY as STATE_KEY
from robots._lerobot_keys import column_names as column_names
from robots._lerobot_keys import short_name as short_name
from robots._lerobot_keys import state_names as state_names
from robots.datasets._lerobot.tables import parquet_files, read_rows
from robots.datasets.signatures import refuse_stand_in
from robots.datasets.source import MAX_EPISODES, blaming, check_piece
from thrifty.errors import BadDataError

INFO = Path("meta/info.json")
MODALITY = Path("meta/modality.json")  # Isaac-GR00T's names for runs of columns.
OWN = Path("meta/thriftyweb")  # What our exports add.
EXTRAS_FORMAT = "episode extras", 1

VIDEO_PATH = "videos/{video_key}/chunk-{chunk_index:03d}/file-{file_index:03d}.mp4"
V2_VIDEO_PATH = "videos/chunk-{episode_chunk:03d}/{video_key}/episode_{episode_index:06d}.mp4"
VIDEO_KEY = "observation.images.main"  # Of the video that an export draws.
TRUE_TIME_KEY = "true_timestamp"  # LeRobot's loader needs `timestamp` to be evenly spaced.
HAS_CAMERA_PREFIX = "has_camera."
INTERVENTION_KEYS = ("intervention", "is_intervention", "complementary_info.is_intervention")
INDEX_KEYS = ("frame_index", "episode_index", "index", "task_index")

_FIELD = re.compile(r"\{(\w+)(?::0?(\d)d)?\}")


def read_bytes(path: Path) -> bytes:
    refuse_stand_in(path)
    check_piece(path.name, path.stat().st_size)
    return path.read_bytes()


def read_json(path: Path) -> dict[str, Any]:
    """Return the object in a JSON file, with None for each NaN or infinity."""
    found = list(_objects(path))
    if len(found) != 1:
        raise BadDataError("it should hold one JSON object.")
    return found[0]


def read_features(info: Mapping[str, Any]) -> dict[str, dict[str, Any]]:
    features = info.get("features")
    listed = features.items() if isinstance(features, dict) else ()
    return {key: feature for key, feature in listed if isinstance(feature, dict)}


def read_listing(folder: Path) -> dict[int, dict[str, Any]]:
    """Return what the dataset says of each episode, by its number, without its statistics."""
    listed: dict[int, dict[str, Any]] = {}
    for path, row in rows_of(folder, "episodes"):
        with blaming(str(path)):
            listed[int(row.get("episode_index", len(listed)))] = row
        if len(listed) > MAX_EPISODES:
            raise BadDataError(f"it has over {MAX_EPISODES:,} episodes, which is the limit.")
    return listed


def camera_info(feature: Mapping[str, Any]) -> dict[str, Any]:
    """Return what a camera's feature says of its pictures, under either of LeRobot's keys."""
    both = (feature.get("video_info"), feature.get("info"))
    return {name: fact for each in both if isinstance(each, dict) for name, fact in each.items()}


def fill(template: str, values: Mapping[str, Any]) -> str:
    """Fill in a path's template. `str.format` is not used, as its fields can reach into objects."""
    return _FIELD.sub(lambda at: str(values.get(at[1], at[0])).zfill(int(at[2] or 0)), template)


def as_pattern(template: str) -> re.Pattern[str]:
    """Return a pattern for the paths that a template with whole numbers can give."""
    return re.compile(r"\d+".join(map(re.escape, _FIELD.split(template[:200], 6)[::3])))


def rows_of(folder: Path, name: str) -> Iterator[tuple[Path, dict[str, Any]]]:
    """Yield the rows of a table in `meta`, in whichever version's form it is there."""
    stem = folder / "meta" / name
    tables = [*filter(Path.is_file, [stem.with_suffix(".parquet")])] or parquet_files(stem)
    texts = [stem.with_suffix(suffix) for suffix in (".jsonl", ".json")]
    for path in tables or [path for path in texts if path.is_file() and path.stat().st_size][:1]:
        with blaming(str(where := path.relative_to(folder))):
            for row in read_rows(path) if tables else _objects(path):
                yield where, row


def _objects(path: Path) -> Iterator[dict[str, Any]]:
    """Yield the objects in a text file, whether each has a line, several, or a place in a list."""
    data = read_bytes(path)
    try:
        text = data.decode(json.detect_encoding(data))
    except UnicodeDecodeError as error:
        raise BadDataError(f"byte {error.start:,} is not UTF-8. Save it as UTF-8.") from error
    decoder = json.JSONDecoder(parse_constant=lambda _: None, parse_float=_finite)
    gap, at = re.compile(r"[\s\ufeff\x1a]*"), 0
    while (at := gap.match(text, at).end()) < len(text):  # type: ignore[union-attr]
        try:
            value, at = decoder.raw_decode(text, at)
        except json.JSONDecodeError as error:
            raise BadDataError(f"line {error.lineno} is not JSON ({error.msg}).") from error
        for each in value if isinstance(value, list) else [value]:
            if not isinstance(each, dict):
                raise BadDataError(f"it holds {each!r:.40} where a JSON object should be.")
            yield each


def _finite(text: str) -> float | None:
    return number if math.isfinite(number := float(text)) else None
