import hashlib
import math
import os
import shutil
import tracemalloc
from dataclasses import replace
from itertools import pairwise
from types import SimpleNamespace

import numpy as np
import pytest

from robots.agent.journal import (
    Journal,
    _BackgroundJournal,
    finish_abandoned,
    read_journal,
    recover,
)
from tests.agent.virtual_time import Session, World
from thrifty.episode import Actor, Episode, Kind, Outcome, Reason, Seconds, Step
from thrifty.episode_file import dump_episode, stream_episode
from thrifty.errors import BadDataError


def step(number, outcome=None):
    return Step(
        observation=np.array([number / 3]),
        action=np.array([0.1], dtype=np.float32),
        next_observation=np.array([(number + 1) / 3]),
        actor=Actor.PERSON,
        user=4,
        reason=Reason.RISKY,
        scores=(0.5, math.nan, math.inf, -math.inf),
        outcome=outcome,
    )


def write(folder, steps, outcome, kind=Kind.ONLINE):
    journal = Journal(folder, kind, 2)
    for one in steps:
        journal.record(one)
    journal.finish(outcome)
    [path] = folder.glob("*.finished")
    return path


def seen(number):
    before, after = np.random.default_rng(number).integers(256, size=(2, 4, 5, 3), dtype="u1")
    return replace(step(number), observation=before, next_observation=after, state=np.ones(2) / 3)


@pytest.mark.parametrize("make", [step, seen])
def test_a_journal_holds_the_episode_exactly(tmp_path, make):
    steps = [make(0), make(1)]
    episode = read_journal(write(tmp_path, steps, Outcome.GAVE_UP))
    expected = Episode.from_steps(steps, Kind.ONLINE, Outcome.GAVE_UP, 2)
    assert dump_episode(episode) == dump_episode(expected)


def test_a_journal_cut_at_any_byte_keeps_every_whole_step(tmp_path):
    path = write(tmp_path, [step(0), step(1), step(2, Outcome.SUCCESS)], Outcome.SUCCESS)
    whole = path.read_bytes()
    for length in range(len(whole)):
        path.write_bytes(whole[:length])
        steps = min(3, max(0, whole[:length].count(b"\n") - 1))
        episode = read_journal(path)
        assert len(episode or []) == steps
        if episode:
            assert episode.outcome is (Outcome.SUCCESS if steps == 3 else Outcome.INTERRUPTED)


def test_steps_are_on_disk_before_the_journal_is_closed(tmp_path):
    journal = Journal(tmp_path, Kind.ONLINE, 1)
    journal.record(step(0))
    finish_abandoned(tmp_path)
    assert [len(read_journal(path)) for path in tmp_path.glob("*.finished")] == [1]


def test_a_journal_with_no_sound_step_is_reported(tmp_path):
    path = write(tmp_path, [step(0), step(1)], Outcome.TIMEOUT)
    path.write_bytes(path.read_bytes().replace(b"action", b"\0\0", 1))
    with pytest.raises(BadDataError, match="damaged"):
        read_journal(path)


@pytest.mark.parametrize(
    ("make", "field", "value"),
    [
        (step, "observation", np.array([math.nan])),
        (step, "observation", np.array([-math.inf])),
        (step, "observation", np.array([1e300])),
        (step, "observation", np.zeros(2)),
        (step, "observation", np.zeros((1, 1))),
        (step, "observation", np.array(1, "u1")),
        (step, "action", np.array([math.nan])),
        (step, "action", np.array([1.5])),
        (step, "action", np.zeros(3)),
        (step, "state", np.zeros(1)),
        (step, "alpha", 7.0),
        (step, "user", 2**63),
        (step, "seconds", Seconds(alone=-1)),
        (seen, "observation", np.zeros((4, 5), "u1")),
        (seen, "observation", np.zeros((4, 5, 3))),
        (seen, "state", np.array([0, math.nan])),
        (seen, "state", None),
    ],
)
def test_one_bad_reading_loses_only_itself_and_what_follows(tmp_path, make, field, value):
    steps = [make(number) for number in range(205)]
    steps[200] = replace(steps[200], **{field: value})
    if field == "observation":
        steps[199] = replace(steps[199], next_observation=value)
    episode, loss = recover(write(tmp_path, steps, Outcome.SUCCESS))
    assert (len(episode), episode.outcome) == (200, Outcome.INTERRUPTED)
    assert loss.startswith("Step 200 has")
    np.testing.assert_array_equal(episode.observations, [s.observation for s in steps[:200]])
    assert (episode.final_observation is None) == (field == "observation")


@pytest.mark.parametrize(
    ("kind", "outcome", "shortened"),
    [
        (Kind.DEMONSTRATION, Outcome.SUCCESS, Outcome.INTERRUPTED),
        (Kind.DEMONSTRATION, Outcome.FAILURE, Outcome.FAILURE),
        (Kind.ONLINE, Outcome.FAILURE, Outcome.INTERRUPTED),
        (Kind.ONLINE, Outcome.GAVE_UP, Outcome.GAVE_UP),
    ],
)
def test_a_damaged_line_does_not_make_a_good_example_of_a_bad_one(
    tmp_path, kind, outcome, shortened
):
    path = write(tmp_path, [step(number) for number in range(4)], outcome, kind)
    lines = path.read_bytes().split(b"\n")
    path.write_bytes(b"\n".join([*lines[:3], bytes(40), *lines[4:]]))
    episode = read_journal(path)
    assert (len(episode), episode.outcome) == (2, shortened)


def test_a_bad_reading_after_the_last_step_loses_no_step(tmp_path):
    last = replace(step(1), next_observation=np.array([math.nan]))
    episode, loss = recover(write(tmp_path, [step(0), last], Outcome.SUCCESS))
    assert (len(episode), episode.success, episode.final_observation, loss) == (2, True, None, "")


def test_a_long_journal_is_read_and_streamed_without_holding_it_in_memory(tmp_path):
    pictures = np.random.default_rng(0).integers(256, size=(2001, 64, 64, 3), dtype="u1")
    steps = [replace(step(0), observation=a, next_observation=b) for a, b in pairwise(pictures)]
    steps = [replace(each, actor=Actor.SCRIPT) for each in steps]
    path, streamed = write(tmp_path, steps, Outcome.SUCCESS), hashlib.sha256()
    tracemalloc.start()
    for block in stream_episode(read_journal(path)):
        streamed.update(block)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    whole = dump_episode(Episode.from_steps(steps, Kind.ONLINE, Outcome.SUCCESS, 2))
    assert streamed.digest() == hashlib.sha256(whole).digest()
    assert peak < len(whole) / 3


def fill(disk, leaving_bytes=0):
    with (disk / "ballast").open("wb") as file:
        os.posix_fallocate(file.fileno(), 0, shutil.disk_usage(disk).free - leaving_bytes)


@pytest.mark.parametrize("leaving_bytes", [0, 500_000])
def test_on_a_full_disk_the_episode_ends_whole_and_the_robot_waits_for_room(
    joined, monkeypatch, small_disk, leaving_bytes, caplog
):
    def store_at_once(journal, step):  # Virtual time would outrun the thread that writes.
        store(journal, step)
        journal._backlog[-1][1].result()

    store = _BackgroundJournal._store
    monkeypatch.setattr(_BackgroundJournal, "_store", store_at_once)
    monkeypatch.setenv("THRIFTY_HOME", str(small_disk))
    session = Session(joined, world := World(monkeypatch), small_disk)
    session.robot._uploader = SimpleNamespace(wait=lambda *_: False)  # There is no server.
    session.claim("demonstration")
    session.stream(0.01, 2, [1, 0])
    world.after(0.5, lambda: fill(small_disk, leaving_bytes))
    episode = session.run(3)
    assert 10 < len(episode) == len(session.env.moved_at()) < 50
    assert "disk is nearly full" in caplog.text

    session.claim("demonstration")
    assert session.robot._due_episode(session.link.orders) is None
    (small_disk / "ballast").unlink()
    assert session.robot._due_episode(session.link.orders) is Kind.DEMONSTRATION
