"""How a task's training stands, for the supervisor's page."""

from django.db.models import Count, Q

from robots.protocol import JobInfo, TrainingInfo
from thrifty.episode import Kind, Outcome
from thriftyweb.training import versions
from thriftyweb.training.models import Episode, Job, PolicyVersion, TaskState


def training_summary(task: str) -> TrainingInfo:
    newest = PolicyVersion.newest(task)
    is_held_back = newest and newest.status == PolicyVersion.Status.HELD_BACK
    counts = Episode.objects.filter(task=task).aggregate(
        demonstrations=Count("pk", filter=Q(kind=Kind.DEMONSTRATION)),
        scripted_demonstrations=Count(
            "pk", filter=Q(kind=Kind.DEMONSTRATION, scripted_steps__gt=0)
        ),
        episodes=Count("pk", filter=Q(kind__in=(Kind.ONLINE, Kind.DEPLOYED))),
    )
    return TrainingInfo(
        task=task,
        version=versions.in_use(task),
        is_pinned=TaskState.of(task).pinned_version is not None,
        held_back=newest.version if newest and is_held_back else None,
        job=_current_job(task),
        unmarked=Episode.objects.filter(task=task, outcome=Outcome.UNMARKED).count(),
        **counts,
    )


def _current_job(task: str) -> JobInfo | None:
    # Only the newest two can be unfinished: one running, and one queued behind it.
    jobs = {job.state: job for job in reversed(Job.objects.filter(task=task).order_by("-pk")[:2])}
    if job := jobs.get(Job.State.RUNNING):
        return JobInfo(state="running", stage=job.stage or "Starting", fraction=job.fraction)
    failed, done = jobs.get(Job.State.FAILED), jobs.get(Job.State.DONE)
    if failed and not (done and done.pk > failed.pk):
        return JobInfo(state="failed", stage=failed.error, fraction=0)
    if Job.State.QUEUED in jobs:
        return JobInfo(state="queued", stage="Waiting for the worker", fraction=0)
    return None
