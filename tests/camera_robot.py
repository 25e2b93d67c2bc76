"""A made-up robot with any number of cameras, whose pictures tell their camera and their step."""

from dataclasses import replace

import numpy as np

from robots.pictures import preview
from robots.tasks.cable_routing import CABLE_ROUTING
from robots.tasks.spec import Camera, Task
from tests import examples
from thrifty.codecs import Coding
from thrifty.parts import Part, picture_parts
from thrifty.video import Video

JOINTS = Part(name="joints", shape=(2,), names=("shoulder", "elbow"))
PICTURES = (
    Part(name="front", kind="colour", shape=(480, 640, 3), dtype="uint8"),
    Part(name="wrist", kind="colour", shape=(240, 240, 3), dtype="uint8"),
    Part(name="depth", kind="depth", shape=(240, 424), dtype="uint16"),
    Part(name="overhead", kind="colour", shape=(720, 1280, 3), dtype="uint8"),
    Part(name="upright", kind="colour", shape=(320, 180, 3), dtype="uint8"),
    Part(name="tiny", kind="colour", shape=(64, 64, 3), dtype="uint8"),
)
SHADES = 25  # The red of a picture repeats after this many steps.


def task_with(pictures, name="dataset:filmed"):
    return Task(
        name=name,
        title="Filmed",
        goal="Tidy the table.",
        parts=(JOINTS, *pictures),
        axes=CABLE_ROUTING.axes,
        horizon=20_000,
        cameras=tuple(
            Camera(name=p.name, label=p.name.title(), width=p.shape[1], height=p.shape[0])
            for p in pictures
        ),
    )


def picture(part, step):
    """Colour has the step in its red, and a bar along its top that grows with it."""
    if part.kind == "depth":
        ramp = np.linspace(400, 1500, part.shape[1]) + 10 * (step % SHADES)
        return np.broadcast_to(ramp, part.shape).astype(part.dtype)
    pixels = np.empty(part.shape, np.uint8)
    pixels[:] = 10 * (step % SHADES), 120, 60 + 20 * len(part.name)
    pixels[: part.shape[0] // 8, : part.shape[1] * (step % SHADES) // SHADES] = 255
    return pixels


def step_shown(pixels):
    return round(pixels[len(pixels) // 2 :, :, 0].mean() / 10)


def episode_of(task, steps, **changes):
    videos = {
        part.name: Video.encode(Coding.of(part), (picture(part, n) for n in range(steps + 1)))
        for part in picture_parts(task.parts)
    }
    plain = examples.episode("r" * steps, sizes=(2, 2))
    return replace(plain, parts=task.parts, videos=videos, **changes)


class Scene:
    def __init__(self, task):
        self.parts, self.rendered = {part.name: part for part in picture_parts(task.parts)}, []
        self.step = 0

    def situation(self, step):
        self.step = step
        readings = {name: picture(part, step) for name, part in self.parts.items()}
        return replace(examples.situation(step=step), readings=readings)

    def render_camera(self, name, width, height):
        """A camera that is not a part stands for an environment's `render()`."""
        self.rendered.append(name)
        part = self.parts.get(name, PICTURES[0])
        return preview(part, picture(part, self.step), width, height)
