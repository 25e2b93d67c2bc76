from typing import Any

from django.conf import settings
from django.core.management.base import CommandParser

from thriftyweb.accounts.models import SignInLink
from thriftyweb.launcher import installation
from thriftyweb.management.base import ThriftyCommand


class Command(ThriftyCommand):
    help = "Print a link that signs a user in once."

    def add_arguments(self, parser: CommandParser) -> None:
        parser.add_argument("username", help="the user to sign in")
        parser.add_argument(
            "--server",
            default=settings.THRIFTY_PUBLIC_URL or "http://127.0.0.1:8000",
            metavar="URL",
            help="the address at which the user reaches the server; default: %(default)s",
        )

    def handle(self, *args: Any, **options: Any) -> None:
        installation.prepare()
        path = SignInLink.issue(installation.find_user(options["username"]))
        self.stdout.write(options["server"].rstrip("/") + path)
