"""The message formats of each version of the dVRK and of ROS."""

import time
from dataclasses import dataclass
from typing import Any, TypeAlias

from thrifty.arrays import Floats
from thrifty.errors import ThriftyError

Message: TypeAlias = dict[str, Any]

_VECTOR = dict.fromkeys("xyz", 0.0)
_QUATERNION = dict.fromkeys("xyzw", 0.0)
_HEADER = "header"
# The fields of each type that can be a command, with their defaults.
_COMMANDS: dict[str, Message] = {
    "std_msgs/Empty": {},
    "std_msgs/Bool": {"data": False},
    "std_msgs/Float64": {"data": 0.0},
    "crtk_msgs/StringStamped": {_HEADER: None, "string": ""},
    "geometry_msgs/Quaternion": _QUATERNION,
    "geometry_msgs/PoseStamped": {
        _HEADER: None,
        "pose": {"position": _VECTOR, "orientation": _QUATERNION},
    },
    "geometry_msgs/TransformStamped": {
        _HEADER: None,
        "child_frame_id": "",
        "transform": {"translation": _VECTOR, "rotation": _QUATERNION},
    },
    "geometry_msgs/WrenchStamped": {_HEADER: None, "wrench": {"force": _VECTOR, "torque": _VECTOR}},
    "sensor_msgs/JointState": {
        _HEADER: None,
        **{field: [] for field in ("name", "position", "velocity", "effort")},
    },
}


class DroppedError(Exception):
    """A message is dropped. As in rosbridge, the cause is logged and the client is not told."""


@dataclass(frozen=True)
class Dialect:
    """A dVRK version and a ROS version, which together decide the format of each message."""

    dvrk: str
    ros: int

    def __post_init__(self) -> None:
        if self.is_early and self.ros == 2:
            raise ThriftyError(f"dVRK {self.dvrk} runs on ROS 1 only. Add --ros 1.")

    @property
    def is_early(self) -> bool:
        return self.dvrk in ("2.0", "2.1")

    @property
    def pose_type(self) -> str:
        return "geometry_msgs/TransformStamped" if self.is_early else "geometry_msgs/PoseStamped"

    @property
    def state_type(self) -> str:
        return "crtk_msgs/operating_state" if self.is_early else "crtk_msgs/OperatingState"

    def short_type(self, given: str) -> str:
        return given.replace("/msg/", "/") if self.ros == 2 else given

    def listed_type(self, short: str) -> str:
        return short.replace("/", "/msg/") if self.ros == 2 else short

    def header(self, frame: str = "", is_valid: bool = True, at_ns: int = 0) -> Message:
        seconds, nanoseconds = divmod((at_ns or time.time_ns()) * is_valid, 10**9)
        if self.ros == 1:
            return {"seq": 0, "stamp": {"secs": seconds, "nsecs": nanoseconds}, "frame_id": frame}
        return {"stamp": {"sec": seconds, "nanosec": nanoseconds}, "frame_id": frame}

    def pose(self, arm: str, position: Floats, xyzw: Floats, is_valid: bool) -> Message:
        place = dict(zip("xyz", position.tolist(), strict=True))
        turn = dict(zip("xyzw", xyzw.tolist(), strict=True))
        header = self.header(f"{arm}_base", is_valid)
        if self.is_early:
            transform = {"translation": place, "rotation": turn}
            return {"header": header, "child_frame_id": arm, "transform": transform}
        return {"header": header, "pose": {"position": place, "orientation": turn}}

    def completed(self, message_type: str, given: object) -> Message:
        """Fill in what a command leaves out. Raises `DroppedError` if it does not fit its type."""
        return dict(self._fill(_COMMANDS.get(message_type, {}), given))

    def _fill(self, default: Any, given: Any) -> Any:
        if default is None:
            stamp = dict.fromkeys(("sec", "nanosec", "secs", "nsecs"), 0.0)
            default = {"frame_id": "", "stamp": stamp} | ({"seq": 0.0} if self.ros == 1 else {})
        if isinstance(default, dict) and isinstance(given, dict):
            if unknown := given.keys() - default.keys():
                raise DroppedError(f"it has no field {unknown.pop()!r}")
            return {
                name: self._fill(part, given[name]) if name in given else part
                for name, part in default.items()
            }
        if type(given) is type(default) or (type(default), type(given)) == (float, int):
            return given
        raise DroppedError(f"{given!r:.40} is not a {type(default).__name__}")
