import django.core.validators
import django.db.models.deletion
import django.utils.timezone
from django.db import migrations, models

import thriftyweb.fleet.alpha
import thriftyweb.fleet.robot_names


class Migration(migrations.Migration):
    dependencies = [
        ("fleet", "0007_lab_policies"),
    ]

    operations = [
        migrations.CreateModel(
            name="SimulatorHost",
            fields=[
                (
                    "id",
                    models.BigAutoField(
                        auto_created=True, primary_key=True, serialize=False, verbose_name="ID"
                    ),
                ),
                ("name", models.CharField(max_length=300, unique=True)),
                ("is_up", models.BooleanField(default=False)),
                ("is_full", models.BooleanField(default=False)),
                ("seen_at", models.DateTimeField(default=django.utils.timezone.now)),
            ],
        ),
        migrations.AlterField(
            model_name="robot",
            name="alpha",
            field=thriftyweb.fleet.alpha.AlphaField(
                default=0.01,
                help_text="The share of its steps on which it may ask. 0% never asks, 100% always does.",
                verbose_name="training alpha",
            ),
        ),
        migrations.AlterField(
            model_name="robot",
            name="name",
            field=models.CharField(
                max_length=50, unique=True, validators=[thriftyweb.fleet.robot_names.validate_name]
            ),
        ),
        migrations.CreateModel(
            name="Simulator",
            fields=[
                (
                    "robot",
                    models.OneToOneField(
                        on_delete=django.db.models.deletion.CASCADE,
                        primary_key=True,
                        serialize=False,
                        to="fleet.robot",
                    ),
                ),
                ("should_run", models.BooleanField(default=True)),
                ("is_from_up", models.BooleanField(default=False)),
                ("failure", models.TextField(default="")),
                (
                    "host",
                    models.ForeignKey(
                        null=True,
                        on_delete=django.db.models.deletion.SET_NULL,
                        to="fleet.simulatorhost",
                    ),
                ),
            ],
            options={
                "ordering": ("pk",),
            },
        ),
        migrations.CreateModel(
            name="Webhook",
            fields=[
                (
                    "id",
                    models.PositiveSmallIntegerField(
                        default=1, editable=False, primary_key=True, serialize=False
                    ),
                ),
                ("url", models.CharField(max_length=1000)),
                ("site_url", models.CharField(max_length=300)),
                (
                    "patience_min",
                    models.PositiveIntegerField(
                        default=10,
                        help_text="A page that someone left open still counts as on duty.",
                        validators=[
                            django.core.validators.MinValueValidator(1),
                            django.core.validators.MaxValueValidator(1440),
                        ],
                        verbose_name="Also post when a request has waited this many minutes",
                    ),
                ),
                ("next_try_at", models.DateTimeField(default=django.utils.timezone.now)),
                ("delivered_at", models.DateTimeField(null=True)),
                ("failed_at", models.DateTimeField(null=True)),
                ("failure", models.TextField(default="")),
                (
                    "announced",
                    models.ForeignKey(
                        null=True, on_delete=django.db.models.deletion.SET_NULL, to="fleet.robot"
                    ),
                ),
            ],
        ),
    ]
