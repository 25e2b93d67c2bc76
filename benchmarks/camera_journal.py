"""Writes the journal of a made-up dVRK episode of any length, for benchmarks and tests."""

import math
from pathlib import Path

import numpy as np

from robots.agent.journal import Journal
from thrifty.episode import Actor, Kind, Outcome, Reason, Seconds, Step
from thrifty.vision import IMAGE_SHAPE

RATE_HZ = 30
HELPED_STEPS, HELPED_EVERY = 20, 300


def write_journal(folder: Path, steps: int, kind: Kind = Kind.ONLINE) -> str:
    """Return the journal's name. Its pictures are noise, and its first state counts the steps."""
    rng, journal = np.random.default_rng(steps), Journal(folder, kind, None)
    picture = rng.integers(256, size=IMAGE_SHAPE, dtype=np.uint8)
    for number in range(steps):
        following = rng.integers(256, size=IMAGE_SHAPE, dtype=np.uint8)
        helped_for = number % HELPED_EVERY - (HELPED_EVERY - HELPED_STEPS)
        step = Step(
            observation=picture,
            action=rng.uniform(-1, 1, 2),
            next_observation=following,
            actor=Actor.SCRIPT if helped_for >= 0 else Actor.ROBOT,
            user=0,
            reason=Reason.NOVEL if helped_for == 0 else Reason.NONE,
            scores=(rng.random(), (1 + math.sin(number / 500)) / 2, 0.9, 0.9),
            outcome=None,
            seconds=Seconds(alone=1 / RATE_HZ),
            state=np.array([float(number), 0.0]),
        )
        journal.record(step)
        picture = following
    journal.finish(Outcome.SUCCESS)
    return journal.name
