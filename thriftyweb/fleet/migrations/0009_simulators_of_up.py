from typing import Any

from django.db import migrations


def adopt_the_robots_of_up(apps: Any, schema_editor: Any) -> None:
    database = schema_editor.connection.alias
    robots = apps.get_model("fleet", "Robot").objects.using(database).filter(is_local=True)
    for robot in robots:
        apps.get_model("fleet", "Simulator").objects.using(database).create(
            robot=robot, should_run=False, is_from_up=True
        )


class Migration(migrations.Migration):
    dependencies = [("fleet", "0008_simulators_and_webhook")]

    operations = [migrations.RunPython(adopt_the_robots_of_up, migrations.RunPython.noop)]
