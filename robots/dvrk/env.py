"""The real arm as a Gymnasium environment. Only a person can reset its scene, or judge it."""

from collections.abc import Callable
from typing import Any

import numpy as np

from robots.dvrk.envelope import TableEnvelope
from robots.dvrk.interlock import HeldError, Interlock
from robots.dvrk.rosbridge import RosError
from robots.pictures import as_policy_image, resized
from robots.tasks.cable_routing.environment import PlanarEnv
from thrifty.arrays import Floats, Image
from thrifty.vision import IMAGE_SHAPE

_NO_PICTURE = np.zeros(IMAGE_SHAPE, np.uint8)


class DvrkEnv(PlanarEnv):
    """Cable routing on a real dVRK. `reset` and `step` raise `HeldError` if the arm is held."""

    def __init__(self, interlock: Callable[[], Interlock | None]) -> None:
        super().__init__()
        self._interlock = interlock
        self._shape: tuple[int, ...] | None = None  # Of this episode's pictures.

    def _connected(self) -> Interlock:
        if not (interlock := self._interlock()):
            raise HeldError("The gateway is not connected to the dVRK.")
        return interlock

    def _start(self) -> None:
        self._shape = None
        self._move(np.zeros(2))  # Onto the plane, if a hand left it a little off.

    def _move(self, step_m: Floats) -> None:
        self._connected().move(step_m)

    def _observe(self) -> tuple[Image, dict[str, Any]]:
        interlock = self._connected()
        assert isinstance(interlock.envelope, TableEnvelope)
        picture = interlock.capture()
        self._shape = self._shape or picture.shape
        if picture.shape != self._shape:
            sizes = f"from {self._shape[0]} to {len(picture)}"
            interlock.hold(cause := f"The camera's picture changed size, {sizes} pixels.")
            raise HeldError(cause)
        tool = interlock.envelope.on_table(interlock.rig.arm.measured.newest.position)[:2]
        info = {"state": tool, "is_success": False, "parts": {"image": picture}}
        return as_policy_image(picture), info

    def render_camera(self, name: str, width: int, height: int) -> Image:
        """Return the newest picture, or a black one if the camera has failed."""
        try:
            camera = self._connected().rig.camera
            picture = _NO_PICTURE if camera.fault() else camera.newest()
        except (HeldError, RosError):
            picture = _NO_PICTURE
        if name == "policy":
            return resized(as_policy_image(picture), width, height)
        return resized(picture, width, height, is_smooth=True)
