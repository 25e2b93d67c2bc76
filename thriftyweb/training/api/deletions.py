"""Routes that delete many episodes at once, and list, restore and purge what was deleted."""

from datetime import datetime

from django.db.models import QuerySet
from django.http import HttpRequest
from django.shortcuts import get_object_or_404
from ninja import Field, Router, Schema
from ninja.pagination import paginate
from pydantic import StrictBool

from thriftyweb.accounts.rights import administrator
from thriftyweb.training import deletion
from thriftyweb.training.episodes.episode_filter import Selection
from thriftyweb.training.models.deletions import Deletion

router = Router(tags=["deletions"])


class DeletionOut(Schema):
    id: int
    kind: Deletion.Kind
    description: str
    username: str
    created_at: datetime
    purged_at: datetime = Field(description="It can be restored until then.")
    is_purging: bool = Field(description="If true, it is too late to restore it.")


class DeletionIn(Selection):
    retrain: StrictBool = Field(
        True, description="Whether a task that learnt from them trains again from random weights."
    )


@router.get("deletions", response=list[DeletionOut])
@paginate
def list_deletions(request: HttpRequest) -> QuerySet[Deletion]:
    """List what has been deleted and not yet purged, newest first."""
    return Deletion.objects.all()


@router.post("deletions", response={201: DeletionOut})
def delete_episodes(request: HttpRequest, body: DeletionIn) -> Deletion:
    """Delete episodes, so that they can be restored together. Administrators only."""
    return deletion.delete_episodes(administrator(request), body.chosen(), body.retrain)


@router.post("deletions/{int:deletion_id}/restore", response={204: None})
def restore(request: HttpRequest, deletion_id: int) -> None:
    """Bring back all that this deletion removed. Administrators only."""
    deletion.restore(administrator(request), get_object_or_404(Deletion, pk=deletion_id))


@router.delete("deletions/{int:deletion_id}", response={202: None})
def purge(request: HttpRequest, deletion_id: int) -> None:
    """Have the worker erase the rows and files now. This cannot be undone. Administrators only."""
    deletion.purge_soon(administrator(request), get_object_or_404(Deletion, pk=deletion_id))
