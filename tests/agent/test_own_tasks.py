"""Gymnasium environments, and tasks that a package adds."""

import subprocess

import gymnasium
import numpy as np
import pytest
from gymnasium import spaces

import robots
from benchmarks.stack import THRIFTYWEB, own_environment
from robots.headless import HeadlessRunner
from robots.pictures import replay_frames
from robots.tasks import UnknownTaskError, names
from robots.tasks.loading import TaskError, load_task
from thrifty.episode import Outcome
from thrifty.errors import ThriftyError
from thrifty.networks import Assessment


class Fixed(gymnasium.Env):
    action_space = spaces.Box(np.float32([[0, -5]]), np.float32([[10, 5]]))

    def __init__(self, observation_space):
        self.observation_space = observation_space
        self.actions = []

    def reset(self, **_):
        return self.observation_space.sample(), {}

    def step(self, action):
        self.actions.append(action)
        return self.observation_space.sample(), 0, False, False, {}

    def render(self):
        return np.zeros((30, 40, 3), np.uint8)


class Pushes:
    def assess(self, observation):
        return Assessment(action=np.array([0.5]), novelty=0, risk=0)


def test_without_is_success_an_episode_is_unmarked_and_can_be_drawn_again():
    task = load_task("gymnasium:Pendulum-v1")
    [episode] = HeadlessRunner(task).rollouts(Pushes(), [3])
    assert (episode.outcome, len(episode), task.runs_unwatched) == (Outcome.UNMARKED, 200, False)
    stock = gymnasium.make("Pendulum-v1")
    stock.reset(seed=3)
    np.testing.assert_allclose(stock.step(np.float32([1]))[0], episode.observations[1])
    pictures = replay_frames(task, episode)
    assert (next(pictures) != next(pictures)).any()


@pytest.mark.parametrize(
    ("space", "shape", "states"),
    [
        (spaces.Box(0, 1, (2, 3)), (6,), None),
        (spaces.Dict(a=spaces.Box(0, 1, (2,)), b=spaces.Discrete(3)), (5,), None),
        (spaces.Box(0, 255, (96, 128, 3), np.uint8), (64, 64, 3), None),
        (spaces.Box(0, 1, (3, 32, 32)), (64, 64, 3), None),
        (spaces.Dict(a=spaces.Box(0, 1, (2,)), eye=spaces.Box(0, 1, (84, 84))), (64, 64, 3), (2,)),
    ],
)
def test_spaces_become_rows_or_images_and_unit_actions(space, shape, states):
    task = robots.CustomTask(make_env=lambda: Fixed(space)).simulated("own")
    env = task.simulator()
    observation, info = env.reset()
    assert observation.shape == task.observation_shape == shape
    assert (info["state"].shape if states else info.get("state")) == states
    env.step(np.array([0.0, -1.0]))
    assert env.inner.actions[0].tolist() == [[5, -5]]


def test_a_package_adds_a_task_with_its_features_keys_and_script(hill_package):
    task = load_task("hill")
    [episode] = HeadlessRunner(task).demonstrations([0])
    assert episode.success and task.runs_unwatched
    assert task.features(episode.observations).shape == (len(episode), 3)
    assert task.axes[0].positive.label == "Right"


@pytest.mark.parametrize(
    ("name", "cause"),
    [
        ("gymnasium:CartPole-v1", "must be a Box, not Discrete"),
        ("gymnasium:Pendulm-v1", "Did you mean: `Pendulum`"),
        ("dataset:mine", "has no simulator"),
    ],
)
def test_a_task_that_cannot_run_says_why(name, cause):
    with pytest.raises(TaskError, match=cause):
        robots.make(name)


@pytest.mark.parametrize("name", ["os.system", "dataset:", "dataset:../x", "robosuite:Lift", "a\n"])
def test_what_is_no_name_of_a_task(name):
    with pytest.raises(UnknownTaskError):
        names.check_name(name)


def test_a_robot_with_other_spaces_is_refused_before_it_moves():
    env = Fixed(spaces.Box(0, 1, (4,)))
    shapes = r"shape \(4,\) and actions of shape \(2,\), but .* has \(3,\) and \(1,\)"
    with pytest.raises(ThriftyError, match=shapes):
        robots.join(env, "gymnasium:Pendulum-v1", "http://127.0.0.1:1", token="unused")
    assert not env.actions


def test_a_mujoco_environment_is_added_with_no_display(tmp_path):
    hidden = ("DISPLAY", "WAYLAND_DISPLAY", "MUJOCO_GL", "PYOPENGL_PLATFORM")
    environment = {k: v for k, v in own_environment(tmp_path).items() if k not in hidden}
    command = [*THRIFTYWEB, "add_robot", "pusher", "--task", "gymnasium:Pusher-v5"]
    added = subprocess.run(command, env=environment, cwd=tmp_path, capture_output=True, text=True)
    assert added.returncode == 0, added.stderr
