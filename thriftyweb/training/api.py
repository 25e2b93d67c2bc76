from datetime import datetime
from typing import Annotated

from django.db import transaction
from django.db.models import QuerySet
from django.http import HttpRequest, HttpResponse
from django.shortcuts import get_object_or_404
from ninja import Field, Router, Schema, Status
from ninja.errors import HttpError
from ninja.pagination import paginate

from robots.tasks import get_task
from thrifty.episode import Kind, Outcome
from thrifty.episode_file import load_episode
from thrifty.errors import BadDataError
from thriftyweb.accounts.api_auth import PEOPLE
from thriftyweb.fleet.api_auth import RobotToken, calling_robot
from thriftyweb.training import jobs, store
from thriftyweb.training.models import Episode, PolicyVersion

router = Router()

_FILE_BODY = {
    "requestBody": {
        "content": {"application/octet-stream": {"schema": {"type": "string", "format": "binary"}}}
    }
}


class EpisodeOut(Schema):
    id: int
    robot: Annotated[str | None, Field(description="Null if imported, or made by the worker.")]
    task: str
    kind: Kind
    source: Episode.Source
    steps: int
    supervisor_steps: Annotated[int, Field(description="Driven by a person or a script.")]
    scripted_steps: int
    interventions: int
    success: bool
    outcome: Outcome
    supervisors: list[str]
    policy_version: int | None
    created_at: datetime

    @staticmethod
    def resolve_robot(episode: Episode) -> str | None:
        return episode.robot.name if episode.robot else None

    @staticmethod
    def resolve_supervisors(episode: Episode) -> list[str]:
        return [user.username for user in episode.supervisors.all()]


class PolicyOut(Schema):
    task: str
    version: int
    supervisor_steps: Annotated[int, Field(description="In the data that it was trained on.")]
    last_episode_id: Annotated[int, Field(description="The newest episode when its job began.")]
    created_at: datetime


@router.get("episodes", response=list[EpisodeOut], tags=["episodes"])
@paginate
def list_episodes(
    request: HttpRequest,
    task: str | None = None,
    robot: str | None = None,
    kind: Kind | None = None,
) -> QuerySet[Episode]:
    """Oldest first. The critic's rollouts are listed only with `kind=rollout`."""
    episodes = Episode.objects.select_related("robot").prefetch_related("supervisors")
    wanted = {"task": task, "robot__name": robot, "kind": kind}
    episodes = episodes.filter(**{name: value for name, value in wanted.items() if value})
    return episodes if kind else episodes.exclude(kind=Kind.ROLLOUT)


@router.post(
    "episodes",
    response={200: EpisodeOut, 201: EpisodeOut},
    auth=RobotToken(),
    tags=["episodes"],
    openapi_extra=_FILE_BODY,
)
def upload_episode(request: HttpRequest) -> Status[Episode]:
    """For robots. Sending an episode again adds nothing, and answers 200."""
    robot = calling_robot(request)
    assert robot
    episode = load_episode(request.body)
    if episode.kind is Kind.ROLLOUT:
        raise BadDataError("Only the worker makes rollouts.")
    with transaction.atomic():
        task = get_task(robot.task)
        [(row, is_new)] = store.add_episodes(task, [episode], Episode.Source.ROBOT, robot)
        if is_new:
            jobs.request_training(robot.task)
    return Status(201 if is_new else 200, row)


@router.get("episodes/{int:episode_id}", response=EpisodeOut, tags=["episodes"])
def get_episode(request: HttpRequest, episode_id: int) -> Episode:
    return get_object_or_404(Episode, pk=episode_id)


@router.get("episodes/{int:episode_id}/steps", tags=["episodes"])
def download_episode(request: HttpRequest, episode_id: int) -> HttpResponse:
    """The episode's arrays, as safetensors."""
    return _download(get_episode(request, episode_id), f"episode-{episode_id}")


@router.get("policies", response=list[PolicyOut], tags=["policies"])
@paginate
def list_policies(request: HttpRequest, task: str | None = None) -> QuerySet[PolicyVersion]:
    """Oldest first."""
    return PolicyVersion.objects.filter(task=task) if task else PolicyVersion.objects.all()


@router.get(
    "policies/{task}/{int:version}/weights", auth=[RobotToken(), *PEOPLE], tags=["policies"]
)
def download_policy(request: HttpRequest, task: str, version: int) -> HttpResponse:
    """The policy as safetensors. A robot may fetch those of its own task."""
    if (robot := calling_robot(request)) and robot.task != task:
        raise HttpError(403, f"{robot} works on {robot.task}.")
    policy = get_object_or_404(PolicyVersion, task=task, version=version)
    return _download(policy, f"policy-{version}")


def _download(row: Episode | PolicyVersion, name: str) -> HttpResponse:
    headers = {"Content-Disposition": f'attachment; filename="{name}.safetensors"'}
    with row.file.open("rb") as file:
        return HttpResponse(file.read(), "application/octet-stream", headers=headers)
