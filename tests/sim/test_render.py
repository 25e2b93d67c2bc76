from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest

import robots
from robots.sim.antialias import smooth_edges
from robots.sim.renderer import BadCameraError
from robots.tasks.peg_insertion import PEG_INSERTION, layout

DIRECTIONS = {
    direction.label: (column, sign * axis.scale)
    for column, axis in enumerate(PEG_INSERTION.axes)
    for sign, direction in ((-1, axis.negative), (1, axis.positive))
}


def pixels(frame, thing):
    """Return the (right, up) coordinates of the pixels that have the thing's colour."""
    red, green, blue = np.moveaxis(frame.astype(float), -1, 0)
    masks = {
        "ring": (red > 1.6 * green) & (green > 2 * blue),
        "handle": (red > 1.2 * green) & (red < 1.4 * green) & (green > 3 * blue),
        "peg": (green > 2 * red) & (green > 1.3 * blue),
    }
    rows, columns = np.nonzero(masks[thing])
    return np.column_stack([columns, -rows])


def centre(frame, thing):
    return pixels(frame, thing).mean(axis=0)


@pytest.fixture
def carrying(env, scripted_episode):
    """An environment whose hand holds the ring in the air, so that the ring shows its motion."""
    observations, _ = scripted_episode
    lifted = np.argmax(observations[:, layout.RING_POSITION][:, 2] > 0.87)
    env.reset(options={"observation": observations[lifted]})
    return env


def frames_around(env, label, camera="main"):
    column, value = DIRECTIONS[label]
    action = np.array([0.0, 0.0, 0.0, 0.0, 1.0])
    action[column] = value
    before = env.render_camera(camera, 640, 480)
    env.step(action)
    env.step(action)
    return before, env.render_camera(camera, 640, 480)


@pytest.mark.parametrize(
    ("label", "camera", "expected"),
    [
        ("Away", "main", (0, 1)),
        ("Nearer", "main", (0, -1)),
        ("Left", "main", (-1, 0)),
        ("Right", "main", (1, 0)),
        ("Raise", "main", (0, 1)),
        ("Lower", "main", (0, -1)),
        ("Raise", "side", (0, 1)),
    ],
)
def test_a_key_moves_the_hand_as_its_label_says(carrying, label, camera, expected):
    before, after = frames_around(carrying, label, camera)
    shift = centre(after, "ring") - centre(before, "ring")
    assert shift @ expected > max(8, 0.9 * np.linalg.norm(shift))


@pytest.mark.parametrize(("label", "sign"), [("Anticlockwise", 1), ("Clockwise", -1)])
def test_a_key_turns_the_hand_as_its_label_says(carrying, label, sign):
    before, after = (
        complex(*(centre(frame, "ring") - centre(frame, "handle")))
        for frame in frames_around(carrying, label)
    )
    assert sign * np.angle(after / before) > 0.2


@pytest.mark.parametrize(("width", "height"), [(640, 480), (320, 240), (161, 97)])
def test_the_main_camera_shows_the_ring_above_the_peg_at_any_size(env, width, height):
    env.reset(seed=0)
    frame = env.render_camera("main", width, height)
    assert (frame.shape, frame.dtype) == ((height, width, 3), np.uint8)
    assert frame.flags.c_contiguous
    assert min(len(pixels(frame, thing)) for thing in ("ring", "peg")) > height**2 / 400
    assert centre(frame, "ring")[1] > centre(frame, "peg")[1] + height / 5
    assert frame.max(axis=-1).min() > 0  # No hole in the backdrop.


def test_the_cameras_are_not_swapped(env):
    env.reset(seed=0)
    main, side = (
        np.ptp(pixels(env.render_camera(camera.name, 320, 240), "ring"), axis=0)
        for camera in PEG_INSERTION.cameras
    )
    assert main[0] / main[1] < 1.6  # Nearly round from above,
    assert side[0] / side[1] > 2.0  # and flat from the side.


def test_environments_and_threads_do_not_corrupt_each_others_frames(env):
    other = robots.make("peg_insertion")
    env.reset(seed=1)
    other.reset(seed=2)
    views = [(owner, camera) for owner in (env, other) for camera in ("main", "side")]

    def draw(view):
        return view[0].render_camera(view[1], 320, 240).tobytes()

    expected = [draw(view) for view in views]
    assert len(set(expected)) == len(views)
    with ThreadPoolExecutor(4) as pool:
        assert list(pool.map(draw, views * 5)) == expected * 5
    other.close()
    assert draw(views[0]) == expected[0]


def test_render_is_the_main_camera_and_leaves_the_physics_alone(env):
    action = np.ones(5)
    env.reset(seed=0)
    unseen = env.step(action)[0]
    env.reset(seed=0)
    np.testing.assert_array_equal(env.render(), env.render_camera("main", 640, 480))
    np.testing.assert_array_equal(env.step(action)[0], unseen)


@pytest.mark.parametrize("view", [("top", 64, 48), ("main", 641, 480), ("main", 64, 0)])
def test_refuses_an_unknown_camera_or_size(env, view):
    with pytest.raises(BadCameraError):
        env.render_camera(*view)


def test_smoothing_softens_a_stair_and_keeps_a_straight_edge():
    source = np.zeros((12, 24, 3), dtype=np.uint8)
    source[6:] = source[5, 12:] = 200
    target = source.copy()
    smooth_edges(source, target)
    assert (np.diff(target[5, 9:15, 0].astype(int)) > 0).all()
    np.testing.assert_array_equal(target[:, :8], source[:, :8])
