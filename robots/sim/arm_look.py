"""Builds the model that draws the arm and its table. Nothing here affects the physics."""

from collections.abc import Callable
from functools import partial
from typing import TypeAlias
from xml.etree.ElementTree import Element

import mujoco
import numpy as np

from robots.sim import shapes
from robots.sim.arm_model import TABLE_SIZE_M, compile_scene, remove
from robots.sim.renderer import Look
from robots.sim.shapes import Numbers, add
from robots.sim.stepper import GRIP_SITE
from thrifty.arrays import Floats

# Where each camera stands and what it looks at, in [m], and its vertical field of view, in [°].
Cameras: TypeAlias = dict[str, tuple[Numbers, Numbers, float]]

FLOOR = (0.55, 0.63, 0.72, 1.0)
WALL = (0.70, 0.80, 0.92, 1.0)
TABLE = (0.88, 0.87, 0.84, 1.0)
GRID = (0.79, 0.78, 0.75, 1.0)
SHADOW = (0.58, 0.57, 0.56, 1.0)
PLUMB_LINE = (0.10, 0.42, 0.95, 1.0)

GRID_SPACING_M = 0.1
LINE_RADIUS_M = 0.001
DOT_RADIUS_M = 0.005
LAYER_M = 0.0004  # Between things that lie flat on the table, so that they do not flicker.
SHADOW_SQUASH = 1e-3  # Not zero, so that a shadow still has normals to be lit by.
_FINGERTIPS = tuple(f"gripper0_right_{side}_fingertip_collision" for side in ("left", "right"))


def arm_look(
    scene: Callable[[], Element],
    add_parts: Callable[[Element], None],
    casters: tuple[str, ...],
    cameras: Cameras,
    table_m: float,
) -> Look:
    """Return a task's look. `add_parts` adds its objects, and `casters` get shadows."""
    return Look(
        name=f"{scene.__name__}_look",
        cameras=tuple(cameras),
        build=lambda: _build(scene(), add_parts, cameras, table_m),
        decorate=partial(_decorate, casters + _FINGERTIPS, table_m),
    )


def _build(
    scene: Element, add_parts: Callable[[Element], None], cameras: Cameras, table_m: float
) -> mujoco.MjModel:
    remove(scene, "geom[@contype='0']", "camera", "light", "sensor", "size", "visual")
    _paint_gripper_and_drop_the_rest(scene)
    shapes.add_ur5e(scene)
    add_parts(scene)
    world = scene.findall("worldbody")[0]
    _add_furniture(world, table_m)
    for name, (position, target, field_of_view) in cameras.items():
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


def _add_furniture(world: Element, table_m: float) -> None:
    def stripe(x: float, y: float, half_x: float, half_y: float) -> None:
        centre = (x, y, table_m + LAYER_M / 2)
        add(world, "geom", type="plane", pos=centre, size=(half_x, half_y, 1.0), rgba=GRID)

    half_x, half_y, half_z = halves = [size / 2 for size in TABLE_SIZE_M]
    add(world, "geom", type="box", pos=(0, 0, table_m - half_z), size=halves, rgba=TABLE)
    for offset in np.arange(-half_x, half_x, GRID_SPACING_M)[1:]:
        stripe(offset, 0.0, LINE_RADIUS_M, half_y)
        stripe(0.0, offset, half_x, LINE_RADIUS_M)
    pedestal = (-0.56, 0, 0, -0.56, 0, 0.912)
    add(world, "geom", type="cylinder", fromto=pedestal, size=0.1, rgba=shapes.GREY)
    add(world, "geom", type="plane", size=(3, 3, 1), rgba=FLOOR)
    add(world, "geom", type="plane", pos=(0, 1.5, 1), zaxis=(0, -1, 0), size=(3, 1, 1), rgba=WALL)


def _decorate(
    casters: tuple[str, ...],
    table_m: float,
    model: mujoco.MjModel,
    data: mujoco.MjData,
    scene: mujoco.MjvScene,
    camera: str,
) -> None:
    """Add what a flat picture lacks to tell where things are above the table."""
    hand = data.site(GRIP_SITE).xpos
    for name in casters:
        _add_shadow(scene, scene.geoms[model.geom(name).id], table_m)
    _add_plumb_line(scene, hand, table_m)
    # The side camera slides along with the hand, so that its small picture can be a close one.
    if camera == "side":
        for eye in scene.camera:
            eye.pos[0] += hand[0]


def _add_shadow(scene: mujoco.MjvScene, caster: mujoco.MjvGeom, table_m: float) -> None:
    """Draw a geom again, squashed onto the table straight below it."""
    rotation = caster.mat * np.array([[1.0], [1.0], [SHADOW_SQUASH]])
    position = (*caster.pos[:2], table_m + LAYER_M)
    shadow = _new_geom(scene, caster.type, caster.size, position, rotation, SHADOW)
    shadow.dataid = caster.dataid


def _add_plumb_line(scene: mujoco.MjvScene, top: Floats, table_m: float) -> None:
    half_length = max(top[2] - table_m, LAYER_M) / 2
    cylinder, upright = mujoco.mjtGeom.mjGEOM_CYLINDER, np.eye(3)
    for radius, half_height in ((LINE_RADIUS_M, half_length), (DOT_RADIUS_M, LAYER_M)):
        position = (top[0], top[1], table_m + half_height)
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
