from collections import defaultdict
from datetime import datetime
from typing import Annotated

from django.db.models import QuerySet
from django.http import HttpRequest, HttpResponse
from django.shortcuts import get_object_or_404
from ninja import Field, Query, Router, Schema, Status
from ninja.pagination import paginate
from pydantic import StrictBool, StrictInt

from thrifty.episode import Kind, Outcome
from thrifty.episode_file import load_episode
from thrifty.errors import BadDataError
from thriftyweb import spreadsheet
from thriftyweb.accounts.rights import administrator, caller
from thriftyweb.api_types import UNSET, Input
from thriftyweb.fleet.api_auth import RobotToken, calling_robot
from thriftyweb.training import catalog, curation, films, store
from thriftyweb.training.api.files import BINARY, UploadRate, download
from thriftyweb.training.episode_filter import EpisodeFilter
from thriftyweb.training.models import Episode
from thriftyweb.training.timeline import Timeline, read_timeline

router = Router(tags=["episodes"])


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
    novel_requests: int
    risky_requests: int
    stuck_requests: int
    unsafe_requests: int
    broken_requests: int
    alone_s: float
    waiting_s: float
    driven_s: float
    success: bool
    outcome: Outcome
    supervisors: list[str]
    policy_version: int | None
    is_excluded: bool
    excluded_interventions: list[int]
    created_at: datetime

    @staticmethod
    def resolve_robot(episode: Episode) -> str | None:
        return episode.robot.name if episode.robot else None

    @staticmethod
    def resolve_supervisors(episode: Episode) -> list[str]:
        return [user.username for user in episode.supervisors.all()]


class EpisodePatch(Input):
    is_excluded: StrictBool = UNSET
    excluded_interventions: list[StrictInt] = Field(UNSET, description="Numbered from 0.")


class Verdict(Input):
    success: StrictBool


@router.get("episodes", response=list[EpisodeOut])
@paginate
def list_episodes(request: HttpRequest, filters: Query[EpisodeFilter]) -> QuerySet[Episode]:
    """Oldest first."""
    return filters.episodes().select_related("robot").prefetch_related("supervisors")


@router.get("episodes.csv", openapi_extra=spreadsheet.OPENAPI)
def download_episodes(request: HttpRequest, filters: Query[EpisodeFilter]) -> HttpResponse:
    episodes, columns = filters.episodes(), list(EpisodeOut.model_fields)
    supervisors = defaultdict(list)
    pairs = Episode.supervisors.through.objects.filter(episode__in=episodes.values("pk"))
    for episode, username in pairs.values_list("episode", "user__username"):
        supervisors[episode].append(username)
    plain = [column for column in columns if column not in ("robot", "supervisors")]
    rows = (
        row | {"robot": row["robot__name"], "supervisors": supervisors[row["id"]]}
        for row in episodes.values("robot__name", *plain).iterator()
    )
    return spreadsheet.csv_download("episodes", columns, rows)


@router.post(
    "episodes",
    response={200: EpisodeOut, 201: EpisodeOut},
    auth=RobotToken(),
    throttle=UploadRate(),
    openapi_extra={"requestBody": BINARY},
)
def upload_episode(request: HttpRequest) -> Status[Episode]:
    """For robots. Sending an episode again adds nothing, and answers 200."""
    robot = calling_robot(request)
    assert robot
    episode, task = load_episode(request.body), catalog.known_task(robot.task)
    if episode.kind is Kind.ROLLOUT and not task.is_real:
        raise BadDataError("Only the worker makes rollouts of a simulated task.")
    [(row, is_new)] = store.add_episodes(
        task, [episode], Episode.Source.ROBOT, robot, episode.kind is not Kind.DEPLOYED
    )
    return Status(201 if is_new else 200, row)


@router.get("episodes/{int:episode_id}", response=EpisodeOut)
def get_episode(request: HttpRequest, episode_id: int) -> Episode:
    return get_object_or_404(Episode, pk=episode_id)


@router.patch("episodes/{int:episode_id}", response=EpisodeOut)
def change_episode(request: HttpRequest, episode_id: int, patch: EpisodePatch) -> Episode:
    """For administrators. Any change retrains the policy from random weights."""
    user, episode = administrator(request), get_episode(request, episode_id)
    return curation.exclude(user, episode.pk, patch.is_excluded, patch.excluded_interventions)


@router.post("episodes/{int:episode_id}/verdict", response=EpisodeOut)
def mark_episode(request: HttpRequest, episode_id: int, verdict: Verdict) -> Episode:
    """For supervisors, where the task's environment does not tell success."""
    return curation.mark(caller(request), get_episode(request, episode_id).pk, verdict.success)


@router.get("episodes/{int:episode_id}/steps", openapi_extra={"responses": {200: BINARY}})
def download_episode(request: HttpRequest, episode_id: int) -> HttpResponse:
    """The episode's arrays, as safetensors."""
    return download(get_episode(request, episode_id), f"episode-{episode_id}")


@router.get("episodes/{int:episode_id}/timeline", response=Timeline)
def get_timeline(request: HttpRequest, episode_id: int) -> Timeline:
    return read_timeline(get_episode(request, episode_id))


@router.get(
    "episodes/{int:episode_id}/film",
    openapi_extra={"responses": {200: BINARY, 202: {"description": "Being drawn. Ask again."}}},
)
def download_film(request: HttpRequest, episode_id: int) -> HttpResponse:
    """A JPEG of each state, each after its length as 4 big-endian bytes."""
    film = films.fetch(get_episode(request, episode_id))
    if film is None:
        return HttpResponse(status=202, headers={"Retry-After": "1"})
    return HttpResponse(film, "application/octet-stream")
