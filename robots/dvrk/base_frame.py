"""Notices when a site's `base_frame` moves, as it does with the endoscope or the set-up joints.

The dVRK takes goals in that frame, so a calibration is true only while the frame stays put.
"""

import hashlib
import math
from pathlib import Path

import msgspec
import numpy as np

from robots._files import data_folder, drafting
from robots.dvrk.crtk import Pose, PoseStream
from robots.dvrk.envelope import UnsafeError
from robots.dvrk.profile import Profile
from robots.dvrk.rosbridge import Message, Rosbridge, Topic
from thrifty.arrays import Floats

STILL = 1e-6  # A pose whose matrix changes by less than this has not moved.
# A turn about the tool does not move the tool, so points this far around it are compared, in [m].
_AROUND_M = 0.05 * np.vstack([np.eye(3), -np.eye(3)])


class BaseFrame(PoseStream):
    """Works out the base frame, by comparing `local/setpoint_cp` with `setpoint_cp`."""

    def __init__(self, ros: Rosbridge, topic: Topic, stale_s: float, setpoint: PoseStream) -> None:
        self.transform_local_to_base: Floats = np.full((4, 4), np.nan)
        self.found_at = -math.inf
        self._setpoint = setpoint
        self._still: Floats = np.full((4, 4), np.nan)
        self._still_since = (0, 0)
        self._sample: tuple[tuple[int, int], Pose] | None = None
        super().__init__(ros, topic, stale_s)

    def _receive(self, message: Message) -> None:
        """Pair the two streams. They are not in step, so only a still arm's poses count."""
        before = self.newest
        super()._receive(message)
        if self.newest is before:
            return
        local = _as_matrix(self.newest)
        if not np.abs(local - self._still).max() < STILL:
            self._still, self._still_since = local, self.stamp
        if self._sample:
            stamp, setpoint = self._sample
            if self._still_since <= self.stamp < stamp:
                return  # This stream has yet to reach the moment of the sample.
            if self._still_since <= stamp <= self.stamp:
                self.transform_local_to_base = _as_matrix(setpoint) @ np.linalg.inv(local)
                self.found_at = setpoint.received_at
        self._sample = self._setpoint.stamp, self._setpoint.newest

    def distance_from(self, transform_local_to_base: Floats) -> float:
        """Return how far the points around the tool have moved from that frame, in [m]."""
        change = self.transform_local_to_base - transform_local_to_base
        shifts = (self.newest.position + _AROUND_M) @ change[:3, :3].T + change[:3, 3]
        return float(np.linalg.norm(shifts, axis=1).max())


class CalibratedFrame:
    """Remembers the base frame that a calibration belongs to: the first that it is used in.

    With a `file`, the frame is also remembered across restarts.
    """

    def __init__(self, file: Path | None = None) -> None:
        self.transform_local_to_base: Floats | None = None
        self._file = file

    @classmethod
    def of(cls, profile: Profile) -> "CalibratedFrame":
        name = hashlib.sha256(msgspec.json.encode([profile.arm, profile.limits.table])).hexdigest()
        return cls(data_folder() / "base-frames" / f"{name[:16]}.txt")

    def settle(self, transform_local_to_base: Floats) -> None:
        """Remember this frame, unless one is known. Raises `UnsafeError` if the file fails."""
        if self.transform_local_to_base is not None:
            return
        if file := self._file:
            try:
                if not file.exists():
                    with drafting(file) as draft:
                        np.savetxt(draft, transform_local_to_base)
                transform_local_to_base = np.loadtxt(file).reshape(4, 4)
            except (OSError, ValueError) as error:
                raise UnsafeError(f"Cannot keep the base frame in {file}: {error}.") from error
        self.transform_local_to_base = transform_local_to_base


def _as_matrix(pose: Pose) -> Floats:
    x, y, z, w = (float(pose.orientation[axis]) for axis in "xyzw")
    skew = np.array([[0, -z, y], [z, 0, -x], [-y, x, 0]])
    matrix = np.eye(4)
    matrix[:3, :3] += 2 * (w * skew + skew @ skew)
    matrix[:3, 3] = pose.position
    return matrix
