from django.db import migrations, models

import thriftyweb.experiments.models


class Migration(migrations.Migration):
    dependencies = [
        ("experiments", "0002_simulated_tasks"),
    ]

    operations = [
        migrations.AlterField(
            model_name="experiment",
            name="algorithm",
            field=models.CharField(
                choices=thriftyweb.experiments.models.algorithm_choices,
                default="thrifty",
                max_length=32,
            ),
        ),
    ]
