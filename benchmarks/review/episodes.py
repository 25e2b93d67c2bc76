"""Stores the episodes to review, which all come from a few runs of the scripted supervisor."""

from dataclasses import replace

import numpy as np

import thrifty.episode
from robots.headless import HeadlessRunner
from robots.tasks.peg_insertion import PEG_INSERTION
from robots.tasks.spec import Camera, Task
from thrifty.codecs import Coding
from thrifty.episode import Actor, Kind, Reason
from thrifty.parts import Part
from thrifty.video import Video
from thriftyweb.training import store
from thriftyweb.training.models import Episode
from thriftyweb.training.tasks import catalog

RUNS = 5
CAMERA_STEPS = 330  # Eleven seconds at 30 Hz.
WIDTH, HEIGHT, NOISE = 640, 480, 3  # The noise is a standard deviation, of 255.


def add(data: str, count: int) -> str:
    """Store episodes of this kind of data, and return the name of their task.

    Each has slightly other actions than its run, so that it is stored and drawn on its own.
    """
    rng = np.random.default_rng(0)
    runner = HeadlessRunner(PEG_INSERTION, keeps_parts=True)
    runs = list(runner.demonstrations(list(range(1 if data == "cameras" else RUNS))))
    task = PEG_INSERTION if data == "simulated" else _without_simulator(f"dataset:{data}")
    if data == "cameras":
        task, runs = _with_cameras(task, runs[0], rng)
    catalog.record(task)
    for number in range(count):
        run = _helped_twice(runs[number % len(runs)])
        actions = np.clip(run.actions + rng.normal(0, 0.01, run.actions.shape), -1, 1)
        store.add_episodes(task, [replace(run, actions=actions)], Episode.Source.IMPORT)
    return task.name


def _without_simulator(name: str) -> Task:
    peg = PEG_INSERTION
    return Task(
        name=name,
        title=name,
        goal=peg.goal,
        parts=peg.parts,
        axes=peg.axes,
        horizon=peg.horizon,
        cameras=peg.cameras,
    )


def _with_cameras(
    task: Task, run: thrifty.episode.Episode, rng: np.random.Generator
) -> tuple[Task, list[thrifty.episode.Episode]]:
    """Slow the run down to `CAMERA_STEPS`, and record it from two noisy cameras."""
    draw = PEG_INSERTION.draw
    assert draw
    run = run.only(np.arange(CAMERA_STEPS) * len(run) // CAMERA_STEPS)
    names = [camera.name for camera in task.cameras]
    parts = [
        Part(name=name, kind="colour", shape=(HEIGHT, WIDTH, 3), dtype="uint8") for name in names
    ]
    noises = rng.normal(0, NOISE, (7, HEIGHT, WIDTH, 3)).round().astype(np.int16)

    def record(part: Part) -> Video:
        drawn = (draw(row, part.name, WIDTH, HEIGHT) for row in run.observations)
        noisy = (np.clip(each + noises[n % len(noises)], 0, 255) for n, each in enumerate(drawn))
        return Video.encode(Coding.of(part), (each.astype(np.uint8) for each in noisy))

    cameras = tuple(Camera(name=name, label=name, width=WIDTH, height=HEIGHT) for name in names)
    task = replace(task, parts=(*task.parts, *parts), cameras=cameras, rate_hz=30)
    return task, [replace(run, parts=task.parts, videos={p.name: record(p) for p in parts})]


def _helped_twice(run: thrifty.episode.Episode) -> thrifty.episode.Episode:
    """Label the second and fourth fifths of a run as interventions, and the rest as the robot's."""
    is_helped = np.arange(len(run)) * 5 // len(run) % 2
    starts = np.diff(is_helped, prepend=0) == 1
    return replace(
        run,
        kind=Kind.ONLINE,
        actors=np.where(is_helped, Actor.SCRIPT, Actor.ROBOT).astype(np.int8),
        reasons=np.where(starts, Reason.NOVEL, Reason.NONE).astype(np.int8),
    )
