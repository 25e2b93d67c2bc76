"""`thriftyweb experiment`, on the real simulator and learner, with short episodes."""

import csv
import json
from dataclasses import replace

import numpy as np
import pytest
from django.core.management import call_command

from robots.tasks import block_stacking, peg_insertion
from robots.tasks.cable_routing import environment as cable
from thrifty.algorithms import Algorithm
from thrifty.config import IMAGE_PRESETS, PRESETS
from thrifty.episode import Reason
from thrifty.episode_file import load_episode
from thrifty.errors import ThriftyError
from thrifty.networks import discrepancy
from thrifty.policy import load_policy
from worker.experiment.folder import RunFolder
from worker.experiment.run import Experiment


@pytest.fixture
def run(monkeypatch):
    for task in (peg_insertion, block_stacking):
        monkeypatch.setattr(task.layout, "HORIZON", 8)
    monkeypatch.setattr(cable, "HORIZON", 8)

    def run_one(out, *more):
        arguments = "--preset", "tiny", "--steps", 24, "--alpha", 0.3, "--out", out, *more
        call_command("experiment", *map(str, arguments))
        return json.loads((out / "result.json").read_text()) | {"wall_s": None}

    return run_one


@pytest.fixture
def clumsy_policy(monkeypatch):
    """Keep the policy at its random weights, so that every algorithm has a reason to help it."""
    for presets in (PRESETS, IMAGE_PRESETS):
        frozen = replace(presets["tiny"].ensemble, learning_rate=1e-9, first_steps=1)
        monkeypatch.setitem(presets, "tiny", replace(presets["tiny"], ensemble=frozen))


def stored(out, kind):
    episodes = (load_episode(path.read_bytes()) for path in sorted(out.glob("episodes/*")))
    return [episode for episode in episodes if episode.kind == kind]


MAY_SWITCH_FOR = {
    "thrifty": {Reason.NOVEL, Reason.RISKY},
    "thrifty_no_novelty": {Reason.RISKY},
    "thrifty_no_risk": {Reason.NOVEL},
    "safe": {Reason.UNSAFE},
    "lazy": {Reason.UNSAFE},
    "hg": {Reason.TAKEOVER},
    "bc": set(),
    "random": {Reason.NOVEL},
}
DEMONSTRATIONS_FOR_BC = {"peg_insertion": 3, "block_stacking": 4, "cable_routing": 2}


@pytest.mark.parametrize("algorithm", [Algorithm(name) for name in MAY_SWITCH_FOR])
@pytest.mark.parametrize("task", DEMONSTRATIONS_FOR_BC)
def test_each_algorithm_gets_help_on_each_task(run, clumsy_policy, tmp_path, task, algorithm):
    # At this α, a budget that has not been spent forces a request within 13 steps.
    result = run(tmp_path, "--task", task, "--algorithm", algorithm, "--steps", 16, "--alpha", 0.5)
    online = stored(tmp_path, "online")
    reasons = {reason for episode in online for reason in episode.reasons if reason}
    assert reasons <= MAY_SWITCH_FOR[algorithm]
    assert (result["settings"]["algorithm"], result["auto_episodes"]) == (algorithm, 2)
    if algorithm == "bc":
        assert result["demonstrations"] == DEMONSTRATIONS_FOR_BC[task]
        assert (online, result["aided_episodes"]) == ([], 0)
    else:
        assert reasons
        assert result["supervisor_actions"] >= result["interventions"] > 0
        assert result["supervisor_actions"] + result["robot_actions"] == 16
        *_, last = csv.DictReader((tmp_path / "curve.csv").read_text().splitlines())
        assert (last["steps"], last["supervisor_actions"]) == (
            "16",
            str(result["supervisor_actions"]),
        )
        assert algorithm.label in (tmp_path / "curve.html").read_text()


def test_a_robot_that_asks_learns_what_one_that_never_asks_does_not(run, tmp_path, monkeypatch):
    monkeypatch.setattr(peg_insertion.layout, "HORIZON", 25)
    helped, alone = tmp_path / "helped", tmp_path / "alone"
    short = "--steps", 100, "--episodes", 1, "--risk-episodes", 0
    assert run(helped, *short, "--alpha", 0.3)["interventions"] > 0
    assert run(alone, *short, "--alpha", 0)["interventions"] == 0
    online = stored(helped, "online")
    states = np.concatenate([e.observations[e.supervised] for e in online])
    corrections = np.concatenate([e.actions[e.supervised] for e in online])

    def error(out):
        [path] = out.glob("policy-*")
        ensemble = load_policy(path.read_bytes(), peg_insertion.PEG_INSERTION.features).ensemble
        return discrepancy(ensemble.act(ensemble.encoder(states))[0], corrections).mean()

    assert error(helped) < 0.8 * error(alone)


def test_no_evaluation_starts_where_training_did_and_the_script_never_acts_alone(
    run, tmp_path, monkeypatch
):
    evaluated, collect = [], Experiment._collect

    def noting(experiment, stage, episodes, count):
        collected = collect(experiment, stage, episodes, count)
        evaluated.extend((stage, episode) for episode in collected if "demo" not in stage)
        return collected

    monkeypatch.setattr(Experiment, "_collect", noting)
    run(tmp_path, "--raw", "--alpha", 1, "--budget", "ceiling")
    trained = [e for kind in ("demonstration", "online", "rollout") for e in stored(tmp_path, kind)]
    starts = [tuple(e.observations[0]) for e in (*trained, *(e for _, e in evaluated))]
    retries = sum(e.reasons[0] == Reason.FAILED for e in trained)
    # The first policy and the last meet the same 2 starts, and the last has 1 more with help.
    assert len(set(starts)) == len(trained) - retries + 3
    helped_in = {stage for stage, episode in evaluated if episode.supervised.any()}
    assert helped_in == {"Evaluating with help"}


def test_a_run_that_is_killed_ends_as_one_that_was_not(run, tmp_path, monkeypatch):
    flawed = "--wrong-keys", 0.3, "--reaction-steps", 1, "--budget", "ceiling"
    whole = run(tmp_path / "whole", *flawed)
    online = stored(tmp_path / "whole", "online")
    assert whole["supervisor_actions"] == sum(e.supervised.sum() for e in online) > 0
    assert whole["supervisor_actions"] + whole["robot_actions"] == 24, "a retry, then none"
    in_control = whole["robot_actions"] + whole["interventions"]
    assert whole["request_rate"] == whole["interventions"] / in_control
    assert (whole["auto_episodes"], whole["aided_episodes"]) == (2, 1)

    save = RunFolder.save

    def die_in_the_third_round(folder, state):
        if state.rounds == 3:
            raise KeyboardInterrupt
        save(folder, state)

    with monkeypatch.context() as patch, pytest.raises(KeyboardInterrupt):
        patch.setattr(RunFolder, "save", die_in_the_third_round)
        run(tmp_path / "killed", *flawed)
    assert run(tmp_path / "killed", *flawed) == whole
    [first, second] = (path.read_bytes() for path in tmp_path.glob("*/policy-*"))
    assert first == second
    with pytest.raises(ThriftyError, match="another seed"):
        run(tmp_path / "whole", "--seed", 1, *flawed)


def test_a_run_sees_the_chosen_inputs_and_resumes_with_them(run, tmp_path):
    chosen = "--task", "cable_routing", "--encoder", "resnet18", "--inputs", "image", "--steps", 8
    result = run(tmp_path, *chosen)
    [path] = tmp_path.glob("policy-*")
    view = load_policy(path.read_bytes(), None).view
    assert str(view) == "image, with the encoder resnet18"
    assert result["settings"]["view"]["encoder"] == "resnet18"
    assert [e.observations.shape for e in stored(tmp_path, "online")] == [(8, view.size)]
    assert run(tmp_path, *chosen) == result
    with pytest.raises(ThriftyError, match=r"another .*view"):
        run(tmp_path, *chosen, "--encoder", "small")
    with pytest.raises(ThriftyError, match=r"observes no 'wrist'\. Choose from: image"):
        run(tmp_path, *chosen, "--inputs", "wrist")


def test_a_run_that_names_its_encoder_never_measures_another(run, tmp_path, monkeypatch):
    monkeypatch.setenv("THRIFTY_ENCODER_FOLDER", str(tmp_path))
    with pytest.raises(ThriftyError, match="lacks the weights of dinov2-small"):
        run(tmp_path / "run", "--task", "cable_routing", "--encoder", "dinov2-small")
    assert not (tmp_path / "run").exists()
