"""Works out what each column of a LeRobot robot's action means, and how fast it may change."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from fnmatch import fnmatchcase
from typing import Any

from robots._lerobot_robot.device import Arm, Device
from robots._text import listed
from robots.actions import as_numbers
from robots.tasks.key_map import plain_axes
from robots.tasks.spec import Axis
from thrifty.errors import ThriftyError

Span = tuple[float, float]

# For each of LeRobot's units: its bounds, and the most that a goal moves in a second. The bounds
# take no account of a calibration, so that any two arms of one type can share a task.
_UNITS: dict[str, tuple[Span, float]] = {
    "degrees": ((-180, 180), 150),
    "range_m100_100": ((-100, 100), 150),
    "range_0_100": ((0, 100), 240),
}
_RANGES_PER_S = 0.4  # The same limit in units that are not known, as a share of their range.
_REACH_S = 0.1  # A goal may lead its joint by this long a move at full speed.
KEY_SCALE = 0.3  # The share of full speed at which a key moves a joint.
_CHANGES = (".vel", "_velocity", ".torque")


@dataclass(frozen=True, kw_only=True)
class Column:
    """One column of the action, with its limits in the robot's own units."""

    name: str
    is_place: bool  # Otherwise it is a speed or the like, which zero leaves still.
    bounds: Span  # The task's.
    limits: Span  # This robot's, from its calibration.
    max_step: float  # From one goal to the next.
    reach: float  # From where the joint is to its goal. It limits the push against an obstacle.


def columns_of(
    robot: Device,
    rate_hz: float,
    ranges: Mapping[str, Span] | None = None,
    kinds: str | Sequence[str] | None = None,
    max_step: float | Sequence[float] | None = None,
) -> tuple[Column, ...]:
    """Describe each column of the robot's action, or raise `ThriftyError` if one is unclear.

    `ranges`, `kinds` and `max_step` are what the command line states. A key of `ranges` may hold
    `*`.
    """
    names, ranges = number_names(robot.lerobot.action_features), ranges or {}
    if not names or len(names) < len(robot.lerobot.action_features):
        raise ThriftyError("Each of the robot's action features must be one float.")
    for pattern in ranges:
        if not any(fnmatchcase(name, pattern) for name in names):
            raise ThriftyError(f"--action-range names {pattern:.60}, not one of {listed(names)}.")
    stated_kinds = _for_each(kinds, names, "--action-kinds")
    stated_steps = _for_each(max_step, names, "--max-step")
    if not all(step is None or math.isfinite(step) for step in stated_steps):
        raise ThriftyError("A LeRobot robot's moves are always capped, so --max-step takes no inf.")
    observed = number_names(robot.lerobot.observation_features)
    columns = []
    for name, kind, step in zip(names, stated_kinds, stated_steps, strict=True):
        span = next((span for key, span in ranges.items() if fnmatchcase(name, key)), None)
        column = _column(robot, name, _is_place(name, kind, observed), span, rate_hz)
        columns.append(_capped(column, step, _relative_target(*_joint(robot, name)), rate_hz))
    return tuple(columns)


def number_names(features: Mapping[str, Any]) -> list[str]:
    return [name for name, feature in features.items() if feature is float]


def axes_of(columns: Sequence[Column]) -> tuple[Axis, ...]:
    """Return each column's keys. They ignore `max_step`, as a task's robots must share them."""
    axes = []
    plain = plain_axes([column.name.removesuffix(".pos") for column in columns])
    for column, axis in zip(columns, plain, strict=True):
        axis = replace(axis, scale=KEY_SCALE if column.is_place else 1.0)
        if _is_gripper(column.name) and column.bounds == (0, 100):
            negative = replace(axis.negative, label=f"Close {axis.name}")
            positive = replace(axis.positive, label=f"Open {axis.name}")
            axis = replace(axis, negative=negative, positive=positive)
        axes.append(axis)
    return tuple(axes)


def unit_of(device: Device, name: str) -> str | None:
    """Return LeRobot's name for the unit of a joint, if its motor bus tells."""
    arm, motor = _joint(device, name)
    motors = getattr(arm.bus, "motors", None)
    mode = getattr(motors.get(motor), "norm_mode", None) if isinstance(motors, dict) else None
    return getattr(mode, "value", None) if name.endswith(".pos") else None


def checked_pose(pose: Sequence[float], columns: Sequence[Column]) -> list[float]:
    """Check a start pose, which has only the position columns, and add zeros for the others."""
    places = [column for column in columns if column.is_place]
    if as_numbers(pose, len(places), math.inf) is None:
        raise ThriftyError(f"--start-pose needs {listed(each.name for each in places)}.")
    for column, place in zip(places, pose, strict=True):
        if not column.bounds[0] <= place <= column.bounds[1]:
            low, high = column.bounds
            raise ThriftyError(f"--start-pose puts {column.name} outside {low:g} to {high:g}.")
    given = iter(pose)
    return [next(given) if column.is_place else 0.0 for column in columns]


def _column(robot: Device, name: str, is_place: bool, span: Span | None, rate_hz: float) -> Column:
    arm, motor = _joint(robot, name)
    unit = unit_of(robot, name)
    own = (arm.setting("joint_limits") or {}).get(motor) if is_place else None
    bounds, speed = _UNITS.get(unit or "", (None, None))
    if not (bounds := span or bounds or own):
        raise ThriftyError(
            f"LeRobot does not say what range {name} has. State it, as in --action-range"
            f""" '{{"*{name[name.rfind(".") :] if "." in name else name}": [-1, 1]}}'."""
        )
    low, high = map(float, bounds)
    if not is_place:
        whole = max(-low, high)
        return Column(
            name=name, is_place=False, bounds=bounds, limits=bounds, max_step=whole, reach=math.inf
        )
    spans = [bounds, own or bounds, _calibrated(arm, motor) if unit == "degrees" else None]
    lows, highs = zip(*filter(None, spans), strict=True)
    speed = speed or _RANGES_PER_S * (high - low)
    return Column(
        name=name,
        is_place=True,
        bounds=(low, high),
        limits=(max(lows), min(highs)),
        max_step=speed / rate_hz,
        # A gripper grips by having a goal that it cannot reach.
        reach=math.inf if _is_gripper(name) else speed * max(_REACH_S, 1 / rate_hz),
    )


def _capped(column: Column, step: float | None, relative: float | None, rate_hz: float) -> Column:
    """Apply `--max-step` and LeRobot's `max_relative_target`. The smaller one limits a step."""
    if step is not None:
        reach = max(column.reach, step * max(_REACH_S * rate_hz, 1))
        column = replace(column, max_step=step, reach=reach)
    if relative is not None and column.is_place:
        column = replace(column, max_step=min(column.max_step, relative), reach=relative)
    return column


def _relative_target(arm: Arm, motor: str) -> float | None:
    cap = arm.setting("max_relative_target")
    if isinstance(cap, Mapping):
        motors = list(getattr(arm.bus, "motors", ()))
        if arm.owner.action_features.get(f"{motor}.pos") is None:
            return None
        if (cap := cap.get(motor, cap.get(f"{motor}.pos"))) is None:
            raise ThriftyError(f"max_relative_target must name all of {listed(motors)}.")
    if cap is not None and not 0 < cap < math.inf:
        raise ThriftyError(f"max_relative_target must be a number above 0, not {cap}.")
    return None if cap is None else float(cap)


def _calibrated(arm: Arm, motor: str) -> Span | None:
    """Return the calibrated range in degrees. LeRobot itself clamps only its other units."""
    if not (arm.is_serial and (calibration := arm.bus.calibration.get(motor))):
        return None
    turn = arm.bus.resolution(arm.bus.motors[motor].model) - 1
    half = (calibration.range_max - calibration.range_min) / turn * 180
    return -half, half


def _is_place(name: str, kind: str | None, observed: Sequence[str]) -> bool:
    if kind is None and not name.endswith((".pos", *_CHANGES)):
        raise ThriftyError(
            f"Say with --action-kinds whether {name} is a position (`place`) or a `change`."
        )
    is_place = name.endswith(".pos") if kind is None else kind == "place"
    if name.endswith(".pos") and not is_place:
        raise ThriftyError(f"{name} is a position, so zero would not keep it still.")
    if is_place and name not in observed:
        raise ThriftyError(f"The robot does not observe {name}, so it could not be kept still.")
    return is_place


def _joint(device: Device, name: str) -> tuple[Arm, str]:
    """Return the arm that has this column, and that arm's name for its motor."""
    arms = [arm for arm in device.arms if name.startswith(arm.prefix)] or device.arms
    arm = max(arms, key=lambda arm: (len(arm.prefix), arm.is_serial))
    return arm, name.removeprefix(arm.prefix).removesuffix(".pos")


def _is_gripper(name: str) -> bool:
    return "gripper" in name


def _for_each(given: Any, names: Sequence[str], flag: str) -> list[Any]:
    if not isinstance(given, list | tuple):
        return [given] * len(names)
    if len(given) != len(names):
        raise ThriftyError(f"{flag} needs one value, or one for each of {listed(names)}.")
    return list(given)
