"""Runs the code of a release, taken from git's history, in processes of its own.

    with running(home, "-m", "thriftyweb", "robot", "--server", url, THRIFTY_ROBOT_TOKEN=token):
    with running(home, OWN_ROBOT, url, THRIFTY_ROBOT_TOKEN=token) as robot:  # A lab's script.

The release uses today's installed dependencies.
"""

import atexit
import contextlib
import shutil
import signal
import subprocess
import sys
import tempfile
from functools import cache
from itertools import count
from pathlib import Path

from benchmarks.services import Service
from benchmarks.stack import own_environment

RELEASE = "c9af941"
_REPOSITORY = Path(__file__).parents[2]
_NUMBERS = count(1)


@cache
def source(commit):
    """Return a folder that holds the commit's files until the tests end."""
    folder = Path(tempfile.mkdtemp(prefix="thriftyweb-release-"))
    atexit.register(shutil.rmtree, folder, ignore_errors=True)
    archive = subprocess.run(["git", "archive", commit], cwd=_REPOSITORY, capture_output=True)
    assert not archive.returncode, f"These tests need a full clone. {archive.stderr.decode()}"
    subprocess.run(["tar", "-x", "-C", folder], input=archive.stdout, check=True)
    return folder


def environment(commit=RELEASE):
    """Return the variables that make Python import the release, from outside this repository."""
    return {"PYTHONPATH": str(source(commit)), "DJANGO_SETTINGS_MODULE": "thriftyweb.settings"}


@contextlib.contextmanager
def running(home, *arguments, commit=RELEASE, **variables):
    """Yield the `Service` of `python ARGUMENTS`, whose data folder and log are in `home`."""
    home.mkdir(parents=True, exist_ok=True)
    service = Service(
        [sys.executable, *map(str, arguments)],
        home / f"released-{next(_NUMBERS)}.log",
        env=own_environment(home) | environment(commit) | variables,
        cwd=home,
        start_new_session=True,  # Linux then gives it a fair share of the cores.
    )
    try:
        yield service
    finally:
        service.stop(signal.SIGKILL)
