"""Imports a lab's Python code by name, and runs any function as a policy."""

import importlib
import inspect
import sys
from collections.abc import Callable
from operator import attrgetter
from pathlib import Path
from typing import Any

import gymnasium

from robots._lab_policies.fingerprint import function_label
from robots._lab_policies.interface import Seen
from robots._text import cause
from thrifty.acting import PolicyError
from thrifty.errors import ThriftyError


class FunctionPolicy:
    """Calls `function(observation)`, with the observation as the environment gave it."""

    def __init__(self, function: Callable[[Any], Any]) -> None:
        _check_signature(function)
        self._function = function
        self.checkpoint = function_label(function)

    def __call__(self, seen: Seen) -> Any:
        return self._function(seen.raw)

    def reset(self) -> None:
        # A method such as `model.predict` keeps its state in the object that it is bound to.
        for owner in (self._function, getattr(self._function, "__self__", None)):
            is_robot = isinstance(owner, gymnasium.Env)  # Its `reset` would move it.
            if not is_robot and callable(reset := getattr(owner, "reset", None)):
                reset()
                return

    def close(self) -> None:
        """Do nothing, since the function belongs to its caller, who may go on using it."""


def import_function(address: str) -> Callable[[Any], Any]:
    """Import the policy that `python:MODULE:NAME` names."""
    if not callable(found := import_named(address, "the policy", PolicyError)):
        raise PolicyError(f"{address} is a {type(found).__name__}, but a policy is a function.")
    return found


def import_named(address: str, purpose: str, error_type: type[Exception] = ThriftyError) -> object:
    """Import `python:MODULE:NAME`, looking in the current folder first. NAME may have dots."""
    module_name, _, name = address.removeprefix("python:").partition(":")
    words = (*module_name.split("."), *name.split("."))
    if not (address.startswith("python:") and all(map(str.isidentifier, words))):
        raise error_type(
            f"Cannot read {address!r:.110} for {purpose}."
            " Write python:MODULE:NAME, such as python:my_code:act for `act` in my_code.py."
        )
    look_in_current_folder()
    importlib.invalidate_caches()
    try:
        module = importlib.import_module(module_name)
    except (Exception, SystemExit) as error:  # A script may parse arguments as it is imported.
        raise error_type(f"Cannot import {module_name} for {purpose}. {cause(error)}") from error
    try:
        return attrgetter(name)(module)
    except AttributeError:
        raise error_type(f"The module {module_name} has nothing named {name}.") from None


def look_in_current_folder() -> None:
    if (here := str(Path.cwd())) not in sys.path:
        sys.path.insert(0, here)


def _check_signature(function: Callable[[Any], Any]) -> None:
    name = getattr(function, "__qualname__", type(function).__qualname__)
    if inspect.isclass(function):
        raise PolicyError(f"{name} is a class. Give an instance of it, or a function.")
    if inspect.iscoroutinefunction(function):
        raise PolicyError(f"The policy {name} is async, but must return its action directly.")
    try:
        signature = inspect.signature(function, follow_wrapped=False)
    except (TypeError, ValueError):  # Compiled functions may not state theirs.
        return
    try:
        signature.bind(None)
    except TypeError:
        raise PolicyError(f"The policy {name} must take one argument, the observation.") from None
