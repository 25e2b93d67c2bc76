from datetime import datetime
from typing import Annotated, Any

from django.db.models import QuerySet
from django.http import HttpRequest, HttpResponse
from django.shortcuts import get_object_or_404
from ninja import Field, Router, Schema
from ninja.pagination import paginate

from robots.tasks import DEFAULT_TASK
from thrifty.algorithms import Algorithm
from thriftyweb import spreadsheet
from thriftyweb.accounts.rights import administrator
from thriftyweb.api_types import Alpha, Input
from thriftyweb.experiments import runs
from thriftyweb.experiments.models import Experiment
from thriftyweb.fleet.models import DEFAULT_ALPHA
from thriftyweb.jobs.models import UNFINISHED

router = Router(tags=["experiments"])

SETTINGS = ("task", "algorithm", "preset", "demonstrations", "alpha", "seed", "steps")
FIGURES = (
    "auto_successes",
    "auto_episodes",
    "aided_successes",
    "aided_episodes",
    "interventions",
    "supervisor_actions",
    "robot_actions",
    "request_rate",
    "risk_auroc",
    "wall_s",
    "supervisor",
)


class NewExperiment(Input):
    task: str = DEFAULT_TASK
    algorithm: Algorithm = Algorithm.THRIFTY
    preset: str = "default"
    demonstrations: Experiment.Demonstrations = Experiment.Demonstrations.SCRIPT
    alpha: Alpha = DEFAULT_ALPHA
    seed: int = Field(0, strict=True)
    steps: int | None = Field(
        None, strict=True, description="Online steps, or null for the preset's."
    )


class ExperimentOut(Schema):
    id: int
    task: str
    algorithm: Algorithm
    preset: str
    demonstrations: Experiment.Demonstrations
    alpha: float
    seed: int
    steps: int | None
    job_id: Annotated[int | None, Field(description="The job that runs it.")]
    state: Experiment.State
    stage: str
    fraction: Annotated[float, Field(description="The share of `stage` that is done, 0 to 1.")]
    error: str
    created_at: datetime
    result: Annotated[dict[str, Any] | None, Field(description="Its result.json, once it is done.")]


class ExperimentDetail(ExperimentOut):
    curve: Annotated[dict[str, list[float]] | None, Field(description="Its curve.csv, by column.")]


@router.get("experiments", response=list[ExperimentOut])
@paginate
def list_experiments(request: HttpRequest, unfinished: bool = False) -> QuerySet[Experiment]:
    """List experiments, oldest first. `unfinished` chooses those that are queued or running."""
    rows = Experiment.objects.defer("curve")
    return rows.filter(job__state__in=UNFINISHED) if unfinished else rows


@router.post("experiments", response={201: ExperimentOut})
def start_experiment(request: HttpRequest, new: NewExperiment) -> Experiment:
    """Queue an experiment, in which a script supervises the robot. Administrators only."""
    run = Experiment(**new.model_dump(mode="json"))
    runs.start(administrator(request), run)
    return run


@router.get("experiments.csv", openapi_extra=spreadsheet.OPENAPI)
def download_experiments(request: HttpRequest) -> HttpResponse:
    """Download the settings and the results of every experiment, as a spreadsheet."""
    plain = ("id", *SETTINGS, "state")
    rows = (
        {name: getattr(run, name) for name in plain}
        | {name: (run.result or {}).get(name) for name in FIGURES}
        for run in Experiment.objects.defer("curve").iterator()
    )
    return spreadsheet.csv_download("experiments", plain + FIGURES, rows)


@router.get("experiments/{int:run_id}", response=ExperimentDetail)
def get_experiment(request: HttpRequest, run_id: int) -> Experiment:
    """Return one experiment, with its learning curve once it is done."""
    return get_object_or_404(Experiment, pk=run_id)


@router.delete("experiments/{int:run_id}", response={204: None})
def delete_experiment(request: HttpRequest, run_id: int) -> None:
    """Delete an experiment, and stop it if it is running. Administrators only."""
    runs.delete(administrator(request), get_experiment(request, run_id))
