"""Pictures go into an episode's file and come out again."""

from dataclasses import replace

import numpy as np
import pytest

from thrifty.codecs import Coding
from thrifty.episode import Episode
from thrifty.episode_file import dump_episode, load_episode, read_videos, view_episode
from thrifty.errors import BadDataError
from thrifty.origin import ACTION, Origin
from thrifty.parts import Part
from thrifty.video import Video

JOINTS = Part(name="joints", shape=(2,), dtype="float32", names=("hip", "knee"))
TOUCH = Part(name="touch", shape=(2, 2), dtype="int16")


def camera(height, width, name="top"):
    return Part(name=name, kind="colour", shape=(height, width, 3), dtype="uint8")


def noise(part, count):
    size = count * part.size * np.dtype(part.dtype).itemsize
    return np.frombuffer(np.random.default_rng(0).bytes(size), part.dtype).reshape(-1, *part.shape)


def fading(part, count):
    """Picture n is grey 3n all over."""
    return [np.full(part.shape, 3 * number, np.uint8) for number in range(count)]


def episode_with(steps=5):
    top, depth = camera(20, 30), Part(name="z", kind="depth", shape=(20, 30), dtype="uint16")
    actions = np.linspace(-1, 1, steps)[:, None]
    plain = Episode.from_demonstration(np.arange(steps * 6.0).reshape(steps, 6), actions)
    return replace(
        plain,
        parts=(JOINTS, top, TOUCH, depth),
        videos={p.name: Video.encode(Coding.of(p), noise(p, steps + 1)) for p in (top, depth)},
        native_actions=(90 * actions).astype(np.float32),
        action_names=("hip",),
        proposed_actions=-actions,
        times=np.arange(steps) / 30,
        sentence="Fold the cloth.",
    )


@pytest.mark.parametrize(
    ("part", "is_exact"),
    [
        (camera(63, 65), False),
        (camera(151, 201), True),
        *(
            (Part(name="depth", kind="depth", shape=(24, 31), dtype=dtype), False)
            for dtype in ("uint16", "float32", "float64", "uint8")
        ),
    ],
)
def test_depth_and_small_pictures_come_back_bit_for_bit(part, is_exact):
    pictures = noise(part, 35)
    video = Video.encode(Coding.of(part, is_exact), pictures)
    assert np.asarray(video).tobytes() == pictures.tobytes()


def test_any_pictures_of_a_video_can_be_chosen_in_any_order():
    part = camera(181, 241)
    video = Video.encode(Coding.of(part), fading(part, 80))
    rows = np.array([79, 0, 1, 1, 29, 30, 65, 31, 5])
    assert video.coding.codec == "h264"
    assert np.asarray(video.take(rows)).shape == (len(rows), 181, 241, 3)
    assert np.asarray(video.take(rows)).mean(axis=(1, 2, 3)) == pytest.approx(3 * rows, abs=1.4)
    assert video[-1].mean() == pytest.approx(237, abs=1.4)


def test_a_camera_of_pure_noise_still_takes_under_a_fiftieth():
    part = camera(120, 160)
    pictures = noise(part, 300)
    assert len(Video.encode(Coding.of(part), pictures).data) < pictures.nbytes / 50


def test_format_2_gives_back_every_part_and_all_that_an_import_kept():
    kept = {
        "flags": np.array([True, False]),
        "words": np.array([b"left", b"right"]),
        "one": np.array(2**62 + 1),
        "none": np.zeros((0, 3), ">f4"),
        "rows": np.array([(1, [2.0, 3.0])], [("id", "<i2"), ("xy", "<f4", (2,))]),
        "film": Video.encode(Coding.of(camera(8, 8)), noise(camera(8, 8), 3)),
    }
    origin = Origin(format="hdf5", roles={"a": ACTION}, arrays=kept, attributes={"seed": [1]})
    episode = replace(episode_with(), origin=origin)
    loaded = load_episode(dump_episode(episode))
    assert (loaded.parts, loaded.sentence) == (episode.parts, "Fold the cloth.")
    assert (loaded.origin.roles, loaded.origin.attributes) == (origin.roles, origin.attributes)
    assert loaded.readings["touch"].shape == (5, 2, 2)
    for found, wanted in ((loaded.readings, episode.readings), (loaded.origin.arrays, kept)):
        assert list(found) == list(wanted)
        for name, values in wanted.items():
            np.testing.assert_array_equal(np.asarray(found[name]), np.asarray(values), strict=True)
    for name in ("native_actions", "proposed_actions", "times"):
        np.testing.assert_array_equal(getattr(loaded, name), getattr(episode, name), strict=True)


def test_a_piece_of_an_episode_keeps_its_own_pictures():
    whole = episode_with()
    data = dump_episode(whole.only(slice(1, 3)))
    video = read_videos(lambda start, stop: data[start:stop])["z"]
    np.testing.assert_array_equal(np.asarray(video), np.asarray(whole.videos["z"])[1:4])


def test_a_damaged_file_is_refused_with_a_cause_and_never_another_error():
    data, rng = dump_episode(episode_with(2)), np.random.default_rng(0)
    header, refusals = 8 + int.from_bytes(data[:8], "little"), 0
    for trial in range(400):
        damaged = bytearray(data)
        place = rng.integers(header if trial % 2 else len(data))
        damaged[place] = rng.choice(list(b"0129-[]\xff\x00"))
        try:
            for video in view_episode(bytes(damaged), is_upload=True).videos.values():
                np.asarray(video)
        except BadDataError:
            refusals += 1
    assert refusals > 200


@pytest.mark.parametrize(
    ("fields", "cause"),
    [
        ({"name": "a/b"}, "needs a name"),
        ({"dtype": "object"}, "has the dtype"),
        ({"kind": "colour"}, "must be uint8"),
        ({"names": ("a",)}, "has 1 names"),
        ({"names": ("a", "a")}, "the same name"),
    ],
)
def test_a_part_that_contradicts_itself_is_refused(fields, cause):
    with pytest.raises(ValueError, match=cause):
        replace(JOINTS, **fields)
