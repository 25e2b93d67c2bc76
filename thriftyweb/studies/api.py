"""The API of user studies. Only administrators may use it, as it holds participants' data."""

from datetime import datetime
from typing import Annotated, Any

from django.db.models import QuerySet
from django.http import HttpRequest, HttpResponse, HttpResponseBase
from django.shortcuts import get_object_or_404
from django.urls import reverse
from ninja import Field, Router, Schema
from ninja.pagination import paginate
from ninja.security import HttpBearer
from pydantic import StrictBool

from robots.study.rules import CONDITIONS
from thrifty.algorithms import Algorithm
from thriftyweb import spreadsheet
from thriftyweb.accounts.rights import administrator
from thriftyweb.api_types import UNSET, Alpha, Input, one_of
from thriftyweb.experiments.models import Experiment
from thriftyweb.studies import enrolment, preparation, results
from thriftyweb.studies.models import Condition, Station, Study
from thriftyweb.training.api.files import BINARY, stream

router = Router(tags=["studies"])


class StationToken(HttpBearer):
    def authenticate(self, request: HttpRequest, token: str) -> Station | None:
        return Station.with_token(token)


class NewStudy(Input):
    """The settings of a new study. Any that is left out is as in the ThriftyDAgger paper."""

    name: str
    consent_text: str
    conditions: list[Annotated[Algorithm, one_of(CONDITIONS)]] = list(CONDITIONS)
    robots: int = UNSET
    ticks: int = UNSET
    tick_s: float = Field(UNSET, allow_inf_nan=False)
    is_doubled: StrictBool = UNSET
    is_noisy: StrictBool = UNSET
    has_full_tlx: StrictBool = UNSET
    alpha: Alpha = UNSET
    preset: str = UNSET
    demonstrations: Experiment.Demonstrations = UNSET
    seed: int = UNSET


class StudyOut(Schema):
    id: int
    name: str
    state: Annotated[Study.State, Field(description="Of preparing its policies.")]
    stage: str
    fraction: float
    error: str
    is_open: bool
    withdrawals: int
    created_at: datetime


class StudyPatch(Input):
    is_open: StrictBool


class NewLinks(Input):
    count: int = Field(ge=1, le=preparation.MAX_PARTICIPANTS, strict=True)


class Links(Schema):
    links: list[str] = Field(description="Shown only now.")


def link_to(request: HttpRequest, secret: str) -> str:
    return request.build_absolute_uri(reverse("participate", args=[secret]))


@router.get("studies", response=list[StudyOut])
@paginate
def list_studies(request: HttpRequest) -> QuerySet[Study]:
    """List the user studies. Administrators only."""
    administrator(request)
    return Study.objects.all()


@router.post("studies", response={201: StudyOut})
def create_study(request: HttpRequest, new: NewStudy) -> Study:
    """Create a study, and queue the training of its policies. Administrators only."""
    study = Study(**new.model_dump(mode="json", exclude={"conditions"}, exclude_none=True))
    preparation.create(administrator(request), study, new.conditions)
    return study


@router.get("studies/{int:study_id}", response=StudyOut)
def get_study(request: HttpRequest, study_id: int) -> Study:
    """Return a study, with the progress of its preparation. Administrators only."""
    administrator(request)
    return get_object_or_404(Study, pk=study_id)


@router.patch("studies/{int:study_id}", response=StudyOut)
def change_study(request: HttpRequest, study_id: int, patch: StudyPatch) -> Study:
    """Open a study, or close it to all but those who have consented. Administrators only."""
    preparation.set_open(administrator(request), get_study(request, study_id), patch.is_open)
    return get_study(request, study_id)


@router.delete("studies/{int:study_id}", response={204: None})
def delete_study(request: HttpRequest, study_id: int) -> None:
    """Delete a study with all of its participants' data. Administrators only."""
    preparation.delete(administrator(request), get_study(request, study_id))


@router.post("studies/{int:study_id}/links", response={201: Links})
def make_links(request: HttpRequest, study_id: int, new: NewLinks) -> dict[str, Any]:
    """Create links for new participants, which are shown only now. Administrators only."""
    secrets = preparation.invite(administrator(request), get_study(request, study_id), new.count)
    return {"links": [link_to(request, secret) for secret in secrets]}


@router.delete("studies/{int:study_id}/participants/{code}", response={204: None})
def withdraw_participant(request: HttpRequest, study_id: int, code: str) -> None:
    """Delete the data of a participant who has asked to withdraw. Administrators only."""
    enrolment.withdraw(get_object_or_404(get_study(request, study_id).participants, code=code).pk)


@router.get("studies/{int:study_id}/results.csv", openapi_extra=spreadsheet.OPENAPI)
def download_results(request: HttpRequest, study_id: int) -> HttpResponse:
    """Download a CSV file with a row for each participant and round. Administrators only."""
    study = get_study(request, study_id)
    return spreadsheet.csv_download(
        f"study-{study_id}", results.columns(study), results.rows(study)
    )


@router.get(
    "studies/conditions/{int:condition_id}/weights",
    auth=StationToken(),
    openapi_extra={"responses": {200: BINARY}},
)
def download_weights(request: HttpRequest, condition_id: int) -> HttpResponseBase:
    """Download the policy of one of a study's conditions. Study stations only."""
    condition = get_object_or_404(Condition.objects.exclude(file=""), pk=condition_id)
    return stream(condition.file.name or "", "policy.safetensors")
