"""Small made-up episodes, policies and messages."""

import pickle
from dataclasses import replace
from itertools import pairwise

import numpy as np

from robots import protocol
from robots.tasks.peg_insertion import PEG_INSERTION
from thrifty.episode import Actor, Episode, Kind, Outcome, Reason
from thrifty.networks import NO_STRAYS, Assessment, Classifier, Critic, Encoder, Ensemble, Layer
from thrifty.policy import Policy
from thrifty.supervisor import Situation
from thrifty.thresholds import Calibration

ACTORS = {"r": Actor.ROBOT, "p": Actor.PERSON, "s": Actor.SCRIPT}


def episode(who="rrppr", seed=0, sizes=(51, 5), user=0, **changes):
    """`who` has a letter for each step: robot, person or script."""
    rng = np.random.default_rng(seed)
    actors = np.array([ACTORS[letter] for letter in who], dtype=np.int8)
    takes_over = np.diff((actors != Actor.ROBOT).astype(int), prepend=0) == 1
    made = Episode(
        kind=Kind.ONLINE,
        outcome=Outcome.SUCCESS,
        observations=rng.normal(size=(len(who), sizes[0])),
        final_observation=rng.normal(size=sizes[0]),
        actions=rng.uniform(-1, 1, (len(who), sizes[1])),
        actors=actors,
        users=np.where(actors == Actor.ROBOT, 0, user),
        reasons=np.where(takes_over, Reason.NOVEL, Reason.NONE).astype(np.int8),
        scores=rng.uniform(size=(len(who), 4)),
        alphas=np.full(len(who), 0.1),
        seconds=np.zeros((len(who) + 1, 3)),
    )
    return replace(made, **changes)


def image_episode(who="rrppr", seed=0, **changes):
    rows = episode(who, seed, sizes=(2, 2))
    images = np.random.default_rng(seed).integers(256, size=(len(who) + 1, 64, 64, 3), dtype="u1")
    seen = {"observations": images[:-1], "final_observation": images[-1]}
    return replace(rows, states=rows.observations, **seen | changes)


def identity(observations):
    return observations


def random_layers(rng, members, sizes):
    return tuple(
        Layer(
            rng.normal(0, inputs**-0.5, (members, inputs, outputs)).astype(np.float32),
            rng.normal(0, 0.1, (members, 1, outputs)).astype(np.float32),
        )
        for inputs, outputs in pairwise(sizes)
    )


def policy(inputs=4, outputs=2, features=identity, seed=0):
    rng = np.random.default_rng(seed)
    encoder = Encoder(features=features, mean=rng.normal(size=inputs), scale=np.full(inputs, 2.0))
    return Policy(
        ensemble=Ensemble(encoder=encoder, layers=random_layers(rng, 5, (inputs, 8, outputs))),
        critic=Critic(layers=random_layers(rng, 2, (inputs + outputs, 8, 1))),
        classifier=Classifier(layers=random_layers(rng, 2, (inputs, 8, 1))),
        calibration=calibration(),
    )


def peg_policy():
    features = PEG_INSERTION.features
    return policy(features(np.ones((1, 51))).shape[1], 5, features, seed=1)


def calibration():
    """Both scores are uniform on [0, 1], so α = 0.1 asks above 0.9 and cedes below 0.5."""
    scores = np.linspace(0, 1, 1001)
    return Calibration(novelty=scores, risk=scores, discrepancy=0.25)


def situation(novelty=0.0, risk=0.0, action=(0, 0), at=(0,), strays=NO_STRAYS, step=0):
    assessment = Assessment(
        action=np.array(action, float), novelty=novelty, risk=risk, strays=strays
    )
    return Situation(
        step=step,
        observation=np.array(at, float),
        last_action=None,
        assessment=assessment,
        thresholds=None,
    )


def view(step=0, lease=None, **changes):
    fields = {
        "is_demonstration": False,
        "outcome": None,
        "observation": [0.0] * 51,
        "last_action": None,
        "robot_action": [0.0] * 5,
        "novelty": 0.1,
        "risk": 0.2,
        "novelty_threshold": 0.3,
        "risk_threshold": 0.4,
        "cede_risk_threshold": 0.1,
    }
    return protocol.View(step=step, lease=lease, **fields | changes)


def demo_tables(lengths=(4, 3)):
    """Arrays in the layout of the ThriftyDAgger pickle, where the ring jumps between episodes."""
    rng = np.random.default_rng(0)
    observations = rng.uniform(0, 0.01, (sum(lengths), 51))
    observations[:, 0] += np.repeat(np.arange(len(lengths)), lengths)
    actions = rng.uniform(-1, 1, (sum(lengths), 7))
    actions[:, 3:5] = 0
    return {"obs": observations, "act": actions}


def demo_file(folder, content=None, pickle_protocol=4):
    path = folder / "démos one.pkl"
    path.write_bytes(pickle.dumps(demo_tables() if content is None else content, pickle_protocol))
    return path
