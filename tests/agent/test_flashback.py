"""A robot's pictures, live and in the replay of its last seconds."""

import queue
import tracemalloc
from dataclasses import replace
from types import SimpleNamespace

import numpy as np
import pytest
import simplejpeg

from robots import protocol
from robots.agent import flashback
from robots.agent.flashback import STEPS, Flashback
from robots.agent.link import Orders
from robots.agent.screen import Screen
from robots.pictures import as_display
from robots.tasks.peg_insertion import PEG_INSERTION
from robots.tasks.spec import Camera
from tests import camera_robot, examples
from tests.camera_robot import PICTURES, SHADES, Scene, step_shown, task_with
from thrifty.parts import Part

RENDER_ONLY = replace(
    task_with(()), cameras=(Camera(name="main", label="Camera", width=640, height=480),)
)


class Robot:
    """A screen and its flashback, with a clock that only steps move."""

    def __init__(self, monkeypatch, task, detail="none", is_live=False):
        self.now, self.frames, self.scene = 0.0, queue.Queue(), Scene(task)
        monkeypatch.setattr(flashback, "time", SimpleNamespace(monotonic=lambda: self.now))
        self.link = SimpleNamespace(send=self.frames.put, show=lambda f: setattr(self, "shown", f))
        self.watch(detail)
        self.screen = Screen(self.link, task, self.scene, is_live=is_live)
        self.flashback = Flashback(self.link, self.screen)

    def watch(self, detail):
        directive = protocol.Directive(alpha=0, policy_version=1, lease=None, detail=detail)
        self.link.orders = Orders(directive)

    def work(self, steps, period_s=0.125):
        for step in steps:
            self.now += period_s
            self.flashback.note(situation := self.scene.situation(step))
            self.screen.glance(situation)

    def replay(self):
        """Return the view, and for each moment the picture of each camera."""
        self.flashback.keep()
        self.link.on_replay()
        self.frame = self.frames.get(timeout=60)
        view, joined = protocol.unpack_frame(self.frame)
        edges = [np.cumsum([0, *moment.pictures]) for moment in view.replay]
        return view, [
            [simplejpeg.decode_jpeg(data[start:]) for start in ends[:-1]]
            for data, ends in zip(joined, edges, strict=True)
        ]


@pytest.mark.parametrize("detail", ["none", "thumbnail", "full"])
def test_a_replay_has_every_camera_on_one_clock(monkeypatch, detail):
    robot = Robot(monkeypatch, task_with(PICTURES[:3]), detail)
    robot.work(range(40))
    view, pictures = robot.replay()
    assert view.replay_cameras == ("front", "wrist", "depth")
    assert [moment.step for moment in view.replay] == list(range(8, 40))
    for moment, (front, wrist, depth) in zip(view.replay, pictures, strict=True):
        assert step_shown(front) == step_shown(wrist) == moment.step % SHADES
        assert depth.shape[1] / depth.shape[0] == pytest.approx(424 / 240, abs=0.02)


def test_a_released_driver_finds_the_main_camera_once_for_each_moment(monkeypatch):
    robot = Robot(monkeypatch, task_with(PICTURES[:2]))
    robot.work(range(3))
    robot.replay()
    pictures = map(simplejpeg.decode_jpeg, protocol.unpack_frame(robot.frame)[1])
    assert [(p.shape, step_shown(p)) for p in pictures] == [((360, 480, 3), n) for n in range(3)]


def test_a_quick_robots_replay_still_covers_seconds_and_ends_where_it_stopped(monkeypatch):
    robot = Robot(monkeypatch, task_with(PICTURES[5:]))
    robot.work(range(202), period_s=1 / 32)
    view, pictures = robot.replay()
    assert (len(view.replay), view.replay[-1].step, step_shown(pictures[-1][0])) == (STEPS, 201, 1)
    assert view.replay[0].time_s < -3


def test_full_size_pictures_are_not_kept(monkeypatch):
    robot = Robot(monkeypatch, task_with(PICTURES[:1]))
    tracemalloc.start()
    robot.work(range(STEPS))
    held, _ = tracemalloc.get_traced_memory()
    tracemalloc.stop()
    assert held < 3 * PICTURES[0].size


def test_noisy_cameras_stay_within_the_limit_of_a_frame(monkeypatch):
    noise = np.random.default_rng(0).integers(256, size=(1000, 1000, 3), dtype=np.uint8)
    monkeypatch.setattr(camera_robot, "picture", lambda part, step: noise)
    monkeypatch.setattr("robots.agent.screen._LIVE_PIXELS", 10**8)
    parts = [replace(PICTURES[0], name=f"camera{n}", shape=noise.shape) for n in range(5)]
    robot = Robot(monkeypatch, task_with(parts), "full")
    robot.work(range(3))
    assert len(protocol.unpack_frame(robot.shown)[1]) == 5
    assert [len(each) for each in robot.replay()[1]] == [5] * 3
    assert max(len(robot.shown), len(robot.frame)) <= protocol.MAX_FRAME_BYTES


def test_a_driver_waits_for_no_picture_but_those_that_they_see(monkeypatch):
    robot = Robot(monkeypatch, RENDER_ONLY, "full")
    robot.work(range(3))
    assert [step_shown(main) for [main] in robot.replay()[1]] == [0, 1, 2]
    assert robot.scene.rendered == ["main"] * 3


@pytest.mark.parametrize(("is_live", "steps"), [(False, [2, 3]), (True, [2, 3, 4, 5])])
def test_only_a_real_camera_that_has_worked_is_read_for_nobody(monkeypatch, is_live, steps):
    robot = Robot(monkeypatch, RENDER_ONLY, is_live=is_live)
    for detail, some in ("none", (0, 1)), ("thumbnail", (2, 3)), ("none", (4, 5)):
        robot.watch(detail)
        robot.work(some)
    assert [step_shown(main) for [main] in robot.replay()[1]] == steps


def test_with_no_pictures_the_replay_is_still_answered(monkeypatch):
    robot = Robot(monkeypatch, RENDER_ONLY)
    robot.work(range(2))
    assert robot.replay()[0].replay == ()


def test_a_simulator_draws_all_its_cameras_only_when_asked(monkeypatch):
    drawn = []

    def draw(observation, camera, width, height):
        drawn.append(camera)
        return np.zeros((height, width, 3), np.uint8)

    robot = Robot(monkeypatch, replace(PEG_INSERTION, draw=draw))
    for step in range(3):
        robot.flashback.note(examples.situation(step=step))
    assert drawn == []
    assert robot.replay()[0].replay_cameras == ("main", "side")
    assert drawn == ["main", "side"] * 3


@pytest.mark.parametrize("dtype", ["uint16", "int32", "float16", "float32", "float64"])
def test_a_distance_has_one_colour_whatever_else_is_in_view(dtype):
    part = Part(name="depth", kind="depth", shape=(1, 3), dtype=dtype)
    first, second = (
        as_display(part, np.array([row], dtype))[0] for row in ([500, 600, 0], [500, 9000, 20])
    )
    assert first[0].tolist() == second[0].tolist() != first[1].tolist()
    assert not first[2].any() and second.any(axis=1).all()


def test_depth_looks_the_same_in_metres_and_is_black_where_it_is_unknown():
    metres = np.array([[0.5, np.nan, np.inf, -np.inf]])
    shown = as_display(PICTURES[2], metres)[0]
    assert shown[0].tolist() == as_display(PICTURES[2], np.array([[500]]))[0, 0].tolist()
    assert not shown[1:].any()
