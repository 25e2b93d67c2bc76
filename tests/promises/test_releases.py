"""What a release stored opens whole with today's code."""

import json
import shutil
import subprocess

import pytest

from benchmarks.services import Service, program, running_services
from benchmarks.stack import own_environment
from robots.agent.journal import read_journal
from tests.dvrk.lab import until
from tests.promises.releases import LABS, RELEASES, assert_holds, contents, parts_of, run, served
from tests.promises.writing import robot_command
from thrifty.episode_file import load_episode


@pytest.fixture(params=LABS, ids=lambda folder: folder.name)
def lab(request):
    return request.param


def expected_of(folder):
    expected = json.loads((folder / "expected.json").read_text())
    if folder.name == "lab-0.1.0":
        # That release counted an interrupted episode as a failure, and so gave 1 of 2 here.
        expected["contents"]["statistics"]["peg_insertion"]["items"][0]["success_rate"] = 1.0
    return expected


def assert_opens_whole(folder, home, **variables):
    expected = expected_of(folder)
    # Its robots keep their budget mode, although that of new robots is another.
    with served(home, expected["token"], THRIFTY_BUDGET_MODE="ceiling", **variables) as api:
        assert_holds(contents(api), expected["contents"])


def test_there_are_releases_to_open():
    assert RELEASES and LABS


@pytest.mark.parametrize("release", RELEASES, ids=lambda folder: folder.name)
def test_a_backup_opens_as_a_data_folder(release, tmp_path):
    assert_opens_whole(release, shutil.copytree(release, tmp_path / "home"))
    [journal] = release.glob("journals/*/*.open")
    assert len(read_journal(journal)) > 0


def test_a_backup_is_restored_whole(lab, tmp_path):
    run(home := tmp_path / "home", "restore", shutil.copytree(lab / "backup", tmp_path / "backup"))
    assert_opens_whole(lab, home)
    for name, parts in expected_of(lab)["journals"].items():
        assert_holds(parts_of(read_journal(home / name)), parts)


def test_a_postgresql_dump_opens_whole(lab, tmp_path):
    shutil.copytree(lab / "data" / "files", tmp_path / "files")
    with running_services() as services:
        variables = services.new_environment()
        restore = [program("pg_restore"), "--exit-on-error", "-d", variables["DATABASE_URL"]]
        subprocess.run([*restore, lab / "postgres.dump"], check=True)
        assert_opens_whole(lab, tmp_path, **variables)
    assert not (tmp_path / "db.sqlite3").exists()


def test_a_data_folder_opens_whole_and_todays_robots_upload_its_journals(lab, tmp_path):
    expected, home = expected_of(lab), shutil.copytree(lab / "data", tmp_path / "home")
    with served(home, expected["token"]) as api:
        assert_holds(found := contents(api), expected["contents"])
        url, robots = str(api.base_url.join("/")), []
        try:
            api.patch("fleet", json={"is_paused": True}).raise_for_status()
            for robot in (each for each in found["robots"] if "dvrk" not in each["task"]):
                token = api.post(f"robots/{robot['name']}/token").json()["token"]
                environment = own_environment(home) | {"THRIFTY_ROBOT_TOKEN": token}
                log = tmp_path / f"{robot['name']}.log"
                robots.append(Service(robot_command(url, robot["task"]), log, env=environment))
            journals = [f"{name.rpartition('.')[0]}.*" for name in expected["journals"]]
            until(lambda: not any(any(home.glob(each)) for each in journals), "the uploads")
        finally:
            for robot in robots:
                robot.stop()
        rows = api.get("episodes?limit=1000").json()["items"][len(found["episodes"]) :]
        stored = [load_episode(api.get(f"episodes/{row['id']}/steps").content) for row in rows]
    by_steps = {parts["observations"]: parts for parts in map(parts_of, stored)}
    assert len(stored) == len(expected["journals"]) >= 3
    for parts in expected["journals"].values():
        assert_holds(by_steps[parts["observations"]], parts)
