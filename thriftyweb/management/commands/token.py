from typing import Any

from django.core.management.base import CommandParser

from thriftyweb.accounts.models import ApiToken
from thriftyweb.launcher import installation
from thriftyweb.management.base import ThriftyCommand


class Command(ThriftyCommand):
    help = "Print a new API token for a user."

    def add_arguments(self, parser: CommandParser) -> None:
        parser.add_argument("username", help="the token's owner; the first is `admin`")

    def handle(self, *args: Any, **options: Any) -> None:
        installation.prepare()
        self.stdout.write(ApiToken.issue(installation.find_user(options["username"])))
