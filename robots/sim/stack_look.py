"""How block stacking is drawn."""

from xml.etree.ElementTree import Element

from robots.sim.arm_look import Cameras, arm_look
from robots.sim.shapes import add, find_body
from robots.sim.stack_model import GREEN_BODY, RED_BODY, stack_scene
from robots.tasks.block_stacking.layout import GREEN_HALF_M, RED_HALF_M, TABLE_HEIGHT_M

# Dark and light, so that they differ for people who cannot tell red from green.
RED = (0.78, 0.13, 0.13, 1.0)
GREEN = (0.42, 0.90, 0.60, 1.0)

CAMERAS: Cameras = {
    "main": ((0.72, 0.0, 1.50), (-0.04, 0.0, 0.90), 28.0),
    "side": ((0.0, -1.1, 1.08), (0.0, 0.0, 0.90), 20.0),
}


def _add_parts(scene: Element) -> None:
    for name, body, half, colour in (
        ("red", RED_BODY, RED_HALF_M, RED),
        ("green", GREEN_BODY, GREEN_HALF_M, GREEN),
    ):
        add(find_body(scene, body), "geom", name=name, type="box", size=(half,) * 3, rgba=colour)


LOOK = arm_look(stack_scene, _add_parts, ("red",), CAMERAS, TABLE_HEIGHT_M)
