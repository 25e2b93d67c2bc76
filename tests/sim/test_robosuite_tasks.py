"""robosuite:ENV:ROBOT, and the recordings that robosuite's own collector makes."""

import json
import os
import re
import shutil
from pathlib import Path

import h5py
import numpy as np
import pytest

import robots
from robots.datasets import fitting
from robots.datasets.reading import open_dataset
from robots.pictures import replay_frames, resized
from robots.tasks.loading import TaskError, load_task
from tests.datasets.files import read_all
from thrifty.errors import BadDataError

LIFT = "robosuite:Lift:Panda"


@pytest.fixture(scope="module")
def recording(outside_data):
    return outside_data / "robosuite-lift-panda.hdf5"


@pytest.fixture(scope="module")
def lift(recording):
    with open_dataset(recording) as dataset:
        return load_task(
            fitting.task_named_by(dataset.first), fitting.settings_of(dataset.first, LIFT)
        )


@pytest.fixture
def edited(recording, tmp_path):
    with h5py.File(shutil.copyfile(recording, tmp_path / "demo.hdf5"), "a") as file:
        yield file["data"]


def reread(data, task):
    path = data.file.filename
    data.file.close()
    return read_all(Path(path), task)


def test_observations_are_rebuilt_from_a_recording_of_an_older_version(recording, lift):
    episodes = read_all(recording, lift)
    assert list(map(len, episodes)) == [85, 83, 143, 116]
    for episode in episodes:
        cube, hand = episode.observations[:, :3], lift.pose(episode.observations)
        assert cube[-1, 2] > cube[0, 2] + 0.01
        assert np.linalg.norm(cube[-1] - hand[-1]) < 0.03 < np.linalg.norm(cube[0] - hand[0])
        assert "/home/" not in episode.scene and "/Users/" not in episode.scene
    assert next(replay_frames(lift, episodes[0])).std() > 20
    front = resized(next(replay_frames(lift, episodes[0])), 240, 180).astype(float)
    assert np.abs(next(replay_frames(lift, episodes[0], lift.cameras[1])) - front).mean() > 10


def test_recorded_actions_keep_their_meaning(recording, lift):
    episode, env = read_all(recording, lift)[0], lift.simulator()
    env.reset(seed=0)
    env.arrange(episode.scene)
    env.suite.sim.set_state_from_flattened(episode.states[0, lift.observation_size :])
    env.suite.sim.forward()
    for action, recorded in zip(episode.actions, episode.observations[1:], strict=False):
        observation, _, is_lifted, _, _ = env.step(action)
        assert np.linalg.norm(lift.pose(observation) - lift.pose(recorded)) < 0.015
        if is_lifted:
            break
    assert is_lifted


def test_the_layout_of_robosuite_1_0_keeps_the_door_where_it_was(tmp_path):
    task = load_task("robosuite:Door:Sawyer")
    observation, info = task.simulator().reset(seed=5)
    model = info["scene"].replace('"Door_main"', '"Door"')
    with h5py.File(tmp_path / "demo.hdf5", "w") as file:
        file["data/demo_1/states"] = [info["state"][len(observation) :]]
        file["data/demo_1/actions"] = np.zeros((1, 7))
        file["data/demo_1"].attrs["model_file"] = "model_1.xml"
    with pytest.raises(BadDataError, match="demo_1: its model, which places the door, is missing"):
        read_all(tmp_path, task)
    (tmp_path / "models").mkdir()
    (tmp_path / "models/model_1.xml").write_text(model)
    np.testing.assert_allclose(read_all(tmp_path, task)[0].observations[0], observation, atol=1e-9)


def test_a_file_with_other_controller_settings_is_refused(edited, lift):
    info = json.loads(edited.attrs["env_info"])
    info["controller_configs"]["kp"] = 300
    edited.attrs["env_info"] = json.dumps(info)
    with pytest.raises(BadDataError, match=r"mean something else.*kp is 300\.0, not 150\.0"):
        reread(edited, lift)


def test_a_model_names_files_in_vain(edited, lift, tmp_path):
    """Opening this pipe would block for ever."""
    os.mkfifo(pipe := tmp_path / "pipe")
    model = edited["demo_1"].attrs["model_file"]
    model = re.sub('file="[^"]*"', f'file="{pipe}"', model)
    edited["demo_1"].attrs["model_file"] = model
    first, *_ = reread(edited, lift)
    assert len(first) == 85 and str(pipe) not in first.scene


@pytest.mark.parametrize(
    "model",
    [
        '<!DOCTYPE m [<!ENTITY e SYSTEM "file://{}/f">]><mujoco>&e;</mujoco>',
        '<mujoco><include file="{}/f"/></mujoco>',
    ],
)
def test_entities_and_includes_in_a_model_are_refused(edited, lift, tmp_path, model):
    edited["demo_2"].attrs["model_file"] = model.format(tmp_path)
    with pytest.raises(BadDataError, match="demo_2: its model"):
        reread(edited, lift)


def test_states_of_another_robot_name_the_episode(edited, lift):
    states = edited.pop("demo_3/states")[:, :-2]
    edited["demo_3/states"] = states
    with pytest.raises(BadDataError, match=r"demo_3: .*30.*32"):
        reread(edited, lift)


@pytest.mark.parametrize("name", ["robosuite:Door:Sawyer", "robosuite:Wipe:UR5e"])
def test_other_arms_and_tasks_have_keys_that_match_the_picture(name):
    task = load_task(name)
    env = task.simulator()
    start, _ = env.reset(seed=1)
    up = next(at for at, axis in enumerate(task.axes) if axis.positive.label == "Raise")
    for _ in range(5):
        observation = env.step(np.eye(task.action_size)[up])[0]
    assert (task.pose(observation) - task.pose(start)).argmax() == 2
    assert all(env.render_camera(c.name, 80, 60).std() > 5 for c in task.cameras)
    keys = [key for axis in task.axes for key in {*axis.negative.keys, *axis.positive.keys}]
    assert len(keys) == len(set(keys))
    np.testing.assert_allclose(env.reset(seed=1)[0], start, atol=1e-6)  # As a retry needs.
    env.close()


@pytest.mark.parametrize(
    ("name", "cause"),
    [
        ("robosuite:TwoArmLift:Panda", "no single-arm task.*Lift"),
        ("robosuite:Lift:Baxter", "Panda"),
    ],
)
def test_a_wrong_name_gets_the_choices(name, cause):
    with pytest.raises(TaskError, match=cause):
        robots.make(name)
