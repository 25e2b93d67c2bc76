"""The life of a job. Its row is the truth; the broker's message is only a hint."""

from collections.abc import Collection
from datetime import timedelta

from django.db import transaction
from django.db.models import F, Q, QuerySet
from django.utils import timezone

from thrifty.episode import Kind
from thriftyweb.training import broker
from thriftyweb.training.models import Episode, Job, PolicyVersion, TaskState
from thriftyweb.training.policies import compatibility, versions
from thriftyweb.training.tasks import catalog

State, Queue = Job.State, Job.Queue

MAX_ATTEMPTS = 3
LOST_AFTER = timedelta(seconds=20)  # With no heartbeat.
RESEND_AFTER = timedelta(seconds=3)


def request_training(task: str) -> Job:
    """Requests merge: a task has one queued job at most, which reads its data when it starts."""
    return _request(task, Queue.TRAINING)


@transaction.atomic
def request_fresh_training(task: str) -> Job:
    """Ask for a version that starts from random weights, since the last ones learnt other data."""
    state = TaskState.of(task)
    state.data_revision += 1
    state.save()
    return request_training(task)


def request_evaluation(task: str) -> Job:
    return _request(task, Queue.EVALUATION)


@transaction.atomic
def _request(task: str, queue: str) -> Job:
    job, is_new = Job.objects.get_or_create(task=task, queue=queue, state=State.QUEUED)
    if is_new:
        _send(job)
    return job


def resume(task: str, is_alone: bool = True) -> None:
    """At start-up: go on with whatever is unfinished, at once if no other worker can be alive."""
    for job in Job.objects.filter(state=State.RUNNING) if is_alone else ():
        give_back(job)
    if versions.unevaluated(task).exists():
        request_evaluation(task)
    if not is_up_to_date(task):
        request_training(task)


def is_untried(task: str) -> bool:
    return not (Job.objects.filter(task=task).exists() or PolicyVersion.newest(task))


def is_up_to_date(task: str, unwatched: str = "") -> bool:
    """Whether there is a policy, and it has seen every episode that is not its own rollout.

    Episodes of the checkpoint `unwatched` do not count, as they are too few to train for it.
    """
    policy = PolicyVersion.newest(task)
    if not policy or policy.data_revision != TaskState.of(task).data_revision:
        return False
    if not suits_every_robot(policy):
        return False
    episodes = Episode.trainable(task).exclude(kind=Kind.ROLLOUT, source=Episode.Source.WORKER)
    episodes = episodes.exclude(checkpoint=unwatched) if unwatched else episodes
    return not episodes.filter(pk__gt=policy.last_episode_id).exists()


def suits_every_robot(policy: PolicyVersion) -> bool:
    task, is_default = catalog.find_task(policy.task), not TaskState.of(policy.task).inputs
    return not (task and compatibility.leaves_a_robot_out(task, policy, is_default))


@transaction.atomic
def claim(job_id: int) -> Job | None:
    """Return the job if this call started it. A repeated or early message starts nothing."""
    started = (
        _ready()
        .filter(pk=job_id)
        .update(state=State.RUNNING, attempts=F("attempts") + 1, touched_at=timezone.now())
    )
    return Job.objects.get(pk=job_id) if started else None


def beat(job: Job, stage: str, fraction: float) -> bool:
    """Record progress, and return whether this attempt still owns the job."""
    return bool(_attempt(job).update(stage=stage, fraction=fraction, touched_at=timezone.now()))


def owns(job: Job) -> bool:
    """Only the attempt that owns a job may publish its policy."""
    return _attempt(job).exists()


@transaction.atomic
def finish(job: Job) -> bool:
    """Return whether this attempt still owned the job."""
    if is_ours := _attempt(job).update(state=State.DONE, fraction=1, error=""):
        for following in _ready().filter(task=job.task):
            _send(following)
    return bool(is_ours)


@transaction.atomic
def give_back(job: Job, error: str | None = None) -> None:
    """Queue the job again after an attempt failed with `error`, or was stopped with none."""
    attempt = _attempt(job)
    if error and job.attempts >= MAX_ATTEMPTS:
        if attempt.update(state=State.FAILED, error=error) and job.queue == Queue.EVALUATION:
            versions.give_up_evaluating(job.task, error)
    elif Job.objects.filter(task=job.task, queue=job.queue, state=State.QUEUED).exists():
        attempt.update(state=State.FAILED if error else State.MERGED, error=error or "")
    elif attempt.update(state=State.QUEUED, error=error or "", touched_at=timezone.now()):
        _send(job)


def sweep(idle_queues: Collection[str] = Queue.values) -> None:
    """Take jobs from workers that died, and send again the messages that died with them.

    Only to queues that have an idle worker, so that messages never pile up.
    """
    now = timezone.now()
    for job in Job.objects.filter(state=State.RUNNING, touched_at__lt=now - LOST_AFTER):
        give_back(job, "The worker stopped in the middle of the job.")
    for job in _ready().filter(queue__in=idle_queues, touched_at__lt=now - RESEND_AFTER):
        Job.objects.filter(pk=job.pk, state=State.QUEUED).update(touched_at=now)
        _send(job)


def _ready() -> QuerySet[Job]:
    """A task runs one job at a time. Evaluation goes first: it decides what training builds on."""
    queued = Job.objects.filter(state=State.QUEUED)
    busy = Q(task__in=Job.objects.filter(state=State.RUNNING).values("task"))
    undecided = Q(task__in=queued.filter(queue=Queue.EVALUATION).values("task"))
    return queued.exclude(busy).exclude(undecided & Q(queue=Queue.TRAINING))


def _attempt(job: Job) -> QuerySet[Job]:
    return Job.objects.filter(pk=job.pk, state=State.RUNNING, attempts=job.attempts)


def _send(job: Job) -> None:
    name = broker.RETRAIN_TASK if job.queue == Queue.TRAINING else broker.EVALUATE_TASK
    broker.send_on_commit(name, job.pk, job.queue)
