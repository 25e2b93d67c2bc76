"""Tells when a lab's policy has disagreed with ours more than it does in its successes."""

import math
from collections.abc import Sequence

import numpy as np

from thrifty.arrays import Floats

_NOISE = 0.02  # Discrepancies well below this all count the same.
_MEMORY_SHARE = 1 / 3  # Of a usual success. Older steps fade, so that they hide no late mistake.
_PRIOR_SPREAD = 0.3  # It counts as one more success, since the first few may be alike by chance.
_FIRST_SHARE = 0.05  # For each deviation of margin, it is not judged in this share of an episode.
NEVER = np.array([1e30], np.float32)  # No disagreement exceeds this. A file cannot hold infinity.


class Disagreement:
    """Follows the recent mean of the logarithm of the discrepancy between two policies.

    The logarithm keeps one wild step, such as a gripper that closes a moment early, from
    outweighing a small error that persists.
    """

    def __init__(self, usual_steps: int) -> None:
        self._memory = math.ceil(_MEMORY_SHARE * usual_steps)
        self._mean, self._steps = 0.0, 0

    def note(self, discrepancy: float) -> float:
        self._steps += 1
        self._mean += (math.log(discrepancy + _NOISE) - self._mean) / min(self._steps, self._memory)
        return self._mean

    def exceeds(self, tolerance: Floats) -> bool:
        """Return whether it is above the tolerance (T,) for this step, or else for the last."""
        return bool(self._mean > tolerance[min(self._steps, len(tolerance)) - 1])


def tolerance_from(discrepancies: Sequence[Floats], margin: float) -> Floats:
    """Return, for each step (T,), the successes' mean disagreement plus `margin` deviations."""
    count, length = len(discrepancies), int(np.median([len(each) for each in discrepancies]))
    paths = [list(map(Disagreement(length).note, each[:length].tolist())) for each in discrepancies]
    padded = np.array([np.pad(path, (0, length - len(path)), "edge") for path in paths])
    variance = padded.var(axis=0, ddof=1) + _PRIOR_SPREAD**2 / count
    # The successes can also agree at one step by chance, so all steps share half of their variance.
    spread = np.sqrt((variance + variance.mean()) / 2)
    caution = 1 + 2 / count  # As in Student's t, fewer episodes give a wider limit.
    tolerance = np.asarray(padded.mean(axis=0) + margin * caution * spread, np.float32)
    tolerance[: max(int(_FIRST_SHARE * margin * length), 0)] = NEVER  # A few steps prove little.
    return tolerance
