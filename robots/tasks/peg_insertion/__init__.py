"""The peg insertion task of the ThriftyDAgger paper. Importing it loads no simulator."""

from typing import TYPE_CHECKING

from robots.tasks.peg_insertion import features, layout, script
from robots.tasks.spec import Task
from robots.tasks.ur5e import arm, controls
from thrifty.arrays import Floats, Image

if TYPE_CHECKING:
    import gymnasium


def _make_env() -> "gymnasium.Env[Floats, Floats]":
    from robots.sim.peg_env import PegInsertionEnv

    return PegInsertionEnv()


def _draw(observation: Floats, camera: str, width: int, height: int) -> Image:
    from robots.sim.peg_env import PegInsertionEnv

    return PegInsertionEnv.draw(observation, camera, width, height)


PEG_INSERTION = Task(
    name="peg_insertion",
    title="Peg insertion",
    goal="Pick up the ring by its handle and lower it over the round green peg.",
    parts=layout.PARTS,
    observation_shape=(layout.OBSERVATION_SIZE,),
    axes=controls.AXES,
    action_names=tuple(axis.name for axis in controls.AXES),
    action_kinds=controls.ACTION_KINDS,
    robot_type=arm.ROBOT_TYPE,
    horizon=layout.HORIZON,
    cameras=controls.CAMERAS,
    make_env=_make_env,
    draw=_draw,
    features=features.features,
    pose=arm.pose,
    script=script.script,
)
