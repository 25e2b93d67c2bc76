import math
from dataclasses import replace

import numpy as np
import pytest

from robots.agent.journal import Journal, finish_abandoned, read_journal
from thrifty.episode import Actor, Episode, Kind, Outcome, Reason, Step
from thrifty.episode_file import dump_episode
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


def write(folder, steps, outcome):
    journal = Journal(folder, Kind.ONLINE, 2)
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


def test_damage_in_the_middle_is_reported(tmp_path):
    path = write(tmp_path, [step(0), step(1)], Outcome.TIMEOUT)
    path.write_bytes(path.read_bytes().replace(b"action", b"\0\0", 1))
    with pytest.raises(BadDataError, match="damaged"):
        read_journal(path)
