"""Works out whether actions are "places" (positions to go to) or "changes" (deltas, speeds).

Zero means "stay" only for a change. Sent to a column that is a place, it throws the robot there.
"""

import math
from collections.abc import Collection, Sequence
from typing import TYPE_CHECKING

import numpy as np

from robots.tasks.spec import ActionKind, ActionRange, Axis
from thrifty.arrays import Floats
from thrifty.episode import Episode
from thrifty.errors import ThriftyError
from thrifty.parts import join_row

if TYPE_CHECKING:
    from robots.tasks.adapter import AdaptedEnv

ADVICE = (
    "Pass `hold=` to robots.join: a function from an observation to the action that keeps the"
    " robot where it is. If zero does mean stay, pass `action_kinds='change'`."
)
OFF_CENTRE = 0.1  # How far zero may lie from the middle of a change, as a share of its range.
LARGE = 30  # A bound this large is in degrees, per cent or pixels.
TURNS = ((2.5, 3.2), (6.2, 6.3))  # Bounds of about half a turn and a whole one, in [rad].
FEWEST_VALUES = 10  # Keys and grippers give fewer, and two columns of those can agree by chance.
FOLLOWS_ABOVE, INTEGRATES_ABOVE = 0.95, 0.9  # Correlations.
PROBE_STEPS = 40
PROBE_TOLERANCE = 0.02  # As a share of the column's range.


def stated_kinds(
    kinds: ActionKind | Sequence[ActionKind], bounds: ActionRange
) -> tuple[ActionKind, ...]:
    """Return the kind of each column from what a lab gave, or raise `ThriftyError`."""
    size = len(bounds.low)
    each = (kinds,) * size if isinstance(kinds, str) else tuple(kinds)
    if each and (len(each) != size or not set(each) <= {"change", "place"}):
        raise ThriftyError(
            f'action_kinds must be "change", "place", or {size} of those, not {kinds!r:.200}.'
        )
    for column, (kind, low, high) in enumerate(zip(each, bounds.low, bounds.high, strict=False)):
        if kind == "change" and not low <= 0 <= high:
            raise ThriftyError(
                f"Column {column + 1} of the action runs from {low:g} to {high:g}, so it cannot be"
                " a change: zero would not keep it still."
            )
    return each


def places_in_description(
    bounds: ActionRange,
    axes: Sequence[Axis],
    kinds: Sequence[ActionKind],
    observed: Collection[tuple[float, float]] = (),
) -> str | None:
    """Return a sentence on why the actions are places, or None. Stated kinds outrank bounds."""
    if not kinds or "unknown" in kinds:
        return places_in_bounds(bounds, axes, observed)
    stated = (
        a.name for a, kind in zip(axes, kinds, strict=True) if kind == "place" and not a.latched
    )
    return next((f"{name:.50} is a place." for name in stated), None)


def places_in_bounds(
    bounds: ActionRange, axes: Sequence[Axis], observed: Collection[tuple[float, float]] = ()
) -> str | None:
    """Return a sentence on why the bounds suggest places, or None if they do not.

    `observed` holds the (low, high) bounds of the observation's numbers, where those are known.
    """
    for axis, low, high in zip(axes, bounds.low, bounds.high, strict=True):
        if axis.latched or low == high:
            continue
        is_off_centre = abs(low + high) / 2 > OFF_CENTRE * (high - low)
        is_large = high >= LARGE or any(least <= high <= most for least, most in TURNS)
        is_observed = (low, high) in observed and (low, high) != (-1, 1)
        if is_off_centre or is_large or is_observed:
            return f"{axis.name:.50} runs from {low:g} to {high:g}, as a place does."
    return None


def places_in_data(episodes: Sequence[Episode], axes: Sequence[Axis]) -> str | None:
    """Return a sentence on why the episodes suggest places, or None if they do not.

    A place correlates with a measured number. A speed can too, but it also correlates with the
    change in another.
    """
    if not episodes:
        return None
    actions = np.concatenate([each.actions[:-1] for each in episodes])
    measured = np.concatenate([each.measurements[:-1] for each in episodes])
    changes = np.concatenate([np.diff(each.measurements, axis=0) for each in episodes])
    for axis, column in zip(axes, actions.T, strict=True):
        if (
            not axis.latched
            and len(np.unique(column)) >= FEWEST_VALUES
            and _best_correlation(column, measured) > FOLLOWS_ABOVE
            and _best_correlation(column, changes) < INTEGRATES_ABOVE
        ):
            return f"In its task's episodes, {axis.name:.50} follows the robot, as a place does."
    return None


def followers(env: "AdaptedEnv") -> dict[int, int]:
    """Map each action column that is a position to the observed number that settles at it.

    This moves the environment, so it is only for simulators.
    """
    bounds, size = env.range, len(env.range.low)
    tolerance = PROBE_TOLERANCE * np.subtract(bounds.high, bounds.low)
    settled = []
    for targets in (np.linspace(-0.6, -0.3, size), np.linspace(0.7, 0.4, size)):
        env.reset(seed=0)
        for _ in range(PROBE_STEPS):
            _, _, terminated, truncated, info = env.step(targets)
            if terminated or truncated:
                break
        measured = join_row(env.reader.parts, info["parts"])
        settled.append(np.abs(bounds.to_native(targets)[:, None] - measured) < tolerance[:, None])
    matches = np.all(settled, axis=0)
    matches[[column for column, kind in enumerate(env.action_kinds) if kind == "change"]] = False
    return {column: int(row.argmax()) for column, row in enumerate(matches) if row.any()}


def _best_correlation(column: Floats, table: Floats) -> float:
    column, table = column - column.mean(), table - table.mean(axis=0)
    spread = math.sqrt(column @ column) * np.linalg.norm(table, axis=0)
    return float(np.max(np.abs(column @ table) / np.where(spread, spread, 1), initial=0))
