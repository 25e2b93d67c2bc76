"""Turns the positions in an observation into the offsets between them, for the networks to see.

One rule serves every task. Each pair of positions gives the offset from one to the other, measured
from where the demonstrations bring them to rest. The networks see mostly how large the offsets
are, and answer with a gain for each. The action is the sum of the offsets times their gains, so
what was shown in one direction is known in all.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import combinations

import numpy as np

from thrifty._bodies import Body, Places, rotations
from thrifty.arrays import Floats, Ints

_NEAR_M = np.array([0.01, 0.03, 0.1])  # Distances are also seen squashed at these scales.
_STEER_M, _FAR_M = 0.04, 0.1  # An offset steers once squashed at the first, and once in proportion.
_STEADY_M = 0.01  # A resting place counts if most episodes agree on it this closely.
_TOUCH_M = 0.15  # Two bodies that rest further apart have nothing to do with each other there.
_ALL_PAIRS_UP_TO = 6  # With more positions than this, each is related to the first alone.
_MIN_SCALE = 0.05
# Inputs that mostly mislead when demonstrations are few are seen faintly, and so learnt last.
_DIRECTION_GAIN, _TURN_GAIN, _RATE_GAIN = 0.1, 0.3, 0.05
_OTHER_NUMBERS = 3  # However many there are, the other numbers weigh as much as this many.


@dataclass(frozen=True, kw_only=True)
class Link:
    """A link is the offset from one body's position to a point at or near another's."""

    start: Body
    end: Body  # With no position, the point is fixed in the world. With a turn, it turns too.
    point: tuple[float, ...]  # The point lies this far from the end's position, in [m].


@dataclass(frozen=True, kw_only=True)
class Relations:
    """Maps observations (N, O) to features (N, F), of which the last are the steering offsets."""

    places: Places
    links: tuple[Link, ...]

    @property
    def gains(self) -> int:
        """Return how many outputs the networks have besides the action's."""
        return 2 * len(self.links)

    def __call__(self, observations: Floats) -> Floats:
        return np.concatenate([block for block, _ in self._blocks(observations)], axis=1)

    def fit_scale(self, observations: Floats) -> tuple[Floats, Floats]:
        """Return the mean and the scale (F,) that standardise the features of these."""
        means, scales = [], []
        for block, gain in self._blocks(observations):
            spread = np.maximum(block.std(axis=0), _MIN_SCALE) / gain if gain else 1.0
            means.append(block.mean(axis=0))
            scales.append(np.broadcast_to(spread, block.shape[1:]))
        mean, scale = np.concatenate(means), np.concatenate(scales)
        mean[-2 * self.gains :], scale[-2 * self.gains :] = 0, 1 / _DIRECTION_GAIN
        return mean, scale

    def moves(self, states: Floats) -> Floats:
        """Map encoded states (N, F) to the action (N, G, A) that each gain multiplies."""
        offsets = states[:, -2 * self.gains :].reshape(len(states), self.gains, 2)
        return np.asarray(offsets @ self._steering)

    def _blocks(self, observations: Floats) -> list[tuple[Floats, float]]:
        """Return runs of features, with each one's weight once standardised. 0 leaves it be."""
        # Two more columns, of zeros and ones, stand for the world's own position and orientation.
        rows = np.empty((len(observations), observations.shape[1] + 2))
        rows[:, :-2], rows[:, -2:] = observations, (0, 1)
        at = self._columns
        points = (rotations(rows[:, at["frames"]]) @ self._points)[..., 0]
        offsets = rows[:, at["ends"]] + points - rows[:, at["starts"]]
        level, height = offsets[..., :2], offsets[..., 2:]
        across = np.hypot(offsets[..., :1], offsets[..., 1:2])
        sizes = [across / _FAR_M, 2 * np.tanh(across / _NEAR_M)]
        sizes += [height / _FAR_M, np.tanh(height / _NEAR_M[:2])]
        turned = rotations(rows[:, at["turns"]])
        headings = np.arctan2(turned[..., 1, 0], turned[..., 0, 0])
        twists = headings[:, :1] - headings[:, 1:]
        # Doubled too, since a parallel gripper fits a part either way round.
        twists = np.concatenate([twists, 2 * twists], axis=1)
        blocks = [
            (rows[:, at["others"]], self._other_gain),
            (rows[:, at["heights"]], 1.0),
            (rows[:, at["rates"]], _RATE_GAIN),
            (rows[:, at["sources"]] - rows[:, at["echoes"]], _RATE_GAIN),
            (_TURN_GAIN * turned[..., :2], 0.0),
            (self._twist_gain * np.stack([np.tanh(3 * np.sin(twists)), np.cos(twists)], 2), 0.0),
            (np.concatenate(sizes, axis=2), 0.0),
            (np.concatenate([np.tanh(level / _STEER_M), level / _FAR_M], axis=1), 0.0),
        ]
        return [(each.reshape(len(rows), -1), gain) for each, gain in blocks]

    @property
    def _other_gain(self) -> float:
        return min(1.0, (_OTHER_NUMBERS / max(len(self.places.others), 1)) ** 0.5)

    @property
    def _twist_gain(self) -> float:
        """A twist matters most if it is against the hand, which can then turn to undo it."""
        return 1.0 if self.places.bodies[0].xyzw else _TURN_GAIN

    @cached_property
    def _columns(self) -> dict[str, Ints]:
        places, links = self.places, self.links
        runs = {
            "starts": ([link.start.xyz for link in links], 3),
            "ends": ([link.end.xyz or (-2, -2, -2) for link in links], 3),
            "frames": ([link.end.xyzw or (-2, -2, -2, -1) for link in links], 4),
            "turns": ([body.xyzw for body in places.bodies if body.xyzw], 4),
            "heights": ([body.xyz[2] for body in places.bodies if body.xyz], 1),
            "others": (places.others, 1),
            "rates": (places.rates, 1),
            "sources": ([source for source, _ in places.echoes], 1),
            "echoes": ([echo for _, echo in places.echoes], 1),
        }
        return {name: np.array(run, int).reshape(-1, size) for name, (run, size) in runs.items()}

    @cached_property
    def _points(self) -> Floats:
        return np.array([link.point for link in self.links])[..., None]

    @cached_property
    def _steering(self) -> Floats:
        return np.array(self.places.steering, np.float32) / np.float32(_DIRECTION_GAIN)


def steered(outputs: Floats, moves: Floats) -> Floats:
    """Add up the networks' outputs (..., A + G) and `Relations.moves` (..., G, A), unclipped."""
    size = moves.shape[-1]
    return np.asarray(outputs[..., :size] + (outputs[..., None, size:] @ moves)[..., 0, :])


def relate(places: Places, paths: Sequence[Floats]) -> Relations | None:
    """Link the bodies, from the observations (T, O) of episodes that went well."""
    bodies = [body for body in places.bodies if body.xyz]
    pairs = list(combinations(bodies, 2))
    pairs = pairs if len(bodies) <= _ALL_PAIRS_UP_TO else pairs[: len(bodies) - 1]
    links = [_link(start, end, paths) for start, end in pairs]
    links += filter(None, (_fixed_goal(body, bodies, paths) for body in bodies))
    return Relations(places=places, links=tuple(links)) if links else None


def _link(start: Body, end: Body, paths: Sequence[Floats]) -> Link:
    """Aim at where the first lies while it carries the second, or else where it ends up."""
    rests = [path[_resting_steps(path[:, start.xyz], path[:, end.xyz])] for path in paths]
    apart = [rest[:, start.xyz] - rest[:, end.xyz] for rest in rests]
    point, spread = _typical(apart)
    if end.xyzw and spread.max() > _STEADY_M:  # It may be held by a handle, which turns with it.
        turned = [rotations(rest[:, end.xyzw]) for rest in rests]
        own_point, own_spread = _typical(
            [(each[:, None] @ turn)[:, 0] for each, turn in zip(apart, turned, strict=True)]
        )
        if own_spread.max() < _STEADY_M and np.abs(own_point).max() < _TOUCH_M:
            return Link(start=start, end=end, point=tuple(own_point.tolist()))
    point *= (spread < _STEADY_M) & (np.abs(point) < _TOUCH_M)
    return Link(start=start, end=Body(xyz=end.xyz), point=tuple(point.tolist()))


def _resting_steps(first: Floats, second: Floats) -> Ints:
    """Return the steps on which two positions (T, 3) travel together, or with few, the last."""
    speed, slip = (np.linalg.norm(np.diff(p, axis=0), axis=1) for p in (second, second - first))
    together = np.flatnonzero((speed > 0.001) & (slip < 0.2 * speed))
    return together if len(together) >= 5 else np.array([len(first) - 1])


def _fixed_goal(body: Body, bodies: Sequence[Body], paths: Sequence[Floats]) -> Link | None:
    """Return a link to where the body always ends up, unless a body that stays put marks it."""
    goal, spread = _typical([path[-1:, body.xyz] for path in paths])

    def travel(columns: tuple[int, ...]) -> float:
        return float(np.median([np.ptp(path[:, columns], axis=0).max() for path in paths]))

    is_marked = any(
        travel(other.xyz) < _STEADY_M
        and np.abs(_typical([path[-1:, other.xyz] for path in paths])[0] - goal).max() < _TOUCH_M
        for other in bodies
    )
    if is_marked or spread.max() > _STEADY_M:
        return None
    return Link(start=body, end=Body(), point=tuple(goal.tolist()))


def _typical(offsets: Sequence[Floats]) -> tuple[Floats, Floats]:
    """Return the median over episodes of offsets (N, 3), and the median distance from it."""
    each = np.array([np.median(offset, axis=0) for offset in offsets])
    middle = np.median(each, axis=0)
    return middle, np.median(np.abs(each - middle), axis=0)
