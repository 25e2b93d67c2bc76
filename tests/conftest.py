import configparser
import os
import shutil
import tomllib
from pathlib import Path

import hypothesis
import pytest

from robots.tasks import names

OUTSIDE_DATA = Path(__file__).parents[2] / "shared" / "data"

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


@pytest.fixture
def hill_package(tmp_path, monkeypatch):
    """examples/task_package, as if pip had installed it, for this process and its children."""
    source = Path(__file__).parents[1] / "examples" / "task_package"
    points = tomllib.loads((source / "pyproject.toml").read_text())["project"]["entry-points"]
    (record := tmp_path / "site" / "hill_task-1.dist-info").mkdir(parents=True)
    (record / "METADATA").write_text("Name: hill-task\nVersion: 1\n")
    parser = configparser.ConfigParser()
    parser.read_dict(points)
    with (record / "entry_points.txt").open("w") as file:
        parser.write(file)
    shutil.copy(source / "hill_task.py", record.parent)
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
