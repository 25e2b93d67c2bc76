"""What administrators decide about data and versions. Each decision is logged and reversible."""

from collections.abc import Collection

from django.db import transaction

from thrifty.errors import BadDataError
from thriftyweb.accounts.models import User
from thriftyweb.fleet import changes
from thriftyweb.training import jobs, versions
from thriftyweb.training.models import Episode, PolicyVersion, TaskState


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
        state = TaskState.of(episode.task)
        state.data_revision += 1
        state.save()
        jobs.request_training(episode.task)
    return episode


def _describe(episode: Episode) -> str:
    parts = ["the episode"] if episode.is_excluded else []
    parts += [f"intervention {number + 1}" for number in episode.excluded_interventions]
    return ", ".join(parts) or "nothing"


@transaction.atomic
def set_pinned(user: User, policy: PolicyVersion, pinned: bool) -> None:
    before = TaskState.of(policy.task).pinned_version
    if pinned != (before == policy.version):
        after = policy.version if pinned else None
        versions.pin(policy.task, after)
        changes.record(user, policy.task, "pinned_version", before, after)


@transaction.atomic
def roll_back(user: User, policy: PolicyVersion) -> None:
    changes.record(user, policy.task, "version", versions.in_use(policy.task), policy.version)
    versions.roll_back(policy)
