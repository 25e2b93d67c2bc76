"""A real-time robot's pictures and messages leave without holding up its loop."""

import queue
import threading
from types import SimpleNamespace
from uuid import uuid4

import av
import pytest
import simplejpeg
from msgspec.structs import replace
from websockets.sync.server import serve

from robots import protocol
from robots.agent import _sender, _streamer
from robots.agent.flashback import Flashback
from robots.agent.link import Link
from robots.agent.screen import Screen
from robots.agent.server import Server
from robots.protocol import (
    Accepted,
    Directive,
    FrameAck,
    Grant,
    Hello,
    LeaseEnded,
    Status,
    Stream,
    Streams,
)
from tests.camera_robot import PICTURES, Scene, step_shown, task_with

GRANT = Grant(id=uuid4(), purpose="help", user=3, scripted=False)
TASK = task_with(PICTURES[:2])


class Robot:
    """A real-time robot's screen and link, with the server's end of that link as `socket`."""

    def __init__(self, port, accepted, ping_s):
        hello = Hello(protocol=1, task=TASK.name, observation_size=2, action_size=2)
        self.link = Link(Server(f"http://127.0.0.1:{port}", "token"), hello, ping_s)
        self.scene = Scene(TASK)
        self.screen = Screen(self.link, TASK, self.scene, is_live=True)
        real_time = protocol.RealTime(rate_hz=30, steps=0)
        self.screen.stamp = lambda view: replace(view, real_time=real_time)
        self.link.start()
        self.socket = accepted.get(timeout=30)

    def tell(self, message):
        self.socket.send(protocol.encode(message))

    def direct(self, detail, lease=GRANT):
        self.tell(directive := Directive(alpha=0.1, policy_version=1, lease=lease, detail=detail))
        while (orders := self.link.orders).directive != directive:
            self.link.wait(orders)

    def show(self, step):
        self.screen.show(self.scene.situation(step), GRANT.id)

    def frame(self):
        frame = protocol.unpack_frame(self.socket.recv(30))
        self.tell(FrameAck())
        return frame


@pytest.fixture
def robot(request):
    accepted, ended = queue.Queue(), threading.Event()

    def accept(socket):
        socket.recv()
        socket.send(protocol.encode(Accepted(name="r", uid=uuid4())))
        accepted.put(socket)
        ended.wait()

    with serve(accept, "127.0.0.1", 0, max_size=None, max_queue=4, close_timeout=0) as server:
        threading.Thread(target=server.serve_forever).start()
        robot = Robot(server.socket.getsockname()[1], accepted, getattr(request, "param", 60))
        yield robot
        ended.set()
        robot.link.close()


def test_the_loop_goes_on_while_encoding_is_stuck_and_the_newest_picture_wins(robot, monkeypatch):
    entered, freed = threading.Event(), threading.Event()

    def stuck(*arguments, squeezed=_streamer.squeezed):
        entered.set()
        assert freed.wait(60)
        return squeezed(*arguments)

    monkeypatch.setattr(_streamer, "squeezed", stuck)
    robot.direct("full")
    robot.show(1)
    assert entered.wait(30)
    for step in range(2, 10):
        robot.show(step)
    freed.set()
    for step in (1, 9):
        view, jpegs = robot.frame()
        assert [view.step, *(step_shown(simplejpeg.decode_jpeg(j)) for j in jpegs)] == [step] * 3


def test_a_camera_may_use_its_buffer_again(robot):
    def render_camera(*arguments, render=robot.scene.render_camera):
        buffers.append(render(*arguments))
        return buffers[-1]

    buffers, robot.scene.render_camera = [], render_camera
    robot.screen._streamer = SimpleNamespace(show=(captures := []).append)
    robot.direct("full")
    robot.show(7)
    for buffer in buffers:
        buffer[:] = 0
    assert [step_shown(each.pixels) for each in captures[0].pictures] == [7, 7]


def test_a_driver_with_no_pictures_gets_each_tick_before_any_is_acknowledged(robot, monkeypatch):
    monkeypatch.setattr("robots._flow.GUESSED_ROUND_TRIP_S", 600)
    robot.direct("numbers")
    for step in range(6):
        robot.show(step)
        view, pictures = protocol.unpack_frame(robot.socket.recv(30))
        assert (view.step, pictures, view.real_time.rate_hz) == (step, [], 30)


@pytest.mark.parametrize("detail", ["none", "full"])
def test_the_replay_has_the_pictures_that_another_thread_encoded(robot, detail):
    flashback = Flashback(robot.link, robot.screen)
    robot.direct(detail, lease=None)
    flashback.note(situation := robot.scene.situation(5))
    robot.screen.glance(situation)
    flashback.keep()
    robot.tell(protocol.Replay(robot=1))
    while not (frame := robot.frame())[0].replay:
        pass
    assert frame[0].replay_cameras == ("front", "wrist")
    assert step_shown(simplejpeg.decode_jpeg(frame[1][0])) == 5


def test_the_last_messages_leave_in_order_on_close(robot):
    robot.direct("none")
    messages = [Status(state="driven", policy_version=n, request=None) for n in range(3)]
    for status in messages:
        robot.link.report(status)
    robot.link.send(ended := LeaseEnded(lease=GRANT.id, ending="interrupted"))
    robot.link.close()
    assert [protocol.decode(text, protocol.FromRobot) for text in robot.socket] == [
        *messages,
        ended,
    ]


@pytest.mark.parametrize("robot", [0.5], indirect=True)
def test_a_full_network_blocks_nobody_and_counts_as_a_lost_link(robot):
    robot.link.on_drop = (dropped := threading.Event()).set
    robot.direct("full")
    for step in range(40):  # The server reads none of it.
        robot.link.send(bytes(2**20))
        robot.link.report(Status(state="driven", policy_version=step, request=None))
        robot.show(step)
        robot.screen.wait(robot.link.orders, 0)
    assert dropped.wait(30)


def test_each_stream_is_encoded_once_asked_for_and_begins_again_on_request(robot):
    def shown():
        view, packets = robot.frame()
        pictures = [
            decoder.decode(av.Packet(packet))[0].to_ndarray(format="rgb24")
            for decoder, packet in zip(decoders, packets, strict=True)
        ]
        assert [step_shown(each) for each in pictures] == [view.step] * 2
        return view.step, view.video.is_key, pictures[0].shape[1]

    def ask(level, requests):
        videos = ((Stream(level=level, is_for_driver=True), requests),)
        robot.tell(Streams(jpegs="none", are_jpegs_for_driver=False, videos=videos))

    decoders = [av.CodecContext.create("h264", "r") for _ in TASK.cameras]
    robot.direct("full")
    robot.show(1)
    view, _ = robot.frame()
    assert view.has_video and not view.video
    ask(level=0, requests=1)
    assert shown() == (1, True, 640)
    robot.show(2)
    assert shown() == (2, False, 640)
    ask(level=0, requests=2)
    decoders = [av.CodecContext.create("h264", "r") for _ in TASK.cameras]
    assert shown() == (2, True, 640)
    ask(level=3, requests=1)
    assert shown() == (2, True, 320)


def test_on_a_narrow_uplink_the_onlookers_give_way_before_the_driver(monkeypatch):
    clock = SimpleNamespace(now=0.0)
    monkeypatch.setattr(_sender, "time", SimpleNamespace(monotonic=lambda: clock.now))
    sender, floors = _sender.Sender(SimpleNamespace(send=lambda _: None)), []
    for tick in range(500):
        floors.append((sender.floor(is_for_driver=True), sender.floor(is_for_driver=False)))
        for is_for_driver in (True, False):
            sender.send_frame(b"", is_for_driver)
        clock.now += 0.01
        for _ in range(2 * (tick < 3 or tick > 20)):  # A queue builds up, and stays.
            sender.acknowledge()
    sender.close(30)
    assert list(dict.fromkeys(floors))[:6] == [(0, 0), (0, 1), (0, 2), (0, 3), (0, 4), (1, 4)]
