from typing import Any

from django.db import migrations

from thriftyweb.jobs.migrations._moving import add_job_field, attach_jobs, job_for, remove_fields


def move_jobs(apps: Any, editor: Any) -> None:
    def of_training(old: Any) -> Any:
        job = job_for(apps, old, kind=old.queue, task=old.task, error=old.error)
        if old.state == "merged":
            job.state, job.error = "cancelled", "A newer job took its place after a restart."
        return job

    def of_transfer(old: Any) -> Any:
        fields = {"error" if old.state == "failed" else "report": old.report}
        fields |= {"task": old.options.get("task") or "", "title": old.name}
        return job_for(apps, old, kind=old.direction, user_id=old.user_id, **fields)

    alias = editor.connection.alias
    old_jobs = apps.get_model("training", "Job").objects.using(alias).order_by("pk")
    new_jobs = apps.get_model("jobs", "Job").objects.using(alias)
    new_jobs.bulk_create(map(of_training, old_jobs), batch_size=500)
    transfers = apps.get_model("training", "Transfer").objects.using(alias)
    attach_jobs(editor, ((row, of_transfer(row)) for row in transfers.exclude(state="uploading")))


class Migration(migrations.Migration):
    dependencies = [("jobs", "0001_initial"), ("training", "0008_review_and_deletion")]

    operations = [
        add_job_field("transfer"),
        migrations.RunPython(move_jobs),
        *remove_fields("transfer", "report"),
        migrations.DeleteModel("Job"),
    ]
