from django.db import migrations, models

import thriftyweb.experiments.models


class Migration(migrations.Migration):
    dependencies = [
        ("experiments", "0001_initial"),
    ]

    operations = [
        migrations.AlterField(
            model_name="experiment",
            name="task",
            field=models.CharField(
                choices=thriftyweb.experiments.models.simulated_tasks,
                default="peg_insertion",
                max_length=100,
            ),
        ),
    ]
