"""The block stacking task of the ThriftyDAgger paper. Importing it loads no simulator."""

from typing import TYPE_CHECKING

from robots.tasks.block_stacking import features, layout, script
from robots.tasks.spec import Task
from robots.tasks.ur5e import arm, controls
from thrifty.arrays import Floats, Image

if TYPE_CHECKING:
    import gymnasium


def _make_env() -> "gymnasium.Env[Floats, Floats]":
    from robots.sim.stack_env import BlockStackingEnv

    return BlockStackingEnv()


def _draw(observation: Floats, camera: str, width: int, height: int) -> Image:
    from robots.sim.stack_env import BlockStackingEnv

    return BlockStackingEnv.draw(observation, camera, width, height)


BLOCK_STACKING = Task(
    name="block_stacking",
    title="Block stacking",
    goal="Pick up the small red block, put it on the large green one, and let go.",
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
    extra_bc_share=1.0,
)
