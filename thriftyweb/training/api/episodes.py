from collections import defaultdict
from datetime import datetime
from typing import Annotated

from django.db.models import QuerySet
from django.http import HttpRequest, HttpResponse, HttpResponseBase
from django.shortcuts import get_object_or_404
from ninja import Field, Query, Router, Schema, Status
from ninja.pagination import paginate
from pydantic import StrictBool, StrictInt

from thrifty import archive
from thrifty.episode import Kind, Outcome
from thrifty.episode_file import FORMAT_VERSION
from thriftyweb import spreadsheet
from thriftyweb.accounts.rights import administrator, caller
from thriftyweb.api_types import UNSET, Input
from thriftyweb.fleet.api_auth import RobotToken, calling_robot
from thriftyweb.journals import receiving
from thriftyweb.training import curation, store
from thriftyweb.training.api.files import BINARY, UploadRate, stream, stream_made
from thriftyweb.training.episodes import contents, decoding, plain_file, replay_frames, timeline
from thriftyweb.training.episodes.episode_filter import EpisodeFilter
from thriftyweb.training.models import Episode

router = Router(tags=["episodes"])

_PICTURES = {"responses": {200: BINARY, 202: {"description": "Not ready yet. Ask again."}}}
MAX_PICTURES = 100  # In one answer.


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
    failed_requests: Annotated[int, Field(description="For a demonstration of a failed start.")]
    checkpoint: str = Field("", description="Of the lab's own policy, if one acted.")
    corrected_steps: int = Field(0, description="On which a correction took that policy's place.")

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
def upload_episode(request: HttpRequest) -> Status[Episode | None]:
    """Upload a whole episode of up to 16 MB. The same bytes again answer 200. Robots only."""
    robot = calling_robot(request)
    assert robot
    journal, is_new = receiving.receive_unnamed(robot, request.read())
    return Status(201 if is_new else 200, journal.episode)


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
    """Mark an episode that its environment did not judge, or correct a mark. Supervisors only."""
    return curation.mark(caller(request), get_episode(request, episode_id).pk, verdict.success)


@router.get("episodes/{int:episode_id}/steps", openapi_extra={"responses": {200: BINARY}})
def download_episode(
    request: HttpRequest,
    episode_id: int,
    format: int = Query(1, ge=1, le=FORMAT_VERSION),  # type: ignore[type-arg]
) -> HttpResponseBase:
    """Download the episode as safetensors, with its outcome as last marked.

    `format` is the newest episode format that the caller reads. Format 2 holds all that was stored.
    Format 1 holds the numbers, and for a task with cameras, the first at 64 × 64.
    """
    row = get_episode(request, episode_id)
    layout, saved_as = store.layout_of(row), f"episode-{episode_id}.safetensors"
    if int(layout.fields["format_version"]) > format:
        return stream_made(*plain_file.blocks_and_size(row, layout), saved_as)
    header = archive.header_of(layout.entries, layout.fields | {"outcome": row.outcome})
    return stream(row.file.name or "", saved_as, header, layout.header_bytes)


@router.get("episodes/{int:episode_id}/parts", response=contents.Contents)
def get_parts(request: HttpRequest, episode_id: int) -> contents.Contents:
    """Tell the episode's sentence, the parts of its observation, and the cameras of its replay."""
    return contents.of(get_episode(request, episode_id))


@router.get("episodes/{int:episode_id}/timeline", response=timeline.Timeline)
def get_timeline(request: HttpRequest, episode_id: int) -> HttpResponse:
    """Tell who drove at each step, the scores there, and the interventions."""
    return HttpResponse(timeline.as_json(get_episode(request, episode_id)), "application/json")


@router.get("episodes/{int:episode_id}/film", openapi_extra=_PICTURES)
def download_film(request: HttpRequest, episode_id: int) -> HttpResponseBase:
    """Download a JPEG of each state, each after its length as 4 big-endian bytes."""
    film = replay_frames.stored_name(get_episode(request, episode_id))
    return _being_drawn() if film is None else stream(film)


@router.get("episodes/{int:episode_id}/pictures", openapi_extra=_PICTURES)
def download_pictures(
    request: HttpRequest,
    episode_id: int,
    start: int = Query(0, ge=0, lt=2**31),  # type: ignore[type-arg]
    count: int = Query(MAX_PICTURES, ge=1, le=MAX_PICTURES),  # type: ignore[type-arg]
    camera: str | None = None,
) -> HttpResponse:
    """Download up to `count` pictures from the step `start` on, in the form of a film.

    `camera` names one of those that `/parts` lists. By default it is the first.
    """
    row = get_episode(request, episode_id)
    found = contents.of(row)
    chosen = found.find_camera(camera)
    if chosen.is_recorded:
        part = next(part for part in found.parts if part.name == chosen.name)
        pictures = decoding.excerpt(row, part, start, start + count)
    else:
        pictures = replay_frames.excerpt(row, found.cameras.index(chosen), start, start + count)
    return (
        _being_drawn() if pictures is None else HttpResponse(pictures, "application/octet-stream")
    )


def _being_drawn() -> HttpResponse:
    return HttpResponse(status=202, headers={"Retry-After": "1"})
