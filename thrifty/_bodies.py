"""Finds the positions and orientations among an observation's numbers, and what moves them.

Names settle it where there are any: `*_pos` is a position and `*_quat` an orientation. Numbers
with no such names are recognised by how they behave in the demonstrations.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from itertools import accumulate, permutations
from typing import TypeAlias

import numpy as np

from thrifty.arrays import Bools, Floats
from thrifty.parts import Part, number_parts

_Columns: TypeAlias = tuple[int, ...]

_MIN_DRIVE = 0.65  # The hand's motion agrees with the action at least this well.
_USUAL_ORDER_BONUS = 0.2
_MAX_GUESSED = 8  # At most this many nameless positions are found.
_MAX_SEARCHED = 256  # An observation with more numbers than this is not searched.
_MAX_STEP_M = 0.1  # Three numbers that change by more than this in a step are no hand in metres.
_MAX_STEP_SHARE, _STILL_M = 0.4, 0.003
_MAX_REACH_M = 0.3  # A nameless position comes this near to another in a typical episode.
_RATE_ENDINGS = ("vel", "velocity", "velocities")


@dataclass(frozen=True, kw_only=True)
class Body:
    """A body has a position, an orientation, or both. Each field lists their columns."""

    xyz: tuple[int, ...] = ()
    xyzw: tuple[int, ...] = ()


@dataclass(frozen=True, kw_only=True)
class Places:
    """Says what each column of an observation holds."""

    bodies: tuple[Body, ...]  # If the action moves one of them, that is the first.
    # These actions move the first body along the world's x and y. They are zeros if none does.
    steering: tuple[tuple[float, ...], ...]
    rates: tuple[int, ...]  # These columns are velocities.
    echoes: tuple[tuple[int, int], ...]  # In each pair, the second repeats the first a step late.
    others: tuple[int, ...]


def find_places(
    parts: Sequence[Part], paths: Sequence[Floats], actions: Sequence[Floats]
) -> Places | None:
    """Classify the columns of episodes' observations (T, O), with the help of their actions (T, A).

    Return None if no columns hold a position.
    """
    rows = np.concatenate(paths)
    before, after = (np.concatenate([p[cut] for p in paths]) for cut in (slice(-1), slice(1, None)))
    if not len(before):
        return None
    pushes, moves = np.concatenate([each[:-1] for each in actions]), after - before
    echoes = _echoes(before, after)
    is_free = ~np.isin(np.arange(rows.shape[1]), [echo for _, echo in echoes])
    named, rates = _named(parts, rows)
    is_free[rates] = False
    is_searched = not named and len(is_free) <= _MAX_SEARCHED
    bodies = _guessed(paths, pushes, moves, is_free) if is_searched else named
    if not any(body.xyz for body in bodies):
        return None
    if named:
        bodies.sort(key=lambda body: -_drive(pushes, moves[:, body.xyz])[0] if body.xyz else 0)
    is_free[[column for body in bodies for column in (*body.xyz, *body.xyzw)]] = False
    return Places(
        bodies=tuple(bodies),
        steering=tuple(map(tuple, _drive(pushes, moves[:, bodies[0].xyz])[1].tolist())),
        rates=tuple(rates),
        echoes=echoes,
        others=tuple(np.flatnonzero(is_free).tolist()),
    )


def rotations(xyzw: Floats) -> Floats:
    """Turn quaternions (..., 4) into rotation matrices (..., 3, 3). Zeros give zeros."""
    products = (xyzw[..., :, None] * xyzw[..., None, :]).reshape(*xyzw.shape[:-1], 16)
    return np.asarray(products @ _ROTATION_OF_PRODUCTS).reshape(*xyzw.shape[:-1], 3, 3)


def _rotation_of_products() -> Floats:
    """Return the linear map (16, 9) from products of a quaternion's numbers to its rotation."""
    terms, eye = np.zeros((4, 4, 3, 3)), np.eye(3)
    terms[3, 3] = eye
    for i in range(3):
        terms[i, i] -= eye
        terms[3, i] = 2 * np.cross(eye, eye[i])
        for j in range(3):
            terms[i, j, i, j] += 2
    return terms.reshape(16, 9)


_ROTATION_OF_PRODUCTS = _rotation_of_products()


def _named(parts: Sequence[Part], rows: Floats) -> tuple[list[Body], list[int]]:
    """Return the bodies and the velocities. A part that is always zero stands for nothing."""
    parts = number_parts(parts)
    bodies: dict[str, Body] = {}
    rates: list[int] = []
    for part, end in zip(parts, accumulate(part.size for part in parts), strict=True):
        columns = tuple(range(end - part.size, end))
        name, _, ending = part.name.rpartition("_")
        body, is_there = bodies.get(name, Body()), rows[:, columns].any()
        if (ending, part.size) == ("pos", 3) and is_there:
            bodies[name] = replace(body, xyz=columns)
        elif (ending, part.size) == ("quat", 4) and is_there:
            bodies[name] = replace(body, xyzw=_scalar_last(columns, rows, part.names))
        elif part.name.endswith(_RATE_ENDINGS):
            rates += columns
    return list(bodies.values()), rates


def _scalar_last(
    columns: tuple[int, ...], rows: Floats, names: Sequence[str] = ()
) -> tuple[int, ...]:
    """Order a quaternion's columns as x, y, z, w. Both orders are common, even in one robot.

    With no names to tell, it is the order in which the body tilts least, since things mostly turn
    about the vertical.
    """
    if sorted(names) == sorted("xyzw"):
        return tuple(columns[names.index(name)] for name in "xyzw")
    orders = columns, (*columns[1:], columns[0])
    return min(orders, key=lambda order: rotations(rows[:, order])[:, 2].var(axis=0).sum())


def _echoes(before: Floats, after: Floats) -> tuple[tuple[int, int], ...]:
    """Find the columns that repeat others one step late, as in a stack of frames."""
    moving = np.flatnonzero((before != after).any(axis=0)).tolist()
    sources = {before[:, column].tobytes(): column for column in moving}
    gaps = {c - sources[late] for c in moving if (late := after[:, c].tobytes()) in sources}
    if not gaps:
        return ()
    # A column that never changes shows no delay, but its echo lies as far off as the others' do.
    gap, size = min(gaps, key=abs), before.shape[1]
    pairs = ((c, c + gap) for c in range(max(-gap, 0), min(size - gap, size)))
    return tuple((c, echo) for c, echo in pairs if np.array_equal(before[:, c], after[:, echo]))


def _guessed(paths: Sequence[Floats], pushes: Floats, moves: Floats, usable: Bools) -> list[Body]:
    """Find bodies among nameless numbers.

    The hand is what the action moves. Other positions come near to it, or to each other.
    """
    rows, is_free = np.concatenate(paths), usable.copy()
    turns = {}
    for run in _runs(is_free, 4):
        if is_free[run[0]] and np.allclose(np.linalg.norm(rows[:, run], axis=1), 1, atol=1e-5):
            turns[run[0]], is_free[[*run]] = _scalar_last(run, rows), False
    is_free &= np.quantile(np.abs(moves), 0.99, axis=0) < _MAX_STEP_M
    places = [run for run in _runs(is_free, 3) if _may_be_position(rows[:, run], moves[:, run])]
    scenes = []
    for hand in places:
        if (fit := _drive(pushes, moves[:, hand])[0]) >= _MIN_DRIVE:
            # Columns that straddle the hand's may fit too, but then little else lies near them.
            found, nearness = _scene_around(hand, places, paths)
            with_turns = sum(run[-1] + 1 in turns for run in found)
            scenes.append((fit + nearness + with_turns, found))
    if not scenes:
        return []
    bodies = [Body(xyz=run, xyzw=turns.pop(run[-1] + 1, ())) for run in max(scenes)[1]]
    return bodies + [Body(xyzw=run) for run in turns.values()]


def _may_be_position(values: Floats, moves: Floats) -> bool:
    """Return whether the values stay still or move in small steps, as a velocity would not."""
    step, extent = np.sqrt(np.square(moves).sum(axis=1).mean()), np.linalg.norm(values.std(axis=0))
    return bool(values.any() and step < max(_MAX_STEP_SHARE * extent, _STILL_M))


def _runs(is_free: Bools, size: int) -> list[_Columns]:
    starts = range(len(is_free) - size + 1)
    return [tuple(range(s, s + size)) for s in starts if is_free[s : s + size].all()]


def _scene_around(
    hand: _Columns, places: Sequence[_Columns], paths: Sequence[Floats]
) -> tuple[list[_Columns], float]:
    """Gather positions, the nearest first. Return them, and a score that grows with each."""
    found, nearness = [hand], 0.0
    gaps = dict.fromkeys(places, np.inf)
    while len(found) < _MAX_GUESSED:
        last = found[-1]
        gaps = {
            run: min(gap, _closest_m(run, last, paths))
            for run, gap in gaps.items()
            if set(run).isdisjoint(last)
        }
        gap, nearest = min(((gap, run) for run, gap in gaps.items()), default=(np.inf, ()))
        if gap > _MAX_REACH_M:
            break
        found.append(nearest)
        nearness += 1 - gap / _MAX_REACH_M
    return found, nearness


def _closest_m(first: _Columns, second: _Columns, paths: Sequence[Floats]) -> float:
    each = [np.linalg.norm(path[:, first] - path[:, second], axis=1).min() for path in paths]
    return float(np.median(each))


def _drive(pushes: Floats, moves: Floats) -> tuple[float, Floats]:
    """Match a motion's axes (N, 3) with neighbouring columns of the action (N, A).

    Return how well they agree, as a mean cosine, and `Places.steering` for that match.
    """
    size = pushes.shape[1]
    width, steering = min(size, 3), np.zeros((3, size))
    if not moves.size:
        return 0.0, steering[:2]
    lengths = np.outer(np.linalg.norm(moves, axis=0), np.linalg.norm(pushes, axis=0))
    cosines, axes = moves.T @ pushes / np.maximum(lengths, 1e-12), list(range(width))
    matches = []
    for run in _runs(np.ones(size, bool), width):
        # Five demonstrations hardly move some axes, so the usual order gets the benefit of doubt.
        matches.append((cosines[axes, run].mean() + _USUAL_ORDER_BONUS, run, (1.0,) * width))
        for order in permutations(run):
            agreement = cosines[axes, order]
            matches.append((np.abs(agreement).mean(), order, tuple(np.sign(agreement))))
    fit, columns, signs = max(matches)
    steering[axes, columns] = np.multiply(signs, fit >= _MIN_DRIVE)
    return float(fit), steering[:2]
