from django.db import migrations, models

import thriftyweb.fleet.models.robot


class Migration(migrations.Migration):
    dependencies = [
        ("fleet", "0005_named_parts"),
    ]

    operations = [
        migrations.AddField(
            model_name="helprequest",
            name="wants_demonstration",
            field=models.BooleanField(default=False),
        ),
        migrations.AddField(
            model_name="robot",
            name="knows_ceiling",
            field=models.BooleanField(default=True, editable=False),
        ),
        migrations.AlterField(
            model_name="robot",
            name="budget_mode",
            field=models.CharField(
                choices=[
                    ("ceiling", "Ceiling: it asks when it needs help, at most at α"),
                    ("total", "Total: it asks at α, for all reasons together"),
                    ("paper", "Paper: α for each score, with no feedback"),
                ],
                default=thriftyweb.fleet.models.robot.default_budget_mode,
                help_text="Under a ceiling, a robot that fails may also ask to be shown the whole task.",
                max_length=16,
            ),
        ),
    ]
