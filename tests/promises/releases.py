"""What releases stored, which never changes. `make fixture` writes this release's.

A `lab-*` folder has one installation three times: its data folder, a backup, and a PostgreSQL
dump that goes with the data folder's files. A `release-*` folder is a backup alone.
"""

import contextlib
import filecmp
import hashlib
import json
import os
import re
import shutil
import subprocess
import sys
import tempfile
from importlib.metadata import version
from pathlib import Path

import pytest

from benchmarks.services import Service, free_port, listens, program, running_services
from benchmarks.stack import THRIFTYWEB, own_environment
from robots.agent.journal import read_journal
from robots.agent.server import Server
from robots.tasks import TASKS
from tests.promises.writing import use_everything
from thrifty.episode_file import episode_parts, load_episode
from thrifty.policy import load_policy

RELEASES = sorted(Path(__file__).parent.glob("release-*"))
LABS = sorted(Path(__file__).parent.glob("lab-*"))
LISTS = (
    "robots",
    "episodes",
    "policies",
    "experiments",
    "studies",
    "schedules",
    "changes",
    "transfers",
    "gateways",
)


def contents(api):
    """All that is stored, as this release's API and readers give it."""

    def get(route):
        return api.get(route).raise_for_status()

    found = {name: get(f"{name}?limit=1000").json()["items"] for name in LISTS}
    found["rollouts"], observations = get("episodes?kind=rollout").json()["items"], {}
    for row in (*found["rollouts"], *found["episodes"]):
        episode = load_episode(get(f"episodes/{row['id']}/steps").content)
        arrays = episode.observations, episode.actions, episode.actors, episode.reasons
        row["digest"] = hashlib.sha256(b"".join(each.tobytes() for each in arrays)).hexdigest()
        row["parts"], observations[row["task"]] = parts_of(episode), episode.observations[0]
    for row in found["policies"]:
        weights = get(f"policies/{row['task']}/{row['version']}/weights").content
        features = TASKS[row["task"]].features if row["task"] in TASKS else None
        assessment = load_policy(weights, features).assess(observations[row["task"]])
        row["action"] = [*assessment.action.tolist(), assessment.risk]
    for row in found["transfers"]:
        row["digest"] = hashlib.sha256(get(f"transfers/{row['id']}/file").content).hexdigest()
    for row in found["studies"]:
        row["results"] = get(f"studies/{row['id']}/results.csv").text
    found["statistics"] = {task: get(f"statistics?task={task}").json() for task in observations}
    metrics = get(api.base_url.join("/metrics")).text
    found["metrics"] = dict(re.findall(r"^# TYPE (\S+) (\S+)", metrics, re.MULTILINE))
    return found


def parts_of(episode):
    """Return every field of the episode, and a digest of each of its arrays."""
    arrays, fields = episode_parts(episode)
    return fields | {
        name: hashlib.sha256(each.tobytes()).hexdigest() for name, each in arrays.items()
    }


def assert_holds(found, expected, place="contents"):
    """A later release may add fields."""
    if isinstance(expected, dict):
        for name, value in expected.items():
            assert_holds(found[name], value, f"{place}.{name}")
    elif isinstance(expected, list):
        for number, pair in enumerate(zip(found, expected, strict=True)):
            assert_holds(*pair, f"{place}.{number}")
    else:
        assert found == (
            pytest.approx(expected, abs=1e-4) if type(expected) is float else expected
        ), place


def run(home, *arguments, **variables):
    command = [*THRIFTYWEB, *map(str, arguments)]
    done = subprocess.run(command, env=own_environment(home) | variables, capture_output=True)
    assert not done.returncode, done.stderr.decode()


@contextlib.contextmanager
def served(home, token, **variables):
    """Yield an API client of a web process on the data folder."""
    port = free_port()
    command, environment = [*THRIFTYWEB, "web", "--port", str(port)], own_environment(home)
    web = Service(command, home / "web.log", lambda: listens(port), env=environment | variables)
    try:
        web.wait_until_ready()
        with Server(f"http://127.0.0.1:{port}", token).api() as api:
            yield api
    finally:
        web.stop()


def write_lab(out):
    if out.exists():
        sys.exit(f"{out} exists, and never changes. Give this release a new version number first.")
    with tempfile.TemporaryDirectory() as folder, running_services() as services:
        scratch = Path(folder)
        (draft := scratch / "draft").mkdir()
        token = use_everything(home := scratch / "home", scratch)
        shutil.copytree(home, draft / "data")
        run(home, "backup", draft / "backup")
        postgres = services.new_environment()
        run(scratch / "moved", "restore", draft / "backup", **postgres)
        dump = ["--format=custom", "--compress=0", f"--file={draft / 'postgres.dump'}"]
        subprocess.run([program("pg_dump"), *dump, postgres["DATABASE_URL"]], check=True)
        with served(home, token) as api:
            expected = {"token": token, "contents": contents(api), "journals": _journals(home)}
        (draft / "expected.json").write_text(json.dumps(expected, indent=1))
        _check_and_shrink(draft, private=[scratch, Path.cwd(), Path.home(), Path(sys.prefix)])
        shutil.copytree(draft, out, symlinks=True)


def _journals(home):
    waiting = sorted(home.glob("journals/*/*.*"))
    return {str(path.relative_to(home)): parts_of(read_journal(path)) for path in waiting}


def _check_and_shrink(draft, private):
    """Refuse this machine's paths, and turn the backup's copies of files into links."""
    for path in filter(Path.is_file, list(draft.rglob("*"))):
        data = path.read_bytes()
        assert not [each for each in private if f"{each}/".encode() in data], path
        original = draft.joinpath("data", *path.relative_to(draft).parts[1:])
        if original != path and original.is_file() and filecmp.cmp(path, original, shallow=False):
            path.unlink()
            path.symlink_to(os.path.relpath(original, path.parent))


if __name__ == "__main__":
    write_lab(Path(__file__).with_name(f"lab-{version('thriftyweb')}").resolve())
