"""A lab's spaces become named parts, and the lab has the last word."""

import gymnasium
import numpy as np
import pytest
from gymnasium.spaces import Box, Dict, Text

import robots
from robots import protocol
from robots.agent.screen import view_of
from robots.pictures import as_policy_image, to_jpeg
from robots.tasks.adapter import AdaptedEnv
from tests.agent.rig import JOINTS, Rig
from thrifty.errors import ThriftyError
from thrifty.loop import NoPolicy

NUMBERS = Box(-1, 1, (2,))
CAMERA = Box(0, 255, (48, 64, 3), np.uint8)


class Sampled(gymnasium.Env):
    def __init__(self, observation_space, action_space=NUMBERS, info=None):
        self.observation_space, self.action_space = observation_space, action_space
        self.info, self.sent = info or {}, []
        observation_space.seed(0)

    def reset(self, **_):
        self.last = self.observation_space.sample()
        return self.last, self.info

    def step(self, action):
        self.sent.append(action)
        return self.reset()[0], 0, False, False, self.info


def test_every_part_is_a_true_copy_and_the_plain_picture_is_colour_not_depth():
    env = AdaptedEnv(rig := Rig(), 10)
    plain, info = env.reset()
    env.step(np.ones(2))
    parts, seen = info["parts"], rig.seen[0]
    assert parts["depth"].dtype == np.uint16
    np.testing.assert_array_equal(parts["depth"], seen["depth"][..., 0])
    np.testing.assert_allclose(parts["wrist"].transpose(2, 0, 1), (seen["wrist"] + 1) * 127.5, 1e-4)
    np.testing.assert_array_equal(plain, as_policy_image(seen["front"]))
    assert parts["joints"].tolist() == info["state"].tolist() == [0, 0]
    assert info["sentence"] == "Pick up the red cube."


def test_a_touch_pad_is_numbers_and_not_the_picture():
    env = AdaptedEnv(Sampled(Dict(a_pad=Box(-5, 5, (16, 16, 3)), rgb=CAMERA)), 10)
    assert (env.reader.image_name, env.reset()[1]["state"].shape) == ("rgb", (768,))


def test_a_camera_of_floats_with_no_bounds_keeps_the_range_of_its_first_lit_picture():
    reader = AdaptedEnv(Sampled(Box(-np.inf, np.inf, (48, 64, 3))), 10).reader
    shown = [reader.readings(np.full((48, 64, 3), level))["image"].max() for level in (0, 200, 1.0)]
    assert shown == [0, 200, 1]


def test_join_describes_what_the_lab_states(joined):
    options = {"action_names": JOINTS, "action_kinds": "change", "robot_type": "rig"}
    hello = joined(
        Rig(), parts={"joints": JOINTS, "wrist": None}, rate_hz=30, **options
    )._link.hello
    task = hello.description
    assert task.parts == (
        robots.Part(name="depth", kind="depth", shape=(20, 30), dtype="uint16"),
        robots.Part(name="front", kind="colour", shape=(150, 200, 3), dtype="uint8"),
        robots.Part(name="joints", shape=(2,), dtype="float32", names=tuple(JOINTS)),
    )
    assert [camera.name for camera in task.cameras] == ["front", "depth"]
    assert [axis.positive.label for axis in task.axes] == ["shoulder +", "elbow +"]
    assert (task.action_dtype, task.robot_type, task.rate_is_guessed) == ("float32", "rig", False)
    assert joined(Rig())._link.hello.description.rate_is_guessed


def test_a_part_overrules_the_guess_and_names_a_bare_array(joined):
    part = robots.Part(name="range", kind="depth", shape=(48, 64), dtype="uint8")
    robot = joined(Sampled(Box(0, 255, (48, 64), np.uint8)), parts=[part])
    assert robot._link.hello.description.parts == (part,)


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({"parts": {"joint": JOINTS}}, "no part 'joint'. Its parts are depth, front, joints"),
        ({"parts": {"joints": ["one"]}}, "1 names for the shape"),
        ({"parts": {"joints": "colour"}}, "cannot be colour"),
        ({"parts": {"front": "rgb"}}, "can be numbers, colour, depth"),
        ({"parts": [robots.Part(name="joints", shape=(3,))]}, "but its space holds"),
        ({"action_names": ["one"]}, "1 action names, for actions of 2"),
        ({"action_names": ["one", "one"]}, "the same name"),
        ({"action_kinds": "delta"}, 'must be "change", "place"'),
    ],
)
def test_a_statement_that_does_not_fit_is_refused(joined, options, cause):
    with pytest.raises(ThriftyError, match=cause):
        joined(Rig(), **options)


def test_stated_kinds_replace_the_guess_at_places(joined):
    def hello(bound, **options):
        return joined(Sampled(NUMBERS, Box(-bound, bound, (2,))), **options)._link.hello

    assert hello(90).places
    assert hello(90, action_kinds="change").has_hold
    assert hello(1, action_kinds=["change", "place"]).places == "Action 2 is a place."
    assert not hello(1, action_kinds="place", hold=np.copy).places
    with pytest.raises(ThriftyError, match="zero would not keep it still"):
        joined(Sampled(NUMBERS, Box(1, 2, (2,))), action_kinds="change")


def test_keys_nudge_a_stated_place_and_span_a_stated_change():
    env = AdaptedEnv(Sampled(NUMBERS), 10, hold=np.zeros_like, action_kinds=["change", "place"])
    env.reset()
    assert env.steering.from_keys(np.ones(2)).tolist() == [1, 0.04]


def test_a_robot_of_single_numbers_with_a_text_space_works_as_it_is():
    motors = {name: Box(-100, 100, ()) for name in ("elbow.pos", "gripper.pos")}
    inner = Sampled(Dict(motors | {"task": Text(20), "top": CAMERA}), Dict(motors))
    env = AdaptedEnv(inner, 10, hold=lambda seen: {name: seen[name] for name in motors})
    _, info = env.reset()
    before = inner.last
    assert (info["sentence"], env.action_names) == (before["task"], tuple(motors))
    assert info["parts"]["elbow.pos"] == before["elbow.pos"]
    env.step(env.steering.from_keys(np.array([0.0, 0.0])))
    assert inner.sent == [pytest.approx({name: float(before[name]) for name in motors})]


def test_a_lab_names_the_key_of_success():
    def verdict(**options):
        (env := AdaptedEnv(Sampled(NUMBERS, info={"succeed": True}), 10, **options)).reset()
        return env.step(np.zeros(2))[4]["is_success"]

    assert (verdict(), verdict(success_key="succeed")) == (None, True)


@pytest.mark.parametrize(
    ("render", "cameras"),
    [
        (None, ["eye"]),
        (lambda env: None, ["eye"]),
        (lambda env: env.last["eye"], ["eye"]),
        (lambda env: env.last["eye"].repeat(2, 0).repeat(2, 1), ["eye"]),
        (lambda env: env.last["eye"][::-1], ["main", "eye"]),
    ],
)
def test_render_is_a_camera_only_if_it_shows_something_else(render, cameras):
    kind = type("Env", (Sampled,), {"render": render} if render else {})
    task = robots.CustomTask(make_env=lambda: kind(Dict(eye=CAMERA))).simulated("own")
    assert [camera.name for camera in task.cameras] == cameras
    (env := task.simulator()).reset()
    assert {env.render_camera(n, 48, 48).shape[1] for n in ("main", "policy", "eye")} == {48}


def test_a_frame_of_many_noisy_cameras_fits_the_protocol():
    space = Dict({f"eye{n}": Box(0, 1, (480, 640, 1), np.uint8) for n in range(16)})
    task = robots.CustomTask().described("own", AdaptedEnv(Sampled(space), 10))
    rng = np.random.default_rng(0)
    noise = [255 * rng.integers(2, size=(c.height, c.width, 3), dtype="u1") for c in task.cameras]
    frame = protocol.pack_frame(view_of(NoPolicy(2).situation()), list(map(to_jpeg, noise)))
    assert len(noise) == 16
    assert len(frame) + protocol.MAX_VIEW_BYTES < protocol.MAX_FRAME_BYTES
