"""Shapes that are cheap to draw: a software renderer pays for every triangle."""

from collections.abc import Sequence
from typing import TypeAlias
from xml.etree.ElementTree import Element, SubElement

import numpy as np

from thrifty.arrays import Floats

Numbers: TypeAlias = Sequence[float] | Floats

SILVER = (0.80, 0.82, 0.85, 1.0)
GREY = (0.40, 0.42, 0.46, 1.0)
CHARCOAL = (0.20, 0.21, 0.24, 1.0)
BLUE = (0.47, 0.68, 0.84, 1.0)

# The UR5e as cylinders, in place of its 120,000 triangles. Per link: both ends and the radius,
# in [m] in the link's frame, and the colour.
_UR5E: dict[str, list[tuple[Numbers, float, Numbers]]] = {
    "fixed_base_link": [((0, 0, 0, 0, 0, 0.02), 0.075, GREY), ((0, 0, 0, 0, 0, 0.1), 0.06, SILVER)],
    "shoulder_link": [
        ((0, 0, -0.063, 0, 0, 0.055), 0.06, GREY),
        ((0, 0, 0.055, 0, 0, 0.072), 0.058, BLUE),
        ((0, 0, 0, 0, 0.074, 0), 0.059, GREY),
    ],
    "upper_arm_link": [
        ((0, -0.064, 0, 0, 0.055, 0), 0.06, GREY),
        ((0, 0.055, 0, 0, 0.072, 0), 0.058, BLUE),
        ((0, 0, 0, 0, 0, 0.425), 0.046, SILVER),
        ((0, -0.07, 0.425, 0, 0.055, 0.425), 0.06, GREY),
        ((0, 0.055, 0.425, 0, 0.072, 0.425), 0.058, BLUE),
    ],
    "forearm_link": [
        ((0, -0.04, 0, 0, 0.061, 0), 0.057, GREY),
        ((0, 0, 0, 0, 0, 0.392), 0.036, SILVER),
        ((0, -0.044, 0.392, 0, 0.06, 0.392), 0.04, GREY),
        ((0, -0.058, 0.392, 0, -0.044, 0.392), 0.038, BLUE),
    ],
    "wrist_1_link": [
        ((0, 0.06, 0, 0, 0.127, 0), 0.038, SILVER),
        ((0, 0.127, -0.044, 0, 0.127, 0.054), 0.04, GREY),
        ((0, 0.127, -0.058, 0, 0.127, -0.044), 0.038, BLUE),
    ],
    "wrist_2_link": [
        ((0, 0, 0.054, 0, 0, 0.1), 0.038, SILVER),
        ((0, -0.044, 0.1, 0, 0.05, 0.1), 0.04, GREY),
        ((0, -0.058, 0.1, 0, -0.044, 0.1), 0.038, BLUE),
    ],
    "wrist_3_link": [((0, 0.05, 0, 0, 0.099, 0), 0.037, SILVER)],
}


def add(parent: Element, tag: str, **attributes: str | float | Numbers) -> Element:
    """Append an MJCF element, writing each sequence of numbers as MJCF does."""
    return SubElement(parent, tag, {name: text(value) for name, value in attributes.items()})


def text(value: str | float | Numbers) -> str:
    """Format a number, or a sequence of them, as an MJCF attribute."""
    return " ".join(str(item) for item in np.ravel(value))


def find_body(scene: Element, name: str) -> Element:
    """Return the one body with this name."""
    (body,) = scene.findall(f".//body[@name='{name}']")
    return body


def add_ur5e(scene: Element) -> None:
    """Draw the UR5e's links as cylinders."""
    for link, cylinders in _UR5E.items():
        body = find_body(scene, f"robot0_{link}")
        for ends, radius, colour in cylinders:
            add(body, "geom", type="cylinder", fromto=ends, size=radius, rgba=colour)


def add_ring_mesh(
    scene: Element, name: str, inner_m: float, outer_m: float, half_height_m: float, sides: int = 32
) -> None:
    """Add a flat ring around the z axis to the scene's assets."""
    profile = [
        (inner_m, -half_height_m),
        (outer_m, -half_height_m),
        (outer_m, half_height_m),
        (inner_m, half_height_m),
    ]
    angles = np.linspace(0.0, 2 * np.pi, sides, endpoint=False)
    vertices: list[float] = []
    faces: list[int] = []
    # Each of the four surfaces has vertices of its own, which keeps the edges between them sharp.
    for edge in zip(profile, profile[1:] + profile[:1], strict=True):
        first = len(vertices) // 3
        for side, angle in enumerate(angles):
            for radius, z in edge:
                vertices += radius * np.cos(angle), radius * np.sin(angle), z
            here, after = first + 2 * side, first + 2 * ((side + 1) % sides)
            faces += here, after, after + 1, here, after + 1, here + 1
    add(scene.findall("asset")[0], "mesh", name=name, vertex=vertices, face=faces)
