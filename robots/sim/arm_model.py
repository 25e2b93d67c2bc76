"""Builds the arm and its table from robosuite's parts, set up as in the paper's simulator."""

from typing import Any
from xml.etree import ElementTree
from xml.etree.ElementTree import Element

import mujoco

TABLE_SIZE_M = (0.8, 0.8, 0.05)
HAND_BODY = "robot0_right_hand"
ARENA_MEMORY = "8M"  # For contacts and constraints. robosuite's setting reserves 1.3 GB.

# Links that are always so close that MuJoCo compares their meshes at every physics step, but that
# no joint angles bring into contact.
NEVER_TOUCHING = (
    ("robot0_shoulder_link", "robot0_fixed_base_link"),
    ("robot0_shoulder_link", "fixed_mount0_pedestal"),
    ("robot0_shoulder_link", "table"),
    ("robot0_forearm_link", "robot0_wrist_2_link"),
    ("robot0_wrist_1_link", "robot0_wrist_3_link"),
    ("robot0_wrist_2_link", "gripper0_right_left_inner_knuckle"),
    ("robot0_wrist_2_link", "gripper0_right_right_inner_knuckle"),
)


def build_physics(scene: Element) -> mujoco.MjModel:
    """Return the model that is stepped. It holds nothing that is only there to be seen."""
    remove(scene, "geom[@contype='0']", "camera", "light", "sensor", "size")
    ElementTree.SubElement(scene, "size", memory=ARENA_MEMORY)
    contacts = ElementTree.SubElement(scene, "contact")
    for first, second in NEVER_TOUCHING:
        ElementTree.SubElement(contacts, "exclude", body1=first, body2=second)
    model = compile_scene(scene)
    use_paper_collisions(model)
    # A part that lies still costs nothing until something touches it.
    model.opt.enableflags |= mujoco.mjtEnableBit.mjENBL_SLEEP
    return model


def use_paper_collisions(model: mujoco.MjModel) -> None:
    """Collide meshes with libccd, one contact a pair. Otherwise the gripper drops the ring."""
    model.opt.disableflags |= mujoco.mjtDisableBit.mjDSBL_NATIVECCD
    model.opt.disableflags |= mujoco.mjtDisableBit.mjDSBL_MULTICCD


def scene_with(arena: Any, parts: list[Any]) -> Element:
    """Return the MJCF of the arm in a robosuite arena with these objects, without materials.

    It is put together from robosuite's parts, because making its environment takes seconds.
    """
    from robosuite.models import bases, grippers, robots, tasks

    arm = robots.UR5e()
    arm.add_base(bases.robot_base_factory(arm.default_base))
    arm.add_gripper(grippers.gripper_factory("Robotiq85Gripper", idn="0_right"), HAND_BODY)
    arm.set_base_xpos(arm.base_xpos_offset["table"](TABLE_SIZE_M[0]))
    task = tasks.ManipulationTask(arena, [arm], parts)

    scene = ElementTree.fromstring(task.get_xml())
    remove(scene, "texture", "material", "body[@mocap]")
    for geom in scene.iter("geom"):
        geom.attrib.pop("material", None)
    return scene


def remove(scene: Element, *patterns: str) -> None:
    """Remove the elements, at any depth, that match one of the XPath patterns."""
    for parent in list(scene.iter()):
        for pattern in patterns:
            for child in parent.findall(pattern):
                parent.remove(child)


def compile_scene(scene: Element) -> mujoco.MjModel:
    """Return the compiled model, without loading the meshes that no geom uses."""
    unused = {mesh.get("name") for mesh in scene.iter("mesh")}
    unused -= {geom.get("mesh") for geom in scene.iter("geom")}
    remove(scene, *(f"mesh[@name='{name}']" for name in unused))
    return mujoco.MjModel.from_xml_string(ElementTree.tostring(scene, encoding="unicode"))
