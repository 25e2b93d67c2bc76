"""How peg insertion is drawn."""

from xml.etree.ElementTree import Element

from robots.sim import shapes
from robots.sim.arm_look import LAYER_M, Cameras, arm_look
from robots.sim.peg_model import RING_BODY, peg_scene
from robots.sim.shapes import add, find_body
from robots.tasks.peg_insertion.layout import PEG_TOP_M, PEG_XY_M, SPARE_PEG_XY_M, TABLE_HEIGHT_M

RING = (0.98, 0.52, 0.10, 1.0)
HANDLE = (1.0, 0.76, 0.16, 1.0)
PEG = (0.13, 0.68, 0.42, 1.0)
SPARE_PEG = (0.62, 0.62, 0.62, 1.0)

CAMERAS: Cameras = {
    "main": ((0.80, -0.12, 1.62), (-0.02, -0.12, 0.905), 31.0),
    "side": ((0.0, -1.2, 1.12), (0.0, -0.14, 0.93), 17.5),
}

RING_RADII_M = (0.0312, 0.0545)  # Of the circles that fit the eight boxes that collide.
RING_HALF_HEIGHT_M = 0.01


def _add_parts(scene: Element) -> None:
    shapes.add_ring_mesh(scene, "ring", *RING_RADII_M, RING_HALF_HEIGHT_M)
    ring = find_body(scene, RING_BODY)
    add(ring, "geom", name="ring", type="mesh", mesh="ring", rgba=RING)
    # From inside the rim to the handle's true end, and a hair thinner so that the rim covers it.
    size = (0.02, 0.015875, RING_HALF_HEIGHT_M - LAYER_M)
    add(ring, "geom", name="handle", type="box", pos=(0.06525, 0, 0), size=size, rgba=HANDLE)

    world = scene.findall("worldbody")[0]
    ends = (*PEG_XY_M, TABLE_HEIGHT_M, *PEG_XY_M, PEG_TOP_M)
    add(world, "geom", type="cylinder", fromto=ends, size=0.02, rgba=PEG)
    half_height = (PEG_TOP_M - TABLE_HEIGHT_M) / 2
    centre = (*SPARE_PEG_XY_M, TABLE_HEIGHT_M + half_height)
    add(world, "geom", type="box", pos=centre, size=(0.016, 0.016, half_height), rgba=SPARE_PEG)


LOOK = arm_look(peg_scene, _add_parts, ("ring", "handle"), CAMERAS, TABLE_HEIGHT_M)
