import django.db.models.deletion
import django.utils.timezone
from django.conf import settings
from django.db import migrations, models


class Migration(migrations.Migration):
    initial = True

    dependencies = [
        migrations.swappable_dependency(settings.AUTH_USER_MODEL),
    ]

    operations = [
        migrations.CreateModel(
            name="Job",
            fields=[
                (
                    "id",
                    models.BigAutoField(
                        auto_created=True, primary_key=True, serialize=False, verbose_name="ID"
                    ),
                ),
                (
                    "kind",
                    models.CharField(
                        choices=[
                            ("training", "Training"),
                            ("evaluation", "Evaluation"),
                            ("import", "Import"),
                            ("export", "Export"),
                            ("experiment", "Experiment"),
                            ("study", "Preparing a study"),
                            ("upload", "Storing a large episode"),
                            ("replay", "Drawing replays"),
                            ("flags", "Checking new episodes"),
                            ("expiry", "Deleting expired files"),
                            ("upkeep", "Upkeep"),
                        ],
                        max_length=16,
                    ),
                ),
                ("task", models.CharField(blank=True, max_length=100)),
                ("subject", models.BigIntegerField(default=0)),
                ("title", models.TextField(blank=True)),
                ("priority", models.BigIntegerField(default=0)),
                (
                    "state",
                    models.CharField(
                        choices=[
                            ("queued", "Queued"),
                            ("running", "Running"),
                            ("done", "Done"),
                            ("failed", "Failed"),
                            ("cancelled", "Cancelled"),
                        ],
                        db_index=True,
                        default="queued",
                        max_length=16,
                    ),
                ),
                ("attempts", models.PositiveIntegerField(default=0)),
                ("claim", models.UUIDField(null=True)),
                ("worker", models.CharField(blank=True, max_length=300)),
                ("stage", models.CharField(blank=True, max_length=100)),
                ("fraction", models.FloatField(default=0)),
                ("report", models.TextField(blank=True)),
                ("error", models.TextField(blank=True)),
                ("created_at", models.DateTimeField(default=django.utils.timezone.now)),
                ("started_at", models.DateTimeField(null=True)),
                ("touched_at", models.DateTimeField(default=django.utils.timezone.now)),
                (
                    "user",
                    models.ForeignKey(
                        null=True,
                        on_delete=django.db.models.deletion.SET_NULL,
                        to=settings.AUTH_USER_MODEL,
                    ),
                ),
            ],
            options={
                "indexes": [
                    models.Index(fields=["task", "kind", "id"], name="jobs_job_task_832666_idx")
                ],
                "constraints": [
                    models.UniqueConstraint(
                        condition=models.Q(("state__in", ("queued", "running"))),
                        fields=("kind", "task", "subject", "state"),
                        name="one_job_queued_and_one_running",
                    )
                ],
            },
        ),
    ]
