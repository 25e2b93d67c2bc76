"""The scene of block stacking: robosuite's Stack."""

from xml.etree.ElementTree import Element

from robots.sim.arm_model import TABLE_SIZE_M, scene_with
from robots.sim.robosuite_import import import_robosuite
from robots.tasks.block_stacking.layout import GREEN_HALF_M, RED_HALF_M, TABLE_HEIGHT_M

RED_BODY, GREEN_BODY = "cubeA_main", "cubeB_main"
RED_GEOM, GREEN_GEOM = "cubeA_g0", "cubeB_g0"


def stack_scene() -> Element:
    """Return the MJCF of the arm, the table and the two blocks."""
    import_robosuite()
    from robosuite.models import arenas, objects

    arena = arenas.TableArena(table_full_size=TABLE_SIZE_M, table_offset=(0, 0, TABLE_HEIGHT_M))
    halves = {"cubeA": RED_HALF_M, "cubeB": GREEN_HALF_M}
    cubes = [objects.BoxObject(name=name, size=[half] * 3) for name, half in halves.items()]
    return scene_with(arena, cubes)
