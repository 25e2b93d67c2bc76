"""Keeps what an imported episode's file held, so that an export can give all of it back."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

from numpy.typing import NDArray

from thrifty.video import Video

ACTION = "/action"  # This is the role of the array of actions. No part can have this name.


@dataclass(frozen=True, kw_only=True)
class Origin:
    """Holds the contents of the file that an episode was imported from.

    A path names an array within the episode, as "obs/joints" or "observation.state" does.
    """

    format: str  # Such as "hdf5" or "lerobot".
    label: str = ""  # The file's own name for the episode, such as "demo_3".
    # For each path that was used, the name of the part that it became, or `ACTION`.
    roles: Mapping[str, str] = field(default_factory=dict)
    # Every array as the file had it, of any dtype but `object`. A path of `roles` is absent only
    # if the episode's own video of that part holds the very same pictures.
    arrays: Mapping[str, NDArray[Any] | Video] = field(default_factory=dict)
    attributes: Mapping[str, Any] = field(default_factory=dict)  # This holds the rest, as JSON.
