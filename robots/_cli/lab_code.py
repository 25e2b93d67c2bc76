"""Loads the lab's own code that the command line names."""

import argparse
import contextlib
import os
import sys
from collections.abc import Iterator
from typing import Any, NoReturn

import gymnasium

from robots._lab_policies.functions import import_named, look_in_current_folder
from robots._text import cause
from robots.agent import joining
from robots.sim.gl import _offer_backend
from robots.tasks.loading import _make_registered, _quieten_pygame
from robots.tasks.names import GYMNASIUM
from thrifty.errors import ThriftyError

_PYTHON = "python:"
_PLAIN_OPTIONS = (
    *("goal", "horizon", "max_step", "parts"),
    *("action_names", "action_kinds", "robot_type", "success_key"),
)


@contextlib.contextmanager
def no_joining() -> Iterator[None]:
    """Make `robots.join` raise, so that importing a lab's script cannot start its robot."""

    def refuse(*_: object, **__: object) -> NoReturn:
        raise ThriftyError(
            'It calls robots.join as it is imported. Put that under `if __name__ == "__main__":`.'
        )

    join, joining.join = joining.join, refuse
    try:
        yield
    finally:
        joining.join = join


def task_options(options: argparse.Namespace) -> dict[str, Any]:
    """Return the given options that describe the task, as `robots.join` takes them."""
    given = {name: getattr(options, name) for name in _PLAIN_OPTIONS}
    if options.hold is not None:
        given["hold"] = import_named(options.hold, "--hold")
        if not callable(given["hold"]):
            raise ThriftyError(f"--hold takes a function, and {options.hold} is not one.")
    return {name: value for name, value in given.items() if value is not None}


def make_env(name: str) -> gymnasium.Env[Any, Any]:
    """Return the environment that `--env` names. It is neither reset nor stepped."""
    _quieten_pygame()
    look_in_current_folder()
    found = import_named(name, "--env") if name.startswith(_PYTHON) else None
    try:
        if not name.startswith(_PYTHON):
            found = _make_registered(name.removeprefix(GYMNASIUM))
        elif callable(found) and not isinstance(found, gymnasium.Env):
            found = found()
    except gymnasium.error.UnregisteredEnv as error:
        raise ThriftyError(
            f"{error} --env takes a Gymnasium id, MODULE:ID or python:MODULE:NAME."
        ) from error
    except Exception as error:  # It is anyone's code.
        raise ThriftyError(f"Cannot make the environment {name}. {cause(error)}") from error
    if not isinstance(found, gymnasium.Env):
        raise ThriftyError(f"{name} gives a {type(found).__name__}, and not a gymnasium.Env.")
    for space in ("observation_space", "action_space"):
        if not isinstance(getattr(found, space, None), gymnasium.Space):
            raise ThriftyError(f"{name} needs an `{space}` that is a Gymnasium space.")
    if "mujoco" in sys.modules and not os.environ.get("DISPLAY"):
        _offer_backend()
    return found
