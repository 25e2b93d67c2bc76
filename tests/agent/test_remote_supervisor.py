"""The robot's own guard on actions, against a server that forwards anything."""

import queue
import threading
from uuid import uuid4

import numpy as np
import pytest
from websockets.sync.server import serve

from robots import protocol
from robots.agent.link import Link
from robots.agent.remote_supervisor import RemoteSupervisor
from robots.agent.screen import Screen
from robots.agent.server import Server
from robots.protocol import Accepted, Act, Directive, Grant, Hello
from robots.tasks.peg_insertion import PEG_INSERTION
from thrifty.episode import Actor, Reason
from thrifty.loop import NoPolicy
from thrifty.supervisor import Situation

GRANT = Grant(id=uuid4(), purpose="help", user=3, scripted=False)
SITUATION = Situation(
    step=4,
    observation=np.zeros(51),
    last_action=None,
    assessment=NoPolicy(5).assess(None),
    thresholds=None,
)


class Cameras(list):
    def render_camera(self, name, width, height):
        self.append((name, width))
        return np.zeros((height, width, 3), np.uint8)


@pytest.fixture
def ends():
    """The robot's link, and the server's end of it."""
    accepted = queue.Queue()

    def accept(socket):
        socket.recv()
        socket.send(protocol.encode(Accepted(name="r", uid=uuid4())))
        accepted.put(socket)
        socket.recv_events_thread.join()

    with serve(accept, "127.0.0.1", 0) as server:
        threading.Thread(target=server.serve_forever).start()
        hello = Hello(protocol=1, task="peg_insertion", observation_size=51, action_size=5)
        link = Link(Server(f"http://127.0.0.1:{server.socket.getsockname()[1]}", "token"), hello)
        link.start()
        yield link, accepted.get(timeout=30)
        link.close()


def direct(link, socket, detail):
    socket.send(protocol.encode(Directive(alpha=0.1, policy_version=1, lease=GRANT, detail=detail)))
    while not (orders := link.orders).directive:
        link.wait(orders)


def test_only_an_action_for_this_lease_and_step_moves_the_robot(ends):
    link, socket = ends
    direct(link, socket, "numbers")
    for lease, step, action in [
        (uuid4(), 4, [1] * 5),
        (GRANT.id, 3, [1] * 5),
        (GRANT.id, 5, [1] * 5),
        (GRANT.id, 4, [1] * 4),
        (GRANT.id, 4, [0.5] * 5),
    ]:
        socket.send(protocol.encode(Act(lease=lease, step=step, action=action)))
    supervisor = RemoteSupervisor(link, Screen(link, PEG_INSERTION, Cameras()), PEG_INSERTION, 0.1)
    drive = supervisor.drive(SITUATION, Reason.NOVEL)
    assert (drive.action.tolist(), drive.actor, drive.user) == ([0.5] * 5, Actor.PERSON, 3)


@pytest.mark.parametrize(
    ("detail", "rendered"),
    [
        ("none", []),
        ("numbers", []),
        ("thumbnail", [("main", 320)]),
        ("full", [("main", 640), ("side", 320)]),
    ],
)
def test_only_cameras_that_someone_watches_are_rendered(ends, detail, rendered):
    direct(*ends, detail)
    cameras = Cameras()
    Screen(ends[0], PEG_INSERTION, cameras).show(SITUATION)
    assert cameras == rendered


def test_of_the_frames_made_while_one_is_in_flight_only_the_newest_is_sent(ends):
    link, socket = ends
    direct(link, socket, "full")
    for frame in (b"first", b"second", b"third"):
        link.show(frame)
    socket.send(protocol.encode(protocol.FrameAck()))
    assert [socket.recv(30), socket.recv(30)] == [b"first", b"third"]
