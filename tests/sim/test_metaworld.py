"""Meta-World through its example package, with the real default learner."""

import json
from dataclasses import replace

import numpy as np
import pytest
from django.core.management import call_command

from benchmarks.metaworld.plan import OTHER_TASKS, TUNING_TASKS
from robots.headless import HeadlessRunner
from robots.tasks import names
from robots.tasks.loading import load_task
from thrifty.config import PRESETS
from thrifty.episode import Reason
from thrifty.episode_file import load_episode
from thrifty.errors import ThriftyError

pytestmark = pytest.mark.usefixtures("metaworld_package")


def experiment(out, *options):
    call_command("experiment", "--out", str(out), *map(str, options))
    episodes = [load_episode(path.read_bytes()) for path in sorted(out.glob("episodes/*"))]
    return json.loads((out / "result.json").read_text()), episodes


def test_both_forms_are_one_scene_and_every_task_is_offered():
    from metaworld.env_dict import ALL_V3_ENVIRONMENTS

    tasks = {name.removesuffix("-v3").replace("-", "_") for name in ALL_V3_ENVIRONMENTS}
    wanted = {f"metaworld_{task}{form}" for task in tasks for form in ("", "_nameless")}
    assert wanted <= set(names.installed())
    assert tuple(sorted(tasks - set(TUNING_TASKS))[::4]) == OTHER_TASKS
    named, nameless = (load_task(f"metaworld_pick_place{form}") for form in ("", "_nameless"))
    assert (named.features, named.pose, len(nameless.parts)) == (None, None, 1)
    [one], [other] = (HeadlessRunner(task).demonstrations([7]) for task in (named, nameless))
    assert one.success
    np.testing.assert_array_equal(one.observations, np.delete(other.observations, np.s_[18:36], 1))


def test_five_demonstrations_in_nameless_numbers_teach_a_task(tmp_path):
    task = "--task", "metaworld_pick_place_nameless", "--demonstrations", 5
    result, _ = experiment(tmp_path, *task, "--algorithm", "bc", "--actions", 20, "--episodes", 8)
    assert result["auto_successes"] >= 6
    assert (result["demonstrations"], result["supervisor_actions"]) == (6, 20)


def test_a_robot_that_fails_is_shown_the_task_from_the_same_start(tmp_path, monkeypatch):
    frozen = replace(PRESETS["tiny"].relational, learning_rate=1e-9, first_steps=1)
    monkeypatch.setitem(PRESETS, "tiny", replace(PRESETS["tiny"], relational=frozen))
    quiet = "--algorithm", "thrifty_no_risk", "--no-stuck", "--budget", "ceiling"  # No corrections.
    short = "--preset", "tiny", "--steps", 201, "--episodes", 1, "--demonstrations", 1
    result, episodes = experiment(tmp_path, "--task", "metaworld_pick_place", *quiet, *short)
    failed, shown = [episode for episode in episodes if episode.kind == "online"]
    assert (failed.success, shown.success, shown.reasons[0]) == (False, True, Reason.FAILED)
    np.testing.assert_array_equal(shown.observations[0], failed.observations[0])
    assert (result["interventions"], result["supervisor_actions"]) == (1, len(shown))
    assert result["first_successes"] == 0


def test_only_cloning_takes_a_number_of_actions(tmp_path):
    with pytest.raises(ThriftyError, match="Add --algorithm bc"):
        experiment(tmp_path, "--task", "metaworld_pick_place", "--actions", 20)


def test_a_labs_policy_is_run_behind_the_gate_with_no_demonstrations(tmp_path):
    own = "--policy", "python:benchmarks.lab_policies.scripts:whole_drawer_close"
    short = "--preset", "tiny", "--steps", 50, "--episodes", 2, "--demonstrations", 0
    task = "--task", "metaworld_drawer_close", "--budget", "ceiling"
    with pytest.raises(ThriftyError, match="failed in all 2 of its first episodes"):
        experiment(tmp_path / "cut short", *task, *own, *short)  # Tiny's rollouts have 15 steps.
    with pytest.MonkeyPatch.context() as patch:
        patch.setitem(PRESETS, "tiny", replace(PRESETS["tiny"], unaided_steps=None))
        result, episodes = experiment(tmp_path / "whole", *task, *own, *short)
    assert (result["demonstrations"], result["first_successes"]) == (0, 2)
    assert (result["auto_successes"], result["alarms"]["failures"]) == (2, 0)
    assert {episode.checkpoint for episode in episodes} == {"whole_drawer_close"}


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        (("--demonstrations", 0), "Add --policy"),
        (("--policy", "python:builtins:len", "--preset", "paper"), "cannot go with"),
        (("--policy", "python:builtins:len", "--demonstrations", 0), r"shape \(\)"),
    ],
)
def test_an_experiment_that_cannot_use_a_labs_policy_says_why(tmp_path, options, cause):
    with pytest.raises(ThriftyError, match=cause):
        experiment(tmp_path, "--task", "metaworld_drawer_close", *options)
