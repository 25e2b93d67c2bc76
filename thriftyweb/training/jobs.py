"""The life of a training job. Its row is the truth; the broker's message is only a hint."""

from datetime import timedelta

from django.db import IntegrityError, transaction
from django.db.models import F, QuerySet
from django.utils import timezone

from thrifty.episode import Kind
from thriftyweb.training import broker, versions
from thriftyweb.training.models import Episode, Job, PolicyVersion, TaskState

State = Job.State

MAX_ATTEMPTS = 3
LOST_AFTER = timedelta(seconds=20)  # With no heartbeat.
RESEND_AFTER = timedelta(seconds=3)


@transaction.atomic
def request_training(task: str) -> Job:
    """Requests merge: a task has one queued job at most, which reads its data when it starts."""
    job, is_new = Job.objects.get_or_create(task=task, state=State.QUEUED)
    if is_new:
        _send(job)
    return job


def resume(task: str) -> None:
    """At start-up, when no worker can be alive: go on at once with whatever is unfinished."""
    for job in Job.objects.filter(state=State.RUNNING):
        give_back(job)
    if not is_up_to_date(task) or versions.unevaluated(task).exists():
        request_training(task)


def is_up_to_date(task: str) -> bool:
    """Whether there is a policy, and it has seen every episode that is not its own rollout."""
    policy = PolicyVersion.newest(task)
    if not policy or policy.data_revision != TaskState.of(task).data_revision:
        return False
    episodes = Episode.trainable(task).exclude(kind=Kind.ROLLOUT, source=Episode.Source.WORKER)
    return not episodes.filter(pk__gt=policy.last_episode_id).exists()


def claim(job_id: int) -> Job | None:
    """Return the job if this call started it. A repeated or early message starts nothing."""
    try:
        with transaction.atomic():
            started = Job.objects.filter(pk=job_id, state=State.QUEUED).update(
                state=State.RUNNING, attempts=F("attempts") + 1, touched_at=timezone.now()
            )
            return Job.objects.get(pk=job_id) if started else None
    except IntegrityError:  # Another job of the task is running; `sweep` sends this one again.
        return None


def beat(job: Job, stage: str, fraction: float) -> bool:
    """Record progress, and return whether this attempt still owns the job."""
    return bool(_attempt(job).update(stage=stage, fraction=fraction, touched_at=timezone.now()))


def owns(job: Job) -> bool:
    """Only the attempt that owns a job may publish its policy."""
    return _attempt(job).exists()


def finish(job: Job) -> bool:
    """Return whether this attempt still owned the job."""
    return bool(_attempt(job).update(state=State.DONE, fraction=1, error=""))


@transaction.atomic
def give_back(job: Job, error: str | None = None) -> None:
    """Queue the job again after an attempt failed with `error`, or was stopped with none."""
    attempt = _attempt(job)
    if error and job.attempts >= MAX_ATTEMPTS:
        attempt.update(state=State.FAILED, error=error)
    elif Job.objects.filter(task=job.task, state=State.QUEUED).exists():
        attempt.update(state=State.FAILED if error else State.MERGED, error=error or "")
    elif attempt.update(state=State.QUEUED, error=error or "", touched_at=timezone.now()):
        _send(job)


def sweep() -> None:
    """Take jobs from workers that died, and send again the messages that died with them."""
    now = timezone.now()
    for job in Job.objects.filter(state=State.RUNNING, touched_at__lt=now - LOST_AFTER):
        give_back(job, "The worker stopped in the middle of the job.")
    if not Job.objects.filter(state=State.RUNNING).exists():
        for job in Job.objects.filter(state=State.QUEUED, touched_at__lt=now - RESEND_AFTER):
            Job.objects.filter(pk=job.pk, state=State.QUEUED).update(touched_at=now)
            _send(job)


def _attempt(job: Job) -> QuerySet[Job]:
    return Job.objects.filter(pk=job.pk, state=State.RUNNING, attempts=job.attempts)


def _send(job: Job) -> None:
    # Robust: a broker that is down must not fail the upload that asked for training.
    transaction.on_commit(lambda: broker.app.send_task(broker.RETRAIN_TASK, [job.pk]), robust=True)
