"""How a job is queued, claimed, cancelled and tried again.

The job's row is the truth. A message only tells a worker to look at its queue, so a message that
is lost or repeated does no harm.
"""

from collections.abc import Iterable
from datetime import datetime, timedelta
from typing import Any
from uuid import UUID

from django.db import transaction
from django.db.models import Exists, F, OuterRef, QuerySet
from django.utils import timezone
from django.utils.module_loading import import_string

from thrifty.errors import ThriftyError
from thriftyweb.jobs import broker
from thriftyweb.jobs.kinds import RULES, kinds_in
from thriftyweb.jobs.models import UNFINISHED, Job, WithJob

State = Job.State

MAX_ATTEMPTS = 3
RESEND_AFTER = timedelta(seconds=2)
PAUSE_AFTER_FAILURE = timedelta(minutes=10)  # Of a periodic job.
WORKER_LOST = "The worker stopped in the middle of the job."


def unfinished() -> QuerySet[Job]:
    return Job.objects.filter(state__in=UNFINISHED)


def enqueue(kind: str, task: str = "", subject: int = 0, **fields: Any) -> Job:
    """Queue a job, or return the equal one that is queued already.

    A job reads its data when it starts, so one job answers all the requests made before then.
    """
    job, is_new = Job.objects.get_or_create(
        kind=kind, task=task, subject=subject, state=State.QUEUED, defaults=fields
    )
    if is_new:
        broker.wake(job.rules.queue.name)
    return job


def enqueue_if_due(kind: str) -> None:
    """Queue a periodic job, unless it has nothing to do, or one ran within its period."""
    rules, last = RULES[kind], Job.objects.filter(task="", kind=kind).order_by("pk").last()
    if last:
        pause = rules.period if last.state == State.DONE else max(rules.period, PAUSE_AFTER_FAILURE)
        if last.state in UNFINISHED or timezone.now() < last.touched_at + pause:
            return
    if not rules.is_needed or import_string(rules.is_needed)():
        enqueue(kind)


@transaction.atomic
def enqueue_for(row: WithJob, kind: str, task: str, **fields: Any) -> None:
    """Queue the job of a row that has been saved."""
    row.job = enqueue(kind, task, row.pk, **fields)
    row.save(update_fields=["job"])


@transaction.atomic
def delete_with_job(row: WithJob) -> None:
    """Delete a row and its job. A worker that is running the job stops at its next heartbeat."""
    job_id = row.job_id
    row.delete()
    Job.objects.filter(pk=job_id or 0).delete()


@transaction.atomic
def claim_next(queue: str, claim: UUID, worker: str) -> Job | None:
    """Start the first job of the queue that is ready, if there is one, and return it."""
    if not (job := _ready(queue).order_by("priority", "pk").first()):
        return None
    now = timezone.now()
    is_ours = Job.objects.filter(pk=job.pk, state=State.QUEUED).update(
        state=State.RUNNING,
        claim=claim,
        worker=worker,
        attempts=F("attempts") + 1,
        stage="",
        fraction=0,
        started_at=now,
        touched_at=now,
    )
    return Job.objects.get(pk=job.pk) if is_ours else None


def claimed(claim: UUID) -> Job | None:
    return Job.objects.filter(state=State.RUNNING, claim=claim).first()


def beat(job: Job, stage: str, fraction: float) -> bool:
    """Record progress, and return whether this attempt still owns the job."""
    progress = {"stage": stage[:100], "fraction": fraction, "touched_at": timezone.now()}
    return bool(_attempt(job).update(**progress))


def owns(job: Job) -> bool:
    """Tell whether this attempt may publish its result. Ask in the transaction that does so."""
    return _attempt(job).exists()


@transaction.atomic
def finish(job: Job, report: str = "") -> bool:
    """Mark the job as done, and return whether this attempt still owned it."""
    is_ours = _leave(job, State.DONE, fraction=1, report=report, error="")
    if is_ours and job.rules.is_routine:
        Job.objects.filter(pk=job.pk).delete()
    return is_ours


@transaction.atomic
def fail(job: Job, error: str, is_final: bool = False) -> bool:
    """End an attempt with an error, and return whether it still owned the job.

    The job is queued again unless the error is final, or it has used up its attempts.
    """
    if not is_final and job.attempts < MAX_ATTEMPTS:
        # An equal job that is queued makes the next attempt, so a crash is not repeated for ever.
        has_twin = owns(job) and _twins(job).update(attempts=job.attempts)
        return _leave(job, State.FAILED if has_twin else State.QUEUED, error=error)
    if is_ours := _leave(job, State.FAILED, error=error):
        _call(job.rules.on_failure, job.pk)
    return is_ours


@transaction.atomic
def release(running: Iterable[Job]) -> None:
    """Queue jobs again whose worker was stopped on purpose. That costs them no attempt."""
    for job in running:
        if _twins(job).exists():
            _leave(job, State.CANCELLED, error="A newer job took its place after a restart.")
        else:
            _leave(job, State.QUEUED, attempts=max(0, job.attempts - 1))


@transaction.atomic
def cancel(job_id: int, cause: str) -> None:
    """Cancel a job. If it is running, its worker stops at the next heartbeat."""
    job = unfinished().filter(pk=job_id)
    if not (found := job.first()):
        raise ThriftyError(f"Job {job_id} has ended already.")
    job.update(state=State.CANCELLED, error=cause, touched_at=timezone.now())
    _call(found.rules.on_failure, job_id)


@transaction.atomic
def cancel_task(task: str) -> None:
    """Cancel the unfinished jobs of a task that is being deleted."""
    for job in unfinished().filter(task=task):
        cancel(job.pk, "Its task was deleted.")


@transaction.atomic
def retry(job_id: int) -> None:
    """Queue a job that has ended again, with all its attempts."""
    job = Job.objects.get(pk=job_id)
    if job.state in UNFINISHED or _twins(job).exists():
        raise ThriftyError(f"{job}, or one that does the same work, is queued or running already.")
    _call(job.rules.on_retry, job_id)
    job.state, job.attempts, job.fraction, job.touched_at = State.QUEUED, 0, 0, timezone.now()
    job.stage = job.report = job.error = ""
    job.save()
    broker.wake(job.rules.queue.name)


def recover_lost() -> None:
    """Take back the jobs of workers that have died."""
    for job in Job.objects.filter(state=State.RUNNING):
        if job.touched_at < timezone.now() - job.rules.lost_after:
            fail(job, WORKER_LOST)


def resend(queue: str) -> None:
    """Send a message again if a job has waited for too long. Call this only for an idle queue."""
    if _ready(queue).filter(touched_at__lt=timezone.now() - RESEND_AFTER).exists():
        broker.wake(queue)


def prunable(before: datetime) -> QuerySet[Job]:
    """Return the jobs that ended before then, and so may be deleted.

    The job of an experiment, a study, an import or an export stays for as long as that does.
    """
    old = Job.objects.exclude(state__in=UNFINISHED).filter(touched_at__lt=before)
    return old.filter(**{each.name: None for each in Job._meta.related_objects})


def _ready(queue: str) -> QuerySet[Job]:
    """Return the queued jobs, without those that must wait for an equal job that is running."""
    same = {name: OuterRef(name) for name in ("kind", "task", "subject")}
    is_running = Exists(Job.objects.filter(state=State.RUNNING, **same))
    return Job.objects.filter(~is_running, state=State.QUEUED, kind__in=kinds_in(queue))


def _twins(job: Job) -> QuerySet[Job]:
    """Return the queued job that would do the same work, if there is one."""
    return Job.objects.filter(state=State.QUEUED, kind=job.kind, task=job.task, subject=job.subject)


def _attempt(job: Job) -> QuerySet[Job]:
    return Job.objects.filter(pk=job.pk, state=State.RUNNING, claim=job.claim)


def _leave(job: Job, state: str, **values: Any) -> bool:
    """End an attempt if it still owns the job, and have a worker go on to the next."""
    is_ours = _attempt(job).update(state=state, touched_at=timezone.now(), **values)
    if is_ours and _ready(job.rules.queue.name).exists():
        broker.wake(job.rules.queue.name)
    return bool(is_ours)


def _call(hook: str, job_id: int) -> None:
    if hook:
        import_string(hook)(Job.objects.get(pk=job_id))
