"""The six servos of one arm on their serial bus: bytes in, bytes out.

A packet is `FF FF id length instruction parameters checksum`. A reply has an error byte in place
of the instruction.
"""

import math
import random
from collections.abc import Sequence

from robots._so101_emulator.kinematics import HIGHEST, JOINTS, LOWEST, REST, to_radians
from robots._so101_emulator.servo import HOMING_OFFSET, MAX_POSITION, MIN_POSITION, Servo
from thrifty.arrays import Floats

PING, READ, WRITE, SYNC_READ, SYNC_WRITE = 0x01, 0x02, 0x03, 0x82, 0x83
BROADCAST = 0xFE
# No horn is mounted exactly, so no two arms share their homing offsets. These are small, in
# counts, so that the arm can also be driven with a calibration that was not made on it.
FOLLOWER_MOUNTING = (14, -9, 11, -17, 6, -12)
LEADER_MOUNTING = (-21, 16, -8, 13, -19, 10)

_HEADER = b"\xff\xff"
_MOST_DATA = 253  # In a reply, whose length is one byte.
_LONGEST_PACKET = 259
_MIDDLE_RAD = to_radians((LOWEST + HIGHEST) / 2)


def packet(servo_id: int, instruction: int, parameters: bytes = b"") -> bytes:
    body = bytes((servo_id, len(parameters) + 2, instruction)) + parameters
    return _HEADER + body + bytes((~sum(body) & 0xFF,))


class Bus:
    """One arm's servos. They start limp, calibrated and at rest, until something moves them."""

    def __init__(
        self, mounting: Sequence[int] = FOLLOWER_MOUNTING, seed: int | None = None
    ) -> None:
        travel = to_radians(HIGHEST) - _MIDDLE_RAD
        travel[JOINTS.index("wrist_roll")] = math.tau  # LeRobot gives it the whole turn.
        self.servos = [Servo(n + 1, mounting[n], travel[n]) for n in range(len(JOINTS))]
        self.drop_share = 0.0  # Of the packets to the servos, which then never arrive.
        self.packets = self.dropped = 0
        self._random = random.Random(seed)
        self._unread = b""
        self.place(REST)
        for servo in self.servos:
            servo.aim_here()

    def exchange(self, data: bytes) -> bytes:
        """Return the replies to every packet that `data` completes."""
        self._unread += data
        replies = b""
        while request := self._next_packet():
            self.packets += 1
            if self._random.random() < self.drop_share:
                self.dropped += 1
            else:
                replies += self._answer(request[2], request[4], request[5:-1])
        return replies

    def place(self, pose: Floats | Sequence[float]) -> None:
        """Put the joints at a pose, in LeRobot's units."""
        for servo, angle in zip(self.servos, to_radians(pose) - _MIDDLE_RAD, strict=True):
            servo.sense(angle)

    def sense(self, angles_rad: Floats, speeds_rad_s: Floats, loads: Floats) -> None:
        states = (angles_rad - _MIDDLE_RAD).tolist(), speeds_rad_s.tolist(), loads.tolist()
        for servo, *state in zip(self.servos, *states, strict=True):
            servo.sense(*state)

    def goals_rad(self) -> Floats:
        goals: Floats = _MIDDLE_RAD + [servo.goal_rad for servo in self.servos]
        return goals

    def calibration(self) -> dict[str, dict[str, int]]:
        """Return what the servos hold, as LeRobot's calibration file has it."""
        return {
            name: {
                "id": servo.id,
                "drive_mode": 0,
                "homing_offset": servo.word(HOMING_OFFSET),
                "range_min": servo.word(MIN_POSITION),
                "range_max": servo.word(MAX_POSITION),
            }
            for name, servo in zip(JOINTS, self.servos, strict=True)
        }

    def _next_packet(self) -> bytes | None:
        """Remove and return the first complete, valid packet, skipping any that was cut short."""
        unread, start = self._unread, -1
        while 0 <= (start := unread.find(_HEADER, start + 1)) < len(unread) - 5:
            servo_id, length, instruction = unread[start + 2 : start + 5]
            end = start + 4 + length
            found = unread[start:end]
            if servo_id <= BROADCAST and found == packet(servo_id, instruction, found[5:-1]):
                self._unread = unread[end:]
                return found
        self._unread = unread[-_LONGEST_PACKET:]
        return None

    def _answer(self, servo_id: int, instruction: int, parameters: bytes) -> bytes:
        if servo_id == BROADCAST and instruction in (SYNC_READ, SYNC_WRITE):
            return self._answer_each(instruction, parameters) if len(parameters) > 2 else b""
        replies = b""
        for servo in self.servos:
            if servo_id not in (servo.id, BROADCAST):
                continue
            if instruction == PING:
                replies += packet(servo.id, 0)
            elif instruction == WRITE and parameters:
                servo.write(parameters[0], parameters[1:])
                replies += b"" if servo_id == BROADCAST else packet(servo_id, 0)
            elif instruction == READ and len(parameters) == 2 and servo_id != BROADCAST:
                address, size = parameters
                replies += packet(servo_id, 0, servo.read(address, min(size, _MOST_DATA)))
        return replies

    def _answer_each(self, instruction: int, parameters: bytes) -> bytes:
        address, size, rest = parameters[:1], parameters[1], parameters[2:]
        if instruction == SYNC_READ:
            return b"".join(self._answer(servo_id, READ, parameters[:2]) for servo_id in rest)
        for start in range(0, len(rest) - size, size + 1):
            self._answer(rest[start], WRITE, address + rest[start + 1 : start + 1 + size])
        return b""
