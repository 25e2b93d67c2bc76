from typing import Any

from django.db import migrations

from thriftyweb.jobs.migrations._moving import add_job_field, attach_jobs, job_for, remove_fields


def move_jobs(apps: Any, editor: Any) -> None:
    def job_of(row: Any) -> Any:
        return job_for(apps, row, kind="study", error=row.error, title=row.name)

    rows = apps.get_model("studies", "study").objects.using(editor.connection.alias)
    attach_jobs(editor, ((row, job_of(row)) for row in rows))


class Migration(migrations.Migration):
    dependencies = [("jobs", "0001_initial"), ("studies", "0002_many_machines")]

    operations = [
        add_job_field("study"),
        migrations.RunPython(move_jobs),
        *remove_fields("study", "error", "touched_at"),
    ]
