"""Learning joint targets as moves, and correcting a lab's policy only where ours can be trusted."""

from dataclasses import replace

import numpy as np
import pytest

from thrifty.config import PRESETS, EnsembleConfig
from thrifty.episode import Actor, Episode, Kind
from thrifty.learning._correction import _has_served, _narrow_verdicts
from thrifty.learning.learner import learn
from thrifty.policy import dump_policy, load_policy

STEP, STEPS = 0.01, 60
CONFIG = replace(PRESETS["tiny"], ensemble=EnsembleConfig(hidden=(32, 32), first_steps=300))
KINDS = ("place", "change")


def sweep(seed):
    """A joint, in degrees, turns towards its goal by a hundredth of its range at each step."""
    start, way = np.random.default_rng(seed).uniform(-0.3, 0.3), (-1) ** seed
    joint = start + way * STEP * np.arange(STEPS)
    observations = np.column_stack([np.full(STEPS, way), 180 * joint])
    return Episode.from_demonstration(observations, np.column_stack([joint + way * STEP, joint]))


def trained(episodes, kinds, checkpoint=""):
    policy = learn(
        episodes,
        features=None,
        pose=None,
        config=CONFIG,
        previous=None,
        collect_rollouts=lambda *_: [],
        seed=0,
        checkpoint=checkpoint,
        action_kinds=kinds,
    )
    return load_policy(dump_policy(policy), None)


def test_a_target_is_learnt_to_within_a_share_of_its_move_and_only_if_it_is_said_to_be_one():
    episodes, unseen = [sweep(seed) for seed in range(6)], sweep(7)
    errors = {}
    for kinds in (KINDS, ()):
        policy = trained(episodes, kinds)
        actions = np.array([policy.assess(row).action for row in unseen.observations])
        errors[policy.format_version] = np.abs(actions - unseen.actions)[:, 0].mean()
        if moves := policy.ensemble.encoder.moves:
            assert (moves.followers[0], moves.slopes[1], moves.reaches[1]) == (1, 0, 1)
    assert errors[2] < STEP / 4 < STEP < errors[1]


def helped(seed, corrected=slice(0), driven=slice(40, 50)):
    """The lab's policy wanted to stay on the steps that were corrected or driven."""
    episode = sweep(seed)
    proposed, actors = episode.actions.copy(), np.zeros(STEPS, np.int8)
    for steps in (corrected, driven):
        proposed[steps, 0] = episode.observations[steps, 1] / 180
    actors[driven] = Actor.PERSON
    return replace(
        episode, kind=Kind.ONLINE, actors=actors, proposed_actions=proposed, checkpoint="lab"
    )


def test_a_person_who_moves_a_joint_by_a_little_has_done_otherwise():
    episodes = [*map(sweep, range(4)), helped(4), helped(5, driven=slice(0))]
    assert trained(episodes, KINDS, "lab").correction


@pytest.mark.parametrize(("led_astray", "has_served"), [(3, True), (4, False)])
def test_a_correction_that_keeps_needing_help_is_narrowed(led_astray, has_served):
    config = replace(CONFIG.correction, least_gap=STEP**2 / 2)
    astray, alone = helped(0, corrected=slice(30)), helped(1, slice(5), driven=slice(0))
    assert _has_served([astray] * led_astray + [alone], config) is has_served
    assert _has_served([astray] * led_astray + [alone] * 4, config)
    assert _has_served([helped(0, corrected=slice(50, 60))] * 4, config), "help came first"
    verdicts = [
        [np.flatnonzero(steps).tolist() for steps in _narrow_verdicts(episode, None, config)]
        for episode in (helped(0), astray, alone)
    ]
    assert verdicts == [
        [list(range(40, 50)), []],
        [[], list(range(30))],
        [list(range(5)), list(range(5, STEPS))],
    ]
