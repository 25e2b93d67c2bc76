"""Helps the migrations of other apps move the state of their rows into the table of jobs."""

from collections.abc import Iterable
from typing import Any

from django.db import migrations, models

PROGRESS_FIELDS = ("state", "attempts", "stage", "fraction")


def add_job_field(model: str) -> migrations.AddField:
    field: Any = models.OneToOneField(
        editable=False, null=True, on_delete=models.PROTECT, to="jobs.job"
    )
    return migrations.AddField(model_name=model, name="job", field=field)


def remove_fields(model: str, *names: str) -> list[migrations.RemoveField]:
    return [migrations.RemoveField(model, name) for name in (*PROGRESS_FIELDS, *names)]


def job_for(apps: Any, row: Any, **fields: Any) -> Any:
    """Return an unsaved job in the row's state. One that is unfinished gets all its attempts."""
    copied = {name: getattr(row, name) for name in (*PROGRESS_FIELDS, "created_at", "touched_at")}
    if row.state in ("queued", "running"):
        copied["attempts"] = 0
    return apps.get_model("jobs", "Job")(**copied | fields)


def attach_jobs(editor: Any, rows_and_jobs: Iterable[tuple[Any, Any]]) -> None:
    for row, job in rows_and_jobs:
        job.subject = row.pk
        job.save(using=editor.connection.alias)
        row.job_id = job.pk
        row.save(update_fields=["job"])
    if editor.connection.vendor == "postgresql":  # It alters no table while checks are put off.
        editor.connection.check_constraints()
