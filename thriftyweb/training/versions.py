"""Which version of a task's policy its training robots run."""

from django.db import transaction
from django.db.models import QuerySet

from thrifty.metrics import is_clearly_worse
from thriftyweb.training.models import PolicyVersion, TaskState

Status = PolicyVersion.Status


def newest_accepted(task: str) -> PolicyVersion | None:
    """Training goes on from this one, and new versions are compared with it."""
    return PolicyVersion.objects.filter(task=task, status=Status.ACCEPTED).last()


def in_use(task: str) -> int | None:
    if pinned := TaskState.of(task).pinned_version:
        return pinned
    accepted = newest_accepted(task)
    return accepted.version if accepted else None


def unevaluated(task: str) -> QuerySet[PolicyVersion]:
    return PolicyVersion.objects.filter(task=task, evaluation_episodes=None)


@transaction.atomic
def judge(policy_id: int, successes: int, episodes: int) -> PolicyVersion:
    """Record an evaluation, and put the version to use unless it is clearly worse."""
    policy = PolicyVersion.objects.get(pk=policy_id)
    policy.evaluation_successes, policy.evaluation_episodes = successes, episodes
    if policy.status == Status.EVALUATING:
        policy.status, policy.verdict = _verdict(policy, successes, episodes)
    policy.save()
    return policy


@transaction.atomic
def accept_if_certain(policy_id: int, successes: int, episodes: int) -> None:
    """Part-way through an evaluation: put it to use if it would pass even by failing the rest."""
    waiting = PolicyVersion.objects.filter(pk=policy_id, status=Status.EVALUATING)
    if (policy := waiting.first()) and _verdict(policy, successes, episodes)[0] == Status.ACCEPTED:
        waiting.update(status=Status.ACCEPTED)


def give_up_evaluating(task: str, error: str) -> None:
    unevaluated(task).filter(status=Status.EVALUATING).update(
        status=Status.HELD_BACK, verdict=f"It could not be evaluated. {error}"
    )
    unevaluated(task).update(evaluation_successes=0, evaluation_episodes=0)


def _verdict(policy: PolicyVersion, successes: int, episodes: int) -> tuple[Status, str]:
    current = newest_accepted(policy.task)
    if not current:
        return Status.ACCEPTED, ""
    if policy.based_on not in (None, current.version):
        return Status.ROLLED_BACK, f"It was in training during the roll-back to v{current.version}."
    to_beat = current.evaluation_successes or 0, current.evaluation_episodes or 0
    if is_clearly_worse((successes, episodes), to_beat):
        return Status.HELD_BACK, (
            f"It succeeded in {successes} of {episodes} episodes with no help, "
            f"and v{current.version} in {to_beat[0]} of {to_beat[1]}."
        )
    return Status.ACCEPTED, ""


def pin(task: str, version: int | None) -> None:
    """Robots keep this version, while training goes on. None lets them follow it again."""
    TaskState.objects.update_or_create(task=task, defaults={"pinned_version": version})


@transaction.atomic
def roll_back(policy: PolicyVersion) -> None:
    """Robots and training both go on from this version, even if it was held back."""
    later = PolicyVersion.objects.filter(task=policy.task, version__gt=policy.version)
    later.filter(status__in=(Status.ACCEPTED, Status.EVALUATING)).update(
        status=Status.ROLLED_BACK, verdict=f"An administrator went back to v{policy.version}."
    )
    PolicyVersion.objects.filter(pk=policy.pk).update(status=Status.ACCEPTED, verdict="")
    pin(policy.task, None)
