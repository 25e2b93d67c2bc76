"""Acts on a running emulator, as a person next to a real dVRK would."""

import contextlib

from robots.dvrk.rosbridge import Message, Rosbridge

DO_SERVICE = "/emulator/do"
USAGE = (
    "status, reset, pedal down|up|tap, clutch down|up, head in|out, master X Y Z, push X Y Z, "
    "insert MM, jaws DEGREES, endoscope X Y Z, fragments SIZE, mend, "
    "fault power|stale_pose|repeated_pose|stale_image|repeated_image|"
    "no_solution|stall|deaf|disconnect"
)


def do(url: str, command: str) -> Message:
    """Carry out one action of `USAGE`, and return the emulator's status. Raises `RosError`."""
    with contextlib.closing(Rosbridge(url)) as ros:
        return ros.call(DO_SERVICE, command=command)
