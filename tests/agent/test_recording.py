"""A joined robot's own code records every part, and its journal outlives what goes wrong."""

import hashlib
import os
import tracemalloc

import numpy as np
import pytest
from gymnasium.wrappers import TimeLimit

from robots.agent.journal import Journal, read_journal, recover
from robots.scripted import ScriptedSupervisor
from robots.tasks.loading import load_task
from robots.tasks.matching import as_plain
from tests.agent.rig import JOINTS, Rig
from thrifty import episode_file
from thrifty.episode import Actor, Episode, Kind, Outcome, Reason
from thrifty.episode_file import dump_episode, load_episode, stream_episode
from thrifty.gates import FixedGate
from thrifty.loop import NoPolicy, run_episode
from thrifty.networks import Assessment
from thrifty.supervisor import Drive

TINY = {"front": (16, 16), "wrist": (16, 16), "depth": (16, 16)}


class Proposes:
    def assess(self, observation):
        return Assessment(action=np.array([-0.5, 0.25]), novelty=0, risk=0)


@pytest.fixture
def record(joined, tmp_path):
    """Let a person drive a joined rig through one episode, and return the robot and its journal."""

    def record(rig, steps, **options):
        robot = joined(rig, horizon=steps, **options)
        robot._supervisor.drive = lambda *_: Drive(action=np.array([1, -0.5]), actor=Actor.PERSON)
        robot._assessor = Proposes
        journal = Journal(tmp_path, Kind.DEMONSTRATION, None, robot._task)
        journal.finish(robot._play(Kind.DEMONSTRATION, journal))
        return robot, tmp_path / f"{journal.name}.finished"

    return record


def test_an_episode_keeps_all_that_the_robot_saw_and_did(record):
    robot, path = record(rig := Rig(), 5, parts={"joints": JOINTS}, action_names=JOINTS)
    episode = load_episode(dump_episode(read_journal(path)))
    seen = {name: np.array([each[name] for each in rig.seen]) for name in rig.buffers}
    assert (episode.parts, episode.action_names) == (robot._task.parts, tuple(JOINTS))
    np.testing.assert_array_equal(episode.videos["depth"], seen["depth"][..., 0])
    np.testing.assert_allclose(episode.videos["front"], seen["front"], atol=3)
    wrist = np.rint((seen["wrist"].transpose(0, 2, 3, 1) + 1) * 127.5)
    np.testing.assert_array_equal(episode.videos["wrist"], wrist)
    np.testing.assert_array_equal(episode.readings["joints"], seen["joints"][:-1], strict=True)
    np.testing.assert_array_equal(episode.native_actions, np.array(rig.sent), strict=True)
    assert episode.proposed_actions.tolist() == [[-0.5, 0.25]] * 5
    assert episode.times[0] == 0 < np.diff(episode.times).min()
    assert episode.actors.tolist() == [Actor.PERSON] * 5
    assert episode.sentence == robot._screen.sentence == "Pick up the red cube."
    assert episode.states is None


def test_a_journal_with_cameras_cut_at_any_byte_keeps_every_whole_step(record):
    _, path = record(rig := Rig(**TINY), 2, parts={"wrist": None})
    whole, files = path.read_bytes(), {}
    for length in reversed(range(len(whole))):
        os.truncate(path, length)
        steps = min(2, max(0, whole[:length].count(b"\n") - 1))
        episode = read_journal(path)
        assert len(episode or []) == steps
        if episode:
            assert files.setdefault(steps, dump_episode(episode)) == dump_episode(episode)
    for steps, file in files.items():
        depth = [each["depth"][..., 0] for each in rig.seen[: steps + 1]]
        np.testing.assert_array_equal(load_episode(file).videos["depth"], depth)


def test_a_damaged_picture_loses_only_its_step_and_those_after_it(record):
    _, path = record(Rig(**TINY), 4)
    lines = path.read_bytes().split(b"\n")
    at = lines[3].index(b'"depth":["') + 30
    lines[3] = lines[3][:at] + b"AAAA" + lines[3][at + 4 :]
    path.write_bytes(b"\n".join(lines))
    episode, loss = recover(path)
    assert loss.startswith("Step 2 has a damaged picture")
    assert [len(np.asarray(video)) for video in episode.videos.values()] == [3, 3, 3]


@pytest.mark.parametrize(
    ("spoilt", "cause"),
    [
        ({"front": None}, "front should be an array of numbers, but is None"),
        ({"front": np.zeros((8, 8, 3), "u1")}, "front has the shape (8, 8, 3)"),
        ({"wrist": np.full((3, 16, 16), np.nan)}, "wrist holds a number that is not finite"),
        ({"depth": np.full((16, 16), 0.5)}, "depth holds float64 values that uint16 cannot"),
    ],
)
def test_a_bad_picture_holds_the_robot_and_loses_no_earlier_step(record, spoilt, cause):
    rig = Rig(**TINY)
    rig.spoil = lambda observation: observation | spoilt if len(rig.sent) > 3 else observation
    robot, path = record(rig, 10)
    episode = read_journal(path)
    assert cause in robot._latch.hold.cause
    assert (len(episode), episode.outcome, len(rig.sent)) == (3, Outcome.INTERRUPTED, 4)


def test_an_episode_ends_before_it_is_too_large_for_the_server(record, monkeypatch):
    monkeypatch.setattr(episode_file, "MAX_FILE_BYTES", 200_000)
    monkeypatch.setattr(episode_file, "MAX_HEADER_BYTES", 4000)
    episode = read_journal(record(Rig(**TINY), 1000)[1])
    assert 170_000 < len(dump_episode(episode)) <= 200_000
    assert episode.outcome is Outcome.UNMARKED


def test_large_cameras_do_not_shorten_the_horizon(joined):
    assert joined(Rig(front=(1080, 1920)), horizon=360_000)._task.horizon == 360_000


def test_long_videos_are_recovered_without_holding_them_in_memory(record):
    _, path = record(Rig(**TINY | {"depth": (480, 640)}), 80)
    tracemalloc.start()
    digest, size = hashlib.sha256(), 0
    for block in stream_episode(read_journal(path)):
        digest.update(block)
        size += len(block)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < size / 3
    assert digest.digest() == hashlib.sha256(dump_episode(read_journal(path))).digest()


def test_a_simulated_robots_journal_holds_the_same_steps_as_a_plain_episode(tmp_path):
    task = load_task("cable_routing")
    journal = Journal(tmp_path, Kind.DEMONSTRATION, None, task)
    roles = NoPolicy(task.action_size), FixedGate(Reason.DEMONSTRATION), ScriptedSupervisor(task)
    steps = []
    outcome = run_episode(
        TimeLimit(task.simulator(), 3), *roles, steps.append, 0, None, task.read_parts
    )
    for step in steps:
        journal.record(step)
    journal.finish(outcome)
    plain = Episode.from_steps(steps, Kind.DEMONSTRATION, outcome)
    episode = read_journal(tmp_path / f"{journal.name}.finished")
    assert episode.parts == task.parts
    for field in ("observations", "final_observation", "measurements", "actions"):
        np.testing.assert_array_equal(
            getattr(as_plain(task, episode), field), getattr(plain, field)
        )
