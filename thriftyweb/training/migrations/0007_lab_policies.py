from django.db import migrations, models


class Migration(migrations.Migration):
    dependencies = [
        ("training", "0006_failed_requests"),
    ]

    operations = [
        migrations.AddField(
            model_name="episode",
            name="checkpoint",
            field=models.CharField(blank=True, default="", max_length=100),
        ),
        migrations.AddField(
            model_name="episode",
            name="corrected_steps",
            field=models.PositiveIntegerField(default=0),
        ),
        migrations.AddField(
            model_name="policyversion",
            name="checkpoint",
            field=models.CharField(blank=True, default="", max_length=100),
        ),
        migrations.AddField(
            model_name="policyversion",
            name="has_correction",
            field=models.BooleanField(default=False),
        ),
        migrations.AddIndex(
            model_name="episode",
            index=models.Index(
                condition=models.Q(("checkpoint", ""), _negated=True),
                fields=["task", "checkpoint"],
                name="of_a_lab",
            ),
        ),
    ]
