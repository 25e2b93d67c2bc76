"""The job that a worker runs once an hour to keep the database and the disks from filling."""

import logging
from datetime import timedelta

from django.urls import reverse
from django.utils import timezone

from robots.datasets.naming import counted
from thrifty.learning.progress import Progress
from thriftyweb.dashboard.blocks import read_blocks
from thriftyweb.fleet import webhook
from thriftyweb.training import deletion
from thriftyweb.upkeep import disks, pruning, retention
from thriftyweb.upkeep.models import Measurement, Retention

logger = logging.getLogger(__name__)

WARN_AGAIN_AFTER = timedelta(days=1)


def run(progress: Progress) -> str:
    """Purge, prune, apply retention and measure the disks. Return a report of what was deleted."""
    try:
        progress("Purging what was deleted", 0)
        purged = deletion.purge_due()
        progress("Pruning old records", 0)
        pruned = [counted(n, name) for name, n in pruning.prune(Retention.load()).items() if n]
        progress("Deleting old episodes", 0)
        deleted = retention.delete_due_episodes()
        read_blocks()  # Packs what has changed, so that no page has to.
        progress("Measuring the disks", 0)
    finally:  # The warning matters most when a full disk has made the rest fail.
        _watch_disks()
    sentences = (
        purged and f"Purged {counted(purged, 'deletion')}.",
        pruned and f"Pruned {', '.join(pruned)}.",
        deleted and f"Deleted {counted(deleted, 'old episode')}.",
    )
    return " ".join(str(each) for each in sentences if each) or "Nothing was old enough to delete."


def _watch_disks() -> None:
    """Record the state of the disks, and send a warning once a day or when it gets worse."""
    now, found = timezone.now(), disks.read_disks()
    levels = {disk.level for disk in found}
    level = next((each for each in ("full", "low") if each in levels), "")
    sent = Measurement.objects.filter(warning_level=level, at__gt=now - WARN_AGAIN_AFTER)
    if is_news := bool(level) and not sent.exists():
        logger.warning("%s", disks.warning(found))
        webhook.send(disks.warning(found), reverse("storage"))
    Measurement.objects.filter(at__lt=now - disks.HISTORY).delete()
    Measurement.objects.create(
        free_bytes={disk.folder: disk.free_bytes for disk in found},
        used_bytes=disks.measure_contents(),
        warning_level=level if is_news else "",
    )
