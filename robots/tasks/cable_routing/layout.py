"""The simulated table, and what the numbers of its state mean.

The state (S,) is the tool's x and y, then those of each point of the cable from the tool to its
free end, in [m]. Only the script and the test of success read the cable's. A real arm has none.
"""

import math

import numpy as np

from robots.tasks.cable_routing.workspace import Workspace
from thrifty.arrays import Floats

HORIZON = 100
PEG_OFFSET_M = 0.021

WORKSPACE = Workspace(
    half_size=np.array([0.05, 0.05]),
    pegs=PEG_OFFSET_M * np.array([[-1, -1], [1, -1], [1, 1], [-1, 1]]),  # In turn, anticlockwise.
    keep_out_m=0.01,
)


def tool(states: Floats) -> Floats:
    """Return the tool's x and y (..., 2) from states (..., S), in [m]."""
    return states[..., :2]


def cable(state: Floats) -> Floats:
    """Return the cable's points (N, 2), from its free end to the tool."""
    return state[2:].reshape(-1, 2)[::-1]


def turns(points: Floats) -> Floats:
    """Return how many times a line of points (N, 2) winds anticlockwise around each peg, (P,)."""
    rays = points[:, None] - WORKSPACE.pegs
    bearings = np.unwrap(np.arctan2(rays[..., 1], rays[..., 0]), axis=0)
    return np.asarray((bearings[-1] - bearings[0]) / math.tau)


def is_figure_of_eight(points: Floats) -> bool:
    """Return whether the cable circles two neighbouring pegs one way, and the others the other."""
    whole = np.trunc(turns(points))
    return bool((np.abs(whole) == 1).all() and (whole == -np.roll(whole, 2)).all())
