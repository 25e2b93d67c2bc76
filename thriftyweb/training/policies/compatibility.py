"""Which of a task's robots can run a policy version, by what each said when it last connected."""

from dataclasses import dataclass, replace

import msgspec
import numpy as np

from robots.tasks.description import Description, mismatch
from robots.tasks.matching import number_order
from robots.tasks.spec import Task
from thrifty.errors import BadDataError
from thrifty.parts import Part
from thrifty.view import View
from thriftyweb.fleet.models import Robot
from thriftyweb.training.models import PolicyVersion


@dataclass(frozen=True)
class Members:
    """The robots of one task that are in service."""

    released: list[Robot]  # They load only policies that see the plain observation.
    described: list[tuple[Robot, Task]]  # The others that described themselves.
    count: int

    @classmethod
    def of(cls, task_name: str, only: Robot | None = None) -> "Members":
        in_service = Robot.objects.filter(task=task_name, is_retired=False)
        robots = list(in_service.filter(pk=only.pk) if only else in_service)
        newer = [robot for robot in robots if not robot.needs_plain_policy]
        described = [(robot, own) for robot in newer if (own := own_task(robot))]
        return cls([r for r in robots if r.needs_plain_policy], described, len(robots))

    def lacking(self, camera: Part) -> list[Robot]:
        return [
            robot
            for robot, own in self.described
            if not any((part.name, part.kind) == (camera.name, camera.kind) for part in own.parts)
        ]

    def share_plain(self, task: Task) -> bool:
        return all(shares_plain(task, own) for _, own in self.described)


def own_task(robot: Robot) -> Task | None:
    described = msgspec.convert(robot.description, Description | None)
    return described.task(robot.task) if described else None


def shares_plain(task: Task, own: Task) -> bool:
    """Return whether a robot's plain observation means the same as its task's."""
    if mismatch(task, replace(own, action_range=task.actions)):
        return False
    if task.sees_images:
        return own.image_name == task.image_name or task.image_name not in [
            p.name for p in own.parts
        ]
    try:
        order = number_order(task.parts, own.parts)
    except BadDataError:
        return False
    return np.array_equal(order, np.arange(len(order)))


def view_of(policy: PolicyVersion) -> View | None:
    view: View | None = msgspec.convert(policy.view, View | None)
    return view


def leaves_a_robot_out(
    task: Task, policy: PolicyVersion, is_default: bool, only: Robot | None = None
) -> bool:
    """Return whether training again would give a version that more of the robots can run."""
    members = Members.of(task.name, only)
    if not (view := view_of(policy)):
        return not members.share_plain(task)
    lacks_camera = is_default and any(members.lacking(camera) for camera in view.cameras)
    return lacks_camera or bool(members.released and not policy.plain_file)
