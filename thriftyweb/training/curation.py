"""What people decide about data and versions. Each decision is logged and reversible."""

from collections.abc import Collection

from django.core.exceptions import PermissionDenied
from django.db import transaction

from thrifty.episode import Outcome
from thrifty.errors import BadDataError, ThriftyError
from thriftyweb.accounts.models import User
from thriftyweb.fleet import changes, team
from thriftyweb.training import jobs
from thriftyweb.training.models import Episode, PolicyVersion, TaskState
from thriftyweb.training.policies import versions
from thriftyweb.training.tasks import catalog


@transaction.atomic
def exclude(
    user: User, episode_id: int, whole: bool | None, interventions: Collection[int] | None
) -> Episode:
    """Set what of an episode is left out of training. None leaves that part as it is."""
    episode = Episode.objects.get(pk=episode_id)
    before = _describe(episode)
    if unknown := [n for n in interventions or () if not 0 <= n < episode.interventions]:
        raise BadDataError(
            f"excluded_interventions: {episode} has {episode.interventions}, "
            f"numbered from 0, and so no number {unknown[0]}."
        )
    if whole is not None:
        episode.is_excluded = whole
    if interventions is not None:
        episode.excluded_interventions = sorted(set(interventions))
    if _describe(episode) != before:
        episode.save(update_fields=["is_excluded", "excluded_interventions"])
        changes.record(user, episode, "excluded", before, _describe(episode))
        jobs.request_fresh_training(episode.task)
    return episode


def may_mark(user: User, episode: Episode) -> bool:
    """An episode with no robot, such as an imported one, is none of a limited supervisor's."""
    own_robots = team.teammate(user).robots
    return user.can_drive and (own_robots is None or episode.robot_id in own_robots)


def takes_verdict(episode: Episode) -> bool:
    """Whether the outcome is a person's to give, or to correct, and not the environment's."""
    task = catalog.known_task(episode.task)
    if task.is_real or episode.outcome == Outcome.UNMARKED:
        return True
    if episode.outcome not in (Outcome.SUCCESS, Outcome.FAILURE):
        return False
    return not task.is_judged or episode.is_marked


@transaction.atomic
def mark(user: User, episode_id: int, success: bool) -> Episode:
    episode = Episode.objects.get(pk=episode_id)
    if not may_mark(user, episode):
        raise PermissionDenied("Only someone who may drive its robot can mark an episode.")
    if not takes_verdict(episode):
        raise ThriftyError(f"{episode} ended as {episode.outcome}, and needs no verdict.")
    if (outcome := Outcome.SUCCESS if success else Outcome.FAILURE) != episode.outcome:
        changes.record(user, episode, "outcome", episode.outcome, outcome.value)
        episode.outcome, episode.success, episode.is_marked = outcome, success, True
        episode.save(update_fields=["outcome", "success", "is_marked"])
        jobs.request_fresh_training(episode.task)
    return episode


def _describe(episode: Episode) -> str:
    parts = ["the episode"] if episode.is_excluded else []
    parts += [f"intervention {number + 1}" for number in episode.excluded_interventions]
    return ", ".join(parts) or "nothing"


@transaction.atomic
def set_pinned(user: User, policy: PolicyVersion, pinned: bool) -> None:
    before = TaskState.of(policy.task).pinned_version
    if pinned != (before == policy.version):
        if pinned:
            policy.check_weights()
        after = policy.version if pinned else None
        versions.pin(policy.task, after)
        changes.record(user, policy.task, "pinned_version", before, after)


@transaction.atomic
def roll_back(user: User, policy: PolicyVersion) -> None:
    policy.check_weights()
    changes.record(user, policy.task, "version", versions.in_use(policy.task), policy.version)
    versions.roll_back(policy)
