"""Deletes old leases, requests, changes and jobs. No figure on the dashboard depends on them."""

from datetime import datetime, timedelta
from typing import Any

from axes.models import AccessLog
from django.contrib.sessions.models import Session
from django.db.models import Max, QuerySet
from django.utils import timezone

from thriftyweb.fleet.models import Change, HelpRequest, Invitation, Lease
from thriftyweb.jobs import lifecycle
from thriftyweb.journals.models import Journal
from thriftyweb.upkeep.models import Retention

BATCH = 500  # Rows in one transaction, so that a claim or an upload never waits for long.


def prune(retention: Retention) -> dict[str, int]:
    """Delete the records that are older than `retention` allows, and return how many of each."""
    now, counts = timezone.now(), {}
    _delete(Session.objects.filter(expire_date__lt=now))
    _delete(Invitation.objects.filter(expires_at__lt=now))
    if retention.record_days:
        before = now - timedelta(days=retention.record_days)
        counts["lease"] = _prune_leases(before)
        requests = HelpRequest.objects.filter(state=HelpRequest.State.CLOSED, asked_at__lt=before)
        counts["request"] = _delete(requests.filter(lease=None))
        counts["job"] = _delete(lifecycle.prunable(before))
    if retention.change_days:
        before = now - timedelta(days=retention.change_days)
        last_modes = _mode_changes().values("robot").annotate(last=Max("pk")).values("last")
        counts["change"] = _delete(Change.objects.filter(at__lt=before).exclude(pk__in=last_modes))
        _delete(AccessLog.objects.filter(attempt_time__lt=before))
        # Until now these have kept a repeated upload from bringing a deleted episode back.
        stored = Journal.objects.filter(state=Journal.State.STORED, touched_at__lt=before)
        _delete(stored.filter(episode=None))
    return counts


def _prune_leases(before: datetime) -> int:
    """Delete old leases, except those that `journals.vetting` needs to check a late upload.

    That is each person's last lease on a robot for each purpose, and their last one before the
    robot's mode was last changed.
    """
    mode_changed_at = dict(_mode_changes().values_list("robot").annotate(Max("at")))
    columns = ("pk", "started_at", "ended_at", "robot", "user", "purpose")
    leases = Lease.objects.order_by("-started_at").values_list(*columns)
    seen, old = set(), []
    for pk, started_at, ended_at, robot, user, purpose in leases.iterator():
        key = robot, user, purpose, started_at < mode_changed_at.get(robot, started_at)
        if (key in seen or not user) and ended_at and ended_at < before:
            old.append(pk)
        seen.add(key)
    return _delete_by_id(Lease.objects.all(), old)


def _mode_changes() -> QuerySet[Change]:
    return Change.objects.filter(field="mode", robot__isnull=False).order_by()


def _delete(rows: QuerySet[Any]) -> int:
    return _delete_by_id(rows, list(rows.order_by().values_list("pk", flat=True)))


def _delete_by_id(rows: QuerySet[Any], ids: list[Any]) -> int:
    for start in range(0, len(ids), BATCH):
        rows.filter(pk__in=ids[start : start + BATCH]).delete()
    return len(ids)
