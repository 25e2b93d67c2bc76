"""Reads the state of the whole fleet from the database."""

from collections.abc import Collection
from dataclasses import dataclass
from typing import cast
from uuid import UUID

import msgspec
from django.db.models import QuerySet
from django.utils import timezone

from robots import protocol
from robots.protocol import AskReason, Directive, Ending, Fleet, QueueEntry, RobotInfo
from robots.tasks.spec import Camera, Task
from thrifty.algorithms import Algorithm
from thrifty.budget import BudgetMode
from thriftyweb import prepared
from thriftyweb.fleet import drivability, team
from thriftyweb.fleet.models import FleetSettings, HelpRequest, Lease, Mode, Robot, Schedule
from thriftyweb.fleet.stopping import hold_of
from thriftyweb.gateway.models import REAL_TASKS, Site
from thriftyweb.storage import full_disk
from thriftyweb.training.policies.summary import training_summary
from thriftyweb.training.tasks import catalog


@dataclass(frozen=True, kw_only=True)
class Snapshot:
    fleet: Fleet  # For supervisors.
    directives: dict[int, Directive]  # By robot. The hub adds its lease and detail.
    token_hashes: set[str]  # Of the robots that are in service.
    endings: dict[UUID, Ending]  # Of the leases that were asked about, those that are over.


def read_snapshot(leases: Collection[UUID] = ()) -> Snapshot:
    robots = _robots_in_service.poll()
    if scheduled := [robot for robot in robots if robot.schedule_id]:
        schedules = Schedule.objects.prefetch_related("periods").in_bulk()
        for robot in scheduled:
            robot.schedule = schedules.get(robot.schedule_id)
    settings, connected, passers = team.fleet_settings(), team.connected(), team.passers()
    training = {task: training_summary(task) for task in sorted({robot.task for robot in robots})}
    sites = {robot.pk: Site.of(robot) for robot in robots if robot.task in REAL_TASKS}
    described = catalog.described_tasks(training)
    refusals = drivability.refusals(robots)
    drivers = list(_drivers())
    infos = _robot_infos(robots, sites, refusals, described, {r: name for _, r, name in drivers})
    checkpoints = {robot.task: robot.checkpoint for robot in robots if robot.checkpoint}
    over = set(leases).difference(lease for lease, _, _ in drivers)
    ended = Lease.objects.filter(pk__in=over).exclude(ended_at=None) if over else ()
    return Snapshot(
        fleet=Fleet(
            robots=infos,
            queue=[
                QueueEntry(
                    robot=request.robot_id,
                    reason=cast(AskReason, request.reason),
                    asked_at=request.asked_at.timestamp(),
                    offered_to=team.offered_to(request.robot_id, passers[request.pk], connected),
                    wants_demonstration=request.wants_demonstration,
                    fault=request.fault,
                )
                for request in team.queue(settings)
                if request.robot_id not in refusals
            ],
            training=[
                msgspec.structs.replace(info, checkpoint=checkpoints.get(task, ""))
                for task, info in training.items()
            ],
            team=connected,
            is_paused=settings.is_paused,
            tasks=tuple(map(protocol.TaskInfo.of, described.values())),
            troubles=tuple(filter(None, [full_disk()])),
        ),
        directives={
            robot.pk: _directive(
                robot,
                info.alpha,
                training[robot.task].version,
                settings,
                sites.get(robot.pk),
                described.get(robot.task),
            )
            for robot, info in zip(robots, infos, strict=True)
        },
        token_hashes={robot.token_hash for robot in robots},
        endings={lease.pk: cast(Ending, lease.ending) for lease in ended},
    )


def _robot_infos(
    robots: list[Robot],
    sites: dict[int, Site],
    refusals: dict[int, str],
    described: dict[str, Task],
    drivers: dict[int, str],
) -> list[RobotInfo]:
    now = timezone.now()
    asks = list(_asks())
    reasons = {robot: reason for robot, reason, _, _ in asks}
    to_be_shown = {robot for robot, _, wants_demonstration, _ in asks if wants_demonstration}
    faults = {robot: fault for robot, _, _, fault in asks}
    return [
        RobotInfo(
            id=robot.pk,
            name=robot.name,
            task=robot.task,
            state=cast(protocol.RobotState, robot.state),
            alpha=robot.alpha_at(now),
            policy_version=robot.policy_version,
            driver=drivers.get(robot.pk),
            reason=cast(AskReason | None, reasons.get(robot.pk)),
            mode=cast(protocol.Mode, robot.mode),
            is_scheduled=robot.scheduled_alpha(now) is not None,
            is_paused=robot.is_paused,
            algorithm=Algorithm(robot.algorithm),
            gateway=sites[robot.pk].status if robot.pk in sites else None,
            is_real=robot.is_real,
            is_stopped=robot.is_real and robot.stop_id is not None,
            hold=hold_of(robot),
            drive_refusal=refusals.get(robot.pk),
            cameras=_other_cameras(robot, described.get(robot.task)),
            wants_demonstration=robot.pk in to_be_shown,
            has_ceiling=robot.budget_mode_now == BudgetMode.CEILING,
            checkpoint=robot.checkpoint,
            fault=faults.get(robot.pk, ""),
        )
        for robot in robots
    ]


def _other_cameras(robot: Robot, task: Task | None) -> tuple[Camera, ...] | None:
    if not robot.description:
        return None
    own = msgspec.convert(robot.description["cameras"], tuple[Camera, ...])
    return None if task and own == task.cameras else own


def _directive(
    robot: Robot,
    alpha: float,
    version_in_use: int | None,
    settings: FleetSettings,
    site: Site | None,
    task: Task | None,
) -> Directive:
    return Directive(
        alpha=alpha,
        policy_version=robot.pinned_version if robot.mode == Mode.DEPLOYED else version_in_use,
        lease=None,
        detail="none",
        budget_mode=BudgetMode(robot.budget_mode),
        mode=cast(protocol.Mode, robot.mode),
        paused=robot.is_paused or settings.is_paused,
        when_unanswered=cast(protocol.WhenUnanswered, robot.when_unanswered),
        patience_s=robot.patience_s,
        algorithm=Algorithm(robot.algorithm),
        site=site.profile if site else None,
        settings=task.settings if task else "",
    )


@prepared.Select
def _robots_in_service() -> QuerySet[Robot]:
    return Robot.objects.filter(is_retired=False)


@prepared.Select
def _drivers() -> QuerySet[Lease, tuple[UUID, int, str]]:
    return Lease.objects.filter(ended_at=None).values_list("pk", "robot", "user__username")


@prepared.Select
def _asks() -> QuerySet[HelpRequest, tuple[int, str, bool, str]]:
    requests = HelpRequest.objects.filter(state__in=team.UNFINISHED)
    return requests.values_list("robot", "reason", "wants_demonstration", "fault")
