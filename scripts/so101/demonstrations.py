"""Has the emulator's scripted supervisor demonstrate, through the same socket as a browser."""

import itertools
from collections.abc import Iterator

import numpy as np
from websockets.sync.client import ClientConnection

from robots import protocol
from robots.protocol import Act, Claim, FrameAck, Granted, LeaseEnded, Ping, Problem, Release
from robots.tasks.spec import ActionRange
from scripts.so101.lab import ROBOT, Lab
from thrifty.errors import ThriftyError

KEPT = ("success", "kept")
MOST_FAILURES = 3  # In a row.
LINGER_STEPS = 15  # After the cube is placed, so that the arm is seen to leave it.
_PING_EVERY_S = 1


def demonstrate(lab: Lab, count: int) -> Iterator[int]:
    """Yield how many have been kept, after each."""
    for done in range(1, count + 1):
        for failures in itertools.count(1):
            if (ending := demonstrate_once(lab)) in KEPT:
                break
            if failures == MOST_FAILURES:
                raise ThriftyError(f"The script's last demonstration ended as: {ending}")
        yield done


def demonstrate_once(lab: Lab, by_leader: bool = False) -> str:
    """Return how the lease ended, or why there was none.

    With `by_leader`, the robot follows the leader arm at its own computer, which the script moves.
    """
    with lab.script.socket(protocol.SUPERVISOR_PATH) as socket:
        return _Demonstration(socket, lab, by_leader).run()


class _Demonstration:
    def __init__(self, socket: ClientConnection, lab: Lab, by_leader: bool) -> None:
        self._socket, self._do, self._by_leader = socket, lab.do, by_leader
        self._tasks: dict[str, protocol.TaskInfo] = {}
        self._range: ActionRange | None = None
        self._lease = None
        self._successes: int | None = None  # The emulator's count, when this one began.
        self._lingered = 0

    def run(self) -> str:
        while True:
            try:
                data = self._socket.recv(_PING_EVERY_S)
            except TimeoutError:
                self._send(Ping())
                continue
            if isinstance(data, bytes):
                self._answer(protocol.unpack_frame(data)[0])
                continue
            match message := protocol.decode(data, protocol.ToSupervisor):
                case protocol.Welcome() | protocol.Fleet():
                    self._note(message)
                case Granted():
                    self._lease = message.lease
                case LeaseEnded():
                    return str(message.ending)
                case Problem() if not self._lease:
                    return str(message.detail)

    def _note(self, message: protocol.Welcome | protocol.Fleet) -> None:
        self._tasks |= {task.name: task for task in message.tasks}
        if isinstance(message, protocol.Fleet) and not self._range:
            robot = next(each for each in message.robots if each.name == ROBOT)
            self._range = self._tasks[robot.task].action_range
            self._send(Claim(robot=robot.id, demonstrate=True, scripted=True))

    def _answer(self, view: protocol.View) -> None:
        self._send(FrameAck(robot=view.robot))
        if not (self._lease and view.lease == self._lease and self._range):
            self._send(Ping())  # The arm is still on its way to its start.
            return
        if view.outcome:
            self._send(Release(lease=self._lease, choice="discard"))
            return
        status = self._do("reset" if self._successes is None else "status")
        if self._successes is None:
            self._successes = status["successes"]
        self._lingered += status["successes"] > self._successes
        if self._lingered == LINGER_STEPS:
            self._send(Release(lease=self._lease, choice="success"))
        elif self._lingered < LINGER_STEPS and self._by_leader:
            no_offset = [0.0] * len(self._range.low)
            self._send(Act(lease=self._lease, step=view.step, action=no_offset, input="leader"))
        elif self._lingered < LINGER_STEPS:
            action = np.clip(self._range.to_unit(np.array(status["script_goal"])), -1, 1)
            self._send(Act(lease=self._lease, step=view.step, action=action.tolist()))

    def _send(self, message: protocol.Message) -> None:
        self._socket.send(protocol.encode(message))
