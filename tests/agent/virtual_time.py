"""Runs a real-time robot on a clock that the test owns, so that no test depends on the machine."""

import heapq
import math
from concurrent.futures import Future
from itertools import count
from uuid import uuid4

import gymnasium
import numpy as np
from msgspec.structs import replace

from robots.agent import _ahead, _clock, _driver_input, _episode_env, _real_time, stopwatch
from robots.agent.journal import _BackgroundJournal, read_journal
from robots.protocol import Act, Directive, Grant, Release

PERIOD_S = 1 / 30


class World:
    """Stands in for `time`, and for a thread on which `sleep` takes that long."""

    def __init__(self, monkeypatch):
        self.now, self._events, self._order = 100.0, [], count()
        for module in (_ahead, _clock, _driver_input, _episode_env, _real_time, stopwatch):
            monkeypatch.setattr(module, "time", self)
        monkeypatch.setattr(_ahead, "wait", lambda futures, s: self.run(s, futures[0].done))

    def monotonic(self):
        return self.now

    def sleep(self, seconds):
        self.now += seconds

    def after(self, seconds, event):
        heapq.heappush(self._events, (self.now + seconds, next(self._order), event))

    def run(self, seconds, is_over):
        end = self.now + seconds
        assert end < 200, "The episode never ends."
        while not is_over() and self._events and self._events[0][0] <= end:
            at, _, event = heapq.heappop(self._events)
            self.now = max(self.now, at)
            event()
        self.now = self.now if is_over() else math.nextafter(end, math.inf)

    def submit(self, function, *arguments):
        future, began = Future(), self.now
        future.set_running_or_notify_cancel()
        try:
            outcome = future.set_result, function(*arguments)
        except Exception as error:
            outcome = future.set_exception, error
        took_s, self.now = self.now - began, began
        self.after(took_s, lambda: outcome[0](outcome[1]))
        return future


class Joints(gymnasium.Env):
    """Two joints that go where they are sent, less `sag`, and a camera that shows the tick."""

    action_space = gymnasium.spaces.Box(-100, 100, (2,), np.float64)
    observation_space = gymnasium.spaces.Dict(
        joints=action_space, top=gymnasium.spaces.Box(0, 255, (32, 32, 3), np.uint8)
    )

    def __init__(self, world, sag=0.0):
        self.world, self.sag, self.times, self.sent = world, sag, [], []

    def reset(self, **_):
        return self.observation(np.zeros(2)), {}

    def step(self, action):
        self.times.append(self.world.now - 100)
        self.sent.append(action.copy())
        return self.observation(action - self.sag), 0, False, False, {}

    def observation(self, joints):
        return {"joints": joints, "top": np.full((32, 32, 3), len(self.sent) % 256, np.uint8)}

    def moves(self, column=0):
        return np.diff([0, *(action[column] for action in self.sent)])

    def moved_at(self):
        return np.array(self.times)[np.abs(self.moves()) > 1e-9]


class Session:
    """One episode of a robot. Times are in seconds from its start."""

    def __init__(self, joined, world, folder, env=None, **options):
        self.world, self.folder, self.env = world, folder, env or Joints(world)
        defaults = {"hold": lambda seen: seen["joints"], "max_step": 1, "horizon": 500}
        self.robot = joined(self.env, real_time=True, rate_hz=30, **defaults | options)
        self.link, self.metronome = self.robot._link, self.robot._metronome
        self.robot._threads, self.robot._screen.wait = (world, world), self.wait
        self.robot._screen._send = lambda: self.views.append(
            (world.now, self.metronome.stamp(self.robot._screen._view))
        )
        self.views = []
        self.directive = Directive(alpha=0, policy_version=None, lease=None, detail="full")
        self.direct()

    def wait(self, seen, timeout_s=None):
        link = self.link
        self.world.run(1 if timeout_s is None else timeout_s, lambda: link.orders is not seen)
        return link.wait(seen, 0)

    def direct(self, **changes):
        self.directive = replace(self.directive, **changes)
        self.link._receive(None, self.directive)

    def claim(self, purpose="help", scripted=False):
        self.direct(lease=Grant(id=uuid4(), purpose=purpose, user=3, scripted=scripted))

    def release(self, choice):
        self.link._receive(None, Release(lease=self.directive.lease.id, choice=choice))

    def send(self, at_s, action, delay_s=0.0, **more):
        """Answer the newest view, over a link that takes `delay_s`."""

        def send():
            act = Act(lease=self.directive.lease.id, step=self.view.step, action=action, **more)
            self.world.after(delay_s, lambda: self.link._receive(None, act))

        self.world.after(at_s, send)

    def stream(self, from_s, to_s, action, **more):
        for at_s in np.arange(from_s, to_s, PERIOD_S):
            self.send(at_s, action, **more)

    @property
    def view(self):
        return self.views[-1][1]

    def view_at(self, at_s):
        return [view for when, view in self.views if when - 100 <= at_s][-1]

    def run(self, seconds):
        self.world.after(seconds, self.link.stop)
        kind = self.robot._due_episode(self.link.orders)
        journal = _BackgroundJournal(self.folder, kind, None, self.robot._task)
        self.robot._run_episode(kind, journal)
        return read_journal(self.folder / f"{journal.name}.finished")
