import statistics

import numpy as np
import pytest

from tests import examples
from thrifty.config import ClassifierConfig, EnsembleConfig
from thrifty.episode import Kind
from thrifty.learning.calibration import held_out_discrepancies
from thrifty.learning.classifier import train_classifier
from thrifty.learning.data import Labels, fit_encoder, supervisor_labels
from thrifty.learning.ensemble import train_ensemble
from thrifty.networks import Encoder, Ensemble, Layer

CONFIG = EnsembleConfig(hidden=(32, 32), first_steps=1000, learning_rate=0.01, update_steps=5)


def teacher(observations):
    return 0.5 * np.sin(3 * observations)


@pytest.fixture(scope="module")
def taught():
    observations = np.random.default_rng(0).uniform(-1, 1, (400, 2))
    episode = examples.episode(
        "p" * 400,
        sizes=(2, 2),
        observations=observations,
        actions=teacher(observations),
        kind=Kind.DEMONSTRATION,
    )
    labels = supervisor_labels([episode], CONFIG)
    encoder = fit_encoder(examples.identity, observations)
    return labels, train_ensemble(labels, encoder, CONFIG, np.random.default_rng(0))


def test_it_imitates_the_supervisor_on_unseen_states(taught):
    _, ensemble = taught
    unseen = np.random.default_rng(1).uniform(-0.9, 0.9, (200, 2))
    assert np.abs(ensemble.act(ensemble.encoder(unseen))[0] - teacher(unseen)).mean() < 0.03


def test_novelty_is_far_higher_away_from_the_data(taught):
    labels, ensemble = taught
    near = ensemble.act(ensemble.encoder(labels.observations))[1]
    far = ensemble.act(ensemble.encoder(np.random.default_rng(1).uniform(2, 3, (200, 2))))[1]
    assert np.median(far) > 10 * np.median(near)


def test_an_update_goes_on_from_the_last_weights(taught):
    labels, ensemble = taught
    rng = np.random.default_rng(1)
    updated = train_ensemble(labels, ensemble.encoder, CONFIG, rng, ensemble.layers)
    states = ensemble.encoder(labels.observations)
    assert 0 < np.abs(updated.act(states)[0] - ensemble.act(states)[0]).mean() < 0.03


def test_the_classifier_finds_where_the_robot_passes_each_limit(taught):
    labels, ensemble = taught
    errors = 0.1 + 0.1 * labels.observations[:, 0]  # The limits for two columns: 0.064 and 0.12.
    config = ClassifierConfig(hidden=(16,), learning_rate=0.02, first_steps=300)
    classifier = train_classifier(
        labels, errors, ensemble.encoder, config, np.random.default_rng(0)
    )
    found = [classifier.strays(ensemble.encoder(np.array([[x, 0.0]]))) for x in (-0.6, -0.1, 0.5)]
    assert found == [(False, False), (True, False), (True, True)]


def test_novelty_is_the_variance_over_members_averaged_over_the_action():
    ensemble, observation = examples.policy().ensemble, np.array([0.3, -1, 2, 0.5])
    state = (observation - ensemble.encoder.mean) / ensemble.encoder.scale
    (w1, b1), (w2, b2) = ensemble.layers
    members = [
        np.tanh(np.maximum(state @ w1[m] + b1[m, 0], 0) @ w2[m] + b2[m, 0]) for m in range(5)
    ]
    columns = list(zip(*members, strict=True))

    assessment = ensemble.assess(observation)
    assert assessment.novelty == pytest.approx(
        statistics.mean(map(statistics.pvariance, columns)), 1e-4
    )
    assert assessment.action == pytest.approx([statistics.mean(c) for c in columns], abs=1e-5)


def test_the_discrepancy_threshold_comes_from_members_that_did_not_see_the_step():
    encoder = Encoder(features=examples.identity, mean=np.zeros(1), scale=np.ones(1))
    always = np.arctanh([0.1, 0.5]).reshape(2, 1, 1)
    ensemble = Ensemble(encoder=encoder, layers=(Layer(np.zeros((2, 1, 1)), always),))
    weights = np.array([[0, 2, 1], [1, 0, 1]])
    labels = Labels(
        observations=np.zeros((3, 1)), actions=np.zeros((3, 1)), weights=weights, is_correction=None
    )
    assert held_out_discrepancies(ensemble, labels) == pytest.approx([0.1**2, 0.5**2, 0.3**2])
