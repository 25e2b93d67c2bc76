from typing import Any

from thriftyweb.launcher import installation
from thriftyweb.management.base import ThriftyCommand
from thriftyweb.studies.models import Station


class Command(ThriftyCommand):
    help = "Print a token for `study_station`, which runs a study's robots."

    def handle(self, *args: Any, **options: Any) -> None:
        installation.prepare()
        self.stdout.write(Station.issue_token())
