"""Loads the lab's own code that the command line names."""

import argparse
import contextlib
import importlib
import os
import sys
from collections.abc import Iterator
from functools import reduce
from pathlib import Path
from typing import Any, NoReturn

import gymnasium

from robots._lab_policies.interface import cause
from robots.agent import joining
from robots.sim.gl import _offer_backend
from robots.tasks.loading import _QUIET_PYGAME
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
        given["hold"] = _import("--hold", options.hold)
        if not callable(given["hold"]):
            raise ThriftyError(f"--hold takes a function, and {options.hold} is not one.")
    return {name: value for name, value in given.items() if value is not None}


def make_env(name: str) -> gymnasium.Env[Any, Any]:
    """Return the environment that `--env` names. It is neither reset nor stepped."""
    for variable, value in _QUIET_PYGAME.items():
        os.environ.setdefault(variable, value)
    look_in_current_folder()
    found = _import("--env", name) if name.startswith(_PYTHON) else None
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


def _make_registered(identifier: str) -> gymnasium.Env[Any, Any]:
    try:
        return gymnasium.make(identifier, render_mode="rgb_array", disable_env_checker=True)
    except TypeError as error:
        if "unexpected keyword argument 'render_mode'" not in str(error):
            raise
    return gymnasium.make(identifier, disable_env_checker=True)


def _import(option: str, address: str) -> Any:
    module_name, _, name = address.removeprefix(_PYTHON).partition(":")
    words = (*module_name.split("."), *name.split("."))
    if not (address.startswith(_PYTHON) and all(map(str.isidentifier, words))):
        raise ThriftyError(
            f"Cannot read {option} {address!r:.110}. Write python:MODULE:NAME, such as"
            " python:my_robot:Arm for `Arm` in my_robot.py."
        )
    look_in_current_folder()
    try:
        module = importlib.import_module(module_name)
    except (Exception, SystemExit) as error:  # A script may parse arguments as it is imported.
        raise ThriftyError(f"Cannot import {module_name} for {option}. {cause(error)}") from error
    try:
        return reduce(getattr, name.split("."), module)
    except AttributeError:
        raise ThriftyError(f"The module {module_name} has nothing named {name}.") from None


def look_in_current_folder() -> None:
    if (here := str(Path.cwd())) not in sys.path:
        sys.path.insert(0, here)
