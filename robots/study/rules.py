"""The settings of a study's robots. Importing this module loads no simulator."""

from dataclasses import replace
from functools import partial
from typing import TYPE_CHECKING

from msgspec import Struct

from robots.tasks.peg_insertion import PEG_INSERTION, script
from robots.tasks.spec import Task
from thrifty.algorithms import Algorithm
from thrifty.arrays import Floats

if TYPE_CHECKING:
    import gymnasium

CONDITIONS = (Algorithm.HG, Algorithm.SAFE, Algorithm.LAZY, Algorithm.THRIFTY)
NOISE_VARIANCE = 0.02


class Rules(Struct, frozen=True, kw_only=True):
    """The settings of one round. The defaults are those of the ThriftyDAgger paper."""

    robots: int = 3
    ticks: int = 350
    is_doubled: bool = True  # Each action moves twice as far.
    is_noisy: bool = True
    alpha: float = 0.01
    preset: str = "default"

    def task(self) -> Task:
        stride = 2.0 if self.is_doubled else 1.0
        return replace(
            PEG_INSERTION,
            make_env=partial(_make_env, stride, NOISE_VARIANCE**0.5 if self.is_noisy else 0.0),
            script=partial(script.script, is_coarse=self.is_doubled),
        )


def _make_env(stride: float, noise: float) -> "gymnasium.Env[Floats, Floats]":
    from robots.sim.peg_env import PegInsertionEnv

    env = PegInsertionEnv()
    env.stride, env.noise = stride, noise
    return env
