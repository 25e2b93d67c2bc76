"""What an export adds to each episode, so that importing it gives the same episode."""

from collections.abc import Collection, Sequence
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from robots.datasets.source import DEMONSTRATION, INTERVENTION, ROBOT, Extras
from robots.tasks.spaces import PLAIN_NAME
from robots.tasks.spec import Task
from thrifty.arrays import Bools, Floats, Ints
from thrifty.episode import Episode, Kind
from thrifty.episode_file import episode_from_parts, episode_parts
from thrifty.errors import BadDataError

# These are in the format itself, or name accounts and versions of the server that wrote them.
_LEFT_OUT = ("observations", "actions", "users", "policy_version")
_OF_FORMAT_2 = ("times", "proposed_actions")


class Curated(NamedTuple):
    """An episode, and what of it an administrator has left out of training."""

    episode: Episode
    is_excluded: bool = False
    excluded_interventions: Sequence[int] = ()


def extras_of(curated: Curated) -> Extras:
    """Return all of the episode that a format has no place for, but not its cameras or origin."""
    episode = curated.episode
    arrays, fields = episode_parts(episode)
    arrays |= {name: rows for name in _OF_FORMAT_2 if (rows := getattr(episode, name)) is not None}
    fields["sentence"] = episode.sentence
    fields["is_excluded"] = curated.is_excluded
    fields["excluded_interventions"] = list(curated.excluded_interventions)
    return Extras(
        {name: array for name, array in arrays.items() if name not in _LEFT_OUT},
        {name: value for name, value in fields.items() if name not in _LEFT_OUT},
    )


def restore(plain: Episode, extras: Extras) -> Curated | None:
    """None if the episode has been cut or lengthened since it was exported."""
    arrays, fields = extras
    if len(arrays.get("actors", ())) != len(plain):
        return None
    own = {"observations": plain.observations, "actions": plain.actions, "users": plain.users}
    episode = episode_from_parts(arrays | own, fields | {"policy_version": None})
    more: dict[str, Any] = {
        name: arrays[name].astype(float) for name in _OF_FORMAT_2 if name in arrays
    }
    episode = replace(episode, sentence=str(fields.get("sentence", "")), **more)
    excluded = fields.get("excluded_interventions", [])
    if not isinstance(excluded, list) or not all(
        n in range(episode.interventions) for n in excluded
    ):
        raise BadDataError("it excludes interventions that it does not have.")
    return Curated(episode, bool(fields.get("is_excluded")), sorted(set(map(int, excluded))))


def action_modes(episode: Episode, excluded: Collection[int] = ()) -> Ints:
    """Return Sirius's label for each step.

    The interventions whose numbers are `excluded` are labelled as the robot's own steps, so that
    no learner takes them for corrections. The extras still say who acted.
    """
    supervised = DEMONSTRATION if episode.kind is Kind.DEMONSTRATION else INTERVENTION
    return np.where(episode.supervised & ~excluded_steps(episode, excluded), supervised, ROBOT)


def excluded_steps(episode: Episode, excluded: Collection[int]) -> Bools:
    """Tell for each step whether it lies in one of the interventions with these numbers."""
    steps = np.zeros(len(episode), bool)
    for number, (start, stop) in enumerate(episode.intervention_bounds.tolist()):
        steps[start:stop] = number in excluded
    return steps


def named_columns(task: Task, rows: Floats | None) -> dict[str, Floats]:
    """Splits observations (T, O), or an image task's states, by the task's names for them."""
    if rows is None or (task.sees_images and not task.columns):
        return {}
    if not task.columns:
        return {PLAIN_NAME: rows}
    ends = np.cumsum([column.size for column in task.columns])
    return {c.name: rows[:, end - c.size : end] for c, end in zip(task.columns, ends, strict=True)}
