"""Deletes the weights of old versions. Their rows stay, so the dashboard keeps its history."""

from django.conf import settings
from django.db import transaction

from thriftyweb.fleet.models import Robot
from thriftyweb.storage import delete_on_commit
from thriftyweb.training.models import PolicyVersion, TaskState
from thriftyweb.training.policies import versions


@transaction.atomic
def delete_old_weights(task: str) -> None:
    """But for those that a robot runs or is pinned to, or that training goes on from."""
    accepted = versions.newest_accepted(task)
    robots = Robot.objects.filter(task=task, is_retired=False)
    needed = {accepted and accepted.version, TaskState.of(task).pinned_version}.union(
        *robots.values_list("pinned_version", "policy_version")
    )
    stored = PolicyVersion.objects.filter(task=task).exclude(file="").order_by("-version")
    for old in stored[settings.THRIFTY_KEPT_VERSIONS :]:
        if old.version not in needed and old.evaluation_episodes is not None:
            PolicyVersion.objects.filter(pk=old.pk).update(file="", plain_file="")
            delete_on_commit([old.file.name, old.plain_file.name])
