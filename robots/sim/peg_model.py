"""The scene of peg insertion: robosuite's NutAssembly, with the round nut only."""

from xml.etree.ElementTree import Element

from robots.sim.arm_model import TABLE_SIZE_M, scene_with
from robots.sim.robosuite_import import import_robosuite
from robots.tasks.peg_insertion.layout import TABLE_HEIGHT_M

RING_BODY = "RoundNut_main"


def peg_scene() -> Element:
    """Return the MJCF of the arm, the table, the pegs and the ring."""
    import_robosuite()
    from robosuite.models import arenas, objects

    arena = arenas.PegsArena(table_full_size=TABLE_SIZE_M, table_offset=(0, 0, TABLE_HEIGHT_M))
    return scene_with(arena, [objects.RoundNutObject(name="RoundNut")])
