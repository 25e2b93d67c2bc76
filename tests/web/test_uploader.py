"""The robot's uploader, against a real server."""

import time
from contextlib import ExitStack

import pytest

from benchmarks.camera_journal import write_journal
from robots.agent import uploader as uploading
from robots.agent.journal import read_journal
from robots.agent.server import Server
from robots.agent.uploader import Uploader
from tests.web.queues import work_off
from thrifty.episode_file import dump_episode
from thriftyweb.fleet.models import Robot
from thriftyweb.journals import intake, receiving
from thriftyweb.journals.models import Journal
from thriftyweb.training.models import Episode

PATIENCE_S = 60


@pytest.fixture
def folder(tmp_path):
    (tmp_path / "journals").mkdir()
    return tmp_path / "journals"


@pytest.fixture
def start(live_server, folder, monkeypatch):
    monkeypatch.setattr(uploading, "RETRY_S", 0.05)
    monkeypatch.setattr(uploading, "POLL_S", 0.05)
    token = Robot.objects.create(name="dvrk", task="dvrk_cable_routing").issue_token()
    with ExitStack() as running:

        def start_one():
            uploader = Uploader(Server(live_server.url, token), folder)
            running.callback(uploader.close, PATIENCE_S)
            return uploader

        yield start_one


def eventually(look):
    deadline = time.monotonic() + PATIENCE_S
    while not (found := look()):
        assert time.monotonic() < deadline
        time.sleep(0.02)
    return found


def test_waiting_succeeds_only_once_the_server_has_the_episode(start, folder):
    uploader, name = start(), write_journal(folder, 700)
    eventually(Journal.objects.filter(received__gt=uploading.PART_BYTES).exists)
    assert not uploader.wait(name, 0.2)
    work_off("uploads")
    assert uploader.wait(name, PATIENCE_S)
    assert (Episode.objects.get().steps, list(folder.iterdir())) == (700, [])
    assert not uploader.wait(write_journal(folder, 0), PATIENCE_S)
    assert not uploader.wait("unknown", PATIENCE_S)


def test_a_journal_that_has_just_finished_goes_ahead_of_a_long_upload(start, folder, monkeypatch):
    receive, arrivals = receiving.receive, []

    def receive_and_finish_another(offered, offset, part):
        if part:
            arrivals.append(offered.name == long)
        if part and len(arrivals) == 1:
            write_journal(folder, 3)
            uploader.wake()
        return receive(offered, offset, part)

    monkeypatch.setattr(receiving, "receive", receive_and_finish_another)
    long = write_journal(folder, 700)
    uploader = start()
    eventually(lambda: len(arrivals) == 3)
    assert arrivals == [True, False, True]


def test_a_new_process_goes_on_where_the_last_one_stopped(start, folder, monkeypatch):
    receive, offsets, is_down = receiving.receive, [], True

    def receive_one_part(offered, offset, part):
        if part and offset and is_down:
            raise OSError("The storage is down.")
        offsets.extend([offset] if part else [])
        return receive(offered, offset, part)

    monkeypatch.setattr(receiving, "receive", receive_one_part)
    name = write_journal(folder, 700)
    whole = dump_episode(read_journal(folder / f"{name}.finished"))
    start().close(PATIENCE_S)
    is_down = False
    uploader = start()
    eventually(lambda: work_off("uploads") or Episode.objects.exists())
    assert uploader.wait(name, PATIENCE_S)
    assert (offsets, Episode.objects.get().file.read()) == ([0, uploading.PART_BYTES], whole)


def test_a_journal_that_the_server_keeps_failing_on_blocks_no_other(start, folder, monkeypatch):
    first, second, check = write_journal(folder, 2), write_journal(folder, 3), intake.check
    with monkeypatch.context() as broken:
        broken.setattr(
            intake, "check", lambda j, data: 1 / 0 if j.name == first else check(j, data)
        )
        uploader = start()
        stuck = eventually(Journal.objects.filter(state="stuck").first)
        assert (stuck.name, "500" in stuck.cause) == (first, True)
        assert Journal.objects.get(name=second).state == "stored"
    assert uploader.wait(first, PATIENCE_S)
    assert not Journal.objects.exclude(state="stored").exists()


def test_a_refused_journal_is_kept_until_it_is_asked_for(start, folder, administrator, api_of):
    Robot.objects.update(task="peg_insertion")
    uploader, name = start(), write_journal(folder, 3)
    assert not uploader.wait(name, PATIENCE_S)
    assert [path.name for path in folder.iterdir()] == [f"{name}.refused"]
    [item] = api_of(administrator).get("/api/v1/journals?state=refused").json()["items"]
    assert "shape" in item["cause"]
    Robot.objects.update(task="dvrk_cable_routing")
    api_of(administrator).post(f"/api/v1/journals/{item['id']}/retry")
    eventually(lambda: not list(folder.iterdir()))
    assert Episode.objects.get().steps == 3


def test_what_an_earlier_release_set_aside_is_tried_again(start, folder):
    path = folder / f"{write_journal(folder, 3)}.finished"
    path.rename(path.with_suffix(".refused"))
    (folder / "1.refused").write_bytes(b"not a journal\n")
    start()
    assert "damaged" in eventually(Journal.objects.filter(state="refused").first).cause
    eventually(lambda: [path.name for path in folder.iterdir()] == ["1.refused"])
    assert Episode.objects.get().steps == 3


def test_an_episode_that_was_cut_short_says_so_on_its_page(start, folder, viewer, browser_of):
    path = folder / f"{write_journal(folder, 205)}.finished"
    path.write_bytes(path.read_bytes().replace(b'"state":[200.0', b'"state":[null'))
    assert start().wait(path.stem, PATIENCE_S)
    page = browser_of(viewer).get("/episodes/1/").text
    assert "after 200 steps" in page and "Step 200 has a state that is not a finite" in page
