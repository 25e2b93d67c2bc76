"""The stand-ins for people, on a line where the script presses x towards zero."""

from dataclasses import replace

import numpy as np
import pytest

from robots.scripted import Flaws, ScriptedSupervisor, WatchfulScript
from robots.tasks.peg_insertion import PEG_INSERTION
from tests.examples import situation
from thrifty.episode import Reason
from thrifty.supervisor import Command

LINE = replace(PEG_INSERTION, script=lambda at: np.array([-np.sign(at[0]), 0, 0, 0, 1.0]))
FOLLOWS = situation(at=[9], action=(-0.6, 0.3, 0, 0, 1))
TIMID = situation(at=[9], action=(-0.4, 0, 0, 0, 1))
LETS_GO = situation(at=[9], action=(-1, 0, 0, 0, -1))


@pytest.mark.parametrize(
    ("reaction_steps", "path"),
    [
        (0, [5, 4, 3, 2, 1, 0, 0, 0, 0, 0, 0, 0, 0, 0]),
        (1, [5, 4, 3, 2, 1, 0, -1, 0, 0, 0, 0, 0, 0, 0]),
        (9, [5, 4, 3, 2, 1, 0, -1, -2, -3, -2, -1, 0, 1, 0]),
    ],
)
def test_a_slow_supervisor_overshoots_and_still_arrives(reaction_steps, path):
    supervisor, places = ScriptedSupervisor(LINE, Flaws(reaction_steps=reaction_steps)), [6]
    for _ in path:
        places.append(places[-1] + supervisor.drive(situation(at=places[-1:]), None).action[0])
    assert places[1:] == path


def test_a_wrong_key_is_another_real_key_and_leaves_the_gripper_alone():
    supervisor = ScriptedSupervisor(LINE, Flaws(wrong_keys=0.1), seed=0)
    actions = np.array([supervisor.drive(FOLLOWS, Reason.NOVEL).action for _ in range(3000)])
    wrong = actions[actions[:, 0] != -1]
    assert len(wrong) / len(actions) == pytest.approx(0.1, abs=0.015)
    assert len(np.unique(wrong, axis=0)) == 7
    assert set(np.abs(wrong[:, :4]).sum(axis=1)) == {1, 0.45}
    assert set(actions[:, 4]) == {1}


def test_the_watchful_script_takes_over_after_five_strays_and_hands_back_after_five_matches():
    watcher = WatchfulScript(LINE)
    states = [*[TIMID] * 4, FOLLOWS, *[TIMID] * 4, LETS_GO]
    assert [watcher.watch(state) for state in states] == [None] * 9 + [Command.TAKE_OVER]
    answers = [watcher.drive(state, Reason.TAKEOVER) for state in (FOLLOWS, TIMID, *[FOLLOWS] * 6)]
    assert [answer is Command.HAND_BACK for answer in answers] == [False] * 7 + [True]
