"""Opens the policy that a lab names when it starts a live robot."""

from collections.abc import Callable
from typing import Any, TypeAlias

from robots._lab_control import DEFAULT_TIMEOUT_S, LabController
from robots.tasks.adapter import AdaptedEnv
from robots.tasks.spec import Task
from thrifty.errors import ThriftyError

OwnPolicy: TypeAlias = str | Callable[[Any], Any]  # A SPEC, or a function of the observation.


def open_controller(
    policy: OwnPolicy | None, timeout_s: float | None, task: Task, env: object
) -> LabController | None:
    """Open the lab's policy, or return None if it has none. Raises `ThriftyError` if that fails."""
    if policy is None:
        if timeout_s is not None:
            raise ThriftyError("A timeout for the policy was given, but no policy of your own.")
        return None
    as_row = env.layout.row if isinstance(env, AdaptedEnv) else None
    return LabController(
        policy, task, DEFAULT_TIMEOUT_S if timeout_s is None else timeout_s, as_row
    )
