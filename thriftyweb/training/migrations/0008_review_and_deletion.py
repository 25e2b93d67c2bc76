from typing import Any

import django.db.models.deletion
import django.utils.timezone
from django.conf import settings
from django.db import migrations, models


def note_marks(apps: Any, schema_editor: Any) -> None:
    """Until now only the log of changes told which outcomes a person gave."""
    alias = schema_editor.connection.alias
    changes = apps.get_model("fleet", "Change").objects.using(alias)
    episodes = apps.get_model("training", "Episode").objects.using(alias)
    marks = changes.filter(robot=None, field="outcome", subject__regex=r"^Episode [0-9]+$")
    for subject in set(marks.values_list("subject", flat=True)):
        episodes.filter(pk=subject.split()[1]).update(is_marked=True)


class Migration(migrations.Migration):
    dependencies = [
        ("fleet", "0007_lab_policies"),
        ("training", "0007_lab_policies"),
        migrations.swappable_dependency(settings.AUTH_USER_MODEL),
    ]

    operations = [
        migrations.CreateModel(
            name="Deletion",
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
                            ("episodes", "Episodes"),
                            ("version", "Version"),
                            ("task", "Task"),
                        ],
                        max_length=16,
                    ),
                ),
                ("description", models.CharField(max_length=200)),
                ("username", models.CharField(max_length=150)),
                ("needs_retraining", models.BooleanField(default=True)),
                ("is_purging", models.BooleanField(default=False)),
                ("created_at", models.DateTimeField(default=django.utils.timezone.now)),
            ],
            options={
                "ordering": ("-pk",),
            },
        ),
        migrations.CreateModel(
            name="EpisodeEdit",
            fields=[
                (
                    "id",
                    models.BigAutoField(
                        auto_created=True, primary_key=True, serialize=False, verbose_name="ID"
                    ),
                ),
                ("changes", models.JSONField()),
                (
                    "created_at",
                    models.DateTimeField(db_index=True, default=django.utils.timezone.now),
                ),
            ],
        ),
        migrations.RemoveIndex(
            model_name="episode",
            name="training_ep_task_1b266b_idx",
        ),
        migrations.AddField(
            model_name="episode",
            name="flags",
            field=models.CharField(blank=True, default="", max_length=32),
        ),
        migrations.AddField(
            model_name="episode",
            name="is_marked",
            field=models.BooleanField(default=False),
        ),
        migrations.AddField(
            model_name="episode",
            name="is_reviewed",
            field=models.BooleanField(default=False),
        ),
        migrations.AddField(
            model_name="episode",
            name="motion",
            field=models.JSONField(null=True),
        ),
        migrations.AddField(
            model_name="episode",
            name="trim_start",
            field=models.PositiveIntegerField(default=0),
        ),
        migrations.AddField(
            model_name="episode",
            name="trim_stop",
            field=models.PositiveIntegerField(null=True),
        ),
        migrations.AddField(
            model_name="taskstate",
            name="last_purged_version",
            field=models.PositiveIntegerField(default=0),
        ),
        migrations.AddField(
            model_name="episode",
            name="deletion",
            field=models.ForeignKey(
                db_index=False,
                null=True,
                on_delete=django.db.models.deletion.PROTECT,
                to="training.deletion",
            ),
        ),
        migrations.AddField(
            model_name="policyversion",
            name="deletion",
            field=models.ForeignKey(
                db_index=False,
                null=True,
                on_delete=django.db.models.deletion.PROTECT,
                to="training.deletion",
            ),
        ),
        migrations.AddField(
            model_name="taskstate",
            name="deletion",
            field=models.ForeignKey(
                null=True, on_delete=django.db.models.deletion.PROTECT, to="training.deletion"
            ),
        ),
        migrations.AddIndex(
            model_name="episode",
            index=models.Index(
                fields=["task", "kind", "scripted_steps", "deletion"], name="by_kind"
            ),
        ),
        migrations.RemoveIndex(model_name="episode", name="unmarked"),
        migrations.AddIndex(
            model_name="episode",
            index=models.Index(
                fields=["outcome", "task", "deletion", "id", "kind"], name="by_outcome"
            ),
        ),
        migrations.AddIndex(
            model_name="episode",
            index=models.Index(
                fields=["task", "id", "kind", "deletion", "is_reviewed", "flags"], name="listed"
            ),
        ),
        migrations.AddIndex(
            model_name="episode",
            index=models.Index(
                condition=models.Q(("deletion__isnull", False)),
                fields=["deletion"],
                name="deleted_episodes",
            ),
        ),
        migrations.AddIndex(
            model_name="episode",
            index=models.Index(
                condition=models.Q(("motion__isnull", True)), fields=["id"], name="unmeasured"
            ),
        ),
        migrations.AddField(
            model_name="episodeedit",
            name="user",
            field=models.ForeignKey(
                on_delete=django.db.models.deletion.CASCADE, to=settings.AUTH_USER_MODEL
            ),
        ),
        migrations.RenameModel("Film", "Drawing"),
        migrations.AlterField(
            model_name="drawing",
            name="episode",
            field=models.ForeignKey(
                on_delete=django.db.models.deletion.CASCADE, to="training.episode"
            ),
        ),
        migrations.AddField(
            model_name="drawing",
            name="extent",
            field=models.CharField(
                choices=[("whole", "Whole"), ("preview", "Preview"), ("thumbnail", "Thumbnail")],
                default="whole",
                max_length=16,
            ),
        ),
        migrations.AddConstraint(
            model_name="drawing",
            constraint=models.UniqueConstraint(fields=("episode", "extent"), name="drawn_once"),
        ),
        migrations.RunPython(note_marks, migrations.RunPython.noop),
    ]
