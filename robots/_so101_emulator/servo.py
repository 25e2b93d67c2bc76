"""Emulates the registers of one Feetech STS3215 servo, and what they mean for its shaft."""

import math

COUNTS = 4096  # In one turn.
MIDDLE = 2047  # What LeRobot's calibration makes a servo read in the middle of its range.
MODEL_NUMBER = 777
FULL_TORQUE = 1000

# The registers' addresses.
MODEL, ID, MIN_POSITION, MAX_POSITION, MAX_TORQUE, HOMING_OFFSET = 3, 5, 9, 11, 16, 31
TORQUE_ENABLE, GOAL_POSITION, TORQUE_LIMIT, LOCK = 40, 42, 48, 55
PRESENT_POSITION, PRESENT_VELOCITY, PRESENT_LOAD, MOVING = 56, 58, 60, 66

_SIZE = 256
_READ_ONLY = frozenset((*range(ID), *range(PRESENT_POSITION, 71)))
# These words hold a magnitude, with the sign in this bit.
_SIGN_BITS = {
    HOMING_OFFSET: 11,
    GOAL_POSITION: 15,
    PRESENT_POSITION: 15,
    PRESENT_VELOCITY: 15,
    PRESENT_LOAD: 10,
}
# The firmware's version, the reply level, the gains, and the volts (in tenths) and °C it reports.
_BYTES = {0: 3, 1: 10, 8: 1, 21: 32, 22: 32, 62: 74, 63: 30, LOCK: 1}
_COUNTS_PER_RAD = COUNTS / math.tau
_MOVING_COUNTS_PER_S = 50


class Servo:
    """It starts limp and calibrated. Its shaft's angle is 0 in the middle of the joint's range.

    Args:
        mounting: How many counts past `MIDDLE` its encoder is at that angle.
        travel_rad: How far the calibrated range reaches to either side.
    """

    def __init__(self, servo_id: int, mounting: int, travel_rad: float) -> None:
        self._memory = bytearray(_SIZE)
        self._centre = MIDDLE + mounting
        self._encoder = self._centre
        for address, value in (_BYTES | {ID: servo_id}).items():
            self._memory[address] = value
        travel = round(travel_rad * _COUNTS_PER_RAD)
        self._set(MODEL, MODEL_NUMBER)
        self._set(HOMING_OFFSET, mounting)
        self._set(MIN_POSITION, max(MIDDLE - travel, 0))
        self._set(MAX_POSITION, min(MIDDLE + travel, COUNTS - 1))
        self._set(MAX_TORQUE, FULL_TORQUE)
        self._set(TORQUE_LIMIT, FULL_TORQUE)

    @property
    def id(self) -> int:
        return self._memory[ID]

    @property
    def has_torque(self) -> bool:
        return self._memory[TORQUE_ENABLE] == 1

    @property
    def strength(self) -> float:
        """The share of its full torque that it may use now."""
        limit = min(self.word(MAX_TORQUE), self.word(TORQUE_LIMIT), FULL_TORQUE)
        return limit / FULL_TORQUE if self.has_torque else 0.0

    @property
    def goal_rad(self) -> float:
        """The shaft's goal angle. It is stored in counts, so a new homing offset moves it too."""
        goal = min(max(self.word(GOAL_POSITION), self.word(MIN_POSITION)), self.word(MAX_POSITION))
        return (self._encoder + goal - self._position() - self._centre) / _COUNTS_PER_RAD

    def sense(self, angle_rad: float, speed_rad_s: float = 0.0, load: float = 0.0) -> None:
        """Update the registers from the shaft. `load` is a signed share of the full torque."""
        self._encoder = self._centre + round(angle_rad * _COUNTS_PER_RAD)
        speed = round(speed_rad_s * _COUNTS_PER_RAD)
        self._set(PRESENT_VELOCITY, speed)
        self._set(PRESENT_LOAD, round(load * FULL_TORQUE))
        self._memory[MOVING] = abs(speed) > _MOVING_COUNTS_PER_S

    def aim_here(self) -> None:
        self._set(GOAL_POSITION, self._position())

    def read(self, address: int, size: int) -> bytes:
        self._set(PRESENT_POSITION, self._position())
        return bytes(self._memory[address : address + size]).ljust(size, b"\0")

    def write(self, address: int, data: bytes) -> None:
        for place, value in zip(range(address, _SIZE), data, strict=False):
            if place not in _READ_ONLY:
                self._memory[place] = value

    def word(self, address: int) -> int:
        value = int.from_bytes(self._memory[address : address + 2], "little")
        sign = 1 << _SIGN_BITS.get(address, 16)
        return -(value % sign) if value & sign else value % sign

    def _set(self, address: int, value: int) -> None:
        sign = 1 << _SIGN_BITS.get(address, 16)
        word = min(abs(value), sign - 1) | (sign if value < 0 else 0)
        self._memory[address : address + 2] = word.to_bytes(2, "little")

    def _position(self) -> int:
        return (self._encoder - self.word(HOMING_OFFSET)) % COUNTS
