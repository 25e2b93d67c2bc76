"""Stands in for LeRobot's SO follower and leader, which CI does not have.

They keep the habits that matter: `connect` prompts, `configure` turns the torque off and then on
towards an old goal, and `disconnect` turns it off. `make so101-check` runs the real ones.
"""

import threading
from types import SimpleNamespace

import numpy as np

from robots._lerobot_robot.device import Device

UNITS = {"pan": "degrees", "lift": "degrees", "gripper": "range_0_100"}


class Servos:
    """The arm itself, which outlives a program. A joint with torque is at its goal at once."""

    def __init__(self, travel=2048):
        self.places = {"pan": 10.0, "lift": -40.0, "gripper": 50.0}
        self.goals = {"pan": 80.0, "lift": 60.0, "gripper": 0.0}
        self.torque = dict.fromkeys(UNITS, 0)
        self.stops = {}  # The least and the most that an obstacle allows a joint.
        self.calibration = dict.fromkeys(UNITS, SimpleNamespace(range_min=0, range_max=travel))
        self.is_plugged, self.lose, self.falls, self.writes = True, 0, 0, []
        self.answers = threading.Event()
        self.answers.set()

    def settle(self):
        for motor in (motor for motor in UNITS if self.torque[motor]):
            self.places[motor] = np.clip(self.goals[motor], *self.stops.get(motor, (-999, 999)))


class Bus:
    port = "/dev/stand-in"

    def __init__(self, servos, calibration):
        self.servos, self.calibration, self.is_connected = servos, calibration, False
        self.motors = {
            name: SimpleNamespace(model="sts3215", norm_mode=SimpleNamespace(value=unit))
            for name, unit in UNITS.items()
        }

    @property
    def is_calibrated(self):
        return self.calibration == self.servos.calibration

    def resolution(self, model):
        return 4097

    def connect(self):
        self.ping()
        self.is_connected = True

    def disconnect(self, disable_torque=True):
        if disable_torque:
            self.disable_torque()
        self.is_connected = False

    def ping(self, num_retry=0):
        self.servos.answers.wait()
        lost = min(self.servos.lose, num_retry + 1)
        self.servos.lose -= lost
        if lost > num_retry or not self.servos.is_plugged:
            raise ConnectionError("No status packet.")

    def read(self, name, motor, **options):
        return self.sync_read(name, **options)[motor]

    def sync_read(self, name, motors=UNITS, normalize=True, num_retry=0):
        self.ping(num_retry=num_retry)
        servos = self.servos
        tables = {"Torque_Enable": servos.torque, "Goal_Position": servos.goals}
        return {motor: tables.get(name, servos.places)[motor] for motor in motors}

    def write(self, name, motor, value, normalize=True, num_retry=0):
        self.sync_write(name, {motor: value}, num_retry)

    def sync_write(self, name, values, num_retry=0):
        self.ping(num_retry=num_retry)
        self.servos.goals |= values
        self.servos.writes.append([*self.servos.goals.values()])
        self.servos.settle()

    def enable_torque(self, motors=UNITS, num_retry=0):
        self.ping(num_retry=num_retry)
        self.servos.torque |= dict.fromkeys(motors, 1)
        self.servos.settle()

    def disable_torque(self, num_retry=0):
        self.ping(num_retry=num_retry)
        self.servos.falls += any(self.servos.torque.values())
        self.servos.torque = dict.fromkeys(UNITS, 0)


class Leader:
    calibration_fpath = "calibration/mine.json"

    def __init__(self, servos, calibration=None, **settings):
        self.bus = Bus(servos, servos.calibration if calibration is None else calibration)
        self.config = SimpleNamespace(disable_torque_on_disconnect=True, **settings)
        self.action_features = {f"{motor}.pos": float for motor in UNITS}

    is_connected = property(lambda self: self.bus.is_connected)
    is_calibrated = property(lambda self: self.bus.is_calibrated)

    def connect(self, calibrate=True):
        self.bus.connect()
        if calibrate and not self.is_calibrated:
            input("Calibrate?")
        self.configure()

    def configure(self):
        self.bus.disable_torque()

    def get_action(self):
        return {f"{m}.pos": at for m, at in self.bus.sync_read("Present_Position").items()}

    def disconnect(self):
        self.bus.disconnect()


class Follower(Leader):
    robot_type = "so_follower"

    def __init__(self, servos, calibration=None, has_wheels=False, **settings):
        super().__init__(servos, calibration, **settings)
        self.action_features |= {"x.vel": float} if has_wheels else {}
        cameras = {"wrist": (48, 64, 3), "front": (48, 64, 3)}
        self.observation_features = self.action_features | cameras
        self.speed = 0.0

    def configure(self):
        self.bus.disable_torque()
        self.bus.enable_torque()

    def get_observation(self):
        picture = np.indices((48, 64, 3)).sum(axis=0).astype(np.uint8)
        return self.get_action() | {"x.vel": self.speed, "wrist": picture, "front": picture}

    def send_action(self, action):
        self.bus.sync_write("Goal_Position", {motor: action[f"{motor}.pos"] for motor in UNITS})
        self.speed = action.get("x.vel", 0.0)


def device(lerobot, role="robot"):
    return Device(lerobot, role, {f"{role}.type": "stand_in", f"{role}.cameras": "{}"})
