"""Reads the state of the whole fleet from the database."""

from typing import cast

from robots.protocol import AskReason, Fleet, QueueEntry, RobotInfo, RobotState
from thriftyweb.fleet import dispatch
from thriftyweb.fleet.models import HelpRequest, Lease, Robot
from thriftyweb.training.summary import training_summary


def read_fleet() -> Fleet:
    robots = list(Robot.objects.all())
    drivers = dict(Lease.objects.filter(ended_at=None).values_list("robot", "user__username"))
    unfinished = (HelpRequest.State.OPEN, HelpRequest.State.CLAIMED)
    reasons = dict(HelpRequest.objects.filter(state__in=unfinished).values_list("robot", "reason"))
    return Fleet(
        robots=[
            RobotInfo(
                id=robot.pk,
                name=robot.name,
                task=robot.task,
                state=cast(RobotState, robot.state),
                alpha=robot.alpha,
                policy_version=robot.policy_version,
                driver=drivers.get(robot.pk),
                reason=cast(AskReason | None, reasons.get(robot.pk)),
            )
            for robot in robots
        ],
        queue=[
            QueueEntry(
                robot=request.robot_id,
                reason=cast(AskReason, request.reason),
                asked_at=request.asked_at.timestamp(),
            )
            for request in dispatch.queue()
        ],
        training=[training_summary(task) for task in sorted({robot.task for robot in robots})],
    )
