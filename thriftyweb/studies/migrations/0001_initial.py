import django.core.validators
import django.db.models.deletion
import django.utils.timezone
from django.db import migrations, models

import thriftyweb.experiments.models
import thriftyweb.fleet.alpha
import thriftyweb.studies.models


class Migration(migrations.Migration):
    initial = True

    dependencies = []

    operations = [
        migrations.CreateModel(
            name="Station",
            fields=[
                (
                    "id",
                    models.BigAutoField(
                        auto_created=True, primary_key=True, serialize=False, verbose_name="ID"
                    ),
                ),
                ("token_hash", models.CharField(max_length=64, unique=True)),
                ("created_at", models.DateTimeField(default=django.utils.timezone.now)),
            ],
        ),
        migrations.CreateModel(
            name="Study",
            fields=[
                (
                    "id",
                    models.BigAutoField(
                        auto_created=True, primary_key=True, serialize=False, verbose_name="ID"
                    ),
                ),
                (
                    "state",
                    models.CharField(
                        choices=[
                            ("queued", "Queued"),
                            ("running", "Running"),
                            ("done", "Done"),
                            ("failed", "Failed"),
                        ],
                        db_index=True,
                        default="queued",
                        max_length=16,
                    ),
                ),
                ("attempts", models.PositiveIntegerField(default=0)),
                ("stage", models.CharField(blank=True, max_length=100)),
                ("fraction", models.FloatField(default=0)),
                ("error", models.TextField(blank=True)),
                ("created_at", models.DateTimeField(default=django.utils.timezone.now)),
                ("touched_at", models.DateTimeField(default=django.utils.timezone.now)),
                ("name", models.CharField(max_length=100)),
                (
                    "consent_text",
                    models.TextField(
                        help_text="Participants agree to this first.", max_length=20000
                    ),
                ),
                (
                    "robots",
                    models.PositiveSmallIntegerField(
                        default=3,
                        validators=[
                            django.core.validators.MinValueValidator(1),
                            django.core.validators.MaxValueValidator(6),
                        ],
                    ),
                ),
                (
                    "ticks",
                    models.PositiveSmallIntegerField(
                        default=350,
                        validators=[
                            django.core.validators.MinValueValidator(1),
                            django.core.validators.MaxValueValidator(2000),
                        ],
                        verbose_name="ticks in a round",
                    ),
                ),
                (
                    "tick_s",
                    models.FloatField(
                        default=1.5,
                        validators=[
                            django.core.validators.MinValueValidator(0.05),
                            django.core.validators.MaxValueValidator(5),
                        ],
                        verbose_name="seconds in a tick while nobody drives",
                    ),
                ),
                (
                    "is_doubled",
                    models.BooleanField(default=True, verbose_name="doubled action size"),
                ),
                (
                    "is_noisy",
                    models.BooleanField(default=True, verbose_name="the paper’s action noise"),
                ),
                (
                    "has_full_tlx",
                    models.BooleanField(default=False, verbose_name="the full NASA-TLX"),
                ),
                (
                    "alpha",
                    thriftyweb.fleet.alpha.AlphaField(
                        default=0.01, verbose_name="ThriftyDAgger’s budget α"
                    ),
                ),
                (
                    "preset",
                    models.CharField(
                        choices=thriftyweb.experiments.models.preset_choices,
                        default="default",
                        max_length=32,
                    ),
                ),
                (
                    "demonstrations",
                    models.CharField(
                        choices=[
                            ("script", "New ones by the script"),
                            ("stored", "Those stored for the task"),
                        ],
                        default="script",
                        max_length=16,
                    ),
                ),
                ("episode_ids", models.JSONField(blank=True, default=list)),
                (
                    "seed",
                    models.PositiveIntegerField(
                        default=0, validators=[django.core.validators.MaxValueValidator(2147483647)]
                    ),
                ),
                ("is_open", models.BooleanField(default=True)),
                ("withdrawals", models.PositiveIntegerField(default=0)),
            ],
            options={
                "ordering": ("pk",),
                "abstract": False,
            },
        ),
        migrations.CreateModel(
            name="Participant",
            fields=[
                (
                    "id",
                    models.BigAutoField(
                        auto_created=True, primary_key=True, serialize=False, verbose_name="ID"
                    ),
                ),
                (
                    "code",
                    models.CharField(
                        default=thriftyweb.studies.models.new_code, max_length=8, unique=True
                    ),
                ),
                ("link_hash", models.CharField(max_length=64, unique=True)),
                ("seat", models.PositiveIntegerField(null=True)),
                ("position", models.PositiveSmallIntegerField(default=0)),
                ("game", models.JSONField(null=True)),
                ("answers", models.JSONField(default=dict)),
                ("consented_at", models.DateTimeField(null=True)),
                ("finished_at", models.DateTimeField(null=True)),
                (
                    "study",
                    models.ForeignKey(
                        on_delete=django.db.models.deletion.CASCADE,
                        related_name="participants",
                        to="studies.study",
                    ),
                ),
            ],
            options={
                "ordering": ("pk",),
            },
        ),
        migrations.CreateModel(
            name="Condition",
            fields=[
                (
                    "id",
                    models.BigAutoField(
                        auto_created=True, primary_key=True, serialize=False, verbose_name="ID"
                    ),
                ),
                ("algorithm", models.CharField(max_length=32)),
                ("file", models.FileField(blank=True, max_length=255, upload_to="")),
                (
                    "study",
                    models.ForeignKey(
                        on_delete=django.db.models.deletion.CASCADE,
                        related_name="conditions",
                        to="studies.study",
                    ),
                ),
            ],
            options={
                "ordering": ("pk",),
            },
        ),
        migrations.CreateModel(
            name="Trial",
            fields=[
                (
                    "id",
                    models.BigAutoField(
                        auto_created=True, primary_key=True, serialize=False, verbose_name="ID"
                    ),
                ),
                ("round", models.PositiveSmallIntegerField()),
                ("seed", models.PositiveIntegerField()),
                ("inputs", models.JSONField(default=list)),
                ("ticks", models.PositiveIntegerField(default=0)),
                ("robots", models.JSONField(default=list)),
                ("pairs", models.PositiveIntegerField(default=0)),
                ("human_s", models.FloatField(default=0)),
                ("total_s", models.FloatField(default=0)),
                ("delays_ms", models.JSONField(default=list)),
                ("breaks", models.PositiveIntegerField(default=0)),
                ("finished_at", models.DateTimeField(null=True)),
                (
                    "condition",
                    models.ForeignKey(
                        on_delete=django.db.models.deletion.CASCADE, to="studies.condition"
                    ),
                ),
                (
                    "participant",
                    models.ForeignKey(
                        on_delete=django.db.models.deletion.CASCADE,
                        related_name="trials",
                        to="studies.participant",
                    ),
                ),
            ],
            options={
                "ordering": ("pk",),
            },
        ),
        migrations.AddConstraint(
            model_name="participant",
            constraint=models.UniqueConstraint(fields=("study", "seat"), name="one_to_a_seat"),
        ),
    ]
