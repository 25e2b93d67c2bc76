"""What an export adds to each episode, so that importing it gives the same episode."""

from collections.abc import Collection, Sequence
from dataclasses import replace
from itertools import chain
from typing import Any, NamedTuple

import numpy as np

from robots.datasets.source import DEMONSTRATION, INTERVENTION, ROBOT, Extras
from robots.tasks.spaces import PLAIN_NAME
from robots.tasks.spec import Task
from thrifty.arrays import Bools, Floats, Image, Ints
from thrifty.codecs import Coding
from thrifty.episode import Episode, Kind
from thrifty.episode_file import episode_from_parts, episode_parts
from thrifty.errors import BadDataError
from thrifty.video import Video

# These are in the format itself, or name accounts and versions of the server that wrote them.
_LEFT_OUT = ("observations", "actions", "users", "policy_version")
_OF_FORMAT_2 = ("times", "proposed_actions", "picture_ages")
_IN_THE_FILE = ("parts", "videos", "native_actions", "action_names", "origin")


class Curated(NamedTuple):
    """An episode, and what of it an administrator has left out of training."""

    episode: Episode
    is_excluded: bool = False
    excluded_interventions: Sequence[int] = ()


def extras_of(curated: Curated) -> Extras:
    """Return the data that no format has a place for, apart from cameras and the origin."""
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
    """Add the extras back to an imported episode. Returns None if its length has changed."""
    arrays, fields = extras
    if len(arrays.get("actors", ())) != len(plain):
        return None
    arrays = arrays | {
        "observations": plain.observations,
        "actions": plain.actions,
        "users": plain.users,
    }
    if plain.parts and np.ndim(final := arrays.get("final_observation", 0)) > 1:
        plain = _with_final_picture(plain, np.asarray(final))
        del arrays["final_observation"]
    if "states" in arrays and np.array_equal(arrays["states"], plain.observations):
        del arrays["states"]  # Format 1 held the numbers that came with a picture as states.
    said = episode_from_parts(arrays, fields | {"policy_version": None})
    more: dict[str, Any] = {n: arrays[n].astype(float) for n in _OF_FORMAT_2 if n in arrays}
    episode = replace(
        said,
        **more,
        **{name: getattr(plain, name) for name in _IN_THE_FILE},
        sentence=str(fields.get("sentence", "")),
    )
    excluded = fields.get("excluded_interventions", [])
    if not isinstance(excluded, list) or not all(
        n in range(episode.interventions) for n in excluded
    ):
        raise BadDataError("it excludes interventions that it does not have.")
    return Curated(episode, bool(fields.get("is_excluded")), sorted(set(map(int, excluded))))


def _with_final_picture(episode: Episode, final: Image) -> Episode:
    """Append the last picture to each video. Release 0.1.0 exported it among the extras."""
    videos = {
        name: Video.encode(Coding(codec="h264rgb", shape=final.shape), chain(video, [final]))
        if video.shape == (len(episode), *final.shape) and final.shape[2:] == (3,)
        else video
        for name, video in episode.videos.items()
    }
    return replace(episode, videos=videos)


def action_modes(episode: Episode, excluded: Collection[int] = ()) -> Ints:
    """Return Sirius's label for each step.

    The interventions whose numbers are `excluded` are labelled as the robot's own steps, so that
    no learner takes them for corrections. The extras still say who acted.
    """
    supervised = DEMONSTRATION if episode.kind is Kind.DEMONSTRATION else INTERVENTION
    return np.where(episode.supervised & ~excluded_steps(episode, excluded), supervised, ROBOT)


def excluded_steps(episode: Episode, excluded: Collection[int]) -> Bools:
    """Return for each step whether it lies in one of the interventions with these numbers."""
    steps = np.zeros(len(episode), bool)
    for number, (start, stop) in enumerate(episode.intervention_bounds.tolist()):
        steps[start:stop] = number in excluded
    return steps


def named_columns(task: Task, rows: Floats | None) -> dict[str, Floats]:
    """Split observations (T, O), or an image task's states, into the task's named columns."""
    if rows is None or (task.sees_images and not task.columns):
        return {}
    if not task.columns:
        return {PLAIN_NAME: rows}
    ends = np.cumsum([column.size for column in task.columns])
    return {c.name: rows[:, end - c.size : end] for c, end in zip(task.columns, ends, strict=True)}
