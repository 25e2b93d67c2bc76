"""Finds the datasets in a file, a folder or a zip archive."""

import os
import shutil
import stat
import zipfile
import zlib
from collections import Counter, defaultdict
from collections.abc import Iterator
from contextlib import ExitStack, closing, contextmanager
from pathlib import Path, PurePosixPath
from tempfile import TemporaryDirectory

from robots.datasets import naming, signatures
from robots.datasets._arrays import clock
from robots.datasets._arrays.npz_reader import NpzSource, is_npz
from robots.datasets._arrays.trees import FolderSource, TreeSource
from robots.datasets._arrays.zarr_reader import METADATA_FILES, ZarrSource, is_zarr
from robots.datasets.choices import Choices, UnclearError
from robots.datasets.hdf5_reader import Hdf5Source
from robots.datasets.pickled import PickleSource
from robots.datasets.source import (
    MAX_EPISODES,
    MAX_FILE_BYTES,
    Source,
    _is_inside,
    blaming,
    natural_order,
)
from thrifty.errors import BadDataError, ThriftyError

MAX_ENTRIES = 500_000
MAX_DATASETS = 500
# A file with such a name is opened whatever it holds, so that a damaged one is not passed over.
_SUFFIXES = (".hdf5", ".h5", ".hdf", ".pkl", ".pickle", ".npz")


@contextmanager
def open_sources(
    path: Path,
    scratch: Path | None = None,
    choices: Choices | None = None,
    remarks: list[str] | None = None,
) -> Iterator[list[tuple[str, Source]]]:
    """Yield each dataset with its path in the folder, or "". An archive is unpacked in `scratch`.

    A sentence on the folder's other files is added to `remarks`.
    """
    with ExitStack() as stack:
        try:
            if path.stat().st_size > MAX_FILE_BYTES:
                raise BadDataError(f"it is over the limit of {MAX_FILE_BYTES >> 30} GB.")
            if not path.is_dir() and signatures.format_of(path) == "zip" and not is_npz(path):
                folder = Path(stack.enter_context(TemporaryDirectory(".unzipped", dir=scratch)))
                _unzip(path, folder)
                path = folder
            found, others = _datasets_in(path) if path.is_dir() else ([path], [])
        except OSError as error:
            raise BadDataError(f"{error.strerror}.") from error
        sources = []
        for each in found:
            is_alone = each == path or (each.is_dir() and len(found) == 1)
            label = "" if is_alone else str(each.relative_to(path))
            try:
                with blaming(label):
                    source = _open(each, choices or Choices(), scratch)
                sources.append((label, stack.enter_context(closing(source))))
            except UnclearError:
                if each == found[-1] and not sources:
                    raise
                others.append(each)
        if others and remarks is not None:
            kinds = Counter(each.suffix or each.name for each in others).most_common()
            listed = naming.some_of(naming.counted(count, f"{kind} file") for kind, count in kinds)
            remarks.append(f"Not read and not kept, as part of no dataset: {listed}.")
        yield _gathered(sources)


def _open(path: Path, choices: Choices, scratch: Path | None) -> Source:
    if path.is_dir() and is_zarr(path):
        return ZarrSource(path, choices)
    if path.is_dir():
        with lerobot_extra():
            from robots.datasets.lerobot_reader import LerobotSource
        return LerobotSource(path)
    signatures.refuse_stand_in(path)
    if found := signatures.format_of(path):
        return Hdf5Source(path, choices) if found == "hdf5" else NpzSource(path, choices, scratch)
    signatures.refuse_other_format(path)
    return PickleSource(path)


def _gathered(sources: list[tuple[str, Source]]) -> list[tuple[str, Source]]:
    """Combine files that each hold one episode into one dataset for each format and rate."""
    datasets = []
    alike: dict[tuple[str, float], list[tuple[str, TreeSource]]] = defaultdict(list)
    for label, source in sources:
        if label and isinstance(source, TreeSource) and source.is_one_episode:
            # A recorder may note the rate that it reached, which differs a little each time.
            rate_hz = source.rate_hz if isinstance(source.rate_hz, int | float) else 0
            near = (hz for _, hz in alike if clock.is_same_rate(hz, rate_hz, is_measured=True))
            alike[source.format, next(near, rate_hz)].append((label, source))
        else:
            datasets.append((label, source))
    datasets += [("", FolderSource(files)) for files in alike.values()]
    if len(datasets) > MAX_DATASETS:
        raise BadDataError(f"it holds over {MAX_DATASETS} datasets, which is the limit.")
    return datasets


@contextmanager
def lerobot_extra() -> Iterator[None]:
    """Turn a missing module into an error that says to install the `lerobot` extra."""
    try:
        yield
    except ModuleNotFoundError as error:
        raise ThriftyError(
            f"LeRobot datasets need {error.name}. Install ThriftyWeb with its `lerobot` extra."
        ) from error


def _datasets_in(folder: Path) -> tuple[list[Path], list[Path]]:
    """Return the datasets, and the files that are part of none."""
    found: list[Path] = []
    others: list[Path] = []
    for parent, folders, files in os.walk(folder):
        folders[:] = filter(_is_data, folders)
        if Path(parent, "meta", "info.json").is_file() or is_zarr(Path(parent)):
            found.append(Path(parent))
            folders.clear()
            continue
        for path in (Path(parent, name) for name in filter(_is_data, files)):
            is_dataset = path.suffix.lower() in _SUFFIXES or signatures.format_of(path) == "hdf5"
            (found if is_dataset else others).append(path)
    if not found:
        raise BadDataError(
            "it holds no HDF5 file, npz, zarr, pickle or LeRobot dataset (meta/info.json)."
        )
    if len(found) > MAX_EPISODES:
        raise BadDataError(f"it holds over {MAX_EPISODES:,} recordings, which is the limit.")
    return sorted(found, key=natural_order), others


def _is_data(name: str) -> bool:
    return name in METADATA_FILES or (not name.startswith(".") and name != "__MACOSX")


def _unzip(path: Path, folder: Path) -> None:
    try:
        with zipfile.ZipFile(path) as archive:
            entries = [entry for entry in archive.infolist() if not entry.is_dir()]
            _check_room(entries, folder)
            for entry, parts in [(entry, _parts(entry)) for entry in entries]:
                if parts and all(map(_is_data, parts)):
                    (target := folder.joinpath(*parts)).parent.mkdir(parents=True, exist_ok=True)
                    with archive.open(entry) as packed, target.open("wb") as unpacked:
                        shutil.copyfileobj(packed, unpacked)
    except (zipfile.BadZipFile, zlib.error, EOFError, RuntimeError, ValueError) as error:
        raise BadDataError(
            f"it is a zip archive that is damaged or cut short ({error})."
        ) from error


def _check_room(entries: list[zipfile.ZipInfo], folder: Path) -> None:
    """Check the entries' declared sizes. `zipfile` reads no more than an entry declares."""
    size = sum(entry.file_size for entry in entries)
    if len(entries) > MAX_ENTRIES or size > MAX_FILE_BYTES:
        raise BadDataError(
            f"unpacked, it is over the limit of {MAX_FILE_BYTES >> 30} GB or {MAX_ENTRIES:,} files."
        )
    if size > shutil.disk_usage(folder).free:
        raise BadDataError(f"there is no room on the disk to unpack its {size >> 20:,} MB.")


def _parts(entry: zipfile.ZipInfo) -> tuple[str, ...]:
    name = entry.filename.replace("\\", "/")  # As older Windows tools write it.
    parts = PurePosixPath(name).parts
    if not _is_inside(name):
        raise BadDataError(f"its entry {name!r:.100} lies outside the archive.")
    if stat.S_ISLNK(entry.external_attr >> 16):
        raise BadDataError(f"its entry {name!r:.100} is a link, which could lead to another file.")
    if entry.flag_bits & 1:
        raise BadDataError("it is a zip archive with a password.")
    if entry.compress_type not in (zipfile.ZIP_STORED, zipfile.ZIP_DEFLATED):
        raise BadDataError("it is a zip archive with unusual compression. Zip it with Deflate.")
    return parts
