"""Reads zarr 2 and 3, in which Diffusion Policy and UMI store their replay buffers."""

import importlib
import json
import os
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import numpy as np

from robots.datasets._arrays.trees import Tree, TreeSource, Unread, joined
from robots.datasets.choices import Choices
from robots.datasets.signatures import refuse_stand_in
from robots.datasets.source import Array, blaming, check_piece
from thrifty.errors import BadDataError, ThriftyError

METADATA_FILES = (".zgroup", ".zarray", ".zattrs", "zarr.json")
# A file chooses its codecs, and some, such as pickle, run what it holds. These only unpack.
_CODECS = {"blosc", "bz2", "gzip", "lz4", "lzma", "zlib", "zstd", "crc32", "crc32c", "adler32"}
_CODECS |= {"bytes", "transpose", "sharding_indexed", "shuffle", "packbits", "fletcher32"}
_CODECS |= {"bitround", "delta", "fixedscaleoffset", "quantize", "vlen-utf8", "vlen-bytes"}
_IMAGE_CODECS = {f"imagecodecs_{name}" for name in ("jpegxl", "jpeg2k", "jpeg", "png", "webp")}
_OBJECT_CODECS = {"pickle", "json", "json2", "msgpack", "msgpack2", "vlen-array", "categorize"}


class ZarrSource(TreeSource):
    """Reads a zarr group from its folder."""

    format = "zarr"

    def __init__(self, folder: Path, choices: Choices | None = None) -> None:
        self._folder = folder
        super().__init__(choices)

    @contextmanager
    def _open(self) -> Iterator[Tree]:
        yield _Folder(self._folder)


def is_zarr(folder: Path) -> bool:
    """Return whether a folder is a zarr group, even one that lost its hidden `.zgroup` file."""
    marks = (".zgroup", "zarr.json", "meta/episode_ends/.zarray")
    return any((folder / mark).is_file() for mark in marks)


class _Folder:
    def __init__(self, root: Path) -> None:
        self._root = root

    def names(self, group: str) -> list[str]:
        with os.scandir(self._root / group) as members:
            return sorted(each.name for each in members if each.is_dir() and each.name[0] != ".")

    def attributes(self, path: str) -> Mapping[str, Any]:
        held = self._json(path, ".zattrs") or self._json(path, "zarr.json").get("attributes", {})
        return {name: _as_attribute(value) for name, value in held.items() if value is not None}

    def array(self, path: str) -> Array | None:
        newer = self._json(path, "zarr.json")
        described = newer if newer.get("node_type") == "array" else self._json(path, ".zarray")
        if not described:
            return None
        _check_codecs(path, described)
        try:
            import zarr
        except ModuleNotFoundError as error:
            raise ThriftyError(
                "zarr datasets need zarr. Install ThriftyWeb with its `zarr` extra."
            ) from error
        # Open it from the description that was checked, and not from any other in the folder.
        store = zarr.storage.StorePath(zarr.storage.LocalStore(self._root / path, read_only=True))
        array = zarr.Array.from_dict(store, described)
        size = np.prod(array.shards or array.chunks, dtype=float) * array.dtype.itemsize
        check_piece(f"a chunk of {path}", int(size))
        return array

    def _json(self, path: str, name: str) -> dict[str, Any]:
        if not (file := self._root / path / name).is_file():
            return {}
        with blaming(joined(path, name)):
            refuse_stand_in(file)
            check_piece(name, file.stat().st_size)
            return dict(json.loads(file.read_bytes()))


def _as_attribute(value: Any) -> Any:
    """Return JSON as HDF5 would hold it: a number, a text, or a list of either."""
    members = value if isinstance(value, list) else [value]
    if isinstance(value, str) or all(type(each) in (int, float, bool) for each in members):
        return value
    is_texts = all(isinstance(each, str) for each in members)
    return np.array(value, object) if is_texts else json.dumps(value)


def _check_codecs(path: str, described: dict[str, Any]) -> None:
    listed = [described.get(key) for key in ("compressor", "filters", "codecs")]
    names = {name.removeprefix("numcodecs.") for name in _codec_names(listed)}
    if names & _OBJECT_CODECS:
        raise Unread("pickled Python objects")
    if unknown := sorted(names - _CODECS - _IMAGE_CODECS):
        raise BadDataError(f"{path} is packed with {unknown[0]!r:.60}, which is not accepted here.")
    if wanted := sorted(names & _IMAGE_CODECS):
        try:
            codecs = importlib.import_module("imagecodecs.numcodecs")
        except ImportError as error:
            raise BadDataError(
                f"{path} is packed with {wanted[0]}. Run `pip install imagecodecs` to read it."
            ) from error
        codecs.register_codecs(verbose=False)


def _codec_names(value: Any) -> Iterator[str]:
    """Yield every codec's name, also of those within another codec's configuration."""
    if isinstance(value, dict):
        yield from (str(value[key]) for key in ("id", "name") if key in value)
        value = [each for each in value.values() if isinstance(each, dict | list)]
    for each in value if isinstance(value, list) else ():
        yield from [each] if isinstance(each, str) else _codec_names(each)
