"""Serves /metrics. Each scrape reads the database, so the counters outlive a restart."""

from collections.abc import Iterable, Iterator, Mapping
from typing import get_args

from django.http import HttpRequest, HttpResponse
from django.utils import timezone
from prometheus_client import CONTENT_TYPE_PLAIN_0_0_4, generate_latest
from prometheus_client.core import Metric
from prometheus_client.registry import Collector

from robots.protocol import Fleet, RobotState
from thrifty.metrics import REQUEST_NAMES, ratio
from thriftyweb.dashboard.tallies import Counts, Group
from thriftyweb.fleet.live import shedding
from thriftyweb.fleet.models import OFFLINE, Robot
from thriftyweb.fleet.snapshot import read_snapshot
from thriftyweb.training.models import PolicyVersion
from thriftyweb.upkeep.disks import read_disks

Samples = Iterable[tuple[Mapping[str, str], float | None]]

# Each counter's name and help, the label that splits it, and the sum behind each of its values.
_COUNTERS = (
    ("episodes", "Episodes finished.", "", {"": "episodes"}),
    ("successes", "Episodes that reached the goal.", "", {"": "successes"}),
    (
        "unjudged_episodes",
        "Finished episodes that are neither a success nor a failure.",
        "outcome",
        {outcome: outcome for outcome in ("interrupted", "unmarked")},
    ),
    ("interventions", "Times that a supervisor took control.", "", {"": "interventions"}),
    ("control_steps", "Steps on which the robot was in control.", "", {"": "control_steps"}),
    ("allowed_requests", "The sum of alpha over the steps in control.", "", {"": "allowance"}),
    ("responses", "Requests that were answered.", "", {"": "responses"}),
    ("response_seconds", "Time from a request until its answer.", "", {"": "response_s"}),
    (
        "steps",
        "Actions taken, by who took them.",
        "actor",
        {"robot": "robot_steps", "supervisor": "supervisor_steps"},
    ),
    (
        "requests",
        "Requests for help.",
        "reason",
        {reason: f"{reason}_requests" for reason in REQUEST_NAMES},
    ),
    (
        "robot_seconds",
        "Time in episodes.",
        "state",
        {state: f"{state}_s" for state in ("alone", "waiting", "driven")},
    ),
)


def metrics(request: HttpRequest) -> HttpResponse:
    return HttpResponse(generate_latest(_FleetCollector()), CONTENT_TYPE_PLAIN_0_0_4)


class _FleetCollector(Collector):
    def collect(self) -> Iterator[Metric]:
        fleet = read_snapshot().fleet
        yield from _counters()
        yield from _robot_gauges(fleet)
        yield from _fleet_gauges(fleet)
        yield from _disk_gauges()
        yield from _load_metrics()


def _counters() -> Iterator[Metric]:
    episodes = Counts.of().live()
    [groups] = episodes.group_by(episodes["robot_id"])
    tallies = [
        ({"robot": name, "task": task}, vars(group.total) | vars(group))
        for pk, name, task in Robot.objects.values_list("pk", "name", "task")
        for group in [groups.get(pk, Group())]
    ]
    for name, text, label, parts in _COUNTERS:
        samples = (
            (labels | ({label: value} if label else {}), tally[field])
            for labels, tally in tallies
            for value, field in parts.items()
        )
        yield _metric(name, text, samples, "counter")


def _robot_gauges(fleet: Fleet) -> Iterator[Metric]:
    robots = [({"robot": robot.name, "task": robot.task}, robot) for robot in fleet.robots]
    yield _metric("alpha", "The budget in force.", ((at, robot.alpha) for at, robot in robots))
    yield _metric(
        "robot_policy_version",
        "The version that the robot runs.",
        ((at, robot.policy_version) for at, robot in robots),
    )
    yield _metric(
        "robot_state",
        "1 for the state that the robot is in.",
        (
            (at | {"state": state}, robot.state == state)
            for at, robot in robots
            for state in (OFFLINE, *get_args(RobotState))
        ),
    )


def _fleet_gauges(fleet: Fleet) -> Iterator[Metric]:
    now = timezone.now().timestamp()
    longest_s = max((now - entry.asked_at for entry in fleet.queue), default=0)
    on_duty = sum(not mate.is_away for mate in fleet.team)
    yield _metric("queue_length", "Requests that wait.", [({}, len(fleet.queue))])
    yield _metric(
        "longest_wait_seconds", "The age of the oldest waiting request.", [({}, longest_s)]
    )
    yield _metric("supervisors_on_duty", "People who are connected and not away.", [({}, on_duty)])
    tasks = [({"task": info.task}, info) for info in fleet.training]
    yield _metric("policy_version", "The version in use.", ((at, i.version) for at, i in tasks))
    evaluations = [(at, *_evaluation(info.task, info.version)) for at, info in tasks]
    yield _metric(
        "policy_success_ratio",
        "The share of evaluation episodes in which the version in use succeeded with no help.",
        ((at, ratio(successes, episodes)) for at, successes, episodes in evaluations),
    )
    yield _metric(
        "policy_evaluation_episodes",
        "The number of evaluation episodes that policy_success_ratio is a share of.",
        ((at, episodes) for at, _, episodes in evaluations),
    )
    yield _metric(
        "training_failed",
        "1 if the last job failed.",
        ((at, bool(info.job and info.job.state == "failed")) for at, info in tasks),
    )


def _load_metrics() -> Iterator[Metric]:
    """Yield the figures of the web process that answers. They start again when it does."""
    for own in shedding.measured:
        for name, text, value, kind in (
            ("loop_lag_seconds", "How long a message waits for its turn.", own.lag_s, "gauge"),
            ("shedding_level", "From 0, for none, to 3, refusing robots.", own.number, "gauge"),
            ("shedding_seconds", "Time in which load was shed.", own.seconds, "counter"),
            ("shed_statuses", "Robots' states that were skipped.", own.shed_statuses, "counter"),
            ("refused_robots", "Tries to join that were refused.", own.refusals, "counter"),
        ):
            yield _metric(name, text, [({}, value)], kind)


def _evaluation(task: str, version: int | None) -> tuple[int, int]:
    """Return the successes and the episodes of a version's evaluation, or zeros if it has none."""
    policy = PolicyVersion.objects.filter(task=task, version=version or 0).first()
    return (policy.evaluation_successes or 0, policy.evaluation_episodes or 0) if policy else (0, 0)


def _disk_gauges() -> Iterator[Metric]:
    disks = [({"folder": disk.folder}, disk) for disk in read_disks()]
    yield _metric(
        "disk_room_bytes",
        "The free space on a disk, less the reserve at which uploads are refused.",
        ((at, disk.room_bytes) for at, disk in disks),
    )
    yield _metric(
        "disk_days_left",
        "The days until uploads are refused, at the pace of the last week.",
        ((at, disk.days_left) for at, disk in disks),
    )
    yield _metric(
        "disk_warning",
        "1 if administrators are being warned that a disk is full, or nearly so.",
        ((at, bool(disk.warning)) for at, disk in disks),
    )


def _metric(name: str, text: str, samples: Samples, kind: str = "gauge") -> Metric:
    metric = Metric(f"thriftyweb_{name}", text, kind)
    for labels, value in samples:
        if value is not None:
            metric.add_sample(metric.name + "_total" * (kind == "counter"), dict(labels), value)
    return metric
