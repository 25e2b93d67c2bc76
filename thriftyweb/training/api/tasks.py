from typing import Annotated

from django.core.files.storage import default_storage
from django.http import HttpRequest, HttpResponseBase
from ninja import Field, Router, Schema
from ninja.errors import HttpError

from robots.tasks.spec import ActionKind, Task
from thrifty.parts import PartKind
from thrifty.view import PRETRAINED
from thriftyweb.accounts.api_auth import PEOPLE
from thriftyweb.accounts.rights import administrator
from thriftyweb.api_types import UNSET, Input
from thriftyweb.fleet.api_auth import RobotToken
from thriftyweb.training import deletion, store
from thriftyweb.training.api.deletions import DeletionOut
from thriftyweb.training.api.files import BINARY, stream
from thriftyweb.training.models import TaskState
from thriftyweb.training.models.deletions import Deletion
from thriftyweb.training.tasks import catalog, inputs

router = Router(tags=["tasks"])

Inputs = Annotated[
    list[str], Field(description="The parts that the policy sees. Empty: the default.")
]
Encoder = Annotated[str, Field(description="What its cameras go through. Empty: the default.")]


class PartOut(Schema):
    name: str
    kind: PartKind
    shape: list[int]
    dtype: str
    names: Annotated[list[str], Field(description="The names of its columns, if they are known.")]


class ActionColumnOut(Schema):
    name: str | None
    low: float
    high: float
    kind: ActionKind


class TaskDescriptionOut(Schema):
    name: str
    sentence: Annotated[str, Field(description="An episode may have one of its own.")]
    robot_type: str
    rate_hz: float
    parts: list[PartOut]
    action: list[ActionColumnOut]
    inputs: Inputs
    encoder: Encoder


class TaskPatch(Input):
    inputs: Inputs = UNSET
    encoder: Encoder = UNSET


@router.get("tasks/{path:task}", response=TaskDescriptionOut)
def get_task(request: HttpRequest, task: str) -> dict[str, object]:
    """Return what the task's robots observe and do, and which of it the policy sees."""
    if not (known := catalog.find_task(task)):
        is_deleted = TaskState.of(task).deletion_id
        cause = "has been deleted" if is_deleted else "has had no robot and no import yet"
        raise HttpError(404, f"{task!r:.120} {cause}.")
    state = TaskState.of(task)
    return {
        "name": known.name,
        "sentence": known.goal,
        "robot_type": known.robot_type,
        "rate_hz": known.rate_hz,
        "parts": known.parts,
        "action": action_columns(known),
        "inputs": state.inputs,
        "encoder": state.encoder,
    }


@router.patch("tasks/{path:task}", response=TaskDescriptionOut)
def choose_inputs(request: HttpRequest, task: str, patch: TaskPatch) -> dict[str, object]:
    """Choose what the policy sees, and train a new version of it. Administrators only."""
    user = administrator(request)
    get_task(request, task)
    inputs.choose(task, patch.inputs, patch.encoder, user)
    return get_task(request, task)


@router.delete("tasks/{path:task}", response=DeletionOut)
def delete_task(request: HttpRequest, task: str) -> Deletion:
    """Delete a task with its episodes and versions, and cancel its jobs. Administrators only.

    Its robots must be retired first. It can be restored until it is purged.
    """
    user = administrator(request)
    get_task(request, task)
    return deletion.delete_task(user, task)


@router.get(
    "encoders/{encoder}/weights",
    auth=[RobotToken(), *PEOPLE],
    openapi_extra={"responses": {200: BINARY}},
)
def download_encoder(request: HttpRequest, encoder: str) -> HttpResponseBase:
    """Return the weights of a pretrained encoder that some policy uses, so robots need no hub."""
    if encoder not in PRETRAINED or not default_storage.exists(name := store.encoder_file(encoder)):
        raise HttpError(404, f"No policy has been trained with an encoder named {encoder!r:.50}.")
    return stream(name, f"{encoder}.safetensors")


def action_columns(task: Task) -> list[dict[str, object]]:
    names = task.action_names or [None] * task.action_size
    kinds = task.action_kinds or ["unknown"] * task.action_size
    columns = zip(names, task.actions.low, task.actions.high, kinds, strict=True)
    return [dict(zip(("name", "low", "high", "kind"), each, strict=True)) for each in columns]
