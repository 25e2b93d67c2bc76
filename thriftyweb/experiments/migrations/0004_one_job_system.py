from typing import Any

from django.db import migrations

from thriftyweb.jobs.migrations._moving import add_job_field, attach_jobs, job_for, remove_fields


def move_jobs(apps: Any, editor: Any) -> None:
    def job_of(row: Any) -> Any:
        return job_for(
            apps,
            row,
            kind="experiment",
            error=row.error,
            task=row.task,
            title=f"{row.algorithm} on {row.task}",
        )

    rows = apps.get_model("experiments", "experiment").objects.using(editor.connection.alias)
    attach_jobs(editor, ((row, job_of(row)) for row in rows))


class Migration(migrations.Migration):
    dependencies = [("jobs", "0001_initial"), ("experiments", "0003_random_baseline")]

    operations = [
        add_job_field("experiment"),
        migrations.RunPython(move_jobs),
        *remove_fields("experiment", "error", "touched_at"),
    ]
