"""The filters that choose episodes in pages, the API, CSV files and exports."""

from datetime import UTC, date, datetime, time
from typing import Annotated, Literal

from django.db.models import F, Q, QuerySet
from ninja import Field, Schema
from pydantic import ConfigDict

from thrifty.episode import Kind, Outcome
from thrifty.errors import BadDataError
from thriftyweb.api_types import UNSET, Input
from thriftyweb.training.models import Episode

_ACTED = {
    "robot": Q(supervisor_steps=0),
    "person": Q(supervisor_steps__gt=F("scripted_steps")),
    "script": Q(scripted_steps__gt=0),
}
ACTORS = tuple(_ACTED)
MAX_SELECTED = 5000  # In one edit, since it holds the database's lock.

EpisodeId = Annotated[int, Field(ge=1, lt=2**63, strict=True)]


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
    checkpoint: str | None = Field(None, description="The checkpoint of the lab's own policy.")
    corrected: bool | None = Field(None, description="Whether a correction acted in it.")
    flagged: bool | None = Field(None, description="Whether it is still, jerky, short or long.")
    reviewed: bool | None = Field(None, description="Whether someone has reviewed it.")

    def episodes(self) -> QuerySet[Episode]:
        wanted = {
            "task": self.task,
            "robot__name": self.robot,
            "kind": self.kind,
            "outcome": self.outcome,
            "success": self.success,
            "is_reviewed": self.reviewed,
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
            (self.flagged, ~Q(flags="")),
            (self.corrected, Q(corrected_steps__gt=0)),
            (self.excluded, Q(is_excluded=True) | ~Q(excluded_interventions=[])),
        ):
            if flag is not None:
                found = found.filter(condition if flag else ~condition)
        return found if self.kind else found.exclude(kind=Kind.ROLLOUT)


class Matching(EpisodeFilter):
    """Filters that choose what to change. A misspelt one is refused, as it would choose more."""

    model_config = ConfigDict(extra="forbid")

    task: str = Field(min_length=1)
    last_id: EpisodeId | None = Field(None, description="Leave out the episodes after this one.")


class Selection(Input):
    ids: list[EpisodeId] = Field(UNSET, min_length=1, max_length=MAX_SELECTED)
    matching: Matching = Field(UNSET, description="Filters, in place of `ids`.")

    def chosen(self) -> QuerySet[Episode]:
        if (self.ids is None) == (self.matching is None):
            raise BadDataError("Choose the episodes with either `ids` or `matching`.")
        if self.ids:
            return Episode.objects.filter(pk__in=self.ids)
        found, last_id = self.matching.episodes(), self.matching.last_id
        return found.filter(pk__lte=last_id) if last_id else found
