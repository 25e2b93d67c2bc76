"""Reads the Parquet tables of a LeRobot dataset, a few rows at a time."""

import re
from bisect import bisect_right
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from itertools import accumulate, pairwise
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq
from numpy.typing import NDArray

from robots.datasets.signatures import refuse_stand_in
from robots.datasets.source import MAX_STEPS, Shape, check_piece, natural_order
from thrifty.errors import BadDataError

MAX_ROW_GROUP_BYTES = 4 * 2**30
_BATCH_BYTES = 2**20
_MAX_BATCH_ROWS = 1024
_ONE_EPISODE = re.compile(r"episode[_-]?(\d{1,9})")


class Run(NamedTuple):
    """Rows of one file that belong to one episode."""

    path: Path
    start: int
    stop: int


class Tables:
    """Reads Parquet columns by ranges of rows. Reading in order is the fastest."""

    def __init__(self) -> None:
        self._path: Path | None = None
        self._file: Any = None
        self._group_starts: list[int] = []
        self._leaves: dict[str, list[int]] = {}  # The columns of Parquet in each one of Arrow.
        # For each column: the row at which its current batch starts, that batch, and those after.
        self._cursors: dict[str, tuple[int, Any, Iterator[Any]]] = {}

    def close(self) -> None:
        if self._file:
            self._file.close()
        self._path, self._file, self._cursors = None, None, {}

    def schema(self, path: Path) -> Any:
        return self._open(path).schema_arrow

    def length(self, path: Path) -> int:
        return int(self._open(path).metadata.num_rows)

    def runs(self, path: Path) -> Iterator[tuple[int | None, Run]]:
        """Yield each episode's number, if the file gives one, and its rows."""
        if (count := self.length(path)) > MAX_STEPS:
            raise BadDataError(f"it passes the limit of {MAX_STEPS:,} steps in one import.")
        named = int(found[1]) if (found := _ONE_EPISODE.fullmatch(path.stem)) else None
        whole = Run(path, 0, count)
        if not count or "episode_index" not in self.schema(path).names:
            yield from [(named, whole)] if count else ()
            return
        numbers = as_array(self.column([whole], "episode_index")).ravel()
        edges = [0, *(np.flatnonzero(np.diff(numbers)) + 1).tolist(), count]
        if named is not None and len(edges) == 2:
            yield named, whole  # Merging scripts rename the files, and forget this column.
        else:
            yield from ((int(numbers[at]), Run(path, at, stop)) for at, stop in pairwise(edges))

    def column(self, runs: Sequence[Run], key: str) -> Any:
        pieces, size = [], 0
        for piece in self.pieces(runs, key):
            pieces.append(piece)
            check_piece(f"its column {key:.100}", size := size + piece.nbytes)
        return pa.concat_arrays(pieces)

    def pieces(self, runs: Sequence[Run], key: str) -> Iterator[Any]:
        """Yield a column's rows in small Arrow arrays."""
        for path, row, stop in runs:
            while row < stop:
                start, batch = self._batch(path, key, row)
                yield (piece := batch[row - start : stop - start])
                row += len(piece)

    def _open(self, path: Path) -> Any:
        if path != self._path:
            self.close()
            self._file, self._path = _open(path), path
            groups = map(self._file.metadata.row_group, range(self._file.num_row_groups))
            self._group_starts = [0, *accumulate(group.num_rows for group in groups)]
            self._leaves = {}
            for at, (name, *_) in enumerate(self._file.reader.column_paths):
                self._leaves.setdefault(name, []).append(at)
        return self._file

    def _batch(self, path: Path, key: str, row: int) -> tuple[int, Any]:
        """Return the batch of a column that holds this row, and the row at which it starts."""
        file = self._open(path)
        group = bisect_right(self._group_starts, row) - 1
        start, batch, later = self._cursors.get(key, (-1, (), iter(())))
        if not self._group_starts[group] <= start <= row:
            rows = self._batch_rows(key, file.metadata.row_group(group))
            start, batch = self._group_starts[group], ()
            later = file.iter_batches(rows, [group], [key], use_threads=False)
        while start + len(batch) <= row:
            start, batch = start + len(batch), next(later)[key]
        self._cursors[key] = start, batch, later
        return start, batch

    def _batch_rows(self, key: str, group: Any) -> int:
        """Return how many rows take about a megabyte once they are decompressed."""
        chunks = [group.column(at) for at in self._leaves.get(key, ())]
        size = sum(max(each.total_uncompressed_size, 8 * each.num_values) for each in chunks)
        check_piece(f"a row of {key:.100}", row_bytes := size // group.num_rows)
        return int(min(max(_BATCH_BYTES // max(row_bytes, 1), 1), _MAX_BATCH_ROWS))


@dataclass(frozen=True)
class LargeColumn:
    """A column with a large array in each row, such as depth. Rows are read when it is sliced."""

    tables: Tables
    runs: Sequence[Run]
    key: str
    shape: Shape
    dtype: np.dtype[Any]

    def __getitem__(self, rows: Any, /) -> Any:
        chosen = np.arange(self.shape[0])[rows]
        if not chosen.size:
            return np.zeros((0, *self.shape[1:]), self.dtype)
        first, stop, runs, before = chosen.min(), chosen.max() + 1, [], 0
        for path, start, end in self.runs:
            runs.append(Run(path, start + max(first - before, 0), min(end, start + stop - before)))
            before += end - start
        values = as_array(self.tables.column(runs, self.key))
        return values.reshape(-1, *self.shape[1:])[chosen - first]


def parquet_files(folder: Path) -> list[Path]:
    return sorted(folder.glob("**/[!.]*.parquet"), key=natural_order)


def read_rows(path: Path) -> Iterator[dict[str, Any]]:
    """Yield the rows of a table in `meta`, without their statistics."""
    with _open(path) as file:
        columns = [name for name in file.schema_arrow.names if not name.startswith("stats")]
        size = 0
        for batch in file.iter_batches(_MAX_BATCH_ROWS, None, columns, use_threads=False):
            check_piece("it", size := size + batch.nbytes)
            yield from batch.to_pylist()


def as_array(column: Any) -> NDArray[Any]:
    """Convert a column of numbers or text, or raise `BadDataError` if no array can hold it.

    A missing float becomes NaN.
    """
    shape = [len(column)]
    while hasattr(column, "storage") or hasattr(column.type, "value_type"):
        if hasattr(column, "storage"):
            column = column.storage
        elif pa.types.is_dictionary(column.type):
            column = column.dictionary_decode()
        elif column.null_count or len(lengths := column.value_lengths().unique()) > 1:
            raise BadDataError("its rows differ in length.")
        else:
            shape.append(lengths[0].as_py() if len(lengths) else 0)
            column = column.flatten()
    kind = column.type
    if column.null_count and not pa.types.is_floating(kind):
        raise BadDataError("some of its rows have no value.")
    if pa.types.is_string(kind) or pa.types.is_large_string(kind):
        texts = column.to_pylist()
        check_piece("its text", 4 * len(texts) * max(map(len, texts), default=0))
        return np.array(texts, str).reshape(shape)
    if not (pa.types.is_floating(kind) or pa.types.is_integer(kind) or pa.types.is_boolean(kind)):
        raise BadDataError(f"it holds {kind!s:.60}, and not numbers.")
    return np.asarray(column.to_numpy(zero_copy_only=False)).reshape(shape)


def pack(column: Any) -> NDArray[np.uint8]:
    """Return a column that no array can hold, such as a list of objects, as Arrow's own bytes."""
    table, sink = pa.table({"column": column}), pa.BufferOutputStream()
    with pa.ipc.new_stream(sink, table.schema) as writer:
        writer.write_table(table)
    return np.frombuffer(sink.getvalue().to_pybytes(), np.uint8)


def unpack(packed: NDArray[np.uint8]) -> Any:
    table = pa.ipc.open_stream(packed.tobytes()).read_all()
    table.validate(full=True)
    return table["column"].combine_chunks()


def _open(path: Path) -> Any:
    refuse_stand_in(path)
    file = pq.ParquetFile(path, buffer_size=2**20, pre_buffer=False)
    groups = map(file.metadata.row_group, range(file.num_row_groups))
    if any(group.total_byte_size > MAX_ROW_GROUP_BYTES for group in groups):
        file.close()
        raise BadDataError("a row group is over the limit of 4 GB.")
    return file
