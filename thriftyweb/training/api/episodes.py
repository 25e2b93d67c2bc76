from collections import defaultdict
from datetime import datetime
from typing import Annotated

from django.db.models import QuerySet
from django.http import HttpRequest, HttpResponse, HttpResponseBase
from django.shortcuts import get_object_or_404
from django.utils.cache import patch_cache_control
from ninja import Field, Query, Router, Schema, Status
from ninja.pagination import paginate
from pydantic import StrictBool, StrictInt

from thrifty import archive
from thrifty.episode import Kind, Outcome
from thrifty.episode_file import FORMAT_VERSION
from thriftyweb import spreadsheet
from thriftyweb.accounts.rights import administrator, caller
from thriftyweb.api_types import UNSET, Input
from thriftyweb.fleet.api_auth import RobotToken, signed_in_robot
from thriftyweb.journals import receiving
from thriftyweb.training import deletion, store
from thriftyweb.training.api.deletions import DeletionOut
from thriftyweb.training.api.files import BINARY, UploadRate, stream, stream_made
from thriftyweb.training.episodes import (
    contents,
    decoding,
    editing,
    plain_file,
    previews,
    replay_frames,
    timeline,
)
from thriftyweb.training.episodes.episode_filter import EpisodeFilter
from thriftyweb.training.episodes.flags import Flag
from thriftyweb.training.models import Episode
from thriftyweb.training.models.deletions import Deletion

router = Router(tags=["episodes"])

_PICTURES = {"responses": {200: BINARY, 202: {"description": "Not ready yet. Ask again."}}}
MAX_PICTURES = 100  # In one answer.
THUMBNAIL_CACHE_S = 3600


class EpisodeOut(Schema):
    id: int
    robot: Annotated[
        str | None, Field(description="Null if it was imported or made by the worker.")
    ]
    task: str
    kind: Kind
    source: Episode.Source
    steps: int
    supervisor_steps: Annotated[
        int, Field(description="The steps that a person or a script drove.")
    ]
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
    failed_requests: Annotated[int, Field(description="Requests to be shown a start that failed.")]
    checkpoint: str = Field("", description="The checkpoint of the lab's own policy, if one acted.")
    corrected_steps: int = Field(0, description="The steps on which that policy was corrected.")
    trim_start: int = Field(0, description="The first step that training and exports take.")
    trim_stop: int | None = Field(None, description="The step after their last. Null is the end.")
    is_reviewed: bool = False
    flags: list[Flag] = Field([], description="How it stands out from episodes like it.")

    @staticmethod
    def resolve_flags(episode: Episode) -> list[str]:
        return episode.flags.split()

    @staticmethod
    def resolve_robot(episode: Episode) -> str | None:
        return episode.robot.name if episode.robot else None

    @staticmethod
    def resolve_supervisors(episode: Episode) -> list[str]:
        return [user.username for user in episode.supervisors.all()]


class EpisodePatch(Input):
    is_excluded: StrictBool = UNSET
    excluded_interventions: list[StrictInt] = Field(UNSET, description="Numbered from 0.")
    trim_start: StrictInt = Field(UNSET, description="The first step to keep, from 0.")
    trim_stop: StrictInt = Field(UNSET, description="The step after the last to keep.")
    is_reviewed: StrictBool = UNSET


class Verdict(Input):
    success: StrictBool


def with_names(episodes: QuerySet[Episode]) -> QuerySet[Episode]:
    """Fetch the robots and supervisors too, in two queries for any number of episodes."""
    return episodes.select_related("robot").prefetch_related("supervisors")


@router.get("episodes", response=list[EpisodeOut])
@paginate
def list_episodes(request: HttpRequest, filters: Query[EpisodeFilter]) -> QuerySet[Episode]:
    """List the episodes that match the filters, oldest first."""
    return with_names(filters.episodes())


@router.get("episodes.csv", openapi_extra=spreadsheet.OPENAPI)
def download_episodes(request: HttpRequest, filters: Query[EpisodeFilter]) -> HttpResponse:
    """Download the episodes that match the filters as a table."""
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
    response={200: EpisodeOut, 201: EpisodeOut, 204: None},
    auth=RobotToken(),
    throttle=UploadRate(),
    openapi_extra={"requestBody": BINARY},
)
def upload_episode(request: HttpRequest) -> Status[Episode | None]:
    """Upload a whole episode of up to 16 MB. Robots only.

    The same bytes again answer 200, or 204 if the episode has been deleted and purged since.
    """
    journal, is_new = receiving.receive_unnamed(signed_in_robot(request), request.read())
    return Status(201 if is_new else 200 if journal.episode else 204, journal.episode)


@router.get("episodes/{int:episode_id}", response=EpisodeOut)
def get_episode(request: HttpRequest, episode_id: int) -> Episode:
    """Return one episode's counts, and what reviewers decided about it."""
    return get_object_or_404(Episode, pk=episode_id)


@router.patch("episodes/{int:episode_id}", response=EpisodeOut)
def change_episode(request: HttpRequest, episode_id: int, patch: EpisodePatch) -> Episode:
    """Exclude or trim an episode, which retrains its task from random weights.

    Administrators only, except that a supervisor may give `is_reviewed`.
    """
    editing.apply(caller(request), _only(episode_id), editing.Edit(**patch.model_dump()))
    return get_episode(request, episode_id)


@router.delete("episodes/{int:episode_id}", response=DeletionOut)
def delete_episode(request: HttpRequest, episode_id: int) -> Deletion:
    """Delete an episode. It can be restored until it is purged. Administrators only."""
    return deletion.delete_episodes(administrator(request), _only(episode_id))


@router.post("episodes/{int:episode_id}/verdict", response=EpisodeOut)
def mark_episode(request: HttpRequest, episode_id: int, verdict: Verdict) -> Episode:
    """Mark an episode that its environment did not judge, or correct a mark. Supervisors only."""
    editing.apply(caller(request), _only(episode_id), editing.Edit(success=verdict.success))
    return get_episode(request, episode_id)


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
    """Return the episode's sentence, the parts of its observation, and its replay's cameras."""
    return contents.of(get_episode(request, episode_id))


@router.get("episodes/{int:episode_id}/timeline", response=timeline.Timeline)
def get_timeline(request: HttpRequest, episode_id: int) -> HttpResponse:
    """Return who drove at each step, the scores there, and the interventions."""
    return HttpResponse(timeline.as_json(get_episode(request, episode_id)), "application/json")


@router.get("episodes/{int:episode_id}/overview", response=previews.Overview)
def get_overview(request: HttpRequest, episode_id: int) -> previews.Overview:
    """Return the episode's cameras, its interventions, and thinned traces of its numbers."""
    return previews.overview(get_episode(request, episode_id))


@router.get("episodes/{int:episode_id}/film", openapi_extra=_PICTURES)
def download_film(request: HttpRequest, episode_id: int) -> HttpResponseBase:
    """Download a JPEG of the main camera at every step, each after its length.

    A length is 4 big-endian bytes. The answer is 202 until the worker has drawn them.
    """
    name = replay_frames.stored_name(get_episode(request, episode_id))
    return _once_ready(None) if name is None else stream(name)


@router.get("episodes/{int:episode_id}/pictures", openapi_extra=_PICTURES)
def download_pictures(
    request: HttpRequest,
    episode_id: int,
    start: int = Query(0, ge=0, lt=2**31),  # type: ignore[type-arg]
    count: int = Query(MAX_PICTURES, ge=1, le=MAX_PICTURES),  # type: ignore[type-arg]
    camera: str | None = None,
) -> HttpResponse:
    """Download up to `count` JPEGs from the step `start` on, each after its 4-byte length.

    `camera` names one of those that `/parts` lists. By default it is the first.
    """
    row = get_episode(request, episode_id)
    found = contents.of(row)
    chosen, stop = found.find_camera(camera), start + count
    if chosen.is_recorded:
        return _once_ready(decoding.frames(row, found.part_of(chosen), range(start, stop)))
    return _once_ready(replay_frames.excerpt(row, found.cameras.index(chosen), start, stop))


@router.get("episodes/{int:episode_id}/preview", openapi_extra=_PICTURES)
def download_preview(
    request: HttpRequest, episode_id: int, camera: str | None = None
) -> HttpResponse:
    """Download a JPEG of each step that `/overview` lists, in the form that `/pictures` has."""
    return _once_ready(previews.frames(get_episode(request, episode_id), camera))


@router.get("episodes/{int:episode_id}/thumbnail", openapi_extra=_PICTURES)
def download_thumbnail(request: HttpRequest, episode_id: int) -> HttpResponse:
    """Download a small JPEG of the last step, or of the actions if there are no pictures."""
    response = _once_ready(
        jpeg := previews.thumbnail(get_episode(request, episode_id)), "image/jpeg"
    )
    if jpeg:
        patch_cache_control(response, private=True, max_age=THUMBNAIL_CACHE_S)
    return response


def _only(episode_id: int) -> QuerySet[Episode]:
    return Episode.objects.filter(pk=get_object_or_404(Episode, pk=episode_id).pk)


def _once_ready(content: bytes | None, kind: str = "application/octet-stream") -> HttpResponse:
    if content is None:
        return HttpResponse(status=202, headers={"Retry-After": "1"})
    return HttpResponse(content, kind)
