"""Which parts of the observation a task's policy sees. Changing that needs no new recording."""

from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass

import msgspec
from django.db import transaction

from robots.protocol import Hello
from robots.tasks.spec import Task
from thrifty.errors import BadDataError
from thrifty.parts import Part
from thrifty.view import ENCODERS
from thriftyweb.accounts.models import User
from thriftyweb.fleet import changes
from thriftyweb.fleet.models import Robot
from thriftyweb.training import jobs
from thriftyweb.training.models import Episode, PolicyVersion, TaskState
from thriftyweb.training.policies.compatibility import Members
from thriftyweb.training.tasks import catalog


@dataclass(frozen=True)
class Offer:
    """A part that the policy could see."""

    part: Part
    shortfall: str = ""  # A sentence on which robots or recordings lack it.
    is_default: bool = True


def offers(task: Task) -> list[Offer]:
    """Return every part of the task, and whether the policy sees it when nobody has chosen.

    By default it sees all numbers, and each colour camera that every robot has and that at least
    half of the supervisors' steps were recorded with.
    """
    if not any(part.is_picture for part in task.parts):
        return [Offer(part) for part in task.parts]
    members, seen, total = Members.of(task.name), Counter[str](), 0
    taught = Episode.trainable(task.name).filter(supervisor_steps__gt=0)
    plain = [task.image_name] if task.sees_images else []
    for cameras, steps in taught.values_list("cameras", "supervisor_steps").iterator():
        seen.update(dict.fromkeys(plain if cameras is None else cameras, steps))
        total += steps

    def offer(part: Part) -> Offer:
        if not part.is_picture:
            return Offer(part)
        lacking, steps = members.lacking(part), seen[part.name]
        causes = [f"{robot} has no such camera." for robot in lacking[:3]]
        if steps < total:
            causes.append(f"Only {steps:,} of {total:,} supervisor steps were recorded with it.")
        is_default = part.kind == "colour" and not lacking and 2 * steps >= total
        return Offer(part, " ".join(causes), is_default)

    return list(map(offer, task.parts))


@transaction.atomic
def choose(
    task_name: str, names: Sequence[str] | None, encoder: str | None = None, by: User | None = None
) -> None:
    """Choose the parts that the task's policy sees and its encoder, and retrain if they changed.

    An empty choice means the default, and None leaves a choice as it is.
    """
    known = [part.name for part in catalog.known_task(task_name).parts]
    if unknown := [name for name in names or () if name not in known]:
        raise BadDataError(
            f"{task_name} has no part named {unknown[0]!r:.110}. It has {', '.join(known):.400}."
        )
    if encoder and encoder not in ENCODERS:
        raise BadDataError(
            f"There is no encoder {encoder!r:.50}. Choose from {', '.join(ENCODERS)}."
        )
    state = TaskState.of(task_name)
    before = _described(state)
    if names is not None:
        state.inputs = [name for name in known if name in names]
    if encoder is not None:
        state.encoder = encoder
    if _described(state) != before:
        state.save()
        jobs.request_fresh_training(task_name)
        if by:
            changes.record(by, task_name, "policy inputs", before, _described(state))


def _described(state: TaskState) -> str:
    names, encoder = ", ".join(state.inputs) or "the default parts", state.encoder or "default"
    return f"{names}, with the {encoder} encoder"


def news_of(robot: Robot, hello: Hello) -> dict[str, object]:
    """Return the fields of the robot's row that this hello changes and training depends on."""
    said = {
        "description": msgspec.json.decode(msgspec.json.encode(hello.description)),
        "needs_plain_policy": hello.policy_format < 2,
    }
    return {name: value for name, value in said.items() if value != getattr(robot, name)}


@transaction.atomic
def take_note(robot: Robot, news: dict[str, object]) -> None:
    """Store those fields, and ask for training if the robot cannot run the newest version."""
    Robot.objects.filter(pk=robot.pk).update(**news)
    # The others were checked when they joined. To read them all again would hold the write lock
    # for minutes while a large fleet connects.
    if (policy := PolicyVersion.newest(robot.task)) and jobs.suits_every_robot(policy, only=robot):
        return
    if policy or catalog.has_episodes(robot.task):
        jobs.request_training(robot.task)
