"""The MuJoCo model of the arm, its table, the cube, the plate and the two cameras."""

from xml.etree.ElementTree import Element, tostring

import mujoco
import numpy as np

from robots._so101_emulator import kinematics
from robots._so101_emulator.kinematics import AXES, HIGHEST, JOINTS, LINKS_M, LOWEST, to_radians
from robots.sim.shapes import Numbers, add

STEP_S = 0.0025
CUBE_HALF_M = 0.0125
PLATE_RADIUS_M = 0.04
# The servo's torque, friction and inertia are those of so101_new_calib. The gains are ours.
FULL_TORQUE_NM = 2.94
_SERVO = {"damping": 0.6, "frictionloss": 0.052, "armature": 0.028}
_MASSES_KG = (0.100, 0.103, 0.104, 0.079, 0.087, 0.012)

PRINT = (1.0, 0.76, 0.16, 1.0)
MOTOR = (0.13, 0.13, 0.15, 1.0)
HORN = (0.78, 0.80, 0.83, 1.0)
CUBE = (0.88, 0.16, 0.14, 1.0)
PLATE = (0.16, 0.44, 0.86, 1.0)
TABLE = (0.86, 0.85, 0.82, 1.0)
GRID = (0.77, 0.76, 0.73, 1.0)
WALL = (0.66, 0.74, 0.84, 1.0)
SHADOW = (0.62, 0.61, 0.59, 1.0)
ROOM_HALF_M = 0.6
GRID_SPACING_M = 0.1
LAYER_M = 0.0003  # Between things that lie flat on the table, so that they do not flicker.

# The arm touches the table and the cube, but not itself.
_ARM = {"contype": 1, "conaffinity": 0}
_SOLID = {"contype": 1, "conaffinity": 1}

# Per link, from the base on, in [mm] in its frame. A bar is (x, z) of both ends, its half
# thickness, how far it is to each side (0 for one in the middle), its half width and its colour.
_Bar = tuple[tuple[float, float, float, float], float, float, float, Numbers]
_BARS: tuple[tuple[_Bar, ...], ...] = (
    (
        ((-22, 7, 62, 7), 7, 0, 48, PRINT),
        ((-22, 40, 14, 40), 27, 0, 26, PRINT),
        ((4, 42, 50, 42), 18, 0, 12.5, MOTOR),
        ((-27, 46, -22, 46), 16, 0, 21, (0.1, 0.25, 0.5, 1.0)),
    ),
    (
        ((-16, 5, 46, 5), 5, 0, 22, PRINT),
        ((-14, -43, 36, -43), 3, 0, 17, PRINT),
        ((30, -46, 30, 30), 12, 0, 21, PRINT),
        ((30.4, 19, 30.4, 65), 12.5, 0, 17, MOTOR),
    ),
    (
        ((0, -11, 0, 124), 12, 22, 3.5, PRINT),
        ((0, 40, 0, 92), 9, 0, 19, PRINT),
        ((-7, 112.6, 39, 112.6), 12.5, 0, 17, MOTOR),
    ),
    (
        ((-11, 0, 122, 5), 11, 22, 3.5, PRINT),
        ((36, 2, 98, 4), 9, 0, 19, PRINT),
        ((100, 5.2, 146, 5.2), 12.5, 0, 17, MOTOR),
    ),
    (
        ((-11, 0, 40, 0), 11, 22, 3.5, PRINT),
        ((22, 10, 58, 10), 23, 0, 12.5, MOTOR),
        ((18, 0, 26, 0), 14, 0, 22, PRINT),
    ),
    (
        ((0, 0, 10, 0), 24, 0, 22, PRINT),
        ((11, 8, 36, 8), 23, 0, 17, MOTOR),
        ((6, -21, 66, -14.5), 6, 0, 13, PRINT),
    ),
    (((-9, 0, 22, 2), 9, 21, 3, PRINT), ((16, 2, 46, -4.7), 5.5, 0, 13, PRINT)),
)
# The fingers meet at their tips when shut, and are parallel around the cube.
_FINGERS: dict[str, tuple[int, _Bar]] = {
    "fixed_finger": (5, ((63, -11.9, 100, -11.9), 4, 0, 8, PRINT)),
    "moving_finger": (6, ((43, -5.9, 76, -11.1), 4, 0, 8, PRINT)),
}
FINGERS = tuple(_FINGERS)


def build_model() -> mujoco.MjModel:
    """Build the model. Its qpos is the six joints and then the cube; the plate is a mocap body."""
    scene = Element("mujoco")
    add(scene, "compiler", angle="radian")
    add(scene, "option", timestep=STEP_S, integrator="implicitfast", cone="elliptic", impratio=10)
    default = add(scene, "default")
    add(default, "geom", contype=0, conaffinity=0, solref=(0.006, 1), solimp=(0.95, 0.99, 0.001))
    world = add(scene, "worldbody")
    _add_room(scene, world)
    _add_arm(world, add(scene, "actuator"))

    cube = add(world, "body", name="cube", pos=(0.25, 0, CUBE_HALF_M))
    add(cube, "freejoint")
    size = (CUBE_HALF_M,) * 3
    add(cube, "geom", name="cube", type="box", size=size, mass=0.03, rgba=CUBE, condim=4, **_SOLID)
    plate = add(world, "body", name="plate", mocap="true")
    add(plate, "geom", type="cylinder", size=(PLATE_RADIUS_M, 3 * LAYER_M), rgba=PLATE)
    return mujoco.MjModel.from_xml_string(tostring(scene, "unicode"))


def _add_arm(world: Element, actuators: Element) -> None:
    links = [add(world, "body", name="base")]
    ranges = np.c_[to_radians(LOWEST), to_radians(HIGHEST)]
    for index, name in enumerate(JOINTS):
        link = add(links[-1], "body", name=name, pos=LINKS_M[index])
        add(link, "joint", name=name, axis=AXES[index], range=ranges[index], **_SERVO)
        add(actuators, "position", joint=name, forcerange=(-FULL_TORQUE_NM, FULL_TORQUE_NM))
        if AXES[index][1]:
            horn = (0, -0.0265, 0, 0, 0.0265, 0)
            add(link, "geom", type="cylinder", fromto=horn, size=0.007, rgba=HORN, mass=0)
        links.append(link)

    for link, bars, mass in zip(links, _BARS, (0.147, *_MASSES_KG), strict=True):
        geoms = [geom for bar in bars for geom in _add_bar(link, bar)]
        for geom in geoms:
            geom.set("mass", str(mass / len(geoms)))
    for name, (index, bar) in _FINGERS.items():
        (finger,) = _add_bar(links[index], bar)
        finger.attrib.update(name=name, mass="0", friction="1.5 0.01")

    hand = links[JOINTS.index("wrist_roll") + 1]
    add(hand, "site", name="tip", pos=(kinematics.TIP_M[0], 0, 0), group=5)
    eye = (0.012, 0.066, 0.004)
    add(
        hand,
        "geom",
        type="box",
        pos=(0, 0.045, 0.004),
        size=(2e-3, 0.03, 0.014),
        rgba=MOTOR,
        mass=0,
    )
    _add_camera(hand, "wrist", eye, (0.135, 0, 0.004), (0, 1, 0), 70)


def _add_bar(link: Element, bar: _Bar) -> list[Element]:
    (x0, z0, x1, z1), half_thickness, side, half_width, colour = bar
    size = np.array([np.hypot(x1 - x0, z1 - z0) / 2, half_width, half_thickness]) / 1000
    shape = {"type": "box", "size": size, "euler": (0, -np.arctan2(z1 - z0, x1 - x0), 0)}
    centres = [np.array([(x0 + x1) / 2, y, (z0 + z1) / 2]) / 1000 for y in sorted({-side, side})]
    return [add(link, "geom", pos=centre, rgba=colour, **shape, **_ARM) for centre in centres]


def _add_camera(
    parent: Element, name: str, eye: Numbers, target: Numbers, up: Numbers, fovy_deg: float
) -> None:
    forward = np.subtract(target, eye)
    right = np.cross(forward, up)
    axes = [*right, *np.cross(right, forward)]
    add(parent, "camera", name=name, pos=eye, xyaxes=axes, fovy=fovy_deg)


def _add_room(scene: Element, world: Element) -> None:
    half = ROOM_HALF_M
    add(world, "geom", type="plane", size=(half, half, 1), rgba=TABLE, **_SOLID)
    for offset in np.arange(-half, half, GRID_SPACING_M)[1:]:
        add(world, "geom", type="plane", pos=(0, offset, LAYER_M), size=(half, 1e-3, 1), rgba=GRID)
        add(world, "geom", type="plane", pos=(offset, 0, LAYER_M), size=(1e-3, half, 1), rgba=GRID)
    for x, y in ((1, 0), (-1, 0), (0, 1), (0, -1)):
        place = {"pos": (half * x, half * y, half), "zaxis": (-x, -y, 0)}
        add(world, "geom", type="plane", size=(half, half, 1), rgba=WALL, **place)
    _add_camera(world, "front", (0.52, -0.24, 0.34), (0.16, 0, 0.085), (0, 0, 1), 45)

    light = {"directional": "true", "castshadow": "false", "specular": "0 0 0"}
    add(world, "light", dir=(-0.3, -0.45, -1.0), diffuse=(0.42,) * 3, **light)
    visual = add(scene, "visual")
    add(visual, "headlight", ambient=(0.42,) * 3, diffuse=(0.3,) * 3, specular=(0,) * 3)
    add(visual, "quality", offsamples=0, shadowsize=0, numslices=24, numstacks=2, numquads=1)
    add(visual, "map", znear=0.01, zfar=3)
    add(scene, "statistic", extent=1.0)
