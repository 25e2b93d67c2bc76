"""What `thriftyweb-robot` takes. Both subcommands take the same, so one line serves for both."""

import argparse
import json
import math
import os
from collections.abc import Sequence
from importlib import metadata
from typing import Any, NoReturn

from thrifty.errors import ThriftyError

TOKEN_VARIABLE = "THRIFTY_ROBOT_TOKEN"
_JOIN = "Run an environment as a real robot until Ctrl-C."
_DOCTOR = "Check the server, the token, the cameras and the policy, without moving the robot."


class _Parser(argparse.ArgumentParser):
    def error(self, message: str) -> NoReturn:
        raise ThriftyError(f"{message[0].upper()}{message[1:]}. See `{self.prog} --help`.")


def parse(words: Sequence[str]) -> argparse.Namespace:
    parser = _Parser(
        prog="thriftyweb-robot",
        description=f"Join a robot to a ThriftyWeb server. Its token is in {TOKEN_VARIABLE}.",
    )
    parser.add_argument("--version", action="version", version=version())
    commands = parser.add_subparsers(dest="command", required=True, metavar="COMMAND")
    for name, text in {"join": _JOIN, "doctor": _DOCTOR}.items():
        # A short form that works today would stop working when a later option begins alike.
        command = commands.add_parser(name, help=text, description=text, allow_abbrev=False)
        _add_options(command, needs_robot=name == "join")
    commands.choices["doctor"].add_argument(
        "--reset",
        action="store_true",
        help="call reset() once, to try real pictures and readings. This may move the robot",
    )
    return parser.parse_args(words or ["--help"])


def version() -> str:
    for distribution in ("thriftyweb-robot", "thriftyweb"):
        try:
            return metadata.version(distribution)
        except metadata.PackageNotFoundError:
            continue
    return "unknown"


def token() -> str:
    """Return the token. No option takes it, since anyone on a computer can read a command line."""
    if not (found := os.environ.get(TOKEN_VARIABLE, "").strip()):
        raise ThriftyError(f"Set {TOKEN_VARIABLE}. The robot's page on the server makes a token.")
    return found


def _add_options(parser: argparse.ArgumentParser, needs_robot: bool) -> None:
    add = parser.add_argument
    add("--server", required=True, metavar="URL", help="such as http://127.0.0.1:8000")
    add("--task", required=needs_robot, help="the robot's task, such as dataset:table")
    add(
        "--env",
        required=needs_robot,
        help="a Gymnasium id, or python:MODULE:NAME for an environment or what makes one",
    )
    add("--policy", metavar="SPEC", help="python:MODULE:NAME, lerobot:FOLDER or openpi:URL")
    add(
        "--policy-timeout",
        type=_positive,
        metavar="SECONDS",
        help="how long the policy may take, before the robot holds and asks for help",
    )
    add(
        "--hold",
        metavar="python:MODULE:NAME",
        help="a function from an observation to the action that keeps the robot where it is",
    )
    add(
        "--max-step",
        type=_caps,
        metavar="X[,X...]",
        help="how far an action may lie from that of --hold, in all columns or in each",
    )
    add("--rate-hz", type=_positive, metavar="R", help="steps a second when it works alone")
    add("--horizon", type=_count, metavar="N", help="the most steps in an episode")
    add("--goal", metavar="TEXT", help="one sentence that tells a driver what to do")
    add("--action-names", type=_words, metavar="A,B,...", help="one for each column")
    add(
        "--action-kinds",
        type=_kinds,
        metavar="KIND[,KIND...]",
        help="change or place, for all columns or for each",
    )
    add(
        "--parts",
        type=_parts,
        metavar="JSON",
        help='kinds and column names, such as \'{"joints": ["pan", "lift"], "range": "depth"}\'',
    )
    add("--robot-type", metavar="NAME", help="as LeRobot names it, such as so101_follower")
    add("--success-key", metavar="KEY", help="the key of `info` that tells success")


def _positive(text: str) -> float:
    try:
        number = float(text)
    except ValueError:
        number = math.nan
    if not 0 < number < math.inf:
        raise argparse.ArgumentTypeError(f"expected a number above 0, not {text!r:.60}")
    return number


def _count(text: str) -> int:
    if not (text.isdecimal() and int(text)):
        raise argparse.ArgumentTypeError(f"expected a whole number above 0, not {text!r:.60}")
    return int(text)


def _words(text: str) -> list[str]:
    return [word.strip() for word in text.split(",")]


def _caps(text: str) -> float | list[float]:
    caps = [math.inf if word == "inf" else _positive(word) for word in _words(text)]
    return caps if len(caps) > 1 else caps[0]


def _kinds(text: str) -> str | list[str]:
    kinds = _words(text)
    return kinds if len(kinds) > 1 else kinds[0]


def _parts(text: str) -> dict[str, Any]:
    try:
        parts = json.loads(text)
    except ValueError:
        parts = None
    if not isinstance(parts, dict):
        raise argparse.ArgumentTypeError(f"expected a JSON object, not {text!r:.60}")
    for name, said in parts.items():
        is_names = isinstance(said, list) and all(isinstance(each, str) for each in said)
        if not (said is None or isinstance(said, str) or is_names):
            raise argparse.ArgumentTypeError(
                f"expected a kind, a list of names or null for {name!r:.60}"
            )
    return parts
