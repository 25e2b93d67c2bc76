"""An episode step by step, in a form that JSON can hold."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

import msgspec
import numpy as np
from numpy.typing import NDArray

import thrifty.episode
from thrifty.episode import Actor, Reason
from thrifty.episode_file import read_outline
from thriftyweb.accounts.models import User
from thriftyweb.training import store
from thriftyweb.training.models import Episode

# Encoding an hour of steps in one call would keep the event loop from running meanwhile.
_ITEMS_AT_ONCE = 2000


@dataclass(frozen=True, kw_only=True)
class Intervention:
    number: int
    first_step: int
    steps: int
    reason: str
    drivers: list[str]
    waited_s: float
    is_excluded: bool


@dataclass(frozen=True, kw_only=True)
class Timeline:
    """Each list but `interventions` has an item for each step. What is not finite is null."""

    actors: list[str]
    drivers: list[str | None]
    novelty: list[float | None]
    risk: list[float | None]
    novelty_threshold: list[float | None]
    risk_threshold: list[float | None]
    alpha: list[float | None]
    interventions: list[Intervention]
    times: list[float] | None  # When each step began, in [s], if that was recorded.


def as_json(row: Episode) -> bytes:
    """Return the episode's `Timeline`. Its observations are never read."""
    episode, names = read_outline(store.reader_of(row)), _driver_names(row)
    actors, bounds = (
        {actor.value: actor.name.lower() for actor in Actor},
        episode.intervention_bounds,
    )
    novelty, risk, novelty_threshold, risk_threshold = episode.scores.T
    layout = store.layout_of(row)
    times = layout.array(store.reader_of(row), "times") if "times" in layout.entries else None
    lists = {
        "times": None if times is None else _json_list(times),
        "actors": _json_list(episode.actors, actors.get),
        "drivers": _json_list(episode.users, names.get),
        "novelty": _json_list(novelty),
        "risk": _json_list(risk),
        "novelty_threshold": _json_list(novelty_threshold),
        "risk_threshold": _json_list(risk_threshold),
        "alpha": _json_list(episode.alphas),
        "interventions": _json_list(
            np.arange(len(bounds)), lambda n: _intervention(row, episode, names, n, *bounds[n])
        ),
    }
    return msgspec.json.encode(lists)


def interventions(row: Episode, numbers: Sequence[int]) -> list[Intervention]:
    """Describe the interventions of these numbers, which count from 0."""
    if not numbers:
        return []
    episode, names = read_outline(store.reader_of(row)), _driver_names(row)
    bounds = episode.intervention_bounds
    return [_intervention(row, episode, names, number, *bounds[number]) for number in numbers]


def _driver_names(row: Episode) -> dict[int, str]:
    return dict(User.objects.filter(episode=row).values_list("pk", "username"))


def _intervention(
    row: Episode,
    episode: thrifty.episode.Episode,
    names: dict[int, str],
    number: int,
    start: int,
    stop: int,
) -> Intervention:
    return Intervention(
        number=number,
        first_step=int(start),
        steps=int(stop - start),
        reason=Reason(episode.reasons[start]).name.lower(),
        drivers=sorted(names[user] for user in names.keys() & episode.users[start:stop].tolist()),
        waited_s=float(episode.seconds[start, 1]),
        is_excluded=number in row.excluded_interventions,
    )


def _json_list(values: NDArray[Any], convert: Callable[[Any], object] | None = None) -> msgspec.Raw:
    """Encode an array as a list, in which a number that is not finite becomes null."""
    runs = []
    for start in range(0, len(values), _ITEMS_AT_ONCE):
        items = values[start : start + _ITEMS_AT_ONCE].tolist()
        runs.append(msgspec.json.encode(list(map(convert, items)) if convert else items)[1:-1])
    return msgspec.Raw(b"[%b]" % b",".join(runs))
