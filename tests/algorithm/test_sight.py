from dataclasses import replace

import gymnasium
import msgspec
import numpy as np
import pytest

from robots.headless import HeadlessRunner
from robots.sight import DEFAULT_ENCODER, Sight, choose_view, preset_for
from robots.tasks.cable_routing import CABLE_ROUTING
from robots.tasks.key_map import numbered_axes
from robots.tasks.peg_insertion import PEG_INSERTION
from robots.tasks.spec import Task
from tests import examples
from thrifty import archive
from thrifty.config import get_preset
from thrifty.errors import BadDataError, ThriftyError
from thrifty.learning.learner import learn
from thrifty.learning.losses import measure_losses
from thrifty.parts import Part
from thrifty.policy import dump_policy, load_policy
from thrifty.view import ENCODERS, View

JOINTS = Part(name="joints", shape=(2,), names=("elbow", "wrist"))
FRONT = Part(name="front", kind="colour", shape=(72, 96, 3), dtype="uint8")
SIDE = Part(name="side", kind="colour", shape=(48, 48, 3), dtype="uint8")
DEPTH = Part(name="depth", kind="depth", shape=(24, 32), dtype="uint16")


class Signs(gymnasium.Env):
    """Each column of the right action is told by one part alone: front, side, then joints."""

    action_space = gymnasium.spaces.Box(-1, 1, (3,))

    def reset(self, *, seed=None, options=None):
        self.signs, self.steps = np.where([seed & 1, seed & 2, seed & 4], 0.5, -0.5), 0
        return self.observe()

    def step(self, action):
        self.steps += 1
        observation, info = self.observe()
        is_right = bool(np.abs(action - self.signs).max() < 0.3)
        return observation, 0, True, False, info | {"is_success": is_right}

    def observe(self):
        parts = {
            "joints": np.array([1000 + self.signs[2], 7]),
            "depth": np.full(DEPTH.shape, 500, np.uint16),
        }
        for part, sign in zip((FRONT, SIDE), self.signs, strict=False):
            parts[part.name] = np.zeros(part.shape, np.uint8)
            parts[part.name][8:20, slice(4, 16) if sign > 0 else slice(-16, -4)] = 255, 40, 40
        return np.zeros((64, 64, 3), np.uint8), {"parts": parts, "state": self.signs}


TASK = Task(
    name="signs",
    title="",
    goal="",
    parts=(JOINTS, FRONT, SIDE, DEPTH),
    axes=numbered_axes(3),
    horizon=1,
    cameras=(),
    make_env=Signs,
    script=examples.identity,
)


def recorded(seeds=range(8)):
    return list(HeadlessRunner(TASK, keeps_parts=True).demonstrations(seeds))


def trained(sight, preset="tiny", previous=None, steps=1):
    config = preset_for(preset, TASK, sight.view)
    short = {"members": 2, "batch_size": 8, "learning_rate": 1e-3, "first_steps": 2}
    config = replace(
        config,
        ensemble=replace(config.ensemble, **short | {"first_steps": steps, "members": 1}),
        critic=config.critic and replace(config.critic, **short),
        classifier=replace(config.classifier, **short),
    )
    runner = HeadlessRunner(TASK, sight=sight, keeps_parts=True)
    # A member learns from a random sample of the steps, and must meet each of the eight cases.
    episodes = [sight.episode(episode).only(np.zeros(20, int)) for episode in recorded()]
    policy = learn(
        episodes,
        features=None,
        pose=examples.identity,
        config=config,
        previous=previous,
        collect_rollouts=lambda ensemble, _: [*map(sight.episode, runner.rollouts(ensemble, [0]))],
        seed=0,
        view=sight.view,
    )
    assert np.isfinite([*measure_losses(policy, episodes, None, config).values()]).all()
    return policy


def test_by_default_a_policy_sees_all_numbers_and_colour_cameras():
    assert choose_view(TASK) == View(parts=(JOINTS, FRONT, SIDE), encoder=DEFAULT_ENCODER)
    assert choose_view(TASK, ["depth", "joints"], "small") == View(parts=(JOINTS, DEPTH))
    assert choose_view(TASK, ["joints"], "resnet18") == choose_view(TASK, ["joints"])
    view = choose_view(TASK, (), "resnet18")
    assert msgspec.json.decode(msgspec.json.encode(view), type=View) == view


def test_the_plain_observation_needs_no_view():
    assert choose_view(PEG_INSERTION) is choose_view(PEG_INSERTION, (), "dinov2-small") is None
    assert choose_view(CABLE_ROUTING) is choose_view(TASK, ["front"], "small") is None
    assert choose_view(CABLE_ROUTING, (), "resnet18").encoder == "resnet18"
    assert preset_for("paper", CABLE_ROUTING, None) == get_preset("paper", sees_images=True)
    assert preset_for("default", TASK, View(parts=(JOINTS,))) == get_preset("default")


def test_an_unknown_name_is_refused_with_the_choices():
    with pytest.raises(ThriftyError, match=r"no 'top'.*joints, front, side, depth"):
        choose_view(TASK, ["front", "top"])
    with pytest.raises(ThriftyError, match=r"'clip'.*small, resnet18, dinov2-small"):
        choose_view(TASK, (), "clip")


@pytest.mark.parametrize("encoder", ENCODERS)
def test_a_policy_learns_from_two_cameras_and_numbers_together(encoder):
    sight = Sight(choose_view(TASK, (), encoder), TASK.parts)
    data = dump_policy(trained(sight, steps=200 if encoder == "small" else 2000))
    policy = load_policy(data, None)
    assert policy.view == sight.view
    runner = HeadlessRunner(TASK, sight=Sight(policy.view, TASK.parts))
    assert [episode.success for episode in runner.rollouts(policy, range(8))] == [True] * 8


@pytest.mark.parametrize("names", [["joints"], ["side", "depth"], ["joints", "side"]])
@pytest.mark.parametrize("encoder", ["small", "resnet18"])
def test_the_learner_is_given_just_what_the_robot_would_see(names, encoder):
    sight, [episode] = Sight(choose_view(TASK, names, encoder), TASK.parts), recorded([5])
    seen, live = sight.episode(episode), sight.see(Signs().reset(seed=5)[1]["parts"])
    np.testing.assert_array_equal(seen.observations[0], live)
    np.testing.assert_array_equal(seen.final_observation, live)
    np.testing.assert_array_equal(seen.measurements, episode.measurements)
    assert not seen.parts
    assert sight.step_bytes == live.nbytes
    if "joints" in names:
        assert sight.view.unpack(live[None])[0, -2:].tolist() == [1000.5, 7]


def test_numbers_are_taken_by_name_and_cameras_at_any_size():
    view, readings = (
        choose_view(TASK, ["joints", "side"], "small"),
        Signs().reset(seed=1)[1]["parts"],
    )
    parts = replace(SIDE, shape=(96, 96, 3)), replace(JOINTS, names=("wrist", "elbow"))
    other = {"joints": readings["joints"][::-1], "side": np.full((96, 96, 3), 9, np.uint8)}
    readings["side"][:] = 9
    np.testing.assert_array_equal(
        Sight(view, parts).see(other), Sight(view, TASK.parts).see(readings)
    )


def test_a_missing_part_is_named():
    view, [episode] = choose_view(TASK, (), "small"), recorded([0])
    with pytest.raises(BadDataError, match="The robot has no colour camera named side"):
        Sight(view, (JOINTS, FRONT))
    with pytest.raises(BadDataError, match=r"The robot observes no numbers, and not joints"):
        Sight(view, (FRONT, SIDE))
    lacking = replace(episode, parts=(JOINTS, SIDE), videos={"side": episode.videos["side"]})
    with pytest.raises(BadDataError, match="The episode has no colour camera named front"):
        Sight(view, TASK.parts).episode(lacking)


def test_a_cache_may_answer_for_the_encoder():
    sight, [episode] = Sight(choose_view(TASK, (), "resnet18"), TASK.parts), recorded([0])
    size = sight.view.camera_size
    seen = sight.episode(episode, lambda name, video: np.full((len(video), size), len(name)))
    assert seen.observations[0].tolist() == [5] * size + [4] * size + [999.5, 7]


def test_depth_keeps_its_absolute_size_and_survives_missing_readings():
    sight = Sight(View(parts=(DEPTH,)), (replace(DEPTH, dtype="float32"),))
    near, far, *missing = (
        sight.see({"depth": np.full(DEPTH.shape, metres, np.float32)})
        for metres in (0.5, 0.51, 0, np.nan, np.inf, -1)
    )
    assert np.abs(near.astype(int) - far).max() > 10
    assert not np.any(missing)


@pytest.mark.parametrize("preset", ["tiny", "paper"])
def test_a_change_of_view_starts_from_new_weights(preset):
    first = trained(Sight(choose_view(TASK, ["joints"]), TASK.parts), preset)
    sight = Sight(choose_view(TASK, ["joints", "side", "depth"]), TASK.parts)
    assert dump_policy(trained(sight, preset, first)) == dump_policy(trained(sight, preset))


def test_only_a_policy_with_a_view_is_written_in_format_2():
    assert archive.unpack("policy", 1, dump_policy(examples.policy()))
    data = dump_policy(trained(Sight(choose_view(TASK, ["side"], "resnet18"), TASK.parts)))
    with pytest.raises(BadDataError, match="format version 2"):
        archive.unpack("policy", 1, data)
    arrays, fields = archive.unpack("policy", 2, data)
    for change, cause in (
        ({"fingerprint": "resnet18-0123"}, "trained on embeddings from resnet18-0123"),
        ({"view": fields["view"] | {"encoder": "clip"}}, "'clip' is none of"),
    ):
        with pytest.raises(BadDataError, match=cause):
            load_policy(archive.pack("policy", 2, arrays, fields | change), None)
