"""How LeRobot marks a camera as depth, and what the levels of its depth videos stand for."""

import math
from collections.abc import Mapping
from typing import Any

import numpy as np
from numpy.typing import NDArray

# LeRobot stores depth video in 12 bits. These are its defaults, with lengths in [m].
_DEPTH_LEVELS = 2**12
_DEPTH_SCALE = {"depth_min": 0.01, "depth_max": 10.0, "shift": 3.5, "use_log": True}


def is_declared(info: Mapping[str, Any], image_mode: str = "L") -> bool:
    """Return whether a camera is marked as depth. The mark is ignored on a colour image."""
    return image_mode == "L" and bool(info.get("is_depth_map") or info.get("video.is_depth_map"))


def of_levels(info: Mapping[str, Any]) -> NDArray[Any]:
    """Return the depth that each level of a depth video stands for, in the recording's own unit."""
    near, far, shift, is_logarithmic = (
        default if (value := info.get(f"video.{name}")) is None else value
        for name, default in _DEPTH_SCALE.items()
    )
    low, high = (math.log(near + shift), math.log(far + shift)) if is_logarithmic else (near, far)
    # In single precision, as in LeRobot, so that each level is rounded to the same millimetre.
    spread = np.arange(_DEPTH_LEVELS, dtype=np.float32) * ((high - low) / (_DEPTH_LEVELS - 1)) + low
    metres = np.clip(np.exp(spread) - shift if is_logarithmic else spread, near, far)
    if info.get("depth_unit") == "m":
        return np.asarray(metres, np.float32)
    return np.asarray(np.clip(np.rint(1000 * metres), 0, 2**16 - 1), np.uint16)
