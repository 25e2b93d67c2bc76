"""Smooths jagged edges after drawing. Multisampling would triple a software renderer's work."""

import numpy as np

from robots.sim.native import compiled
from thrifty.arrays import Image

EDGE_CONTRAST = 10  # Of 255, in the green channel, which stands in for brightness.
_TAPS = (1, 2, 2, 2, 1)  # Along the edge.
_TAP_SUM = sum(_TAPS)
_REACH = len(_TAPS) // 2


def smoothed(jagged: Image) -> Image:
    """Return a copy of a frame with its edges smoothed."""
    frame = jagged.copy()
    smooth_edges(jagged, frame)
    return frame


@compiled
def smooth_edges(source: Image, target: Image) -> None:
    """Blur each edge along itself, which evens out its stairs and keeps it sharp across.

    `target` starts as a copy of `source`. Pixels away from edges are left alone.
    """
    height, width, _ = source.shape
    green = np.empty((height, width), np.int16)
    for row in range(height):
        for column in range(width):
            green[row, column] = source[row, column, 1]
    contrast = np.empty(width, np.int16)
    for row in range(_REACH, height - _REACH):
        above, here, below = green[row - 1], green[row], green[row + 1]
        # This loop has no branch, so the compiler can do many pixels with each instruction.
        for left in range(width - 2):
            down, across = below[left + 1] - above[left + 1], here[left + 2] - here[left]
            contrast[left + 1] = abs(down) + abs(across)
        for column in range(_REACH, width - _REACH):
            if contrast[column] < EDGE_CONTRAST:
                continue
            # Sobel's operator tells which way the edge runs.
            down = 2 * abs(below[column] - above[column])
            across = 2 * abs(here[column + 1] - here[column - 1])
            for side in (-1, 1):
                down += abs(below[column + side] - above[column + side])
                across += abs(green[row + side, column + 1] - green[row + side, column - 1])
            row_step, column_step = (0, 1) if down > across else (1, 0)
            for channel in range(3):
                total = 0
                for tap in range(len(_TAPS)):
                    shift = tap - _REACH
                    neighbour = source[
                        row + shift * row_step, column + shift * column_step, channel
                    ]
                    total += _TAPS[tap] * neighbour
                target[row, column, channel] = total // _TAP_SUM
