"""The peg insertion task of the ThriftyDAgger paper. Importing it loads no simulator."""

from typing import TYPE_CHECKING

from robots.tasks.peg_insertion import features, layout, script
from robots.tasks.spec import Axis, Camera, Direction, Task
from thrifty.arrays import Floats, Image

if TYPE_CHECKING:
    import gymnasium


def _make_env() -> "gymnasium.Env[Floats, Floats]":
    from robots.sim.peg_env import PegInsertionEnv

    return PegInsertionEnv()


def _draw(observation: Floats, camera: str, width: int, height: int) -> Image:
    from robots.sim.peg_env import draw

    return draw(observation, camera, width, height)


# The main camera faces the robot from above the pegs, so +x is down the picture and +y is right.
_AXES = (
    Axis(
        name="x",
        negative=Direction(label="Away", keys=("KeyW", "ArrowUp"), gamepad="axis1-"),
        positive=Direction(label="Nearer", keys=("KeyS", "ArrowDown"), gamepad="axis1+"),
    ),
    Axis(
        name="y",
        negative=Direction(label="Left", keys=("KeyA", "ArrowLeft"), gamepad="axis0-"),
        positive=Direction(label="Right", keys=("KeyD", "ArrowRight"), gamepad="axis0+"),
    ),
    Axis(
        name="z",
        negative=Direction(label="Lower", keys=("KeyF",), gamepad="axis3+"),
        positive=Direction(label="Raise", keys=("KeyR",), gamepad="axis3-"),
    ),
    Axis(
        name="yaw",
        negative=Direction(label="Clockwise", keys=("KeyE",), gamepad="axis2+"),
        positive=Direction(label="Anticlockwise", keys=("KeyQ",), gamepad="axis2-"),
        scale=layout.YAW_KEY,
    ),
    Axis(
        name="gripper",
        negative=Direction(label="Open", keys=("Space",), gamepad="button0"),
        positive=Direction(label="Close", keys=("Space",), gamepad="button0"),
        latched=True,
    ),
)

PEG_INSERTION = Task(
    name="peg_insertion",
    title="Peg insertion",
    goal="Pick up the ring by its handle and lower it over the round green peg.",
    observation_size=layout.OBSERVATION_SIZE,
    axes=_AXES,
    horizon=layout.HORIZON,
    cameras=(
        Camera(name="main", label="Front", width=640, height=480),
        Camera(name="side", label="Side", width=320, height=240),
    ),
    make_env=_make_env,
    draw=_draw,
    features=features.features,
    script=script.script,
)
