"""The base class and the arguments that commands share. Bad input ends in a one-line error."""

import os
import sys
from argparse import ArgumentTypeError
from collections.abc import Callable
from typing import Any, NoReturn, TypeVar

from django.core.management.base import BaseCommand, CommandError, CommandParser
from django.db import Error as DatabaseError

from robots.agent.server import Server
from robots.tasks import DEFAULT_TASK
from thrifty.errors import ThriftyError

_Number = TypeVar("_Number", int, float)


class ThriftyCommand(BaseCommand):
    """A Django command whose bad arguments and database errors end in one line."""

    requires_system_checks = ()
    suppressed_base_arguments = {
        "--version",
        "--verbosity",
        "--settings",
        "--pythonpath",
        "--traceback",
        "--no-color",
        "--force-color",
    }

    def create_parser(self, prog_name: str, subcommand: str, **kwargs: Any) -> CommandParser:
        parser = super().create_parser(prog_name, subcommand, **kwargs)

        def error(message: str) -> NoReturn:
            if not parser.called_from_command_line:
                raise CommandError(message)
            print(f"Error: {message}", file=sys.stderr)
            sys.exit(2)

        parser.error = error  # type: ignore[method-assign]
        return parser

    def execute(self, *args: Any, **options: Any) -> str | None:
        try:
            return super().execute(*args, **options)
        except DatabaseError as error:
            cause = str(error).partition("\n")[0]
            raise ThriftyError(f"The database failed: {cause}. Try `thriftyweb doctor`.") from error


def add_task_argument(parser: CommandParser) -> None:
    parser.add_argument("--task", default=DEFAULT_TASK, help="the task; default: %(default)s")


def add_server_argument(parser: CommandParser) -> None:
    parser.add_argument("--server", required=True, metavar="URL", help="the server's address")


def add_real_time_argument(parser: CommandParser) -> None:
    parser.add_argument(
        "--real-time",
        action="store_true",
        help="step at --rate whoever drives, instead of one step for each key",
    )


def add_policy_arguments(parser: CommandParser) -> None:
    parser.add_argument(
        "--policy",
        metavar="SPEC",
        help="act with your own policy: python:MODULE:NAME, lerobot:FOLDER or openpi:URL",
    )
    parser.add_argument(
        "--policy-timeout",
        type=between(0.01, 3600.0),
        metavar="SECONDS",
        help="the robot asks for help if your policy takes longer; default: 5",
    )


def add_address_arguments(parser: CommandParser) -> None:
    parser.add_argument(
        "--port",
        type=between(0, 65535),
        default=8000,
        help="the port to listen on, or 0 for any free one; default: %(default)s",
    )
    parser.add_argument(
        "--host",
        default="127.0.0.1",
        help="the address to listen on, or 0.0.0.0 for all; default: this machine only",
    )


def between(lowest: _Number, highest: _Number) -> Callable[[str], _Number]:
    """Return an argument type for a number within these bounds, and of the bounds' type."""

    def parse(text: str) -> _Number:
        try:
            if lowest <= (number := type(lowest)(text)) <= highest:
                return number
        except ValueError:
            pass
        raise ArgumentTypeError(f"expected a number from {lowest} to {highest}, not {text!r}")

    return parse


def server_from(url: str, token_variable: str, how_to_get_one: str) -> Server:
    """Return the server, with a token from the environment, which other users cannot read."""
    token = os.environ.get(token_variable, "").strip()
    if not token:
        raise ThriftyError(f"Set {token_variable}. {how_to_get_one}")
    return Server(url, token)
