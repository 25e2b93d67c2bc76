"""Cable routing as a Gymnasium environment."""

from typing import Any

import numpy as np

from robots.pictures import resized
from robots.sim.cable_scene import CableScene
from robots.tasks.cable_routing import layout
from robots.tasks.cable_routing.environment import PlanarEnv
from thrifty.arrays import Floats, Image
from thrifty.vision import IMAGE_SHAPE

OVERSAMPLING = 3  # The cable is thinner than two of the policy's pixels.


class CableRoutingEnv(PlanarEnv):
    """Simulated cable routing, in a scene whose arm, light and camera never vary."""

    def __init__(self) -> None:
        super().__init__()
        self.scene = CableScene()

    def _start(self) -> None:
        self.scene.lay_out(self.np_random)

    def _move(self, step_m: Floats) -> None:
        tool = self.scene.tool
        self.scene.move(np.append(layout.WORKSPACE.goal(tool[:2], step_m), tool[2]))

    def _observe(self) -> tuple[Image, dict[str, Any]]:
        state = np.vstack([self.scene.tool, self.scene.points])[:, :2].ravel()
        info = {"state": state, "is_success": layout.is_figure_of_eight(layout.cable(state))}
        return self._seen(), info

    def _seen(self) -> Image:
        height, width, _ = IMAGE_SHAPE
        fine = self.scene.picture("main", OVERSAMPLING * width, OVERSAMPLING * height)
        return resized(fine, width, height)

    def render_camera(self, name: str, width: int, height: int) -> Image:
        """Return a frame of the camera "main", or what the "policy" sees of it."""
        if name == "policy":
            return resized(self._seen(), width, height)
        return self.scene.picture(name, width, height)
