"""Which checkpoint of a lab's own policy a task's next version is for."""

from django.db.models import Max, QuerySet

from thrifty.episode import Kind
from thriftyweb.training.models import Episode, PolicyVersion, TaskState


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


def is_correction_withdrawn(current: PolicyVersion | None, checkpoint: str) -> bool:
    """Return whether a roll-back took the correction away, and nobody has helped since.

    No evaluation would stop the next version from learning it again from the same episodes.
    """
    if not current or (current.has_correction and current.checkpoint == checkpoint):
        return False
    state = TaskState.of(current.task)
    helped = _worked(current.task).filter(checkpoint=checkpoint, supervisor_steps__gt=0)
    is_helped_since = helped.filter(pk__gt=state.rollback_episode_id).exists()
    return state.rollback_revision is not None and not is_helped_since


def _worked(task: str) -> QuerySet[Episode]:
    return Episode.trainable(task).filter(kind=Kind.ONLINE, source=Episode.Source.ROBOT)
