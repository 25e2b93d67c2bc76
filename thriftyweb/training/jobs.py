"""When a task needs training or evaluation, and how to ask for it. `thriftyweb.jobs` runs both."""

from django.db import transaction

from thrifty.episode import Kind
from thriftyweb.fleet.models import Robot
from thriftyweb.jobs import kinds, lifecycle
from thriftyweb.jobs.models import Job
from thriftyweb.training.models import Episode, PolicyVersion, TaskState
from thriftyweb.training.policies import compatibility, versions
from thriftyweb.training.tasks import catalog


def request_training(task: str) -> Job:
    """Queue a training of the task. Requests merge into the job that is queued already."""
    return lifecycle.enqueue(kinds.Kind.TRAINING, task)


@transaction.atomic
def request_fresh_training(task: str) -> Job:
    """Ask for a version that starts from random weights, since the last ones learnt other data."""
    state = TaskState.of(task)
    state.data_revision += 1
    state.save()
    return request_training(task)


def request_evaluation(task: str) -> Job:
    return lifecycle.enqueue(kinds.Kind.EVALUATION, task)


def resume(task: str) -> None:
    """Queue whatever the task still needs when the server starts."""
    if versions.unevaluated(task).exists():
        request_evaluation(task)
    if not is_up_to_date(task):
        request_training(task)


def is_training(task: str) -> bool:
    return lifecycle.unfinished().filter(task=task, kind=kinds.Kind.TRAINING).exists()


def is_untried(task: str) -> bool:
    trainings = Job.objects.filter(task=task, kind=kinds.Kind.TRAINING)
    return not (trainings.exists() or PolicyVersion.newest(task))


def is_up_to_date(task: str, unwatched: str = "") -> bool:
    """Tell whether there is a policy, and it has seen every episode that is not its own rollout.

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


def suits_every_robot(policy: PolicyVersion, only: Robot | None = None) -> bool:
    """Return whether all of the task's robots can run the version, or `only` that one."""
    task, is_default = catalog.find_task(policy.task), not TaskState.of(policy.task).inputs
    return not (task and compatibility.leaves_a_robot_out(task, policy, is_default, only))
