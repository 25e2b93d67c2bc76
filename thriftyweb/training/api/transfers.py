from datetime import datetime
from typing import Annotated, Any

from django.db.models import QuerySet
from django.http import HttpRequest, HttpResponseBase
from django.shortcuts import get_object_or_404
from ninja import Field, Query, Router, Schema
from ninja.pagination import paginate

from thrifty.errors import ThriftyError
from thriftyweb.accounts.rights import administrator, caller
from thriftyweb.training.api.files import BINARY, UploadRate, stream
from thriftyweb.training.datasets import transfers
from thriftyweb.training.datasets.export_options import ExportOptions
from thriftyweb.training.datasets.import_options import ImportOptions, Name
from thriftyweb.training.models import Transfer
from thriftyweb.training.models.transfers import TransferState

router = Router(tags=["datasets"])


class NewImport(ImportOptions):
    name: Annotated[Name, Field(description="The name of the file, which messages use.")]
    size: int = Field(gt=0, strict=True, description="The size of the file, in bytes.")


class NewHubImport(ImportOptions):
    name: Annotated[
        Name, Field(description="Its name on the Hugging Face hub, such as lerobot/pusht.")
    ]


class ArrayOut(Schema):
    path: str
    shape: list[int]
    dtype: str
    use: Annotated[str, Field(description="What becomes of it. Empty if that is not known yet.")]


class TransferOut(Schema):
    id: int
    direction: Transfer.Direction
    state: TransferState
    username: str | None = Field(None, alias="user.username")
    name: str
    size: int
    received: Annotated[int, Field(description="The offset of an upload's next piece.")]
    job_id: Annotated[int | None, Field(description="Its job, once an upload is whole.")]
    stage: str
    fraction: Annotated[float, Field(description="The share of `stage` that is done, 0 to 1.")]
    report: Annotated[str, Field(description="What was done, or why nothing was.")]
    created_at: datetime
    is_kept: Annotated[
        bool, Field(description="Whether the import can be started again with no upload.")
    ]
    arrays: Annotated[list[ArrayOut], Field(description="What an import that is kept has found.")]
    choices: Annotated[dict[str, Any], Field(description="What an import was last started with.")]

    @staticmethod
    def resolve_is_kept(transfer: Transfer) -> bool:
        return transfers.is_kept(transfer)

    @staticmethod
    def resolve_arrays(transfer: Transfer) -> Any:
        return transfer.options.get("arrays", [])

    @staticmethod
    def resolve_choices(transfer: Transfer) -> dict[str, Any]:
        is_import = transfer.direction == Transfer.Direction.IMPORT
        return ImportOptions.stored_in(transfer.options).as_stored() if is_import else {}


@router.post("imports", response={201: TransferOut})
def start_import(request: HttpRequest, new: NewImport) -> Transfer:
    """Announce a file to import, then send it to `transfers/{id}/file`. Administrators only."""
    user = administrator(request)
    return transfers.start_upload(user, new.name, new.size, new)


@router.post("hub-imports", response={201: TransferOut})
def start_hub_import(request: HttpRequest, new: NewHubImport) -> Transfer:
    """Have the worker download a dataset from the hub and import it. Administrators only."""
    return transfers.start_download(administrator(request), new.name, new)


@router.post("transfers/{int:transfer_id}/import", response=TransferOut)
def import_again(request: HttpRequest, transfer_id: int, options: ImportOptions) -> Transfer:
    """Start an import that is kept again, with these options. Administrators only."""
    administrator(request)
    transfers.start_again(get_transfer(request, transfer_id).pk, options)
    return get_transfer(request, transfer_id)


@router.post("exports", response={201: TransferOut})
def start_export(request: HttpRequest, options: ExportOptions) -> Transfer:
    """Queue an export of episodes. Once it is done, download it from `transfers/{id}/file`."""
    return transfers.start_export(caller(request), options)


@router.get("transfers", response=list[TransferOut])
@paginate
def list_transfers(request: HttpRequest) -> QuerySet[Transfer]:
    """List your imports and exports, newest first. Administrators see everyone's."""
    return transfers.visible_to(caller(request)).select_related("user").defer("files").reverse()


@router.get("transfers/{int:transfer_id}", response=TransferOut)
def get_transfer(request: HttpRequest, transfer_id: int) -> Transfer:
    """Return one import or export, with its progress or its report."""
    return get_object_or_404(transfers.visible_to(caller(request)), pk=transfer_id)


@router.delete("transfers/{int:transfer_id}", response={204: None})
def delete_transfer(request: HttpRequest, transfer_id: int) -> None:
    """Delete an import or an export, and stop it if it is running. Imported episodes stay."""
    transfers.delete(get_transfer(request, transfer_id).pk)


@router.put(
    "transfers/{int:transfer_id}/file",
    response=TransferOut,
    throttle=UploadRate(),
    openapi_extra={"requestBody": BINARY},
)
def upload_piece(request: HttpRequest, transfer_id: int, offset: int = Query(0, ge=0)) -> Transfer:  # type: ignore[type-arg]
    """Send the next 1 to 8 MB of a file. A repeated piece adds nothing. Administrators only."""
    administrator(request)
    piece = request.read()  # `body` would keep it until the request is garbage-collected.
    transfers.add_piece(get_transfer(request, transfer_id), offset, piece)
    return get_transfer(request, transfer_id)


@router.get("transfers/{int:transfer_id}/file", openapi_extra={"responses": {200: BINARY}})
def download_export(request: HttpRequest, transfer_id: int) -> HttpResponseBase:
    """Download the file of an export that is done."""
    export = get_transfer(request, transfer_id)
    if export.direction != Transfer.Direction.EXPORT or export.state != Transfer.State.DONE:
        raise ThriftyError(f"{export} is not a finished export.")
    return stream(export.files[0], export.name)
