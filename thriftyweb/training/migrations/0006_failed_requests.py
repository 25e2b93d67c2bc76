from django.db import migrations, models


class Migration(migrations.Migration):
    dependencies = [
        ("training", "0005_named_parts"),
    ]

    operations = [
        migrations.AddField(
            model_name="episode",
            name="failed_requests",
            field=models.PositiveIntegerField(default=0),
        ),
    ]
