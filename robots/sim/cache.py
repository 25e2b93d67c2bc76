"""Keeps compiled models and machine code on disk, so that only the first start pays for them."""

import atexit
import contextlib
import functools
import hashlib
import importlib
import os
import shutil
import tempfile
from collections.abc import Callable, Iterator
from importlib.metadata import version
from pathlib import Path
from typing import Any

import mujoco
import platformdirs
from filelock import FileLock

from robots._files import drafting

_ROBOTS_PACKAGE = Path(__file__).parents[1]


@functools.cache
def cache_folder() -> Path:
    """Return a writable folder that belongs to this version of the simulator and its libraries."""
    digest = hashlib.sha256()
    for library in ("mujoco", "robosuite", "numba"):
        digest.update(version(library).encode())
    for package in ("sim", "tasks"):
        for source in sorted((_ROBOTS_PACKAGE / package).rglob("*.py")):
            digest.update(source.read_bytes())
    folder = platformdirs.user_cache_path("thriftyweb") / f"sim-{digest.hexdigest()[:16]}"
    try:
        folder.mkdir(parents=True, exist_ok=True)
    except OSError:
        return _throwaway_folder()
    return folder if os.access(folder, os.W_OK) else _throwaway_folder()


@contextlib.contextmanager
def machine_code_in_cache() -> Iterator[None]:
    """Make numba cache the functions defined in the block here, and not beside their source."""
    config: Any = importlib.import_module("numba").config
    default_folder, config.CACHE_DIR = config.CACHE_DIR, str(cache_folder())
    try:
        yield
    finally:
        config.CACHE_DIR = default_folder


def build_lock(name: str) -> FileLock:
    """Return the lock under which one process builds `name` while the others wait for it."""
    return FileLock(cache_folder() / f"{name}.lock")


def cached_model(name: str, build: Callable[[], mujoco.MjModel]) -> mujoco.MjModel:
    """Return a new copy of the model that `build` makes, building it only if it is not on disk."""
    path = cache_folder() / f"{name}.mjb"
    with build_lock(name):
        if not path.exists():
            with drafting(path) as draft:
                mujoco.mj_saveModel(build(), str(draft))
    return mujoco.MjModel.from_binary_path(str(path))


def _throwaway_folder() -> Path:
    folder = Path(tempfile.mkdtemp(prefix="thriftyweb-"))
    atexit.register(shutil.rmtree, folder, ignore_errors=True)
    return folder
