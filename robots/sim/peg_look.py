"""How peg insertion is drawn."""

from xml.etree import ElementTree

import mujoco

from robots.sim.peg_model import compile_scene, remove, robosuite_scene
from robots.sim.renderer import Look


def _build() -> mujoco.MjModel:
    scene = robosuite_scene()
    remove(scene, "geom[@contype='0']", "camera", "site", "sensor", "size")
    world = scene.findall("worldbody")[0]
    ElementTree.SubElement(
        world, "camera", name="main", pos="0.62 -0.1 1.42", xyaxes="0 1 0 -0.67 0 0.74"
    )
    ElementTree.SubElement(world, "camera", name="side", pos="0 -0.8 1", xyaxes="1 0 0 0 0.1 1")
    model = compile_scene(scene)
    model.vis.quality.offsamples = 0
    return model


def _decorate(model: mujoco.MjModel, data: mujoco.MjData, scene: mujoco.MjvScene) -> None:
    pass


LOOK = Look(name="peg_look", cameras=("main", "side"), build=_build, decorate=_decorate)
