"""An episode step by step, in a form that JSON can hold."""

import math
from dataclasses import dataclass

from thrifty.episode import Actor, Reason
from thriftyweb.accounts.models import User
from thriftyweb.training import store
from thriftyweb.training.models import Episode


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
    """Each list but the last has an item for each step. What is not finite is null."""

    actors: list[str]
    drivers: list[str | None]
    novelty: list[float | None]
    risk: list[float | None]
    novelty_threshold: list[float | None]
    risk_threshold: list[float | None]
    alpha: list[float | None]
    interventions: list[Intervention]


def read_timeline(row: Episode) -> Timeline:
    episode = store.read_episode(row)
    names = dict(User.objects.filter(episode=row).values_list("pk", "username"))
    drivers = [names.get(user) for user in episode.users.tolist()]
    novelty, risk, novelty_threshold, risk_threshold, alpha = (
        [number if math.isfinite(number) else None for number in column.tolist()]
        for column in (*episode.scores.T, episode.alphas)
    )
    return Timeline(
        actors=[Actor(actor).name.lower() for actor in episode.actors],
        drivers=drivers,
        novelty=novelty,
        risk=risk,
        novelty_threshold=novelty_threshold,
        risk_threshold=risk_threshold,
        alpha=alpha,
        interventions=[
            Intervention(
                number=number,
                first_step=span.start,
                steps=len(span),
                reason=Reason(episode.reasons[span.start]).name.lower(),
                drivers=sorted({name for step in span if (name := drivers[step])}),
                waited_s=float(episode.seconds[span.start, 1]),
                is_excluded=number in row.excluded_interventions,
            )
            for number, span in enumerate(episode.intervention_spans)
        ],
    )
