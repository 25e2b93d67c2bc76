"""Array types. Axis letters: T steps, N rows, O observation, F features, A action, M members."""

from collections.abc import Callable
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import NDArray

Floats: TypeAlias = NDArray[np.floating[Any]]
Ints: TypeAlias = NDArray[np.integer[Any]]
Bools: TypeAlias = NDArray[np.bool_]
Image: TypeAlias = NDArray[np.uint8]  # (height, width, 3), RGB, top row first.

# Maps observations (..., O) to what the networks see (..., F).
Features: TypeAlias = Callable[[Floats], Floats]
# Maps observations (..., O) to numbers (..., P) in [m] that change as the robot gets anywhere.
Pose: TypeAlias = Callable[[Floats], Floats]
