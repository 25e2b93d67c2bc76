"""How peg insertion is drawn. Nothing here reaches the physics."""

from xml.etree.ElementTree import Element

import mujoco
import numpy as np

from robots.sim import shapes
from robots.sim.peg_model import RING_BODY, TABLE_SIZE_M, compile_scene, remove, robosuite_scene
from robots.sim.renderer import Look
from robots.sim.shapes import Numbers, add, find_body
from robots.sim.stepper import GRIP_SITE
from robots.tasks.peg_insertion.layout import PEG_TOP_M, PEG_XY_M, SPARE_PEG_XY_M, TABLE_HEIGHT_M
from thrifty.arrays import Floats

FLOOR = (0.55, 0.63, 0.72, 1.0)
WALL = (0.70, 0.80, 0.92, 1.0)
TABLE = (0.88, 0.87, 0.84, 1.0)
GRID = (0.79, 0.78, 0.75, 1.0)
SHADOW = (0.58, 0.57, 0.56, 1.0)
RING = (0.98, 0.52, 0.10, 1.0)
HANDLE = (1.0, 0.76, 0.16, 1.0)
PEG = (0.13, 0.68, 0.42, 1.0)
SPARE_PEG = (0.62, 0.62, 0.62, 1.0)
PLUMB_LINE = (0.10, 0.42, 0.95, 1.0)

# Where each camera stands and what it looks at, in [m], and its vertical field of view, in [°].
CAMERAS = {
    "main": ((0.80, -0.12, 1.62), (-0.02, -0.12, 0.905), 31.0),
    "side": ((0.0, -1.2, 1.12), (0.0, -0.14, 0.93), 17.5),
}

RING_RADII_M = (0.0312, 0.0545)  # Of the circles that fit the eight boxes that collide.
RING_HALF_HEIGHT_M = 0.01
GRID_SPACING_M = 0.1
LINE_RADIUS_M = 0.001
DOT_RADIUS_M = 0.005
LAYER_M = 0.0004  # Between things that lie flat on the table, so that they do not flicker.
SHADOW_SQUASH = 1e-3  # Not zero, so that a shadow still has normals to be lit by.
_CASTERS = (
    "ring",
    "handle",
    "gripper0_right_left_fingertip_collision",
    "gripper0_right_right_fingertip_collision",
)


def _build() -> mujoco.MjModel:
    scene = robosuite_scene()
    remove(scene, "geom[@contype='0']", "camera", "light", "sensor", "size", "visual")
    _paint_gripper_and_drop_the_rest(scene)
    shapes.add_ur5e(scene)
    _add_ring(scene)
    world = scene.findall("worldbody")[0]
    _add_furniture(world)
    for name, (position, target, field_of_view) in CAMERAS.items():
        forward = np.subtract(target, position)
        right = np.cross(forward, (0.0, 0.0, 1.0))
        axes = [*right, *np.cross(right, forward)]
        add(world, "camera", name=name, pos=position, xyaxes=axes, fovy=field_of_view)

    light = {"directional": "true", "castshadow": "false", "specular": "0 0 0"}
    add(world, "light", dir=(-0.3, 0.45, -1.0), diffuse=(0.45,) * 3, **light)
    visual = add(scene, "visual")
    add(visual, "headlight", ambient=(0.4,) * 3, diffuse=(0.3,) * 3, specular=(0.1,) * 3)
    add(visual, "quality", offsamples=0, shadowsize=0, numslices=24, numstacks=2, numquads=1)
    add(visual, "map", znear=0.1, zfar=10)
    add(scene, "statistic", extent=1.0)
    add(scene, "size", memory="1M")
    for site in scene.iter("site"):
        site.set("group", "5")  # Hidden.
    return compile_scene(scene)


def _paint_gripper_and_drop_the_rest(scene: Element) -> None:
    """Keep only the gripper's collision meshes, which are light and show what really touches."""
    for body in (*scene.iter("worldbody"), *scene.iter("body")):
        for geom in body.findall("geom"):
            name = geom.get("name", "")
            if not name.startswith("gripper") or "fingerpad" in name:
                body.remove(geom)
            elif "fingertip" in name:
                geom.set("rgba", shapes.text(PLUMB_LINE))
            else:
                geom.set("rgba", shapes.text(shapes.GREY if "knuckle" in name else shapes.CHARCOAL))


def _add_ring(scene: Element) -> None:
    shapes.add_ring_mesh(scene, "ring", *RING_RADII_M, RING_HALF_HEIGHT_M)
    ring = find_body(scene, RING_BODY)
    add(ring, "geom", name="ring", type="mesh", mesh="ring", rgba=RING)
    # From inside the rim to the handle's true end, and a hair thinner so that the rim covers it.
    size = (0.02, 0.015875, RING_HALF_HEIGHT_M - LAYER_M)
    add(ring, "geom", name="handle", type="box", pos=(0.06525, 0, 0), size=size, rgba=HANDLE)


def _add_furniture(world: Element) -> None:
    def box(centre: Numbers, half_size: Numbers, colour: Numbers) -> None:
        add(world, "geom", type="box", pos=centre, size=half_size, rgba=colour)

    def stripe(x: float, y: float, half_x: float, half_y: float) -> None:
        centre = (x, y, TABLE_HEIGHT_M + LAYER_M / 2)
        add(world, "geom", type="plane", pos=centre, size=(half_x, half_y, 1.0), rgba=GRID)

    def post(x: float, y: float, bottom: float, top: float, radius: float, colour: Numbers) -> None:
        ends = (x, y, bottom, x, y, top)
        add(world, "geom", type="cylinder", fromto=ends, size=radius, rgba=colour)

    half_x, half_y, half_z = (size / 2 for size in TABLE_SIZE_M)
    box((0, 0, TABLE_HEIGHT_M - half_z), (half_x, half_y, half_z), TABLE)
    for offset in np.arange(-half_x, half_x, GRID_SPACING_M)[1:]:
        stripe(offset, 0.0, LINE_RADIUS_M, half_y)
        stripe(0.0, offset, half_x, LINE_RADIUS_M)

    peg_x, peg_y = PEG_XY_M
    post(peg_x, peg_y, TABLE_HEIGHT_M, PEG_TOP_M, 0.02, PEG)
    half_height = (PEG_TOP_M - TABLE_HEIGHT_M) / 2
    box((*SPARE_PEG_XY_M, TABLE_HEIGHT_M + half_height), (0.016, 0.016, half_height), SPARE_PEG)
    post(-0.56, 0.0, 0.0, 0.912, 0.1, shapes.GREY)  # The robot's pedestal.
    add(world, "geom", type="plane", size=(3, 3, 1), rgba=FLOOR)
    add(world, "geom", type="plane", pos=(0, 1.5, 1), zaxis=(0, -1, 0), size=(3, 1, 1), rgba=WALL)


def _decorate(
    model: mujoco.MjModel, data: mujoco.MjData, scene: mujoco.MjvScene, camera: str
) -> None:
    """Add what a flat picture lacks to tell where things are above the table."""
    hand = data.site(GRIP_SITE).xpos
    for name in _CASTERS:
        _add_shadow(scene, scene.geoms[model.geom(name).id])
    _add_plumb_line(scene, hand)
    # The side camera slides along with the hand, so that its small picture can be a close one.
    if camera == "side":
        for eye in scene.camera:
            eye.pos[0] += hand[0]


def _add_shadow(scene: mujoco.MjvScene, caster: mujoco.MjvGeom) -> None:
    """Draw a geom again, squashed onto the table straight below it."""
    rotation = caster.mat * np.array([[1.0], [1.0], [SHADOW_SQUASH]])
    position = (*caster.pos[:2], TABLE_HEIGHT_M + LAYER_M)
    shadow = _new_geom(scene, caster.type, caster.size, position, rotation, SHADOW)
    shadow.dataid = caster.dataid


def _add_plumb_line(scene: mujoco.MjvScene, top: Floats) -> None:
    half_length = max(top[2] - TABLE_HEIGHT_M, LAYER_M) / 2
    cylinder, upright = mujoco.mjtGeom.mjGEOM_CYLINDER, np.eye(3)
    for radius, half_height in ((LINE_RADIUS_M, half_length), (DOT_RADIUS_M, LAYER_M)):
        position = (top[0], top[1], TABLE_HEIGHT_M + half_height)
        _new_geom(scene, cylinder, (radius, half_height, 0.0), position, upright, PLUMB_LINE)


def _new_geom(
    scene: mujoco.MjvScene,
    shape: int,
    size: Numbers,
    position: Numbers,
    rotation: Floats,
    colour: Numbers,
) -> mujoco.MjvGeom:
    geom = scene.geoms[scene.ngeom]
    scene.ngeom += 1
    numbers = (np.asarray(part, dtype=np.float64).ravel() for part in (size, position, rotation))
    mujoco.mjv_initGeom(geom, shape, *numbers, np.asarray(colour, dtype=np.float32))
    return geom


LOOK = Look(name="peg_look", cameras=tuple(CAMERAS), build=_build, decorate=_decorate)
