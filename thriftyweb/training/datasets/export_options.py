"""The options of an export, which the command and the API share."""

from typing import Literal

from django.db.models import QuerySet
from ninja import Field
from pydantic import ConfigDict

from thrifty.episode import Kind
from thrifty.errors import ThriftyError
from thriftyweb.fleet.models import Robot
from thriftyweb.training.episodes.episode_filter import EpisodeFilter
from thriftyweb.training.models import Episode
from thriftyweb.training.tasks import catalog

SUFFIXES = {"robomimic": ".hdf5", "lerobot": ".zip", "lerobot-v2.1": ".zip"}  # Of a download.


class ExportOptions(EpisodeFilter):
    model_config = ConfigDict(extra="forbid")

    task: str
    format: Literal["robomimic", "lerobot", "lerobot-v2.1"]
    videos: bool = Field(
        True, description="For LeRobot: draw a video of a simulated task that recorded no camera."
    )
    for_training: bool = Field(
        False,
        description="For LeRobot: only the demonstrations and the corrections that worked, each as"
        " an episode of its own, ready for `lerobot-train`.",
    )

    def chosen(self) -> QuerySet[Episode]:
        """Return the episodes to export, oldest first, or raise `ThriftyError` if there are
        none.
        """
        catalog.known_task(self.task)
        if self.robot and not Robot.objects.filter(name=self.robot).exists():
            raise ThriftyError(f"There is no robot named {self.robot!r:.60}.")
        episodes = self.episodes()
        if self.for_training and self.format == "robomimic":
            raise ThriftyError("An export for training needs the format lerobot or lerobot-v2.1.")
        if self.for_training and not self.kind:
            episodes = episodes.exclude(kind=Kind.DEPLOYED)  # Nothing is learnt from them unasked.
        if not episodes.exists():
            raise ThriftyError(f"No episode of {self.task} matches, so there is nothing to export.")
        return episodes
