"""Parses the arguments of `thriftyweb-robot`. `join` and `doctor` take the same options."""

import argparse
import math
import os
from collections.abc import Sequence
from importlib import metadata
from typing import Any, NoReturn

import msgspec

from robots._text import as_number
from thrifty.errors import ThriftyError

TOKEN_VARIABLE = "THRIFTY_ROBOT_TOKEN"
_JOIN = "Run an environment or a LeRobot robot as a real robot until Ctrl-C."
_DOCTOR = "Check the server, the token, the cameras and the policy, without moving the robot."
_RELAX = "Turn off the torque of a LeRobot arm, which `join` leaves on. Support the arm first."
_LEROBOT_FLAGS = (
    "A LeRobot robot is named by LeRobot's own flags, such as --robot.type=so101_follower"
    " --robot.port=/dev/ttyACM0 --robot.id=my_arm --robot.cameras='{...}', and a leader arm at"
    " this computer by --teleop.type, --teleop.port and --teleop.id."
)
_ONLY_FOR_ENV = ("env", "hold", "parts", "action_names", "success_key")
_ONLY_FOR_LEROBOT = ("start_pose", "reset_time", "action_range")


class _Parser(argparse.ArgumentParser):
    def error(self, message: str) -> NoReturn:
        raise ThriftyError(f"{message[0].upper()}{message[1:]}. See `{self.prog} --help`.")


def parser() -> argparse.ArgumentParser:
    """Return the parser of every option but LeRobot's own, which `parse` splits off first."""
    parser = _Parser(
        prog="thriftyweb-robot",
        description=f"Join a robot to a ThriftyWeb server. Its token is in {TOKEN_VARIABLE}.",
    )
    parser.add_argument("--version", action="version", version=version())
    commands = parser.add_subparsers(dest="command", required=True, metavar="COMMAND")
    for name, text in {"join": _JOIN, "doctor": _DOCTOR}.items():
        # A short form that works today would stop working when a later option begins alike.
        command = commands.add_parser(name, help=text, description=text, allow_abbrev=False)
        command.epilog = _LEROBOT_FLAGS
        _add_options(command, needs_robot=name == "join")
    commands.choices["doctor"].add_argument(
        "--reset",
        action="store_true",
        help="call reset() once, to try real pictures and readings. This may move the robot",
    )
    commands.add_parser("relax", help=_RELAX, description=_RELAX, epilog=_LEROBOT_FLAGS)
    return parser


def parse(words: Sequence[str]) -> argparse.Namespace:
    own, lerobot = _split(words)
    options = parser().parse_args(own or ["--help"])
    options.lerobot = lerobot
    if problem := _problem(options):
        _Parser(prog=f"thriftyweb-robot {options.command}").error(problem)
    return options


def _split(words: Sequence[str]) -> tuple[list[str], dict[str, str]]:
    """Split the arguments into our own, and the values of LeRobot's flags."""
    own, lerobot, left = [], {}, list(words)
    while left:
        flag, has_value, value = (word := left.pop(0)).partition("=")
        if not flag.startswith(("--robot.", "--teleop.")):
            own.append(word)
        elif has_value or (left and not left[0].startswith("--")):
            lerobot[flag.removeprefix("--")] = value if has_value else left.pop(0)
        else:
            raise ThriftyError(f"{flag:.100} needs a value.")
    return own, lerobot


def _problem(options: argparse.Namespace) -> str | None:
    roles = {flag.partition(".")[0] for flag in options.lerobot}
    for role in ("robot", "teleop"):
        is_needed = role in roles or (role == "robot" and (roles or options.command == "relax"))
        if is_needed and f"{role}.type" not in options.lerobot:
            return f"give --{role}.type too"
    for name in _ONLY_FOR_ENV if roles else _ONLY_FOR_LEROBOT:
        if getattr(options, name, None) is not None:
            relation = "cannot be given with" if roles else "needs"
            return f"--{name.replace('_', '-')} {relation} --robot.type"
    if roles:
        return None
    if options.command == "join" and options.env is None:
        return "give --env, or --robot.type for a LeRobot robot"
    return "--real-time needs --rate-hz" if options.real_time and not options.rate_hz else None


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
    add(
        "--server",
        required=True,
        metavar="URL",
        help="the server's address, such as http://127.0.0.1:8000",
    )
    add("--task", required=needs_robot, help="the robot's task, such as dataset:table")
    add(
        "--env",
        help="a Gymnasium id, or python:MODULE:NAME of an environment or a function that makes one",
    )
    add(
        "--policy",
        metavar="SPEC",
        help="your own policy: python:MODULE:NAME, lerobot:FOLDER or openpi:URL",
    )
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
        help="how far an action may lie from the --hold action: one number, or one for each column",
    )
    add(
        "--rate-hz",
        "--fps",
        type=_positive,
        metavar="R",
        help="steps a second when the robot works alone, or always with --real-time;"
        " default: 8, or 30 for a LeRobot robot",
    )
    add(
        "--real-time",
        action="store_true",
        help="step at --rate-hz whoever drives, as a LeRobot robot always does",
    )
    add("--horizon", type=_count, metavar="N", help="the most steps in an episode")
    add("--goal", metavar="TEXT", help="one sentence that tells a driver what to do")
    add(
        "--action-names",
        type=_words,
        metavar="A,B,...",
        help="a name for each column of the action",
    )
    add(
        "--action-kinds",
        type=_kinds,
        metavar="KIND[,KIND...]",
        help="`change` if zero keeps a column still, or `place` if it is a position;"
        " one for all columns, or one for each",
    )
    add(
        "--parts",
        type=_parts,
        metavar="JSON",
        help="the kinds or column names of the observed parts, such as"
        ' \'{"joints": ["pan", "lift"], "range": "depth"}\'',
    )
    add("--robot-type", metavar="NAME", help="LeRobot's name for the robot, such as so101_follower")
    add("--success-key", metavar="KEY", help="the key of `info` that reports success")
    add = parser.add_argument_group("for a LeRobot robot").add_argument
    add(
        "--start-pose",
        type=_pose,
        metavar="X,X,...|stay",
        help="the pose to return to before each episode; default: where the robot is now",
    )
    add(
        "--reset-time",
        type=_seconds,
        metavar="SECONDS",
        help="how long to wait at the start pose for the scene to be reset,"
        " unless a person drives; default: 10",
    )
    add(
        "--action-range",
        type=_ranges,
        metavar="JSON",
        help="action bounds that LeRobot does not state, such as '{\"*.vel\": [-0.3, 0.3]}'",
    )


def _positive(text: str) -> float:
    if not 0 < (number := as_number(text)) < math.inf:
        raise argparse.ArgumentTypeError(f"expected a number above 0, not {text!r:.60}")
    return number


def _seconds(text: str) -> float:
    if not 0 <= (number := as_number(text)) < math.inf:
        raise argparse.ArgumentTypeError(f"expected 0 or more seconds, not {text!r:.60}")
    return number


def _pose(text: str) -> str | list[float]:
    if text == "stay":
        return text
    if not all(map(math.isfinite, pose := list(map(as_number, _words(text))))):
        raise argparse.ArgumentTypeError(f"expected numbers or `stay`, not {text!r:.60}")
    return pose


def _ranges(text: str) -> dict[str, tuple[float, float]]:
    try:
        ranges = msgspec.json.decode(text, type=dict[str, tuple[float, float]])
    except msgspec.DecodeError:
        ranges = {}
    if not (ranges and all(low < high for low, high in ranges.values())):
        raise argparse.ArgumentTypeError(f'expected {{"NAME": [LOW, HIGH]}}, not {text!r:.60}')
    return ranges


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
        return msgspec.json.decode(text, type=dict[str, str | list[str] | None])
    except msgspec.DecodeError:
        raise argparse.ArgumentTypeError(
            f"expected a JSON object of kinds, lists of names or nulls, not {text!r:.60}"
        ) from None
