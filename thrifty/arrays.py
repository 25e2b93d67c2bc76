"""Names the array types that the algorithm uses.

Shapes are written with these letters: T steps, N rows, O observation, S state, F features, A action
and M members of an ensemble.
"""

from collections.abc import Callable
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import NDArray

Floats: TypeAlias = NDArray[np.floating[Any]]
Ints: TypeAlias = NDArray[np.integer[Any]]
Bools: TypeAlias = NDArray[np.bool_]
Image: TypeAlias = NDArray[np.uint8]  # (height, width, 3), RGB, top row first.
# O is a row of floats, or for a task that is seen through a camera, the three axes of an `Image`.
Observations: TypeAlias = NDArray[Any]

# Maps observations (..., O) to what the networks see (..., F).
Features: TypeAlias = Callable[[Floats], Floats]
# Maps measurements (..., S) to numbers (..., P) in [m] that change as the robot gets anywhere.
Pose: TypeAlias = Callable[[Floats], Floats]
