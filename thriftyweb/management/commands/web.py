import logging
from typing import Any

from django.conf import settings
from django.core.management.base import CommandParser

from thriftyweb.launcher import installation
from thriftyweb.launcher.listener import listen
from thriftyweb.launcher.web import serve
from thriftyweb.management.base import ThriftyCommand, add_address_arguments

logger = logging.getLogger(__name__)


class Command(ThriftyCommand):
    help = "Run one web process. Any number can share DATABASE_URL and REDIS_URL."

    def add_arguments(self, parser: CommandParser) -> None:
        add_address_arguments(parser)

    def handle(self, *args: Any, **options: Any) -> None:
        listener = listen(options["host"], options["port"])
        with installation.web_lock():
            installation.prepare()
            settings.ALLOWED_HOSTS.append(listener.url_host)
            logger.info("Serving at %s", listener.url)
            serve(listener.socket)
