"""Opens a policy from a function or a SPEC. This runs a lab's code, so no server calls it."""

from collections.abc import Callable
from typing import Any

from robots._lab_policies.functions import FunctionPolicy, import_function
from robots._lab_policies.interface import LabPolicy
from robots.tasks.spec import Task
from thrifty.acting import PolicyError

_FORMS = "python:MODULE:NAME, lerobot:FOLDER or openpi:URL"


def open_policy(policy: str | Callable[[Any], Any], task: Task) -> LabPolicy:
    """Return the policy, ready to act in the task. Raises `ThriftyError` if it cannot be used."""
    if callable(policy):
        return FunctionPolicy(policy)
    if not isinstance(policy, str):
        raise PolicyError(
            f"A policy is a function or one of {_FORMS}, but this is a {type(policy).__name__}."
        )
    kind, _, rest = policy.partition(":")
    if kind == "python":
        return FunctionPolicy(import_function(policy))
    if kind == "lerobot":
        from robots._lab_policies.lerobot_policy import LerobotPolicy

        return LerobotPolicy(rest, task)
    if kind == "openpi":
        from robots._lab_policies.openpi_policy import OpenpiPolicy

        return OpenpiPolicy(rest, task)
    # The rest is left out, because a URL may hold a password.
    raise PolicyError(f"A policy cannot begin with {kind!r:.60}. Write {_FORMS}.")
