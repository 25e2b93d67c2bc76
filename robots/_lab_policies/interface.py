"""The interface of a lab's policy, and the observation that it is given."""

from dataclasses import dataclass
from typing import Any, Protocol

from robots._text import one_line
from thrifty.acting import MAX_CHECKPOINT_CHARACTERS
from thrifty.parts import Readings

_DIGEST_CHARACTERS = 12


@dataclass(frozen=True)
class Seen:
    """One observation, in each form that a policy may want."""

    raw: Any  # As the environment gave it.
    readings: Readings  # The task's parts, by name.
    sentence: str  # What the robot is to do in this episode.


class LabPolicy(Protocol):
    """A lab's policy, which ThriftyWeb can run but cannot inspect or train."""

    @property
    def checkpoint(self) -> str:
        """A label of up to 100 characters that changes when the policy does, and only then."""

    def __call__(self, seen: Seen) -> Any:
        """Return an action (A,) or a chunk (K, A) in the environment's own units, unchecked."""

    def reset(self) -> None:
        """Forget all earlier observations and planned actions."""

    def close(self) -> None:
        """Release any connection or model. It is safe to call this twice."""


def label(name: str, hex_digest: str) -> str:
    """Return `NAME@DIGEST`, with the name shortened so that the whole fits a checkpoint's label."""
    room = MAX_CHECKPOINT_CHARACTERS - _DIGEST_CHARACTERS - 1
    return f"{one_line(name)[:room]}@{hex_digest[:_DIGEST_CHARACTERS]}"
