from typing import Any

from thriftyweb.launcher import installation
from thriftyweb.management.base import ThriftyCommand
from thriftyweb.studies.models import Station


class Command(ThriftyCommand):
    help = "Register a study station, and print the token that `study_station` needs."

    def handle(self, *args: Any, **options: Any) -> None:
        installation.prepare()
        self.stdout.write(Station.issue_token())
