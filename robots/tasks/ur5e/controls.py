"""The keys and cameras that a person drives the arm with."""

from robots.tasks.spec import ActionKind, Axis, Camera, Direction

YAW_KEY = 0.45  # The yaw action of one key press.

CAMERAS = (
    Camera(name="main", label="Front", width=640, height=480),
    Camera(name="side", label="Side", width=320, height=240),
)

# The main camera faces the robot from above, so +x is down the picture and +y is right.
AXES = (
    Axis(
        name="x",
        negative=Direction(label="Away", keys=("KeyW", "ArrowUp"), gamepad="axis1-"),
        positive=Direction(label="Nearer", keys=("KeyS", "ArrowDown"), gamepad="axis1+"),
    ),
    Axis(
        name="y",
        negative=Direction(label="Left", keys=("KeyA", "ArrowLeft"), gamepad="axis0-"),
        positive=Direction(label="Right", keys=("KeyD", "ArrowRight"), gamepad="axis0+"),
    ),
    Axis(
        name="z",
        negative=Direction(label="Lower", keys=("KeyF",), gamepad="axis3+"),
        positive=Direction(label="Raise", keys=("KeyR",), gamepad="axis3-"),
    ),
    Axis(
        name="yaw",
        negative=Direction(label="Clockwise", keys=("KeyE",), gamepad="axis2+"),
        positive=Direction(label="Anticlockwise", keys=("KeyQ",), gamepad="axis2-"),
        scale=YAW_KEY,
    ),
    Axis(
        name="gripper",
        negative=Direction(label="Open", keys=("Space",), gamepad="button0"),
        positive=Direction(label="Close", keys=("Space",), gamepad="button0"),
        latched=True,
    ),
)
ACTION_KINDS: tuple[ActionKind, ...] = tuple("change" for _ in AXES)
