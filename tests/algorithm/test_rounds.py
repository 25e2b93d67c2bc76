"""The `paper` preset's schedule, with small networks."""

from dataclasses import replace

import numpy as np
import pytest

from tests.examples import episode
from thrifty.algorithms import Algorithm
from thrifty.config import PRESETS
from thrifty.episode import Kind
from thrifty.learning import rounds
from thrifty.learning.learner import learn
from thrifty.policy import dump_policy, load_policy

PAPER = PRESETS["paper"]
SMALL = replace(
    PAPER,
    **{
        name: replace(getattr(PAPER, name), hidden=(8,), first_steps=5)
        for name in ("ensemble", "critic", "classifier")
    },
    rounds=replace(PAPER.rounds, steps=100, extra_gradient_steps=2),
)


class Run:
    def __init__(self, algorithm, monkeypatch):
        self.config, self.policy = SMALL.only_for(algorithm), None
        self.episodes = [episode("p" * 200, kind=Kind.DEMONSTRATION)]
        self.rollouts, self.trainings = [], []
        train = rounds.train_ensemble

        def noting(labels, encoder, config, rng, start, progress):
            self.trainings.append((config.first_steps, start, labels.weights))
            return train(labels, encoder, config, rng, start, progress)

        monkeypatch.setattr(rounds, "train_ensemble", noting)
        self.after()

    def after(self, who=None):
        self.episodes += [episode(who, len(self.episodes))] if who else []
        learnt = learn(
            self.episodes,
            features=None,
            pose=None,
            config=self.config,
            previous=self.policy,
            collect_rollouts=self.collect,
            seed=len(self.episodes),
        )
        self.policy = load_policy(dump_policy(learnt), features=lambda _: pytest.fail("not raw"))
        return self.policy

    def collect(self, ensemble, count):
        self.rollouts.append(count)
        return [episode("r" * 7, 99, kind=Kind.ROLLOUT)]


def test_new_networks_come_only_after_a_round_and_train_for_longer(monkeypatch):
    run = Run(Algorithm.THRIFTY, monkeypatch)
    for who in ("r" * 60, "p" * 50, "r" * 60, "r" * 40):
        run.after(who)
    assert [(steps, start) for steps, start, _ in run.trainings] == [
        (5, None),
        (7, None),
        (9, None),
    ]
    assert run.rollouts == [10, 10, 10]
    assert [weights.sum(axis=1).tolist() for *_, weights in run.trainings[:2]] == [
        [180] * 5,
        [250] * 5,
    ]
    assert run.policy.critic.target
    observations = run.episodes[0].observations
    np.testing.assert_allclose(run.policy.ensemble.encoder(observations), observations, 1e-6)


def test_thresholds_start_from_held_out_steps_and_rollouts_then_follow_the_round(monkeypatch):
    run = Run(Algorithm.THRIFTY, monkeypatch)
    seen = [run.policy, *(run.after("r" * steps) for steps in (25, 1, 80, 30))]
    sizes = [(len(each.calibration.novelty), len(each.calibration.risk)) for each in seen]
    assert sizes == [(20, 7), (20, 7), (26, 26), (106, 106), (30, 30)]
    assert len({each.calibration.discrepancy for each in seen}) == 1


def test_safedagger_has_one_network_that_never_sees_the_same_third(monkeypatch):
    run = Run(Algorithm.SAFE, monkeypatch)
    run.after("p" * 100)
    first, second = (weights for *_, weights in run.trainings)
    assert first.sum(axis=1).tolist() == [140]
    np.testing.assert_array_equal(second[0], [*first[0], *[1] * 100])
    assert (run.rollouts, run.policy.critic) == ([], None)
    assert run.policy.classifier
