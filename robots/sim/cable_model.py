"""The cable scene as MuJoCo models: one to simulate, and one to draw."""

import math
from typing import Any
from xml.etree.ElementTree import Element, tostring

import mujoco

from robots.sim.shapes import add
from robots.tasks.cable_routing.layout import WORKSPACE

LINKS = 34
LINK_M = 0.011
CABLE_RADIUS_M = 0.0016
PEG_RADIUS_M = 0.004
PEG_HEIGHT_M = 0.018
GRIP_HEIGHT_M = 0.007  # High enough to carry the cable over itself.
TIMESTEP_S = 0.004

CAMERA_DISTANCE_M = 0.4
CAMERA_SEES_M = 0.125  # From side to side, at the middle of the table.
TABLE = (0.86, 0.87, 0.88, 1.0)
PEG = (0.10, 0.22, 0.55, 1.0)


def physics() -> mujoco.MjModel:
    """Build MuJoCo's elastic cable on a table, with one end pinned to the tool."""
    scene = Element("mujoco")
    options: dict[str, Any] = {"integrator": "implicitfast", "jacobian": "dense", "iterations": 50}
    add(scene, "option", timestep=TIMESTEP_S, tolerance=1e-5, **options)
    add(add(scene, "extension"), "plugin", plugin="mujoco.elasticity.cable")
    add(add(scene, "default"), "geom", solref=(2 * TIMESTEP_S, 1), solimp=(0.95, 0.99, 0.001))
    world = add(scene, "worldbody")
    add(world, "geom", type="plane", size=(1, 1, 1), friction=0.4, priority=1)
    for x, y in WORKSPACE.pegs:
        ends = (x, y, -PEG_RADIUS_M, x, y, 3 * PEG_HEIGHT_M)  # So that no loop can slip off.
        add(world, "geom", type="capsule", fromto=ends, size=PEG_RADIUS_M, condim=1)
    add(add(world, "body", name="tool", mocap="true"), "site", name="grip")

    shape: dict[str, Any] = {"curve": "s", "count": (LINKS + 1, 1, 1), "size": LINKS * LINK_M}
    cable = add(world, "composite", type="cable", initial="free", **shape)
    elasticity = add(cable, "plugin", plugin="mujoco.elasticity.cable")
    for key, pascals in (("twist", 2e4), ("bend", 2e4)):
        add(elasticity, "config", key=key, value=pascals)
    add(cable, "joint", kind="main", damping=2e-6, armature=2e-8)
    add(cable, "geom", type="capsule", size=CABLE_RADIUS_M, density=1500, condim=1)
    grip: dict[str, Any] = {"site1": "S_first", "site2": "grip", "solref": (2 * TIMESTEP_S, 1)}
    add(add(scene, "equality"), "connect", solimp=(0.99, 0.999, 0.001), **grip)
    return mujoco.MjModel.from_xml_string(tostring(scene, "unicode"))


def stage() -> mujoco.MjModel:
    """Build the parts that stand still, with a camera that looks down at 45°.

    Its joints only carry the x, y and z of the tool and of each point of the cable to the drawing.
    """
    return _stage(carriers=LINKS + 2, shadow_px=0)


def _stage(carriers: int, shadow_px: int) -> mujoco.MjModel:
    scene = Element("mujoco")
    world = add(scene, "worldbody")
    add(world, "geom", type="plane", size=(0.5, 0.5, 1), rgba=TABLE)
    for x, y in WORKSPACE.pegs:
        ends = (x, y, 0, x, y, PEG_HEIGHT_M)
        add(world, "geom", type="cylinder", fromto=ends, size=PEG_RADIUS_M, rgba=PEG)
    for _ in range(carriers):
        carrier = add(world, "body")
        add(carrier, "inertial", pos=(0, 0, 0), mass=1, diaginertia=(1, 1, 1))
        for axis in ((1, 0, 0), (0, 1, 0), (0, 0, 1)):
            add(carrier, "joint", type="slide", axis=axis)
    reach = CAMERA_DISTANCE_M / math.sqrt(2)
    field_of_view = 2 * math.degrees(math.atan(CAMERA_SEES_M / 2 / CAMERA_DISTANCE_M))
    view = {"pos": (0, -reach, reach + 0.005), "xyaxes": (1, 0, 0, 0, 1, 1)}
    add(world, "camera", name="main", fovy=field_of_view, **view)
    light: dict[str, Any] = {"directional": "true", "castshadow": "false", "specular": (0, 0, 0)}
    add(world, "light", dir=(0.4, 0.3, -1), diffuse=(0.45,) * 3, **light)
    visual = add(scene, "visual")
    add(visual, "headlight", ambient=(0.4,) * 3, diffuse=(0.3,) * 3, specular=(0.1,) * 3)
    detail: dict[str, Any] = {"numslices": 12, "numstacks": 4, "numquads": 1}
    add(visual, "quality", offsamples=0, shadowsize=shadow_px, **detail)
    add(visual, "map", znear=0.05, zfar=3, shadowclip=CAMERA_SEES_M)
    add(scene, "statistic", extent=1.0)
    return mujoco.MjModel.from_xml_string(tostring(scene, "unicode"))
