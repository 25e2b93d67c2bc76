from datetime import time
from typing import Annotated

from django.db.models import QuerySet
from django.http import HttpRequest
from django.shortcuts import get_object_or_404
from ninja import Field, Router, Schema
from ninja.pagination import paginate
from pydantic import field_validator

from robots.protocol import Mode
from thriftyweb.accounts.rights import administrator
from thriftyweb.api_types import Alpha, Input
from thriftyweb.fleet import changes
from thriftyweb.fleet.models import Period, Schedule
from thriftyweb.fleet.models.schedule import MAX_PERIODS

router = Router(tags=["schedules"])

Weekday = Annotated[int, Field(ge=0, le=6, description="0 is Monday.")]


class PeriodIn(Input):
    weekdays: list[Weekday] = Field(min_length=1, description="The days on which it starts.")
    start: time
    end: time = Field(description="On the next day, unless it is after `start`.")
    alpha: Alpha
    mode: Mode | None = Field(None, description="Null for both.")

    @field_validator("start", "end")
    @classmethod
    def _on_the_wall_clock(cls, value: time) -> time:
        if value.tzinfo:
            raise ValueError("Give no offset: the schedule's time_zone applies.")
        return value


class ScheduleIn(Input):
    time_zone: str
    periods: list[PeriodIn] = Field(max_length=MAX_PERIODS)


class ScheduleOut(Schema):
    name: str
    time_zone: str
    periods: list[PeriodIn]

    @staticmethod
    def resolve_periods(schedule: Schedule) -> list[dict[str, object]]:
        return [
            {
                "weekdays": [int(day) for day in period.weekdays],
                "start": period.start,
                "end": period.end,
                "alpha": period.alpha,
                "mode": period.mode or None,
            }
            for period in schedule.periods.all()
        ]


@router.get("schedules", response=list[ScheduleOut])
@paginate
def list_schedules(request: HttpRequest) -> QuerySet[Schedule]:
    """List the schedules, which set α by weekday and time of day."""
    return Schedule.objects.prefetch_related("periods")


@router.put("schedules/{path:name}", response=ScheduleOut)
def put_schedule(request: HttpRequest, name: str, wanted: ScheduleIn) -> Schedule:
    """Create a schedule, or replace all of one. Administrators only."""
    user = administrator(request)
    schedule = Schedule.objects.filter(name=name).first() or Schedule(name=name)
    with changes.changing_schedule(user, schedule):
        schedule.time_zone = wanted.time_zone
        schedule.full_clean()
        schedule.save()
        schedule.periods.all().delete()
        for period in wanted.periods:
            Period.objects.create(
                schedule=schedule,
                weekdays="".join(map(str, sorted(set(period.weekdays)))),
                start=period.start,
                end=period.end,
                alpha=period.alpha,
                mode=period.mode or "",
            )
    return schedule


@router.delete("schedules/{path:name}", response={204: None})
def delete_schedule(request: HttpRequest, name: str) -> None:
    """Delete a schedule, unless a robot uses it. Administrators only."""
    changes.delete_schedule(administrator(request), get_object_or_404(Schedule, name=name))
