"""Writes what an imported file held back into an HDF5 export, with its dtypes and attributes."""

import json
from collections import defaultdict
from collections.abc import Mapping
from itertools import pairwise
from typing import Any

import h5py
import numpy as np

from robots.datasets._arrays.attributes import from_json
from robots.datasets._arrays.keeping import ENDS
from robots.datasets.hdf5_reader import MASKS, OWN, OWN_COPIES
from robots.datasets.source import blocks_of
from thrifty import mapped
from thrifty.episode import Episode
from thrifty.origin import Origin
from thrifty.video import Video

_TREES = ("hdf5", "zarr", "npz")


def tree_of(episode: Episode) -> Origin | None:
    """Return the episode's origin if its file was a tree of arrays, as an HDF5 file is."""
    return episode.origin if episode.origin and episode.origin.format in _TREES else None


def is_free(group: h5py.Group, path: str) -> bool:
    """Return whether an array can be made at this path: it is unused, and not under an array."""
    found: Any = group
    for name in path.split("/"):
        if not isinstance(found, h5py.Group):
            return False
        if (found := found.get(name)) is None:
            return True
    return False


def write_array(group: h5py.Group, path: str, values: Any) -> None:
    """Write an array or a video, with no more than a megabyte or a picture of it in memory."""
    if isinstance(values, Video):
        dataset = group.create_dataset(
            path,
            values.shape,
            values.dtype,
            chunks=(1, *values.shape[1:]),
            compression="gzip",
            compression_opts=1,
        )
        for row, picture in enumerate(values):
            dataset[row] = picture
    elif values.dtype.kind == "U":  # HDF5 has no such type.
        group.create_dataset(path, data=values.astype(object), dtype=h5py.string_dtype())
    elif values.dtype.kind in "mM":
        group[path] = values.astype(np.int64)
    elif values.nbytes <= mapped.BLOCK_BYTES or not values.ndim:
        group[path] = values
    else:
        dataset = group.create_dataset(path, values.shape, values.dtype)
        for rows in mapped.row_slices(values):
            dataset[rows] = values[rows]


class Origins:
    """Writes each episode's original arrays to its group. `finish` adds those of whole files."""

    def __init__(self, file: h5py.File) -> None:
        self._file = file
        self._described: Mapping[str, Any] = {}  # Of the first file.
        self._masks: dict[str, list[tuple[int, int, str]]] = defaultdict(list)
        self._places: list[tuple[str, str, Mapping[str, Any]]] = []  # Group, label, attributes.
        self._files: list[Any] = []

    def write(self, demo: h5py.Group, episode: Episode) -> None:
        if not (origin := tree_of(episode)):
            self._write_other(demo, episode)
            return
        of_file, own = origin.attributes["file"], origin.attributes["episode"]
        self._described = self._described or of_file
        if of_file not in self._files[-1:]:
            self._files.append(of_file)
        # The file's own paths of the arrays that were cut into episodes.
        paths = own.get("paths", {})
        held = {**of_file, **own} if paths else own
        arrays = dict(origin.arrays)
        for path, length in origin.attributes["lengths"].items():
            arrays[path] = episode.videos[origin.roles[path]].take(slice(length))
        for path in arrays:
            if path.startswith("/"):
                _restore(
                    self._file, path[1:], arrays, path, of_file.get("elements", {}).get(path[1:])
                )
            else:
                _restore(demo, path, arrays, path, held["elements"].get(paths.get(path, path)))
        if not paths or own["count"] == 1:
            _restore_attributes(demo, held)
        if of_file != self._described and "attributes" in of_file:
            demo.require_group(OWN).attrs["file"] = json.dumps(of_file["attributes"])
        for name, place in own.get("masks", {}).items():
            self._masks[name].append((len(self._files), place, demo.name.rpartition("/")[2]))
        place = {name: own.get(name) for name in ("paths", "number", "count")}
        self._places.append((demo.name, origin.label, place))

    def _write_other(self, demo: h5py.Group, episode: Episode) -> None:
        """Write the arrays of an episode from another format that no part or action holds."""
        origin = episode.origin
        for path, values in origin.arrays.items() if origin else ():
            name = f"imported/{path.strip('/.') or '_'}"
            if origin and path not in origin.roles and is_free(demo, name):
                write_array(demo, name, values)

    def finish(self) -> None:
        described = self._described
        for name, dtype in {
            **dict.fromkeys(self._masks, "S1"),
            **described.get("masks", {}),
        }.items():
            labels = np.array([label for *_, label in sorted(self._masks[name])], "S")
            kind = h5py.string_dtype() if dtype == "|O" else np.promote_types(dtype, labels.dtype)
            if is_free(self._file, path := f"{MASKS}/{name}"):
                self._file.create_dataset(path, data=labels.astype(kind), dtype=kind)
        copies = self._copy_to_old_places() if len(self._files) == 1 else []
        if copies:
            self._file["data"].attrs[OWN_COPIES] = json.dumps(copies)
        if "attributes" in described:
            _restore_attributes(self._file, described)

    def _copy_to_old_places(self) -> list[str]:
        """Put the arrays of a file that was not laid out as robomimic's at their paths, too."""
        file, root = self._file, self._described["root"]
        if root is not None:
            links = {f"{root}/{label}".lstrip("/"): demo for demo, label, _ in self._places}
            links = {path: demo for path, demo in links.items() if is_free(file, path)}
            for path, demo in links.items() if root != "data" else ():
                file[path] = file[demo]
            return list(links) if root != "data" else []
        numbers = [place["number"] for _, _, place in self._places]
        if numbers != list(range(self._places[0][2]["count"])):
            return []  # A table would no longer agree with the arrays that cut it.
        pieces = defaultdict(list)
        for demo, _, place in self._places:
            for path, old_path in place["paths"].items():
                pieces[old_path].append(f"{demo}/{path}")
        # A replay buffer's data/action would be taken for one of robomimic's episodes.
        paths = [path for path in pieces if is_free(file, path) and not path.startswith("data/")]
        for path in paths:
            _join(file, path, pieces[path], self._described["layout"] == "stacked")
        return paths


def _restore(
    group: h5py.Group, path: str, arrays: Mapping[str, Any], key: str, element: str | None
) -> None:
    """Write one original array. `element` is its elements' type, if they vary in length."""
    if key.endswith(ENDS) or not is_free(group, path):
        return
    if key + ENDS not in arrays:
        write_array(group, path, arrays[key])
        return
    data, ends = arrays[key], arrays[key + ENDS]
    texts = {"str": "utf-8", "bytes": "ascii", None: "utf-8"}
    if element in texts and not all(data[rows].all() for rows in mapped.row_slices(data)):
        element = "u1"  # HDF5's strings end at a zero, so zarr's bytes may not fit in them.
    kind = (
        h5py.string_dtype(texts[element])
        if element in texts
        else h5py.vlen_dtype(np.dtype(element))
    )
    dataset = group.create_dataset(path, ends.shape, kind)
    spans = pairwise([0, *ends.ravel().tolist()])
    for place, (start, stop) in zip(np.ndindex(ends.shape), spans, strict=True):
        value = data[start:stop].tobytes()
        dataset[place] = value if element in texts else np.frombuffer(value, element)
        mapped.give_back(data)


def _restore_attributes(group: h5py.Group, held: Mapping[str, Any]) -> None:
    for path in held["groups"]:
        if is_free(group, path):
            group.create_group(path)
    for path, values in held["attributes"].items():
        holder = group.get(path) if path else group
        for name, stored in values.items() if holder is not None else ():
            value = from_json(stored)
            is_texts = isinstance(value, np.ndarray) and value.dtype.kind in "OU"
            if is_texts:
                holder.attrs.create(name, value.astype(object), dtype=h5py.string_dtype())
            else:
                holder.attrs[name] = value


def _join(file: h5py.File, path: str, pieces: list[str], is_stacked: bool) -> None:
    """Put the episodes' arrays end to end, or if they were stacked, on a new first axis."""
    first, lengths = file[pieces[0]], [file[piece].shape[:1] for piece in pieces]
    if len(pieces) == 1:
        file[path] = first
        return
    if is_stacked and lengths[0] != (1,):
        shape = len(pieces), max(lengths)[0], *first.shape[1:]
        stack = file.create_dataset(path, shape, first.dtype)
        for number, piece in enumerate(pieces):
            stack[number, : lengths[number][0]] = file[piece][()]
        return
    shape = sum(length for (length,) in lengths), *first.shape[1:]
    table, at = file.create_dataset(path, shape, first.dtype, compression=first.compression), 0
    for block in (block for piece in pieces for block in blocks_of(file[piece])):
        table[at : (at := at + len(block))] = block
