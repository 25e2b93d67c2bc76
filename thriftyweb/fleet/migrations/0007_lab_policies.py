from django.db import migrations, models


class Migration(migrations.Migration):
    dependencies = [
        ("fleet", "0006_ceiling"),
    ]

    operations = [
        migrations.AddField(
            model_name="helprequest",
            name="fault",
            field=models.TextField(blank=True, default=""),
        ),
        migrations.AddField(
            model_name="robot",
            name="checkpoint",
            field=models.CharField(default="", editable=False, max_length=100),
        ),
    ]
