"""Pins and rolls back policy versions for an administrator, and logs it."""

from django.db import transaction

from thriftyweb.accounts.models import User
from thriftyweb.fleet import changes
from thriftyweb.training.models import PolicyVersion, TaskState
from thriftyweb.training.policies import versions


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
