import numpy as np
import pytest

from robots.tasks.guessing import as_part, colour_range, guess_part
from thrifty.errors import BadDataError

RNG = np.random.default_rng(0)
PICTURE = RNG.integers(0, 256, (40, 48, 3), np.uint8)


@pytest.mark.parametrize(
    ("name", "shape", "dtype", "sample", "kind", "stored"),
    [
        ("front", (48, 64, 3), "uint8", None, "colour", (48, 64, 3)),
        ("front", (3, 48, 64), "float32", (-1, 1), "colour", (48, 64, 3)),
        ("front", (48, 64, 4), "uint8", None, "colour", (48, 64, 3)),
        ("front", (48, 64), "uint8", None, "colour", (48, 64, 3)),
        ("front", (1, 48, 64), "float32", (0, 1), "colour", (48, 64, 3)),
        ("gel_touch", (240, 320, 3), "uint8", None, "colour", (240, 320, 3)),
        ("depth_cam/rgb", (48, 64, 3), "uint8", None, "colour", (48, 64, 3)),
        ("depth", (48, 64, 1), "float32", (0, 1), "depth", (48, 64)),
        ("depth", (48, 64), "uint8", None, "depth", (48, 64)),
        ("realsense", (48, 64), "uint16", None, "depth", (48, 64)),
        ("range", (48, 64), "float32", (0, np.inf), "depth", (48, 64)),
        ("segmentation", (48, 64, 1), "int32", None, "depth", (48, 64)),
        ("left_pad", (16, 16, 3), "uint8", None, "numbers", (16, 16, 3)),
        ("finger", (20, 20, 3), "float32", (-1, 1), "numbers", (20, 20, 3)),
        ("finger", (4, 4, 3), "uint8", None, "numbers", (4, 4, 3)),
        ("camera_pose", (4, 4), "float64", None, "numbers", (4, 4)),
        ("scan", (1024, 3), "float32", None, "numbers", (1024, 3)),
        ("camera_point_cloud", (36, 36, 3), "float32", None, "numbers", (36, 36, 3)),
        ("elbow.pos", (), "float32", None, "numbers", ()),
    ],
)
def test_what_an_array_is_taken_for(name, shape, dtype, sample, kind, stored):
    part = guess_part(name, shape, dtype, sample)
    assert (part.kind, part.shape) == (kind, stored)
    assert part.dtype == ("uint8" if kind == "colour" else dtype)


def test_a_stated_kind_overrules_the_guess_if_the_shape_allows_it():
    assert guess_part("tiny", (3, 8, 8), "uint8", kind="colour").shape == (8, 8, 3)
    assert guess_part("map", (40, 40), "uint8", kind="numbers").shape == (40, 40)
    with pytest.raises(ValueError, match="cannot be depth"):
        guess_part("front", (48, 64, 3), "uint8", kind="depth")


@pytest.mark.parametrize(("black", "white"), [(0, 1), (-1, 1), (0, 255)])
def test_floats_are_scaled_by_the_range_of_their_camera_even_in_the_dark(black, white):
    def floats(picture):
        return (black + picture.transpose(2, 0, 1) / 255 * (white - black)).astype(np.float32)

    part = guess_part("front", (3, 40, 48), "float32", floats(PICTURE))
    value_range = colour_range("float32", floats(PICTURE))
    for picture in (PICTURE, PICTURE // 255):
        assert np.array_equal(as_part(part, floats(picture), value_range), picture)


def test_a_black_picture_or_a_missing_bound_decides_no_range():
    assert colour_range("float32", np.zeros((40, 48, 3))) is None
    assert colour_range("float32", (-np.inf, np.inf)) is None


def test_depth_is_copied_exactly_and_never_rounded():
    depth = RNG.integers(0, 65536, (40, 48, 1), np.uint16)
    part = guess_part("depth", depth.shape, depth.dtype)
    kept = as_part(part, depth)
    assert np.array_equal(kept, depth[..., 0])
    assert not np.shares_memory(kept, depth)
    with pytest.raises(BadDataError, match="uint16 cannot"):
        as_part(part, depth / 1000)


@pytest.mark.parametrize("bad", [None, PICTURE[:20], PICTURE * np.nan])
def test_a_bad_picture_is_refused_by_name(bad):
    with pytest.raises(BadDataError, match="front"):
        as_part(guess_part("front", PICTURE.shape, "uint8"), bad)
