"""What the commands that run a robot share."""

import signal
import threading

from django.conf import settings
from django.core.management.base import CommandParser

from robots.agent.agent import Agent
from robots.agent.continuous import DEFAULT_RATE_HZ
from robots.agent.server import Server
from thriftyweb.management.base import between, server_from

JOURNALS = settings.THRIFTY_HOME / "journals"


def add_rate_argument(parser: CommandParser, meaning: str) -> None:
    text = f"{meaning}; default: %(default)s"
    parser.add_argument("--rate", type=between(0.1, 100.0), default=DEFAULT_RATE_HZ, help=text)


def robot_server(url: str) -> Server:
    advice = "`thriftyweb add_robot NAME --task TASK` on the server makes one."
    return server_from(url, "THRIFTY_ROBOT_TOKEN", advice)


def run_until_stopped(agent: Agent) -> None:
    for number in (signal.SIGINT, signal.SIGTERM):
        # From a thread, as the handler may interrupt code that holds the link's lock.
        signal.signal(number, lambda *_: threading.Thread(target=agent.stop).start())
    agent.run()
