"""Describes the parts and cameras of a stored episode from the header of its file."""

from dataclasses import dataclass

from robots.pictures import in_viewing_order, recorded_size
from robots.tasks import TASKS, names
from robots.tasks.spec import NoPicturesError, Task
from thrifty.archive import Layout
from thrifty.episode_extension import read_heading
from thrifty.errors import BadDataError
from thrifty.parts import Part, number_parts
from thriftyweb.training import store
from thriftyweb.training.models import Episode
from thriftyweb.training.tasks import catalog

NO_PICTURES = "This episode has no pictures: none were recorded, and no simulator can draw them."


@dataclass(frozen=True, kw_only=True)
class ReplayCamera:
    name: str
    label: str
    width: int  # [px]
    height: int  # [px]
    is_recorded: bool  # Otherwise the worker draws it from the recorded states.


@dataclass(frozen=True, kw_only=True)
class Contents:
    format: int  # Of the stored file.
    sentence: str  # The episode's own, or else its task's goal.
    rate_hz: float  # The task's.
    parts: list[Part]
    cameras: list[ReplayCamera]  # The main one first.

    def find_camera(self, name: str | None) -> ReplayCamera:
        """Return the camera of this name, or with none, the main one."""
        if not self.cameras:
            raise NoPicturesError(NO_PICTURES)
        for camera in self.cameras:
            if name in (None, camera.name):
                return camera
        choices = ", ".join(camera.name for camera in self.cameras)
        raise BadDataError(f"The episode has no camera {name!r:.110}. Choose from: {choices}.")

    def part_of(self, camera: ReplayCamera) -> Part:
        """Return the part of the observation that a recorded camera fills."""
        return next(part for part in self.parts if part.name == camera.name)


def of(row: Episode) -> Contents:
    task, layout = task_of(row), store.layout_of(row)
    parts, sentence = read_heading(layout)
    parts = parts or _plain_parts(task, layout)
    return Contents(
        format=int(layout.fields["format_version"]),
        sentence=sentence or task.goal,
        rate_hz=task.rate_hz,
        parts=list(parts),
        cameras=_recorded_cameras(task, parts) or _drawn_cameras(task, layout),
    )


def task_of(row: Episode) -> Task:
    """Return the episode's task, even if the package that offered it has been removed."""
    if not (task := catalog.find_task(row.task)):
        raise BadDataError(f"The server has no description of the task {row.task}.")
    return task


def _plain_parts(task: Task, layout: Layout) -> tuple[Part, ...]:
    """Name what format 1 holds, as `matching.in_parts` does."""
    numbers, (dtype, shape) = number_parts(task.parts), layout.entries["observations"]
    if dtype != "uint8":
        return numbers
    return (*numbers, Part(name=task.image_name, kind="colour", shape=shape[1:], dtype="uint8"))


def _recorded_cameras(task: Task, parts: tuple[Part, ...]) -> list[ReplayCamera]:
    labels = {camera.name: camera.label for camera in task.cameras}
    return [
        ReplayCamera(
            name=part.name,
            label=labels.get(part.name, part.name),
            width=part.shape[1],
            height=part.shape[0],
            is_recorded=True,
        )
        for part in in_viewing_order(task, parts)
    ]


def _drawn_cameras(task: Task, layout: Layout) -> list[ReplayCamera]:
    if task.name in TASKS:
        can_draw = task.draw is not None
    elif task.name.startswith(names.ROBOSUITE):
        can_draw = "states" in layout.entries
    else:  # A Gymnasium simulator plays the episode again from its seed.
        can_draw = not task.name.startswith(names.DATASET) and "scene" in layout.fields
    sizes = map(recorded_size, task.cameras)
    return [
        ReplayCamera(name=each.name, label=each.label, width=wide, height=high, is_recorded=False)
        for each, (wide, high) in zip(task.cameras, sizes, strict=True)
        if can_draw and not task.sees_images
    ]
