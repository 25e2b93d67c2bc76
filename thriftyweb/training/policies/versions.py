"""Which version of a task's policy its training robots run."""

from django.db import transaction
from django.db.models import QuerySet

from thrifty.metrics import is_clearly_worse
from thriftyweb.fleet.models import Robot
from thriftyweb.jobs.models import Job
from thriftyweb.training.models import Episode, PolicyVersion, TaskState

Status = PolicyVersion.Status

MAX_UNEVALUATED = 3
_NOT_EVALUATED = "It could not be evaluated."


def newest_accepted(task: str) -> PolicyVersion | None:
    """Return the version that new ones are compared with."""
    return PolicyVersion.objects.filter(task=task, status=Status.ACCEPTED).last()


def newest_to_build_on(task: str) -> PolicyVersion | None:
    """Return the version that training goes on from, which may still be in evaluation.

    Training never waits for a verdict. It only leaves a line of versions once one has failed.
    """
    base = newest_accepted(task)
    newer = PolicyVersion.objects.filter(task=task, version__gt=base.version if base else 0)
    failed = set()
    for row in newer.only("version", "based_on", "status", "evaluation_episodes"):
        if row.based_on in failed or (row.status == Status.HELD_BACK and row.evaluation_episodes):
            failed.add(row.version)
        elif row.status == Status.EVALUATING:
            base = row
    return base and PolicyVersion.objects.get(pk=base.pk)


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
    policy = PolicyVersion.with_deleted.get(pk=policy_id)
    policy.evaluation_successes, policy.evaluation_episodes = successes, episodes
    if policy.status == Status.EVALUATING:
        policy.status, policy.verdict = _verdict(policy, successes, episodes)
    policy.save()
    return policy


@transaction.atomic
def accept_if_certain(policy_id: int, successes: int, episodes: int) -> None:
    """Put a version to use during its evaluation, once it would pass even by failing the rest."""
    waiting = PolicyVersion.objects.filter(pk=policy_id, status=Status.EVALUATING)
    if (policy := waiting.first()) and _verdict(policy, successes, episodes)[0] == Status.ACCEPTED:
        waiting.update(status=Status.ACCEPTED)


def give_up_evaluating(job: Job) -> None:
    """Hold back the versions that a failed or cancelled evaluation leaves without a verdict."""
    _hold_back_unevaluated(unevaluated(job.task), f"{_NOT_EVALUATED} {job.error}")


def evaluate_again(job: Job) -> None:
    """Return the new versions that could not be evaluated to the line."""
    accepted = newest_accepted(task := job.task)
    newer = PolicyVersion.objects.filter(task=task, version__gt=accepted.version if accepted else 0)
    newer.filter(verdict__startswith=_NOT_EVALUATED).exclude(file="").update(
        status=Status.EVALUATING, verdict="", evaluation_successes=None, evaluation_episodes=None
    )


def next_to_evaluate(task: str) -> PolicyVersion | None:
    """Return the oldest version that waits, or the newest if training has run far ahead."""
    waiting = list(unevaluated(task))
    if len(waiting) <= MAX_UNEVALUATED:
        return next(iter(waiting), None)
    newest = waiting[-1]
    older = unevaluated(task).filter(version__lt=newest.version)
    _hold_back_unevaluated(older, f"It was skipped, as v{newest.version} was ready by its turn.")
    return newest


@transaction.atomic
def _hold_back_unevaluated(policies: QuerySet[PolicyVersion], verdict: str) -> None:
    policies.filter(status=Status.EVALUATING).update(status=Status.HELD_BACK, verdict=verdict)
    policies.update(evaluation_successes=0, evaluation_episodes=0)


def _verdict(policy: PolicyVersion, successes: int, episodes: int) -> tuple[Status, str]:
    current = newest_accepted(policy.task)
    if not current:
        return Status.ACCEPTED, ""
    if _builds_on_abandoned_version(policy, current) or _predates_roll_back(policy):
        return Status.ROLLED_BACK, f"It was in training during the roll-back to v{current.version}."
    to_beat = current.evaluation_successes or 0, current.evaluation_episodes or 0
    if is_clearly_worse((successes, episodes), to_beat):
        return Status.HELD_BACK, (
            f"It succeeded in {successes} of {episodes} episodes with no help, "
            f"and v{current.version} in {to_beat[0]} of {to_beat[1]}."
        )
    return Status.ACCEPTED, ""


def _builds_on_abandoned_version(policy: PolicyVersion, current: PolicyVersion) -> bool:
    """Tell whether an administrator chose another version than its base while it was trained."""
    if policy.based_on in (None, current.version):
        return False
    state = TaskState.of(policy.task)
    if state.rollback_revision is not None and policy.last_episode_id <= state.rollback_episode_id:
        return True
    base = PolicyVersion.with_deleted.filter(task=policy.task, version=policy.based_on or 0)
    return base.filter(status=Status.ROLLED_BACK).exists()


def _predates_roll_back(policy: PolicyVersion) -> bool:
    """Whether it began from random weights, on data that was all there at the last roll-back."""
    state = TaskState.of(policy.task)
    if policy.based_on or state.rollback_revision is None:
        return False
    newer = Episode.trainable(policy.task).exclude(source=Episode.Source.WORKER)
    newer = newer.filter(pk__gt=state.rollback_episode_id, pk__lte=policy.last_episode_id)
    return policy.data_revision <= state.rollback_revision and not newer.exists()


def pin(task: str, version: int | None) -> None:
    """Keep the robots on this version while training goes on. None returns them to the newest."""
    TaskState.objects.update_or_create(task=task, defaults={"pinned_version": version})


@transaction.atomic
def roll_back(policy: PolicyVersion) -> None:
    """Make the robots and training go on from this version, even if it was held back."""
    later = PolicyVersion.with_deleted.filter(task=policy.task, version__gt=policy.version)
    later.filter(status__in=(Status.ACCEPTED, Status.EVALUATING)).update(
        status=Status.ROLLED_BACK, verdict=f"An administrator went back to v{policy.version}."
    )
    PolicyVersion.objects.filter(pk=policy.pk).update(status=Status.ACCEPTED, verdict="")
    state = TaskState.of(policy.task)
    state.pinned_version, state.rollback_revision = None, state.data_revision
    state.rollback_episode_id = Episode.objects.values_list("pk", flat=True).last() or 0
    state.save()


@transaction.atomic
def withdraw_all(task: str, cause: str) -> list[str]:
    """Make sure that no robot can get any version so far. Return their files, to be deleted."""
    policies = PolicyVersion.with_deleted.filter(task=task)
    files = [name for pair in policies.values_list("file", "plain_file") for name in pair if name]
    unevaluated(task).update(evaluation_successes=0, evaluation_episodes=0)
    policies.update(file="", plain_file="", status=Status.ROLLED_BACK, verdict=cause)
    Robot.objects.filter(task=task).update(pinned_version=None)
    pin(task, None)
    return files
