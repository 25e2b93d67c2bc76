"""The one way to choose episodes, for the page, the API and the CSV."""

from datetime import UTC, date, datetime, time
from typing import Literal

from django.db.models import F, Q, QuerySet
from ninja import Field, Schema

from thrifty.episode import Kind, Outcome
from thriftyweb.training.models import Episode

_ACTED = {
    "robot": Q(supervisor_steps=0),
    "person": Q(supervisor_steps__gt=F("scripted_steps")),
    "script": Q(scripted_steps__gt=0),
}
ACTORS = tuple(_ACTED)


class EpisodeFilter(Schema):
    task: str | None = None
    robot: str | None = None
    kind: Kind | None = Field(None, description="Rollouts are listed only if named here.")
    outcome: Outcome | None = None
    success: bool | None = None
    helped: bool | None = Field(None, description="Whether it had an intervention.")
    actor: Literal["robot", "person", "script"] | None = Field(
        None, description="The robot took every step, or a person or a script took some."
    )
    supervisor: str | None = None
    version: int | None = Field(None, ge=1, lt=2**31)
    excluded: bool | None = Field(None, description="Whether all or part of it is excluded.")
    since: date | None = Field(None, description="The first day, in UTC.")
    until: date | None = Field(None, description="The last day, in UTC.")
    checkpoint: str | None = Field(None, description="Of the lab's own policy that acted.")
    corrected: bool | None = Field(None, description="Whether a correction acted in it.")

    def episodes(self) -> QuerySet[Episode]:
        wanted = {
            "task": self.task,
            "robot__name": self.robot,
            "kind": self.kind,
            "outcome": self.outcome,
            "success": self.success,
            "supervisors__username": self.supervisor,
            "policy_version": self.version,
            "checkpoint": self.checkpoint,
            "created_at__gte": self.since and datetime.combine(self.since, time.min, UTC),
            "created_at__lte": self.until and datetime.combine(self.until, time.max, UTC),
        }
        found = Episode.objects.filter(**{k: v for k, v in wanted.items() if v not in (None, "")})
        found = found.filter(_ACTED[self.actor]) if self.actor else found
        for flag, condition in (
            (self.helped, Q(interventions__gt=0)),
            (self.corrected, Q(corrected_steps__gt=0)),
            (self.excluded, Q(is_excluded=True) | ~Q(excluded_interventions=[])),
        ):
            if flag is not None:
                found = found.filter(condition if flag else ~condition)
        return found if self.kind else found.exclude(kind=Kind.ROLLOUT)
