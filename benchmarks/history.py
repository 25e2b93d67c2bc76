"""Fills the database with a made-up history, to measure pages against."""

import random
from datetime import timedelta

import numpy as np
from django.utils import timezone

import thrifty.episode
from robots.tasks.peg_insertion import PEG_INSERTION
from thrifty.episode import Actor, Kind, Outcome, Reason, Step
from thriftyweb.accounts.models import User
from thriftyweb.fleet.models import Robot
from thriftyweb.training import store
from thriftyweb.training.models import Episode, PolicyVersion

ROBOTS = 10
STEPS = 100


def add_history(episodes: int) -> None:
    """That many episodes, five minutes apart, and a policy version for each. They share a file."""
    rng, task, now = random.Random(0), PEG_INSERTION.name, timezone.now()
    robots = [Robot.objects.get_or_create(name=f"arm-{n}")[0] for n in range(ROBOTS)]
    driver, _ = User.objects.get_or_create(username="driver")
    [(first, _)] = store.add_episodes(
        PEG_INSERTION, [_episode(driver.pk)], Episode.Source.ROBOT, robots[0]
    )
    columns = Episode.objects.values().get(pk=first.pk) | {"id": None}
    known = PolicyVersion.objects.count()
    rows, policies = [], []
    for version in range(known + 1, known + episodes + 1):
        at, success = now - timedelta(minutes=5 * (known + episodes - version)), rng.random() < 0.8
        own = {
            "digest": str(version),
            "robot_id": rng.choice(robots).pk,
            "policy_version": version,
            "success": success,
            "outcome": Outcome.SUCCESS if success else Outcome.TIMEOUT,
            "created_at": at,
            "minute": at.timestamp() // 60,
        }
        rows.append(Episode(**columns | own))
        policies.append(
            PolicyVersion(
                task=task,
                version=version,
                last_episode_id=2**31,
                supervisor_steps=version,
                settings={"stand-in for a real version's settings": "x" * 700},
                status=PolicyVersion.Status.ACCEPTED,
                evaluation_successes=rng.randint(5, 10),
                evaluation_episodes=10,
            )
        )
    driver.episode_set.add(*Episode.objects.bulk_create(rows))
    PolicyVersion.objects.bulk_create(policies)


def _episode(user: int) -> thrifty.episode.Episode:
    observation, action = np.zeros(PEG_INSERTION.observation_size), np.zeros(5)
    steps = [
        Step(
            observation=observation,
            action=action,
            next_observation=observation,
            actor=Actor.PERSON if is_driven else Actor.ROBOT,
            user=user * is_driven,
            reason=Reason.NOVEL if number == STEPS - 10 else Reason.NONE,
            scores=(0.1, 0.2, 0.3, 0.4),
            outcome=None,
            alpha=0.01,
            seconds=thrifty.episode.Seconds(*(0, 1, 0.2) if is_driven else (0.1, 0, 0)),
        )
        for number in range(STEPS)
        for is_driven in [number >= STEPS - 10]
    ]
    return thrifty.episode.Episode.from_steps(steps, Kind.ONLINE, Outcome.SUCCESS)
