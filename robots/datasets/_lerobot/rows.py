"""Turns an episode's columns into Arrow tables, a few megabytes at a time."""

import io
import json
from collections.abc import Iterator, Mapping
from itertools import islice
from typing import Any

import numpy as np
import PIL.Image
import pyarrow as pa
from numpy.typing import NDArray

from robots.datasets._lerobot.columns import Column
from thrifty.mapped import give_back
from thrifty.video import Video

_GROUP_BYTES = 16 * 2**20
_IMAGE = pa.struct({"bytes": pa.binary(), "path": pa.string()})


def row_groups(columns: Mapping[str, Column], version: str) -> Iterator[Any]:
    steps = len(columns["index"].values)
    pictures = {key: iter(c.values) for key, c in columns.items() if isinstance(c.values, Video)}
    row_bytes = sum(
        values.coding.picture_bytes if key in pictures else values[:1].nbytes
        for key, (values, _) in columns.items()
    )
    # LeRobot v2.1 decodes only the images that the table itself declares. Other columns are left
    # undeclared, as each version of the `datasets` library has its own words for them.
    images = {
        k: {"_type": "Image"} for k, c in columns.items() if c.feature.get("dtype") == "image"
    }
    declared = {"huggingface": json.dumps({"info": {"features": images}})} if images else None
    for start in range(0, steps, rows := max(1, _GROUP_BYTES // row_bytes)):
        group = {}
        for key, (values, feature) in columns.items():
            if key in images:
                cells = [{"bytes": _image(each, version)} for each in islice(pictures[key], rows)]
                group[key] = pa.array(cells, _IMAGE)
            elif key in pictures:
                group[key] = _lists(np.array(list(islice(pictures[key], rows))), feature["shape"])
            elif isinstance(values, np.ndarray):
                group[key] = _lists(values[start : start + rows], feature["shape"])
                give_back(values)
            else:
                group[key] = values[start : start + rows]
        yield pa.table(group, metadata=declared)


def _lists(values: NDArray[Any], shape: list[int]) -> Any:
    """Return each row as LeRobot expects it: a value, a list of fixed size, or nested lists."""
    column = pa.array(values.ravel(), pa.string() if values.dtype.kind == "U" else None)
    if not values.size:
        return pa.array([[]] * len(values), pa.list_(column.type))
    if len(shape) == 1:
        return column if shape == [1] else pa.FixedSizeListArray.from_arrays(column, shape[0])
    for side in reversed(shape):
        column = pa.ListArray.from_arrays(np.arange(0, len(column) + 1, side, np.int32), column)
    return column


def _image(picture: NDArray[Any], version: str) -> bytes:
    """Encode colour or depth exactly. LeRobot v2.1 would read a 16-bit PNG's values as signed."""
    file = io.BytesIO()
    if picture.ndim == 3 or (picture.dtype == np.uint16 and version != "v2.1"):
        PIL.Image.fromarray(picture).save(file, "PNG", compress_level=1)
    else:
        wide = picture.astype(np.float32 if picture.dtype.kind == "f" else np.int32)
        PIL.Image.fromarray(wide).save(file, "TIFF", compression="tiff_adobe_deflate")
    return file.getvalue()
