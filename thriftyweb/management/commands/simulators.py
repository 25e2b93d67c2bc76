import signal
import threading
from contextlib import closing
from typing import Any

from django.core.management.base import CommandParser

from robots.agent.server import Server
from thriftyweb.launcher import installation
from thriftyweb.launcher.simulator_host import DEFAULT_CAPACITY, Host
from thriftyweb.management.base import ThriftyCommand, between

CHECK_S = 0.2


class Command(ThriftyCommand):
    help = "Run the simulated robots that are added in the browser. `up` does this by itself."

    def add_arguments(self, parser: CommandParser) -> None:
        parser.add_argument(
            "--server", required=True, metavar="URL", help="the address that the robots dial"
        )
        parser.add_argument(
            "--robots",
            type=between(1, 1000),
            default=DEFAULT_CAPACITY,
            help="the most that run here at once; default: %(default)s",
        )

    def handle(self, *args: Any, **options: Any) -> None:
        url = Server(options["server"], token="").url  # This refuses a malformed address.
        installation.prepare()
        stopping = threading.Event()
        for number in (signal.SIGINT, signal.SIGTERM):
            signal.signal(number, lambda *_: stopping.set())
        with closing(Host(url, capacity=options["robots"])) as host:
            self.stdout.write(f"Running up to {options['robots']} simulated robots for {url}.")
            while not stopping.wait(CHECK_S):
                host.keep_running()
