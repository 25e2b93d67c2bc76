"""Moves a recorded robosuite model onto the one that is installed here.

A recorded model is only read as text. It is never compiled, so no path in it is ever opened, and
the meshes of older versions, which robosuite no longer ships, are not needed.
"""

import re
from collections.abc import Iterator
from typing import NamedTuple
from xml.etree import ElementTree
from xml.etree.ElementTree import Element

import mujoco
import numpy as np

from robots.actions import as_numbers
from thrifty.arrays import Floats, Ints
from thrifty.errors import BadDataError

MAX_MODEL_CHARACTERS = 4 * 2**20
# robosuite rewrites whatever comes before this folder when it loads a model.
_ASSETS = re.compile(r"^.*/robosuite/")
_SIZES = {"free": (7, 6), "ball": (4, 3), "slide": (1, 1), "hinge": (1, 1)}  # In qpos, and qvel.
_KINDS = tuple(_SIZES)  # In the order of MuJoCo's joint types.
_OTHER_ORIENTATIONS = {"euler", "axisangle", "xyaxes", "zaxis"}
_BOX = mujoco.mjtGeom.mjGEOM_BOX


class _Joint(NamedTuple):
    name: str
    kind: str


def parse_model(text: str) -> Element:
    """Parse a recorded MJCF, or raise `BadDataError` if it is too large or refers elsewhere."""
    if len(text) > MAX_MODEL_CHARACTERS:
        raise BadDataError(f"its model is over {MAX_MODEL_CHARACTERS >> 20} MB.")
    if "<!DOCTYPE" in text or "<!ENTITY" in text:
        raise BadDataError("its model declares XML entities, which no MuJoCo model does.")
    try:
        root = ElementTree.fromstring(text)
    except ElementTree.ParseError as error:
        raise BadDataError(f"its model is not XML ({error}).") from error
    if root.find(".//include") is not None:
        raise BadDataError("its model includes another file.")
    return root


def state_columns(recorded: Element | None, model: mujoco.MjModel, width: int) -> Ints:
    """Return where each number of this model's state lies in a recorded state of `width`."""
    ours = [
        _Joint(_plain(model.joint(index).name), _KINDS[model.jnt_type[index]])
        for index in range(model.njnt)
    ]
    theirs = ours
    if recorded is not None:
        theirs = [joint for world in recorded.iterfind("worldbody") for joint in _joints(world)]
    if sorted(theirs) == sorted(ours):
        order = [theirs.index(joint) for joint in ours]
    elif [joint.kind for joint in theirs] == [joint.kind for joint in ours]:
        order = list(range(len(ours)))  # Early versions named the objects' joints otherwise.
    else:
        odd = ", ".join(sorted({joint.name[:40] for joint in set(theirs) ^ set(ours)})[:4])
        raise BadDataError(
            f"its model has {len(theirs)} joints, and this task's {len(ours)}."
            f" They differ in {odd}."
        )
    if width != (size := 1 + model.nq + model.nv) and width != size + model.na:
        raise BadDataError(f"its states have {width} numbers, and this task's {size}.")
    sizes = [_SIZES[joint.kind][part] for part in (0, 1) for joint in theirs]
    runs = np.split(np.arange(1, size), np.cumsum(sizes)[:-1])
    return np.concatenate([[0], *(runs[at + part] for part in (0, len(ours)) for at in order)])


def take_placements(recorded: Element, model: mujoco.MjModel) -> None:
    """Copy what a reset draws at random but the state lacks: where fixtures are, and box sizes."""
    bodies = {element.get("name"): element for element in recorded.iter("body")}
    tops = {element.get("name"): element for element in recorded.iterfind("worldbody/body")}
    for body in _placed_bodies(model):
        # In version 1.0 a robot's base lies within its mount, and Door_main is called Door.
        among = bodies if body.parentid[0] else tops
        if (
            element := among.get(body.name, among.get(body.name.removesuffix("_main")))
        ) is not None:
            body.pos[:] = _numbers(element, "pos", "0 0 0")
            if not element.attrib.keys() & _OTHER_ORIENTATIONS:
                body.quat[:] = _numbers(element, "quat", "1 0 0 0")
    geoms = {element.get("name"): element for element in recorded.iter("geom")}
    for geom in _loose_boxes(model):
        if (element := geoms.get(geom.name)) is not None and element.get("type") == "box":
            geom.size[:] = _numbers(element, "size", "0 0 0")


def portable_model(source: str, model: mujoco.MjModel) -> str:
    """Return the MJCF `source` with the model's present placements, and no local path."""
    root = ElementTree.fromstring(source)
    bodies = {element.get("name"): element for element in root.iter("body")}
    for body in _placed_bodies(model):
        if (element := bodies.get(body.name)) is not None:
            for other in _OTHER_ORIENTATIONS:
                element.attrib.pop(other, None)
            element.attrib |= {"pos": _text(body.pos), "quat": _text(body.quat)}
    geoms = {element.get("name"): element for element in root.iter("geom")}
    for geom in _loose_boxes(model):
        if (element := geoms.get(geom.name)) is not None:
            element.set("size", _text(geom.size))
    for asset in root.iterfind(".//*[@file]"):
        asset.set("file", _ASSETS.sub("/robosuite/", asset.attrib["file"]))
    return ElementTree.tostring(root, encoding="unicode")


def _joints(world: Element) -> Iterator[_Joint]:
    for body in world.iter("body"):
        for joint in body:
            kind = "free" if joint.tag == "freejoint" else joint.get("type", "hinge")
            if joint.tag in ("joint", "freejoint"):
                yield _Joint(_plain(joint.get("name", "")), kind)


def _plain(name: str) -> str:
    return name.replace("gripper0_right_", "gripper0_")  # The arm's name came with version 1.5.


def _placed_bodies(model: mujoco.MjModel) -> Iterator[mujoco._structs._MjModelBodyViews]:
    """Yield the robot's base and the fixtures, but not tables, which differ by version."""
    for body in map(model.body, range(1, model.nbody)):
        is_top = body.parentid[0] == 0 and not _is_loose(model, body.id)
        if (is_top and body.name != "table") or body.name.startswith("contact"):
            yield body


def _loose_boxes(model: mujoco.MjModel) -> Iterator[mujoco._structs._MjModelGeomViews]:
    for geom in map(model.geom, range(model.ngeom)):
        if geom.name and geom.type[0] == _BOX and _is_loose(model, geom.bodyid[0]):
            yield geom


def _is_loose(model: mujoco.MjModel, body: int) -> bool:
    joint = model.body_jntadr[body]
    return bool(joint >= 0 and model.jnt_type[joint] == mujoco.mjtJoint.mjJNT_FREE)


def _numbers(element: Element, attribute: str, default: str) -> Floats:
    numbers = as_numbers(element.get(attribute, default).split(), len(default.split()), 1e3)
    if numbers is None:
        raise BadDataError(f"its model has a wrong {attribute} for {element.get('name')}.")
    return numbers


def _text(numbers: Floats) -> str:
    return " ".join(map(repr, numbers.tolist()))
