"""Answers requests for help with a task's script, through the same socket as a browser."""

import logging
import time
from uuid import UUID

import numpy as np
from websockets.sync.client import ClientConnection

from robots import protocol
from robots.agent.server import Server
from robots.protocol import Act, Claim, Fleet, FrameAck, Granted, LeaseEnded, Problem, Release, View
from robots.tasks import TASKS, names
from robots.tasks.loading import has_simulator, load_task
from robots.tasks.spec import Task
from thrifty.errors import ThriftyError

logger = logging.getLogger(__name__)


def supervise(server: Server, rate_hz: float) -> None:
    """Serve the queue for ever, at up to `rate_hz` actions a second."""
    server._stay_connected(protocol.SUPERVISOR_PATH, lambda link: _Driver(link, 1 / rate_hz).run())


class _Driver:
    """Claims and drives robots for as long as one connection lasts."""

    def __init__(self, socket: ClientConnection, period_s: float) -> None:
        self._socket = socket
        self._period_s = period_s
        self._fleet = Fleet(robots=[], queue=[], training=[])
        self._username = ""
        self._lease: UUID | None = None
        self._is_claiming = False
        self._answered: tuple[UUID, int] | None = None
        self._acted_at = 0.0

    def run(self) -> None:
        while True:
            data = self._socket.recv()
            if isinstance(data, bytes):
                self._answer(protocol.unpack_frame(data)[0])
            else:
                self._note(protocol.decode(data, protocol.ToSupervisor))

    def _note(self, message: protocol.ToSupervisor) -> None:
        match message:
            case protocol.Welcome():
                self._username = message.username
            case Fleet():
                self._fleet = message
            case Granted():
                self._lease, self._is_claiming = message.lease, False
            case LeaseEnded():
                self._lease = None
            case Problem(code="forbidden"):
                raise ThriftyError(message.detail)
            case Problem():
                self._is_claiming = False
                return  # Someone else was quicker; wait for the queue to change.
        calls = [entry.robot for entry in self._fleet.queue if self._username in entry.offered_to]
        drivable = list(filter(self._scripted_task, calls))
        if drivable and not self._lease and not self._is_claiming:
            self._is_claiming = True
            # Naming no robot is safer: one that has stopped asking is then not taken over.
            self._send(Claim(robot=None if drivable == calls else drivable[0], scripted=True))

    def _scripted_task(self, robot: int) -> Task | None:
        """Return the robot's task if it is built in or installed, and has a script."""
        name = next((each.task for each in self._fleet.robots if each.id == robot), "")
        if (name in TASKS or name in names.installed()) and has_simulator(name):
            return task if (task := load_task(name)).script else None
        return None

    def _answer(self, view: View) -> None:
        self._send(FrameAck(robot=view.robot))
        lease = self._lease
        if not lease or view.lease != lease or self._answered == (lease, view.step):
            return
        self._answered = (lease, view.step)
        if view.outcome:  # The end of a demonstration that a person left unfinished.
            self._send(Release(lease=lease, choice="keep"))
            return
        if not (task := self._scripted_task(view.robot)):
            self._send(Release(lease=lease, choice="hand_back"))  # The queue changed under a claim.
            return
        action = task.scripted_action(np.array(view.observation, dtype=np.float64))
        if not view.real_time:  # That robot sets the pace itself, and would find the input late.
            time.sleep(max(0, self._acted_at + self._period_s - time.monotonic()))
        self._acted_at = time.monotonic()
        self._send(Act(lease=lease, step=view.step, action=action.tolist()))

    def _send(self, message: protocol.Message) -> None:
        self._socket.send(protocol.encode(message))
