"""A scripted supervisor that routes the cable, and unwinds it where it went wrong.

Lines through the pegs cut the table into 3 × 3 cells. The sequence of cells that the cable runs
through, with every there-and-back removed, says exactly how it is wound.
"""

from collections.abc import Iterable
from itertools import pairwise
from typing import TypeAlias

import numpy as np

from robots.tasks.cable_routing import layout
from thrifty.arrays import Floats

Cell: TypeAlias = tuple[int, int]  # Each is -1, 0 or 1.

LANE_M = 0.039  # From the middle of the table to that of an outer cell.
LOOK_AHEAD_M = 0.013
# A share of the longest step. A demonstration then takes about as many steps as in the paper.
PACE = 0.8
_FINE_M = 0.002  # Along the cable: too short to cut the corner of a cell, which holds a peg.

_START: Cell = (-1, 0)
_ACROSS: list[Cell] = [_START, (0, 0), (1, 0)]
_ROUTE = [*_ACROSS, (1, 1), (0, 1), (-1, 1), *_ACROSS, (1, -1), (0, -1), (-1, -1), _START]
_OVERRUN: list[Cell] = [(-1, 1)]  # For a cable whose free end lies so that it needs a little more.


def script(state: Floats) -> Floats:
    """Return the action (2,) for a state (S,)."""
    tool = layout.tool(state)
    wound = _without_detours([_START, *_cells(np.vstack([layout.cable(state), tool]))])
    ahead = _without_detours([*reversed(wound), *_ROUTE, *_OVERRUN])
    here, following = LANE_M * np.array((ahead if ahead[1:] else [*ahead, _START])[:2])
    heading = (following - here) / np.linalg.norm(following - here)
    way = here + heading * ((tool - here) @ heading + LOOK_AHEAD_M) - tool
    return np.asarray(PACE * way / np.linalg.norm(way))


def _cells(points: Floats) -> list[Cell]:
    pieces = [
        np.linspace(start, end, 2 + int(np.hypot(*(end - start)) / _FINE_M))
        for start, end in pairwise(points)
    ]
    fine = np.vstack(pieces)
    cells = (np.sign(fine) * (np.abs(fine) > layout.PEG_OFFSET_M)).astype(int)
    return [(column, row) for column, row in cells.tolist()]


def _without_detours(cells: Iterable[Cell]) -> list[Cell]:
    path: list[Cell] = []
    for cell in cells:
        if path[-2:-1] == [cell]:
            path.pop()
        elif path[-1:] != [cell]:
            path.append(cell)
    return path
