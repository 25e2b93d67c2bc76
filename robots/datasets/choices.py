"""The options with which a user completes or corrects what a dataset's file says."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Literal, NamedTuple, TypeAlias

from thrifty.errors import BadDataError

# "bgr" is a colour camera whose blue comes first. "kept" is stored for export, and not observed.
ChosenKind: TypeAlias = Literal["numbers", "colour", "bgr", "depth", "kept"]
ChosenOutcome: TypeAlias = Literal["success", "failure", "unmarked"]

MAX_RATE_HZ = 10_000


class UnclearError(BadDataError):
    """A file can be read, but does not show which of its `arrays` are the actions."""

    def __init__(self, message: str, arrays: Sequence["Listed"] = ()) -> None:
        super().__init__(message)
        self.arrays = arrays


class Listed(NamedTuple):
    """One of a dataset's arrays: its shape in the first episode, and what it is used for."""

    path: str
    shape: tuple[int, ...]
    dtype: str
    use: str = ""


@dataclass(frozen=True, kw_only=True)
class Choices:
    """A user's options for an import. They name an array by its path, or the end of its path."""

    actions: tuple[str, ...] = ()  # Arrays or groups, whose columns are joined in this order.
    success: str | None = None  # The array or attribute that is true if an episode succeeded.
    outcome: ChosenOutcome | None = None  # Marks every episode, whatever the file says.
    episode_ends: str | None = None  # The array that cuts one long table into episodes.
    rate_hz: float | None = None  # The rate at which the file was recorded.
    resample: bool = False  # Repeat or skip steps to reach the task's rate.
    kinds: Mapping[str, ChosenKind] = field(default_factory=dict)  # By the array's name.

    def __post_init__(self) -> None:
        if self.rate_hz is not None and not 0 < self.rate_hz <= MAX_RATE_HZ:
            raise BadDataError(f"A rate must be above 0, and at most {MAX_RATE_HZ:,} Hz.")
