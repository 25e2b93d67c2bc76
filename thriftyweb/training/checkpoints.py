"""Which checkpoint of a lab's own policy a task's next version is for."""

from django.db.models import Max, QuerySet

from thrifty.episode import Kind
from thriftyweb.training.models import Episode


def in_use(task: str) -> str:
    """Return the checkpoint of the newest episodes, or "" if no robot works with one any more."""
    episodes = _worked(task)
    if not episodes.exclude(checkpoint="").exists():
        return ""
    by_robot = episodes.exclude(robot__is_retired=True).order_by().values("robot")
    latest = Episode.objects.filter(pk__in=by_robot.annotate(last=Max("pk")).values("last"))
    return latest.exclude(checkpoint="").values_list("checkpoint", flat=True).last() or ""


def is_watched(task: str, checkpoint: str, episodes: int) -> bool:
    """Return whether it has worked in this many episodes, or has been helped in any."""
    own = _worked(task).filter(checkpoint=checkpoint)
    return own[:episodes].count() >= episodes or own.filter(supervisor_steps__gt=0).exists()


def _worked(task: str) -> QuerySet[Episode]:
    return Episode.trainable(task).filter(kind=Kind.ONLINE, source=Episode.Source.ROBOT)
