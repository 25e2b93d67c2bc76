"""Smooths jagged edges after drawing. Multisampling would triple a software renderer's work."""

from robots.sim.native import compiled
from thrifty.arrays import Image

EDGE_CONTRAST = 10  # Of 255, in the green channel, which stands in for brightness.
_TAPS = (1, 2, 2, 2, 1)  # Along the edge.
_TAP_SUM = sum(_TAPS)
_REACH = len(_TAPS) // 2


@compiled
def smooth_edges(source: Image, target: Image) -> None:
    """Blur each edge along itself, which evens out its stairs and keeps it sharp across.

    `target` starts as a copy of `source`. Pixels away from edges are left alone.
    """
    height, width, _ = source.shape
    for row in range(_REACH, height - _REACH):
        for column in range(_REACH, width - _REACH):
            down = abs(float(source[row + 1, column, 1]) - float(source[row - 1, column, 1]))
            across = abs(float(source[row, column + 1, 1]) - float(source[row, column - 1, 1]))
            if down + across < EDGE_CONTRAST:
                continue
            # Sobel's operator tells which way the edge runs.
            down, across = 2 * down, 2 * across
            for side in (-1, 1):
                above, below = source[row - 1, column + side, 1], source[row + 1, column + side, 1]
                left, right = source[row + side, column - 1, 1], source[row + side, column + 1, 1]
                down += abs(float(below) - float(above))
                across += abs(float(right) - float(left))
            row_step, column_step = (0, 1) if down > across else (1, 0)
            for channel in range(3):
                total = 0.0
                for tap in range(len(_TAPS)):
                    shift = tap - _REACH
                    neighbour = source[
                        row + shift * row_step, column + shift * column_step, channel
                    ]
                    total += _TAPS[tap] * neighbour
                target[row, column, channel] = total / _TAP_SUM
