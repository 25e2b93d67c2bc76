"""Both sides of each benchmark do the same work. Nothing here depends on how long they take."""

from contextlib import closing
from dataclasses import replace

import mujoco
import numpy as np
import pytest
import simplejpeg
import torch

from benchmarks import latency, matched, render, step, train
from benchmarks.matched import MatchedRenderer, MatchedRobosuite
from benchmarks.result import UnequalWorkError
from robots.pictures import JPEG_QUALITY, to_jpeg
from robots.sim.peg_env import PegInsertionEnv
from robots.tasks.peg_insertion import PEG_INSERTION
from tests import examples
from thrifty.episode import Kind
from thrifty.learning.data import fit_encoder, supervisor_labels


def saved(model):
    data = np.zeros(mujoco.mj_sizeModel(model), np.uint8)
    mujoco.mj_saveModel(model, None, data)
    return data.tobytes()


def test_both_simulators_step_the_same_model_for_as_long_through_a_grasp(env, scripted_episode):
    observations, actions = scripted_episode
    grasp = int(np.argmax(actions[:, 4] > 0))
    with closing(MatchedRobosuite()) as baseline:
        sim = baseline.env.sim
        baseline.reset(env.reset(options={"observation": observations[grasp - 2]})[0])
        assert saved(sim.model._model) == saved(env.model)
        started_s = sim.data.time
        for action in actions[grasp - 2 : grasp + 4]:
            observation = env.step(action)[0]
            baseline.step(action)
            assert baseline.catch_up(observation) < 0.005
            assert baseline.catch_up(observation) <= step.DRIFT_M
        assert sim.data.time - started_s == pytest.approx(env.data.time)


def test_step_refuses_a_baseline_that_moves_otherwise(monkeypatch):
    assert step.run(most_steps=2).details["median_gap_mm"] < 0.01
    monkeypatch.setattr("benchmarks.stock.PERIODS_PER_STEP", 2)
    with pytest.raises(UnequalWorkError, match="physics differs"):
        step.run(most_steps=2)


def test_both_renderers_make_the_same_bytes_for_each_camera(env, scripted_episode):
    with closing(MatchedRenderer()) as baseline:
        for observation in scripted_episode[0][::30]:
            env.reset(options={"observation": observation})
            for camera in PEG_INSERTION.cameras:
                ours = to_jpeg(env.render_camera(camera.name, camera.width, camera.height))
                assert baseline.picture(env.data.qpos, camera) == ours


def test_render_refuses_a_baseline_that_leaves_its_edges_jagged(monkeypatch):
    assert render.run(most_steps=2).details["frames"] == 2
    monkeypatch.setattr(matched, "smoothed", lambda frame: frame)
    with pytest.raises(UnequalWorkError, match="picture differs"):
        render.run(most_steps=1)


def test_latency_gets_from_the_real_server_what_its_baseline_makes():
    assert latency.run(most_steps=3).details["steps"] == 3


def test_latency_refuses_pictures_that_are_fewer_smaller_or_coarser(scripted_episode):
    first, last = (
        PegInsertionEnv.draw(row, "main", 64, 48) for row in scripted_episode[0][[0, -1]]
    )
    latency.check_same_formats([to_jpeg(first)], [to_jpeg(last)])
    coarser = simplejpeg.encode_jpeg(first, JPEG_QUALITY - 5, colorsubsampling="420")
    for ours in ([], [to_jpeg(first[:32])], [coarser]):
        with pytest.raises(UnequalWorkError):
            latency.check_same_formats(ours, [to_jpeg(first)])


def test_both_trainers_get_the_same_settings_and_threads_and_end_alike(monkeypatch):
    calls = {"train_ensemble": [], "train_separately": []}

    def noting(name, trainer):
        def noted(labels, encoder, config, rng):
            calls[name].append((id(labels), config, torch.get_num_threads()))
            return trainer(labels, encoder, config, rng)

        return noted

    for name in calls:
        monkeypatch.setattr(train, name, noting(name, getattr(train, name)))
    details = train.run(demonstrations=1, steps=3).details
    assert calls["train_ensemble"] == calls["train_separately"] != []
    for setting in ("", "default_", "all_cores_"):
        ours, theirs = details[f"{setting}our_loss"], details[f"{setting}baseline_loss"]
        assert ours == pytest.approx(theirs, rel=1e-4)


@pytest.mark.parametrize(
    "tilt", [{"batch_size": 48}, {"learning_rate": 4e-3}, {"anneals": True}, {"first_steps": 9}]
)
def test_train_refuses_settings_that_only_our_side_has(monkeypatch, tilt):
    labels = supervisor_labels([examples.episode("p" * 200, kind=Kind.DEMONSTRATION)], train.PAPER)
    encoder, ours = fit_encoder(None, labels.observations), train.train_ensemble
    train.check_same_training(labels, encoder, train.PAPER)

    def tilted(labels, encoder, config, rng):
        return ours(labels, encoder, replace(config, **tilt), rng)

    monkeypatch.setattr(train, "train_ensemble", tilted)
    with pytest.raises(UnequalWorkError):
        train.check_same_training(labels, encoder, train.PAPER)
