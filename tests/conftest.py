import configparser
import functools
import os
import runpy
import shutil
import signal
import subprocess
import sys
import tomllib
from pathlib import Path
from types import SimpleNamespace

import hypothesis
import pytest

from benchmarks.stack import THRIFTYWEB, Stack, own_environment
from robots.tasks import names

EXAMPLES = Path(__file__).parents[1] / "examples"
OUTSIDE_DATA = Path(__file__).parents[2] / "shared" / "data"

# A shell ignores Ctrl-C in what it starts in the background, and tests press it in their children.
signal.signal(signal.SIGINT, signal.default_int_handler)

hypothesis.settings.register_profile("seeded", derandomize=True, deadline=None, max_examples=60)
hypothesis.settings.load_profile("seeded")


@pytest.fixture(scope="session")
def outside_data():
    if not OUTSIDE_DATA.exists():
        pytest.skip(f"Other people's recordings, which we may not ship, are not at {OUTSIDE_DATA}")
    return OUTSIDE_DATA


@pytest.fixture(scope="session")
def human_demos_path(outside_data):
    return outside_data / "peg-human-30.pkl"


@pytest.fixture(scope="session", autouse=True)
def migrate_once(tmp_path_factory):
    """Give each new `Stack` a copy of one migrated database, which saves it three seconds.

    The wheel's test, the manual's commands and PostgreSQL still start from nothing.
    """

    @functools.cache
    def migrated():
        home = tmp_path_factory.mktemp("migrated")
        subprocess.run([*THRIFTYWEB, "migrate", "-v0"], env=own_environment(home), check=True)
        return list(home.glob("*.sqlite3*"))

    def start_migrated(stack, start=Stack.start):
        is_plain = stack._program == THRIFTYWEB and "DATABASE_URL" not in stack.environment
        if is_plain and not any(stack.home.glob("*.sqlite3")):
            stack.home.mkdir(exist_ok=True)
            for file in migrated():
                shutil.copy(file, stack.home)
        start(stack)

    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(Stack, "start", start_migrated)
        yield


@pytest.fixture
def small_disk(tmp_path):
    """A folder that is a disk of its own, of 64 MB."""
    (disk := tmp_path / "disk").mkdir()
    if subprocess.run(["mount", "-t", "tmpfs", "-o", "size=64m", "tmpfs", disk]).returncode:
        pytest.skip("Only root can mount a small disk.")
    yield disk
    subprocess.run(["umount", "--lazy", disk], check=True)


@pytest.fixture
def hill_package(tmp_path, monkeypatch):
    source = EXAMPLES / "task_package"
    points = tomllib.loads((source / "pyproject.toml").read_text())["project"]["entry-points"]
    yield from _installed(source / "hill_task.py", points, tmp_path, monkeypatch)


@pytest.fixture
def metaworld_package(tmp_path, monkeypatch):
    source, given = EXAMPLES / "metaworld_tasks", {}
    with monkeypatch.context() as patch:
        patch.setitem(sys.modules, "setuptools", SimpleNamespace(setup=given.update))
        runpy.run_path(source / "setup.py")
    groups = given["entry_points"].items()
    points = {group: dict(line.split(" = ") for line in lines) for group, lines in groups}
    yield from _installed(source / "metaworld_tasks.py", points, tmp_path, monkeypatch)


def _installed(module, points, tmp_path, monkeypatch):
    """Offer an example's tasks as if pip had installed it, to this process and its children."""
    (record := tmp_path / "site" / f"{module.stem}-1.dist-info").mkdir(parents=True)
    (record / "METADATA").write_text(f"Name: {module.stem}\nVersion: 1\n")
    parser = configparser.ConfigParser()
    parser.read_dict(points)
    with (record / "entry_points.txt").open("w") as file:
        parser.write(file)
    shutil.copy(module, record.parent)
    monkeypatch.syspath_prepend(record.parent)
    monkeypatch.setenv("PYTHONPATH", str(record.parent), prepend=os.pathsep)
    names.installed.cache_clear()
    yield
    names.installed.cache_clear()


@pytest.hookimpl(wrapper=True)
def pytest_collection_modifyitems(items):
    """pytest-django moves its tests to the front, which would leave the slowest for the end."""
    yield
    items.sort(key=lambda item: item.path.parent.name != "system")
