"""The settings that give a robosuite task's actions their meaning, in one form for all versions.

They come from files that anyone may have written, so only plain values of known names pass.
"""

import json
import math
from typing import Any

from thrifty.errors import BadDataError

DEFAULT_RATE_HZ = 20
CONTROLLERS = (
    *("OSC_POSE", "OSC_POSITION", "IK_POSE"),
    *("JOINT_POSITION", "JOINT_VELOCITY", "JOINT_TORQUE"),
)
_KEPT = {
    *("type", "input_max", "input_min", "output_max", "output_min", "input_ref_frame"),
    *("kp", "damping_ratio", "impedance_mode", "kp_limits", "damping_ratio_limits"),
    *("position_limits", "orientation_limits", "qpos_limits", "velocity_limits", "torque_limits"),
    *("uncouple_pos_ori", "interpolation", "ramp_ratio", "ik_pos_limit", "ik_ori_limit"),
}
_MAX_CHARACTERS = 4000


def settings_from(arguments: dict[str, Any]) -> str:
    """Convert a file's arguments for `robosuite.make` into a task's settings, as JSON."""
    rate_hz = arguments.get("control_freq", DEFAULT_RATE_HZ)
    if not isinstance(rate_hz, int | float) or not 1 <= rate_hz <= 500:
        raise BadDataError(f"its control_freq is {rate_hz!r:.40}, not from 1 to 500.")
    settings: dict[str, Any] = {"control_freq": float(rate_hz)}
    if (gripper := _only_one(arguments.get("gripper_types", "default"))) != "default":
        settings["gripper"] = gripper and str(gripper)
    if config := _only_one(arguments.get("controller_configs")):
        settings["controller"] = _arm_controller(config)
    text = json.dumps(settings, sort_keys=True)
    if len(text) > _MAX_CHARACTERS:
        raise BadDataError(f"its controller's settings are over {_MAX_CHARACTERS} characters.")
    return text


def make_arguments(robot: str, settings: dict[str, Any]) -> dict[str, Any]:
    """Convert a task's stored settings into keyword arguments for `robosuite.make`."""
    arguments = {"robots": [robot], "control_freq": settings.get("control_freq", DEFAULT_RATE_HZ)}
    if controller := settings.get("controller"):
        arm = _arm_controller(controller) | {"gripper": {"type": "GRIP"}}
        arguments["controller_configs"] = {"type": "BASIC", "body_parts": {"right": arm}}
    return arguments | ({"gripper_types": settings["gripper"]} if "gripper" in settings else {})


def _only_one(value: Any) -> Any:
    """Unwrap a setting that robosuite allows as a list with one value for each robot."""
    if not isinstance(value, list):
        return value
    if len(value) != 1:
        raise BadDataError(f"it has {len(value)} robots, and only one arm is supported.")
    return value[0]


def _arm_controller(config: Any) -> dict[str, Any]:
    if isinstance(config, dict) and isinstance(parts := config.get("body_parts"), dict):
        if config.get("type") != "BASIC":
            raise BadDataError(f"its controller is {config.get('type')!r:.40}, not BASIC.")
        config = parts.get("right") or parts.get("arms", {}).get("right")
    if not isinstance(config, dict) or config.get("type") not in CONTROLLERS:
        raise BadDataError(f"its arm's controller is none of {', '.join(CONTROLLERS)}.")
    if config.get("control_delta") is False or config.get("input_type") == "absolute":
        raise BadDataError(
            "its actions are absolute poses, which keys cannot drive. Import it as dataset:NAME."
        )
    if config.get("impedance_mode", "fixed") != "fixed":
        raise BadDataError("its actions set the arm's stiffness. Import it as dataset:NAME.")
    kept = {name: _plain(value) for name, value in config.items() if name in _KEPT}
    if "damping" in config:  # Its name until robosuite 1.1.
        kept.setdefault("damping_ratio", _plain(config["damping"]))
    # A fixed arm's base is not turned, so robosuite 1.5's default means what earlier versions did.
    if kept.get("input_ref_frame") == "base":
        del kept["input_ref_frame"]
    return kept


def _plain(value: Any) -> Any:
    if isinstance(value, list):
        return list(map(_plain, value))
    if isinstance(value, bool | str | None):
        return value
    if isinstance(value, int | float) and math.isfinite(value):
        return float(value)
    raise BadDataError(f"its controller has the setting {value!r:.40}.")
