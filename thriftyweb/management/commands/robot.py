import signal
import threading
from typing import Any

from django.conf import settings
from django.core.management.base import CommandParser

from robots.agent.agent import DEFAULT_RATE_HZ, Agent
from robots.sim.gl import choose_backend
from robots.tasks import get_task
from thriftyweb.management.base import ThriftyCommand, add_task_argument, between, server_from


class Command(ThriftyCommand):
    help = "Run one more robot, from any machine. Its token is in THRIFTY_ROBOT_TOKEN."

    def add_arguments(self, parser: CommandParser) -> None:
        parser.add_argument("--server", required=True, metavar="URL")
        add_task_argument(parser)
        parser.add_argument(
            "--rate",
            type=between(0.1, 100.0),
            default=DEFAULT_RATE_HZ,
            help="steps a second when working alone; default: %(default)s",
        )

    def handle(self, *args: Any, **options: Any) -> None:
        task = get_task(options["task"])
        advice = "`thriftyweb add_robot NAME` on the server makes one."
        server = server_from(options["server"], "THRIFTY_ROBOT_TOKEN", advice)
        choose_backend()
        agent = Agent(server, task, settings.THRIFTY_HOME / "journals", options["rate"])
        for number in (signal.SIGINT, signal.SIGTERM):
            # From a thread, as the handler may interrupt code that holds the link's lock.
            signal.signal(number, lambda *_: threading.Thread(target=agent.stop).start())
        agent.run()
