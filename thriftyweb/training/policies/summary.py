"""How a task's training stands, for the supervisor's page."""

from django.db.models import Count, Q

from robots.protocol import JobInfo, TrainingInfo
from thrifty.episode import Kind, Outcome
from thriftyweb.jobs import kinds
from thriftyweb.jobs.models import Job
from thriftyweb.training.models import Episode, PolicyVersion, TaskState
from thriftyweb.training.policies import versions

State = Job.State
RECENT_JOBS = 4  # Of each kind.


def training_summary(task: str) -> TrainingInfo:
    newest = PolicyVersion.newest(task)
    is_held_back = (
        newest and newest.status == PolicyVersion.Status.HELD_BACK and newest.evaluation_episodes
    )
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
    """A failure stays in sight while training is tried again, until a job of its kind succeeds."""
    jobs: list[Job] = []
    for kind in (kinds.Kind.TRAINING, kinds.Kind.EVALUATION):
        recent = list(Job.objects.filter(task=task, kind=kind).order_by("-pk")[:RECENT_JOBS])
        ends = (job for job in recent if job.state in (State.DONE, State.FAILED))
        if (last := next(ends, None)) and last.state == State.FAILED:
            return JobInfo(state="failed", stage=last.error, fraction=0)
        jobs += recent
    if running := next((job for job in jobs if job.state == State.RUNNING), None):
        return JobInfo(
            state="running", stage=running.stage or "Starting", fraction=running.fraction
        )
    if queues := {job.kind for job in jobs if job.state == State.QUEUED}:
        return JobInfo(state="queued", stage=f"Waiting for a worker for {min(queues)}", fraction=0)
    return None
