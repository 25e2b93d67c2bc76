"""Writes a backup, and reads one into an empty installation."""

import shutil
import sqlite3
from collections.abc import Iterator
from contextlib import closing, suppress
from pathlib import Path
from tempfile import TemporaryDirectory

from django.apps import apps
from django.conf import settings
from django.core.files import File
from django.core.files.storage import Storage, default_storage
from django.db import DEFAULT_DB_ALIAS
from django.db.models import FileField

from thrifty.errors import ThriftyError
from thrifty.learning.progress import Progress
from thriftyweb.accounts.models import User
from thriftyweb.backup.rows import copy_rows, database_in
from thriftyweb.experiments.models import Experiment
from thriftyweb.fleet.models import Change, Robot
from thriftyweb.launcher import installation
from thriftyweb.storage import DurableStorage
from thriftyweb.training.models import Episode, Transfer

LOCAL_FOLDERS = ("journals", "experiments")
MAX_TRIES = 3


def back_up(out: Path, progress: Progress) -> str:
    """Copy the installation to the new folder `out`, and return a report.

    The server may be running. The folder appears only once the backup is complete.
    """
    if out.exists():
        raise ThriftyError(f"{out} exists. Name a new folder.")
    with TemporaryDirectory(prefix=f".{out.name}.", dir=out.parent) as scratch:
        (draft := Path(scratch, "draft")).mkdir(mode=0o700)
        files = DurableStorage(draft / "files")
        with database_in(draft) as alias:
            installation.migrate(alias)
            for _ in range(MAX_TRIES):  # The server may delete a file after its row is copied.
                rows = copy_rows(DEFAULT_DB_ALIAS, alias, progress)
                names = set(_file_names(alias))
                missing = _copy_files(names, default_storage, files, progress)
                if not missing.difference(_file_names(DEFAULT_DB_ALIAS)):
                    break
        for name in LOCAL_FOLDERS:
            _copy_folder(settings.THRIFTY_HOME / name, draft / name)
        (draft / "secret_key").write_text(settings.SECRET_KEY)
        draft.rename(out)
    if missing:
        raise ThriftyError(f"{out} has all but {_described(missing)}, which the storage has lost.")
    return f"Backed up {rows:,} rows and {len(names):,} files to {out}."


def restore(folder: Path, progress: Progress, may_lack_files: bool = False) -> str:
    """Fill an empty installation from a backup or a stopped server's folder, and return a report.

    The folder is not changed.
    """
    if not (stored := folder / "db.sqlite3").is_file():
        raise ThriftyError(f"{folder} has no db.sqlite3, so it is not a backup or a data folder.")
    installation.migrate()
    used = (Robot, Episode, Experiment, Change)
    if any(model._base_manager.exists() for model in used) or User.objects.count() > 1:
        raise ThriftyError("This installation has data. Restore into an empty one.")
    with TemporaryDirectory(dir=settings.THRIFTY_HOME) as scratch:
        _copy_database(stored, Path(scratch, stored.name))
        with database_in(Path(scratch)) as alias:
            installation.migrate(alias)  # It may be from an earlier release.
            names, files = set(_file_names(alias)), DurableStorage(folder / "files")
            if (missing := {n for n in names if not files.exists(n)}) and not may_lack_files:
                raise ThriftyError(
                    f"{folder} lacks {_described(missing)}. Add --partial to restore the rest."
                )
            _copy_files(names - missing, files, default_storage, progress)
            rows = copy_rows(alias, DEFAULT_DB_ALIAS, progress)
    if folder.resolve() != settings.THRIFTY_HOME:
        for name in LOCAL_FOLDERS:
            _copy_folder(folder / name, settings.THRIFTY_HOME / name)
        if (key := folder / "secret_key").exists():
            (settings.THRIFTY_HOME / key.name).write_text(key.read_text())
    return f"Restored {rows:,} rows and {len(names - missing):,} files."


def _file_names(alias: str) -> Iterator[str]:
    for model in apps.get_models():
        for field in model._meta.fields:
            if isinstance(field, FileField):
                stored = model._base_manager.using(alias).values_list(field.name, flat=True)
                yield from filter(None, stored)
    for names in Transfer.objects.using(alias).values_list("files", flat=True):
        yield from names


def _copy_files(names: set[str], source: Storage, target: Storage, progress: Progress) -> set[str]:
    """Copy the files that the target lacks, and return the names that the source lacks too."""
    missing = set()
    for number, name in enumerate(sorted(names)):
        progress("Copying files", number / len(names))
        if not source.exists(name):
            missing.add(name)
        elif not (target.exists(name) and target.size(name) == source.size(name)):
            with source.open(name) as file:
                target.put(name, File(file))  # type: ignore[attr-defined]
    return missing


def _copy_database(source: Path, target: Path) -> None:
    """Copy an SQLite file, with the write-ahead log that a killed server may have left."""
    has_log = source.with_name(f"{source.name}-wal").exists()
    address = source.resolve().as_uri() + ("?mode=ro" if has_log else "?immutable=1")
    try:
        with (
            closing(sqlite3.connect(address, uri=True)) as old,
            closing(sqlite3.connect(target)) as new,
        ):
            old.backup(new)
            new.execute("SELECT 1 FROM fleet_robot")
    except sqlite3.Error as error:
        raise ThriftyError(f"Cannot read {source}: {error}.") from error


def _copy_folder(source: Path, target: Path) -> None:
    def copy_unless_gone(old: str, new: str) -> None:
        with suppress(FileNotFoundError):  # A running robot deletes its journals.
            shutil.copy2(old, new)

    if source.is_dir():
        shutil.copytree(source, target, copy_function=copy_unless_gone, dirs_exist_ok=True)


def _described(missing: set[str]) -> str:
    return min(missing) + (f" and {len(missing) - 1:,} more files" if len(missing) > 1 else "")
