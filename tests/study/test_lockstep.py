import json

import numpy as np
import pytest
from django.core.management import call_command

from robots.study.lockstep import Input, Lockstep
from robots.study.rules import CONDITIONS, Rules
from robots.study.scripted import ScriptedParticipant
from robots.tasks.ur5e import arm
from tests import examples
from thrifty.algorithms import Algorithm
from thrifty.errors import ThriftyError

RULES = Rules(alpha=0.3)
UP = Input("tick", action=(0, 0, 1, 0, -1))


def fleet_of(algorithm, seed=0, **options):
    return Lockstep(RULES, algorithm, examples.peg_policy(), seed, **options)


@pytest.mark.parametrize("algorithm", CONDITIONS)
def test_each_robots_actions_and_idle_ticks_add_up_to_the_ticks_played(algorithm):
    person, rng = ScriptedParticipant(RULES.task(), algorithm, 3), np.random.default_rng(0)
    driven = 0
    with fleet_of(algorithm) as fleet:
        while fleet.ticks < (200 if algorithm == "thrifty" else 40):  # 200 outlasts an episode.
            gives_up = fleet.held is not None and rng.random() < 0.03
            fleet.apply(given := Input("give_up") if gives_up else person.choose(fleet))
            driven += given.action is not None
            for counts in (robot.counts for robot in fleet.robots):
                total = counts.robot_actions + counts.supervisor_actions + counts.idle_ticks
                assert total == fleet.ticks
        assert sum(robot.counts.supervisor_actions for robot in fleet.robots) == driven > 0


def test_requests_are_served_first_in_first_out():
    with fleet_of(Algorithm.THRIFTY, always_asks=True) as fleet:
        while fleet.held is None:
            fleet.apply(Input("tick"))
        fleet.apply(Input("give_up"))
        assert fleet.queue == [1, 2]
        for _ in range(3):
            fleet.apply(UP)
        assert fleet.queue == [1, 2, 0]
        assert [robot.counts.idle_ticks for robot in fleet.robots] == [0, 0, 3]


def test_the_same_seed_and_inputs_give_the_same_run():
    def end_of(seed):
        with fleet_of(Algorithm.HG, seed) as fleet:
            for given in [
                Input("tick"),
                Input("take", 1),
                UP,
                UP,
                Input("hand_back"),
                Input("tick"),
            ]:
                fleet.apply(given)
            return [robot.situation.observation.tolist() for robot in fleet.robots]

    assert end_of(1) == end_of(1) != end_of(2)


@pytest.mark.parametrize("given", [UP, Input("take", 3), Input("hand_back"), Input("give_up")])
def test_an_input_out_of_turn_changes_nothing(given):
    with fleet_of(Algorithm.HG) as fleet:
        with pytest.raises(ThriftyError, match="at tick 0"):
            fleet.apply(given)
        assert (fleet.ticks, fleet.queue) == (0, [])


def test_a_doubled_action_goes_twice_as_far_and_noise_moves_a_still_hand():
    def moved(push, **rules):
        env = Rules(**{"is_doubled": False, "is_noisy": False} | rules).task().simulator()
        start, _ = env.reset(seed=0)
        ends = [env.step(np.array([0, push, 0, 0, -1.0]))[0] for _ in range(4)]
        return np.linalg.norm(ends[-1][arm.HAND_POSITION] - start[arm.HAND_POSITION])

    assert moved(1, is_doubled=True) / moved(1) == pytest.approx(2, abs=0.15)
    assert moved(0, is_noisy=True) > 10 * moved(0)


def test_a_dry_run_writes_its_result_and_can_be_resumed(tmp_path, capsys):
    arguments = ["study_dry_run", "--preset", "tiny", "--ticks", "20", "--out", tmp_path]
    call_command(*arguments)
    first = json.loads((tmp_path / "result.json").read_text())
    call_command(*arguments, "--participants", "2")
    assert "scripted participant, not people" in capsys.readouterr().out
    result = json.loads((tmp_path / "result.json").read_text())
    assert list(result) == list(CONDITIONS)
    for name, row in result.items():
        assert (row["supervisor"], row["rounds"][:1]) == ("scripted", first[name]["rounds"])
        total = row["robot_actions"] + row["supervisor_actions"] + 3 * row["mean_idle"]
        assert total == pytest.approx(3 * 20)
        assert row["interventions"] > 0
