"""Routes that edit many episodes at once, and undo an edit."""

from django.http import HttpRequest
from django.shortcuts import get_object_or_404
from ninja import Field, Router, Schema
from pydantic import StrictBool

from thriftyweb.accounts.rights import caller
from thriftyweb.api_types import UNSET
from thriftyweb.training.api.episodes import EpisodeOut, EpisodePatch, with_names
from thriftyweb.training.episodes import editing
from thriftyweb.training.episodes.episode_filter import Selection
from thriftyweb.training.models.episodes import Episode, EpisodeEdit

router = Router(tags=["episodes"])

MAX_RETURNED = 100


class EditIn(Selection, EpisodePatch):
    success: StrictBool = Field(UNSET, description="Mark them as successes or as failures.")
    trim_still_ends: StrictBool = Field(
        UNSET, description="Trim the steps at either end on which nothing moves."
    )


class EditOut(Schema):
    id: int | None = Field(description="For undoing it. Null if nothing had to change.")
    changed: int = Field(description="The number of episodes that changed.")
    skipped: int = Field(description="The number of episodes that the edit does not apply to.")
    cause: str = Field(description="Why the first of those was skipped.")
    episodes: list[EpisodeOut] = Field(description="The first 100 changed ones, as they are now.")


class UndoOut(Schema):
    changed: int = Field(description="The number of episodes that changed back.")
    episodes: list[EpisodeOut] = Field(description="The first 100 of them, as they are now.")


@router.post("episode-edits", response=EditOut)
def edit_episodes(request: HttpRequest, body: EditIn) -> dict[str, object]:
    """Mark, exclude or trim up to 5,000 episodes in one edit that can be undone.

    Supervisors may give `success` and `is_reviewed`. The rest is for administrators only.
    """
    edit = editing.Edit(**body.model_dump(exclude=set(Selection.model_fields)))
    result = editing.apply(caller(request), body.chosen(), edit)
    ids = [pk for *_, group in result.edit.changes for pk in group] if result.edit else []
    return _changed(ids) | {
        "id": result.edit and result.edit.pk,
        "skipped": len(result.refusals),
        "cause": next(iter(result.refusals), ""),
    }


@router.post("episode-edits/{int:edit_id}/undo", response=UndoOut)
def undo_edit(request: HttpRequest, edit_id: int) -> dict[str, object]:
    """Undo one of your edits, in each episode where those fields have not changed again."""
    return _changed(editing.undo(caller(request), get_object_or_404(EpisodeEdit, pk=edit_id)))


def _changed(ids: list[int]) -> dict[str, object]:
    first = Episode.objects.filter(pk__in=sorted(ids)[:MAX_RETURNED])
    return {"changed": len(ids), "episodes": with_names(first)}
