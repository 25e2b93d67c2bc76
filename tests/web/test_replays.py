"""A stored episode's parts, pictures and file."""

import asyncio
import io
import threading
from dataclasses import replace

import numpy as np
import pytest
import simplejpeg
from django.core.files.storage import default_storage

import robots
from robots.tasks.cable_routing import CABLE_ROUTING
from robots.tasks.matching import as_plain, in_parts
from robots.tasks.peg_insertion import PEG_INSERTION
from tests import examples
from tests.camera_robot import PICTURES, SHADES, episode_of, step_shown, task_with
from thrifty.archive import Blob
from thrifty.episode_file import dump_episode, episode_parts, load_episode
from thriftyweb.training import store
from thriftyweb.training.episodes import decoding, replay_frames
from thriftyweb.training.models import Episode
from thriftyweb.training.models.episodes import Drawing
from thriftyweb.training.tasks import catalog
from worker.replay_rendering import draw_wanted

ROUTE = "/api/v1/episodes/1"
SMALL = task_with([PICTURES[5], PICTURES[2], PICTURES[1]])


@pytest.fixture
def get(viewer, browser_of):
    return browser_of(viewer).get


def add(task, episode):
    catalog.record(task)
    return store.add_episodes(task, [episode], Episode.Source.IMPORT)[0][0]


def pictures_in(content):
    file = io.BytesIO(content)
    return list(iter(lambda: file.read(int.from_bytes(file.read(4), "big")), b""))


def shown(get, query=""):
    response = get(f"{ROUTE}/pictures?{query}")
    assert response.status_code == 200, response.content
    return list(map(simplejpeg.decode_jpeg, pictures_in(response.content)))


def test_any_steps_of_any_recorded_camera_come_with_no_worker(get):
    add(SMALL, episode_of(SMALL, 45))
    assert list(map(step_shown, shown(get, "camera=wrist&start=28&count=4"))) == [3, 4, 5, 6]
    assert list(map(step_shown, shown(get, "start=44"))) == [44 % SHADES, 45 % SHADES]
    assert shown(get, "count=1")[0].shape == (64, 64, 3)
    assert shown(get, "camera=depth&count=1")[0].shape == (240, 424, 3)
    assert shown(get, "start=46") == [] and not Drawing.objects.exists()
    assert "Choose from: tiny, wrist, depth" in get(f"{ROUTE}/pictures?camera=x").json()["detail"]


def test_a_large_camera_is_scaled_down(get):
    add(task := task_with(PICTURES[3:4]), episode_of(task, 1))
    assert shown(get)[0].shape == (360, 640, 3)


def test_the_parts_the_sentence_and_the_times_are_told_as_text(get):
    add(SMALL, episode_of(SMALL, 2, sentence="Fold <b>it</b>.", times=np.array([0, 0.5])))
    told = get(f"{ROUTE}/parts").json()
    assert (told["format"], told["sentence"]) == (2, "Fold <b>it</b>.")
    assert [part["kind"] for part in told["parts"]] == ["numbers", "colour", "depth", "colour"]
    assert told["parts"][0]["names"] == ["shoulder", "elbow"]
    assert get(f"{ROUTE}/timeline").json()["times"] == [0, 0.5]
    assert "Fold &lt;b&gt;it" in (page := get("/episodes/1/").text) and "shoulder, elbow" in page


def test_format_1_is_named_from_its_task(get):
    add(CABLE_ROUTING, examples.image_episode())
    told = get(f"{ROUTE}/parts").json()
    assert (told["format"], told["sentence"]) == (1, CABLE_ROUTING.goal)
    assert [camera["name"] for camera in told["cameras"]] == ["image"]
    assert len(shown(get, "camera=image&start=4")) == 2


def test_an_episode_with_no_pictures_says_so_without_the_worker(get):
    task = replace(task_with(()), cameras=PEG_INSERTION.cameras)
    add(task, episode_of(task, 2))
    assert "has no pictures" in get(f"{ROUTE}/pictures").json()["detail"]
    assert "has no pictures" in get("/episodes/1/").text and not Drawing.objects.exists()


def test_a_damaged_video_is_named_and_spoils_no_other(get):
    episode = episode_of(SMALL, 3)
    wrist = episode.videos["wrist"]
    broken = replace(wrist, data=Blob.over(np.full(len(wrist.data), 7, np.uint8)))
    add(SMALL, replace(episode, videos={**episode.videos, "wrist": broken}))
    response = get(f"{ROUTE}/pictures?camera=wrist")
    assert response.status_code == 422
    assert response.json()["detail"].startswith("Cannot show wrist from step 0 on. A video is dam")
    assert len(shown(get, "camera=tiny")) == 4


def test_the_page_of_an_episode_whose_file_is_lost_still_opens(get):
    default_storage.delete(add(SMALL, episode_of(SMALL, 1)).file.name)
    assert "file cannot be read. It is missing." in get("/episodes/1/").text


def test_a_replay_that_finds_the_decoders_busy_is_told_to_ask_again(get, monkeypatch):
    add(SMALL, episode_of(SMALL, 1))
    monkeypatch.setattr(decoding, "QUEUE_PATIENCE_S", 0)
    done = threading.Event()
    busy = [decoding.THREADS.submit(done.wait, 60) for _ in range(4)]
    try:
        assert get(f"{ROUTE}/pictures").status_code == 202
    finally:
        done.set()
    assert all(job.result() for job in busy)


def test_the_worker_draws_every_camera_of_a_simulator(get):
    with robots.make(PEG_INSERTION.name) as env:
        state = env.reset(seed=0)[0]
        side = env.render_camera("side", 240, 180).astype(float)
    episode = examples.episode("r", observations=state[None], final_observation=None)
    add(PEG_INSERTION, in_parts(PEG_INSERTION, episode))
    assert get(f"{ROUTE}/pictures?camera=side").status_code == 202
    draw_wanted()
    assert shown(get)[0].shape == (360, 480, 3)
    assert np.abs(shown(get, "camera=side")[0] - side).mean() < 5

    folder = Drawing.objects.get().file.name.rpartition("/")[0]
    replay_frames.delete(Drawing.objects.get())
    assert default_storage.listdir(folder)[1] == []


def test_all_frames_of_a_recorded_episode_are_those_of_its_main_camera(get):
    add(SMALL, episode_of(SMALL, 2))
    assert get(f"{ROUTE}/film").status_code == 202
    draw_wanted()
    pictures = map(simplejpeg.decode_jpeg, pictures_in(get(f"{ROUTE}/film").content))
    assert list(map(step_shown, pictures)) == [0, 1, 2]


async def gathered(response):
    return [block async for block in response.streaming_content]


@pytest.mark.parametrize(
    ("task", "make"),
    [
        (SMALL, lambda: episode_of(SMALL, 3)),
        (task_with(PICTURES[5:]), lambda: episode_of(task_with(PICTURES[5:]), 200)),
        (CABLE_ROUTING, lambda: in_parts(CABLE_ROUTING, examples.image_episode())),
        (PEG_INSERTION, lambda: in_parts(PEG_INSERTION, examples.episode())),
    ],
)
def test_a_download_is_format_1_unless_format_2_is_asked_for(get, task, make):
    add(task, episode := make())
    response = get(f"{ROUTE}/steps")
    blocks = asyncio.run(gathered(response)) if response.streaming else [response.content]
    assert max(map(len, blocks)) < 2**20
    data = b"".join(blocks)
    assert len(data) == int(response["Content-Length"])
    assert b'\\"format_version\\": 1' in data
    ours, wanted = (episode_parts(each) for each in (load_episode(data), as_plain(task, episode)))
    np.testing.assert_equal(ours, wanted)
    assert get(f"{ROUTE}/steps?format=2").content == dump_episode(episode)
