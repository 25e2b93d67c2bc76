"""What an imported episode's file held, kept so that an export can give all of it back."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

from numpy.typing import NDArray

from thrifty.video import Video

ACTION = "/action"  # The role of the array that held the actions. No part can have this name.


@dataclass(frozen=True, kw_only=True)
class Origin:
    """A path names an array within the episode, as "obs/joints" or "observation.state" does."""

    format: str  # Such as "hdf5" or "lerobot".
    label: str = ""  # The file's own name for the episode, such as "demo_3".
    # For each path that was used, the name of the part that it became, or `ACTION`.
    roles: Mapping[str, str] = field(default_factory=dict)
    # Every array as the file had it, of any dtype but `object`. A path of `roles` is absent only
    # if the episode's own video of that part holds the very same pictures.
    arrays: Mapping[str, NDArray[Any] | Video] = field(default_factory=dict)
    attributes: Mapping[str, Any] = field(default_factory=dict)  # All else that it said, as JSON.
