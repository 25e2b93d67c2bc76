"""The name and type of every topic that the gateway uses, for a site's dVRK version."""

from typing import NamedTuple

from robots.dvrk.profile import OPERATOR_PRESENT, Profile
from robots.dvrk.rosbridge import Topic


class ArmTopics(NamedTuple):
    """The topics that every arm has."""

    operating_state: Topic
    state_command: Topic
    measured_cp: Topic
    error: Topic
    hold: Topic | None


class ToolTopics(NamedTuple):
    """The topics that move the patient-side arm."""

    setpoint_cp: Topic
    move_cp: Topic
    goal_reached: Topic
    set_ratio: Topic


class JawTopics(NamedTuple):
    """The topics of the tool's jaws."""

    setpoint_js: Topic
    move_jp: Topic


class ConsoleTopics(NamedTuple):
    """The topics of the master arm and the pedals."""

    servo_cf: Topic
    gravity_compensation: Topic
    lock_orientation: Topic
    teleoperation: Topic
    drive_pedal: Topic
    clutch_pedal: Topic


def arm_topics(profile: Profile, arm: str) -> ArmTopics:
    state_type = "operating_state" if profile.is_before_2_2 else "OperatingState"
    return ArmTopics(
        operating_state=_topic(profile, f"/{arm}/operating_state", f"crtk_msgs/{state_type}"),
        state_command=_topic(profile, f"/{arm}/state_command", "crtk_msgs/StringStamped"),
        measured_cp=_topic(profile, f"/{arm}/measured_cp", _pose_type(profile)),
        error=_topic(profile, f"/{arm}/error", "std_msgs/String"),
        hold=None if profile.is_before_2_2 else _topic(profile, f"/{arm}/hold", "std_msgs/Empty"),
    )


def tool_topics(profile: Profile) -> ToolTopics:
    arm = profile.arm
    return ToolTopics(
        setpoint_cp=_topic(profile, f"/{arm}/setpoint_cp", _pose_type(profile)),
        move_cp=_topic(profile, f"/{arm}/move_cp", _pose_type(profile)),
        goal_reached=_topic(profile, f"/{arm}/goal_reached", "std_msgs/Bool"),
        set_ratio=_topic(profile, f"/{arm}/trajectory_j/set_ratio", "std_msgs/Float64"),
    )


def jaw_topics(profile: Profile) -> JawTopics:
    return JawTopics(
        setpoint_js=_topic(profile, f"/{profile.arm}/jaw/setpoint_js", "sensor_msgs/JointState"),
        move_jp=_topic(profile, f"/{profile.arm}/jaw/move_jp", "sensor_msgs/JointState"),
    )


def local_setpoint_topic(profile: Profile) -> Topic:
    return _topic(profile, f"/{profile.arm}/local/setpoint_cp", _pose_type(profile))


def warning_topic(profile: Profile) -> Topic:
    return _topic(profile, f"/{profile.arm}/warning", "std_msgs/String")


def console_topics(profile: Profile, master: str) -> ConsoleTopics:
    drive, clutch = OPERATOR_PRESENT, "/console/clutch"
    if profile.dvrk_version < "2.3":
        drive, clutch = "/footpedals/coag", "/footpedals/clutch"
    return ConsoleTopics(
        servo_cf=_topic(profile, f"/{master}/body/servo_cf", "geometry_msgs/WrenchStamped"),
        gravity_compensation=_topic(
            profile, f"/{master}/use_gravity_compensation", "std_msgs/Bool"
        ),
        lock_orientation=_topic(profile, f"/{master}/lock_orientation", "geometry_msgs/Quaternion"),
        teleoperation=_topic(profile, "/console/teleop/enable", "std_msgs/Bool"),
        drive_pedal=_topic(profile, drive, "sensor_msgs/Joy"),
        clutch_pedal=_topic(profile, clutch, "sensor_msgs/Joy"),
    )


def camera_topic(profile: Profile) -> Topic:
    kind = "CompressedImage" if profile.camera.is_compressed else "Image"
    return Topic(profile.camera.topic, f"sensor_msgs/{kind}")


def all_topics(profile: Profile) -> list[Topic]:
    """Return every topic that the gateway needs at this site."""
    topics = [*arm_topics(profile, profile.arm), *tool_topics(profile), camera_topic(profile)]
    topics += [*jaw_topics(profile), local_setpoint_topic(profile), warning_topic(profile)]
    if console := profile.console:
        topics += [*arm_topics(profile, console.master), *console_topics(profile, console.master)]
    return [topic for topic in topics if topic]


def _pose_type(profile: Profile) -> str:
    return f"geometry_msgs/{'Transform' if profile.is_before_2_2 else 'Pose'}Stamped"


def _topic(profile: Profile, usual: str, message_type: str) -> Topic:
    return Topic(profile.name_of(usual), message_type)
