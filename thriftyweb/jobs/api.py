from datetime import datetime
from typing import Annotated, Any

from django.core.exceptions import PermissionDenied
from django.db import transaction
from django.db.models import Q, QuerySet
from django.http import HttpRequest
from django.shortcuts import get_object_or_404
from ninja import Field, Router, Schema
from ninja.pagination import paginate
from pydantic import PlainValidator

from thrifty.errors import ThriftyError
from thriftyweb.accounts.models import User
from thriftyweb.accounts.rights import caller
from thriftyweb.api_types import one_of
from thriftyweb.fleet.changes import record
from thriftyweb.jobs import lifecycle
from thriftyweb.jobs.kinds import RULES, Kind
from thriftyweb.jobs.models import UNFINISHED, Job

router = Router(tags=["jobs"])

# These are spelt out in the API's reference, where `Kind` and `State` name other things.
KindName = Annotated[Kind, PlainValidator(Kind), one_of(Kind)]
StateName = Annotated[Job.State, PlainValidator(Job.State), one_of(Job.State)]


class JobOut(Schema):
    id: int
    kind: KindName
    task: Annotated[str, Field(description="The robot task that it works for, if any.")]
    title: Annotated[str, Field(description="The file, experiment or study that it works on.")]
    username: str | None = Field(None, alias="user.username", description="Who started it.")
    state: StateName
    attempts: int
    stage: Annotated[str, Field(description="What it is doing, or was doing last.")]
    fraction: Annotated[float, Field(description="The share of `stage` that is done, 0 to 1.")]
    report: Annotated[str, Field(description="What it did, once it is done.")]
    error: Annotated[str, Field(description="Why it was cancelled, or its last attempt failed.")]
    worker: Annotated[str, Field(description="The name of its latest worker, as NAME@HOST.")]
    created_at: datetime
    started_at: Annotated[datetime | None, Field(description="When its latest attempt began.")]
    ended_at: datetime | None
    may_change: Annotated[bool, Field(description="Whether you may cancel it or retry it.")]

    @staticmethod
    def resolve_ended_at(job: Job) -> datetime | None:
        return None if job.state in UNFINISHED else job.touched_at

    @staticmethod
    def resolve_may_change(job: Job, context: dict[str, Any]) -> bool:
        return _may_change(caller(context["request"]), job)


@router.get("jobs", response=list[JobOut])
@paginate
def list_jobs(
    request: HttpRequest,
    kind: KindName | None = None,
    state: StateName | None = None,
    unfinished: bool | None = None,
) -> QuerySet[Job]:
    """List jobs, newest first. `unfinished` chooses those that are queued or running, or the rest.

    Everyone sees training, evaluation, experiments and upkeep, and their own imports and exports.
    Administrators see every job.
    """
    jobs = _visible_to(caller(request)).order_by("-pk")
    jobs = jobs.filter(kind=kind) if kind else jobs
    jobs = jobs.filter(state=state) if state else jobs
    if unfinished is None:
        return jobs
    return (jobs.filter if unfinished else jobs.exclude)(state__in=UNFINISHED)


@router.get("jobs/{int:job_id}", response=JobOut)
def get_job(request: HttpRequest, job_id: int) -> Job:
    """Return one job, with its progress or its error."""
    return get_object_or_404(_visible_to(caller(request)), pk=job_id)


@router.post("jobs/{int:job_id}/cancel", response=JobOut)
@transaction.atomic
def cancel_job(request: HttpRequest, job_id: int) -> Job:
    """Cancel a job that is queued or running. Administrators only, except for your own export."""
    user, job = _changeable(request, job_id)
    lifecycle.cancel(job.pk, f"{user.username} cancelled it.")
    record(user, f"{job} ({job.kind})", "state", job.state, Job.State.CANCELLED)
    return get_job(request, job_id)


@router.post("jobs/{int:job_id}/retry", response=JobOut)
@transaction.atomic
def retry_job(request: HttpRequest, job_id: int) -> Job:
    """Queue a failed or cancelled job again. Administrators only, except for your own export."""
    user, job = _changeable(request, job_id)
    if job.state == Job.State.DONE:
        raise ThriftyError(f"{job} is done. Only a failed or cancelled job can be retried.")
    lifecycle.retry(job.pk)
    record(user, f"{job} ({job.kind})", "state", job.state, Job.State.QUEUED)
    return get_job(request, job_id)


def _visible_to(user: User) -> QuerySet[Job]:
    public = [kind for kind, rules in RULES.items() if rules.is_public]
    jobs = Job.objects.select_related("user")
    return jobs if user.is_administrator else jobs.filter(Q(kind__in=public) | Q(user=user))


def _may_change(user: User, job: Job) -> bool:
    return user.is_administrator or (job.kind == Kind.EXPORT and job.user_id == user.pk)


def _changeable(request: HttpRequest, job_id: int) -> tuple[User, Job]:
    user, job = caller(request), get_job(request, job_id)
    if not _may_change(user, job):
        raise PermissionDenied("Only an administrator can do this.")
    return user, job
