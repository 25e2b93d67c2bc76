"""A made-up arm with named joints and cameras, for the tests of a lab's policies."""

import numpy as np

from robots._lab_policies import Seen
from robots.tasks.key_map import numbered_axes
from robots.tasks.spec import Camera, Task
from thrifty.parts import Part

JOINTS = ("pan.pos", "lift.pos", "grip.pos")
STATE = Part(name="joints", shape=(3,), names=JOINTS)


def camera(name, shape=(24, 32)):
    return Part(name=name, kind="colour", shape=(*shape, 3), dtype="uint8")


def arm(*parts, action_names=JOINTS):
    return Task(
        name="dataset:arm",
        title="Arm",
        goal="Fold the towel.",
        parts=parts or (STATE, camera("top"), camera("wrist")),
        axes=numbered_axes(3),
        action_names=action_names,
        horizon=100,
        cameras=(Camera(name="top", label="Top", width=32, height=24),),
    )


def seen(task, seed=0):
    rng = np.random.default_rng(seed)
    readings = {p.name: rng.uniform(1, 255, p.shape).astype(p.dtype) for p in task.parts}
    return Seen(None, readings, task.goal)
