"""The paper's physical task, simulated and on a dVRK. Importing it loads no simulator."""

from dataclasses import replace
from typing import TYPE_CHECKING

from robots.pictures import draw_image
from robots.tasks.cable_routing import layout, script
from robots.tasks.spec import Axis, Camera, Direction, Task
from thrifty.arrays import Floats, Image
from thrifty.parts import Part
from thrifty.vision import IMAGE_SHAPE

if TYPE_CHECKING:
    import gymnasium


def _make_env() -> "gymnasium.Env[Image, Floats]":
    from robots.sim._varied_cable import VariedCableEnv

    return VariedCableEnv()


def _make_steady_env() -> "gymnasium.Env[Image, Floats]":
    from robots.sim.cable_env import CableRoutingEnv

    return CableRoutingEnv()


CABLE_ROUTING = Task(
    name="cable_routing",
    title="Cable routing",
    goal=(
        "Make a figure of eight: go right between the pegs, around the far pair,"
        " right between them again, and around the near pair."
    ),
    parts=(Part(name="image", kind="colour", shape=IMAGE_SHAPE, dtype="uint8"),),
    action_names=("x", "y"),
    action_kinds=("change", "change"),
    robot_type="simulated_psm",
    axes=(
        Axis(
            name="x",
            negative=Direction(label="Left", keys=("KeyA", "ArrowLeft"), gamepad="axis0-"),
            positive=Direction(label="Right", keys=("KeyD", "ArrowRight"), gamepad="axis0+"),
            drag=(12.5, 0.0),
        ),
        Axis(
            name="y",
            negative=Direction(label="Nearer", keys=("KeyS", "ArrowDown"), gamepad="axis1+"),
            positive=Direction(label="Away", keys=("KeyW", "ArrowUp"), gamepad="axis1-"),
            drag=(0.0, -17.7),  # From 45°, the table looks shorter by √2.
        ),
    ),
    horizon=layout.HORIZON,
    cameras=(
        Camera(name="main", label="Camera", width=480, height=480),
        Camera(name="policy", label="What the policy sees", width=192, height=192),
    ),
    make_env=_make_env,
    draw=draw_image,
    pose=layout.tool,
    script=script.script,
    extra_bc_share=0.0,
    rate_hz=1.0,
)

# The scene that release 0.1.0 called `cable_routing`: the arm, light and camera never vary.
_STEADY_CABLE_ROUTING = replace(
    CABLE_ROUTING,
    name="cable_routing_steady",
    title="Cable routing in a steady scene",
    make_env=_make_steady_env,
)

# A task of its own, so that a policy for the real camera never learns from simulated pictures.
DVRK_CABLE_ROUTING = replace(
    CABLE_ROUTING,
    name="dvrk_cable_routing",
    title="Cable routing on a dVRK",
    make_env=None,
    script=None,
    robot_type="dvrk_psm",
    is_real=True,
)
