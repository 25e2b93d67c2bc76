from datetime import datetime
from typing import Annotated, Any

from django.db.models import Exists, OuterRef, Q, QuerySet
from django.http import HttpRequest, HttpResponse, HttpResponseBase
from django.shortcuts import get_object_or_404
from ninja import Field, Router, Schema
from ninja.errors import HttpError
from ninja.pagination import paginate
from pydantic import StrictBool

from thrifty.errors import ThriftyError
from thriftyweb import spreadsheet
from thriftyweb.accounts.api_auth import PEOPLE
from thriftyweb.accounts.rights import administrator
from thriftyweb.api_types import Input
from thriftyweb.fleet.api_auth import RobotToken, calling_robot
from thriftyweb.training import curation, deletion
from thriftyweb.training.api.deletions import DeletionOut
from thriftyweb.training.api.files import BINARY, stream
from thriftyweb.training.models import PolicyVersion, TaskState
from thriftyweb.training.models.deletions import Deletion
from thriftyweb.training.policies import compatibility, versions
from thriftyweb.training.tasks import catalog

router = Router(tags=["policies"])

_NOT_IN_CSV = ("has_weights", "data", "losses", "settings", "view", "remark")
_LAST_IN_CSV = ("checkpoint", "has_correction")  # So that earlier columns keep their places.
LOSSES = ("policy", "policy_held_out", "critic")


class PolicyOut(Schema):
    task: str
    version: int
    status: PolicyVersion.Status
    verdict: Annotated[str, Field(description="Why it was held back or rolled back.")]
    is_pinned: bool
    has_weights: Annotated[bool, Field(description="False once its weights were too old to keep.")]
    evaluation_successes: Annotated[
        int | None, Field(description="The evaluation episodes that succeeded with no help.")
    ]
    evaluation_episodes: int | None
    based_on: Annotated[int | None, Field(description="Null if it began from random weights.")]
    supervisor_steps: Annotated[
        int, Field(description="The supervisor steps that it was trained on.")
    ]
    last_episode_id: Annotated[int, Field(description="The newest episode when its job began.")]
    created_at: datetime
    view: Annotated[
        dict[str, Any] | None,
        Field(description="The parts that it sees, and its encoder. Null: the plain observation."),
    ]
    remark: Annotated[str, Field(description="Why it sees less than was recorded or asked for.")]
    data: dict[str, int]
    losses: dict[str, float]
    settings: dict[str, Any]
    checkpoint: str = Field("", description="The lab's own policy that it is calibrated for.")
    has_correction: bool = Field(False, description="Whether it corrects that checkpoint.")


class PolicyPatch(Input):
    is_pinned: StrictBool


class TaskOut(Schema):
    task: str
    version_in_use: Annotated[
        int | None, Field(description="The version that training robots run.")
    ]
    pinned_version: int | None


@router.get("policies", response=list[PolicyOut])
@paginate
def list_policies(request: HttpRequest, task: str | None = None) -> QuerySet[PolicyVersion]:
    """List the policy versions of one task or of all, oldest first."""
    return _policies(task)


@router.get("policies.csv", openapi_extra=spreadsheet.OPENAPI)
def download_policies(request: HttpRequest, task: str | None = None) -> HttpResponse:
    """Download the policy versions as a table."""
    plain = [name for name in PolicyOut.model_fields if name not in _NOT_IN_CSV]
    columns = [name for name in plain if name not in _LAST_IN_CSV]
    columns += [*(f"{name}_loss" for name in LOSSES), *_LAST_IN_CSV]
    rows = (
        row | {f"{name}_loss": row["losses"].get(name) for name in LOSSES}
        for row in _policies(task).values("losses", *plain).iterator()
    )
    return spreadsheet.csv_download("policies", columns, rows)


@router.get("policies/{path:task}/{int:version}", response=PolicyOut)
def get_policy(request: HttpRequest, task: str, version: int) -> PolicyVersion:
    """Return one version's status, evaluation, data and settings."""
    return get_object_or_404(_policies(task), version=version)


@router.patch("policies/{path:task}/{int:version}", response=PolicyOut)
def pin_policy(request: HttpRequest, task: str, version: int, patch: PolicyPatch) -> PolicyVersion:
    """Keep training robots on this version while training goes on. Administrators only."""
    curation.set_pinned(administrator(request), get_policy(request, task, version), patch.is_pinned)
    return get_policy(request, task, version)


@router.delete("policies/{path:task}/{int:version}", response=DeletionOut)
def delete_policy(request: HttpRequest, task: str, version: int) -> Deletion:
    """Delete a version that is not in use. It can be restored for a time. Administrators only."""
    return deletion.delete_version(administrator(request), get_policy(request, task, version))


@router.post("policies/{path:task}/{int:version}/rollback", response=PolicyOut)
def roll_back(request: HttpRequest, task: str, version: int) -> PolicyVersion:
    """Have both the robots and training go on from this version. Administrators only."""
    curation.roll_back(administrator(request), get_policy(request, task, version))
    return get_policy(request, task, version)


@router.get(
    "policies/{path:task}/{int:version}/weights",
    auth=[RobotToken(), *PEOPLE],
    openapi_extra={"responses": {200: BINARY}},
)
def download_policy(
    request: HttpRequest, task: str, version: int, format: int = 1
) -> HttpResponseBase:
    """Return the policy as safetensors. A robot may fetch those of its own task.

    `format` is the newest policy format that the caller can load. With 1, a version in format 2
    gives its second policy, for robots of release 0.1.0, if it has one.
    """
    if (robot := calling_robot(request)) and robot.task != task:
        raise HttpError(403, f"{robot} works on {robot.task}.")
    (policy := get_policy(request, task, version)).check_weights()
    own = compatibility.own_task(robot) if robot and not policy.view else None
    if own and not compatibility.shares_plain(catalog.known_task(task), own):
        raise ThriftyError(f"{policy} takes its observation in another form than {robot} gives it.")
    file = policy.plain_file if format < 2 and policy.plain_file else policy.file
    return stream(file.name or "", f"policy-{version}.safetensors")


# Last, since a Gymnasium name can hold a slash.
@router.get("policies/{path:task}", response=TaskOut)
def get_version_in_use(request: HttpRequest, task: str) -> dict[str, object]:
    """Return the version that the task's training robots run."""
    if not PolicyVersion.newest(task):
        raise HttpError(404, f"There is no policy for {task!r}.")
    pinned = TaskState.of(task).pinned_version
    return {"task": task, "version_in_use": versions.in_use(task), "pinned_version": pinned}


def _policies(task: str | None) -> QuerySet[PolicyVersion]:
    pins = TaskState.objects.filter(task=OuterRef("task"), pinned_version=OuterRef("version"))
    policies = PolicyVersion.objects.annotate(is_pinned=Exists(pins), has_weights=~Q(file=""))
    return policies.filter(task=task) if task else policies
