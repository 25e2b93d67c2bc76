"""Finding a checkpoint and matching it to a task. `make policies` runs the real LeRobot."""

import json
import shutil
import sys
from dataclasses import replace

import numpy as np
import pytest

from robots._lab_policies import open_policy
from robots._lab_policies.lerobot_folder import Checkpoint
from robots._lab_policies.lerobot_inputs import Inputs
from tests.agent.arms import JOINTS, STATE, arm, camera, seen
from thrifty.errors import ThriftyError
from thrifty.parts import Part

TOP = "observation.images.top"
SHAPES = {"observation.state": [3], TOP: [3, 24, 32]}


def save(folder, shapes=SHAPES, names=None, renames=None, **config):
    """Write the files that `lerobot-train` does. With `names`, its dataset is there too."""
    kinds = {1: "STATE", 3: "VISUAL"}
    files = {
        "config.json": {
            "type": "act",
            "input_features": {k: {"type": kinds[len(s)], "shape": s} for k, s in shapes.items()},
            "output_features": {"action": {"type": "ACTION", "shape": [3]}},
            **config,
        },
        "policy_preprocessor.json": {
            "steps": [
                {
                    "registry_name": "rename_observations_processor",
                    "config": {"rename_map": renames or {}},
                }
            ]
        },
        "policy_postprocessor.json": {"steps": []},
        "train_config.json": {"dataset": {"repo_id": "local/x", "root": str(folder / "data")}},
        "model.safetensors": "weights",
    }
    if names:
        joints = {"shape": [3], "names": names}
        features = {"action": joints, "observation.state": joints, TOP: {"shape": [24, 32, 3]}}
        files["data/meta/info.json"] = {"features": features}
    for name, content in files.items():
        (folder / name).parent.mkdir(parents=True, exist_ok=True)
        (folder / name).write_text(json.dumps(content))
    return folder


def test_a_run_stands_for_its_last_checkpoint_and_the_label_follows_the_weights(tmp_path):
    for step in ("000900", "001000"):
        last = save(tmp_path / "towels/checkpoints" / step / "pretrained_model")
    copy = shutil.copytree(tmp_path / "towels", tmp_path / "elsewhere/towels")
    [label] = {Checkpoint(each).label([]) for each in (last, last.parent, last.parents[2], copy)}
    assert label.startswith("towels/001000@")
    (copy / "checkpoints/last").symlink_to("000900")
    assert Checkpoint(copy).label([]).startswith("towels/000900@")
    (last / "model.safetensors").write_text("others")
    assert Checkpoint(last).label([]) != label


def test_joints_are_matched_by_name_in_the_state_and_in_the_action(tmp_path, caplog):
    saved = Checkpoint(save(tmp_path, names={"motors": ["lift.pos", "grip.pos", "pan.pos"]}))
    inputs, readings = Inputs(saved, task := arm(), {}), seen(task).readings
    frame = inputs.frame(readings)
    assert frame.keys() == SHAPES.keys()
    np.testing.assert_array_equal(frame[TOP], readings["top"])
    assert frame["observation.state"].tolist() == np.float32(readings["joints"][[1, 2, 0]]).tolist()
    assert inputs.action_order == [2, 0, 1]
    assert not caplog.records


def test_joints_that_are_parts_of_their_own_follow_the_names_in_the_config(tmp_path):
    task = arm(*(Part(name=name, shape=(1,)) for name in sorted(JOINTS)), camera("top"))
    inputs = Inputs(Checkpoint(save(tmp_path, action_feature_names=JOINTS)), task, {})
    readings = seen(task).readings
    expected = [readings[name][0] for name in JOINTS]
    np.testing.assert_allclose(inputs.frame(readings)["observation.state"], expected, 1e-6)


def test_joints_with_no_names_are_taken_in_order_with_a_warning(tmp_path, caplog):
    assert Inputs(Checkpoint(save(tmp_path)), arm(), {}).action_order == [0, 1, 2]
    assert "does not name the columns of action, observation.state" in caplog.text


def test_a_renamed_camera_is_fed_under_its_old_key_at_the_trained_size(tmp_path):
    shapes = {"observation.images.camera1": [3, 12, 16], "observation.images.range": [1, 12, 16]}
    saved = Checkpoint(save(tmp_path, shapes, renames={TOP: "observation.images.camera1"}))
    task = arm(camera("top"), Part(name="range", kind="depth", shape=(24, 32), dtype="float32"))
    frame = Inputs(saved, task, {}).frame(readings := seen(task).readings)
    assert frame[TOP].shape == (12, 16, 3)
    expected_mm = readings["range"][::2, ::2, None] * 1000
    np.testing.assert_array_equal(frame["observation.images.range"], expected_mm)


def test_a_vlas_spare_cameras_and_padding_are_not_asked_of_the_robot(tmp_path):
    shapes = {"observation.state": [32], TOP: [3, 224, 224], "observation.images.c3": [3, 224, 224]}
    vla = {"max_state_dim": 32, "empty_cameras": 0, "image_resolution": [224, 224]}
    inputs = Inputs(Checkpoint(save(tmp_path, shapes, JOINTS, **vla)), task := arm(), {})
    found = {key: each.shape for key, each in inputs.frame(seen(task).readings).items()}
    assert found == {"observation.state": (3,), TOP: (24, 32, 3)}


def test_the_spec_can_say_what_goes_where(tmp_path):
    saved = Checkpoint(save(tmp_path, names=["a", "b", "c"]))
    stated = {"action": JOINTS[::-1], "observation.state": JOINTS[::-1], TOP: ()}
    inputs, readings = Inputs(saved, task := arm(STATE), stated), seen(task).readings
    [state] = inputs.frame(readings).values()
    np.testing.assert_allclose(state, readings["joints"][::-1], 1e-6)
    assert inputs.action_order == [2, 1, 0]


@pytest.mark.parametrize(
    ("task", "rest", "cause"),
    [
        (arm(STATE, camera("front")), "", rf"needs the colour camera top\..*front.*#{TOP}=PART"),
        (arm(replace(STATE, names=(*JOINTS[:2], "x"))), "", r"needs grip\.pos in .*; the colour"),
        (arm(Part(name="state", shape=(4,)), camera("top")), "", r"needs pan\.pos, lift"),
        (arm(action_names=("pan.pos", "lift.pos", "x")), "", "The policy lacks x"),
        (replace(arm(), axes=arm().axes[:2]), "", "has 3 numbers .* has 2"),
        (arm(STATE, camera("top", (32, 32))), "", "proportions of 24 × 32"),
        (arm(), "#observation.state=pan.pos", "needs 3 numbers as observation.state, not 1"),
        (arm(), "#observation.images.side=top", "has no observation.images.side"),
        (arm(), "#download=no", "takes no value"),
        (arm(), "", "no LeRobot, and lerobot-train is not on the PATH.*#python="),
    ],
)
def test_a_checkpoint_that_does_not_fit_says_what_is_missing(
    tmp_path, monkeypatch, task, rest, cause
):
    monkeypatch.setitem(sys.modules, "lerobot", None)
    monkeypatch.setenv("PATH", str(tmp_path))
    with pytest.raises(ThriftyError, match=cause):
        open_policy(f"lerobot:{save(tmp_path, names=JOINTS)}{rest}", task)


@pytest.mark.parametrize(
    ("name", "content", "cause"),
    [
        ("config.json", None, r"has no config\.json"),
        ("config.json", "{", r"config\.json holds no JSON"),
        ("config.json", '{"type": "act"}', "input_features"),
        ("model.safetensors", None, r"has no model\.safetensors"),
        ("policy_preprocessor.json", None, r"before LeRobot 0\.4"),
        ("info.json", "{}", "does not describe"),
    ],
)
def test_a_damaged_checkpoint_is_refused(tmp_path, name, content, cause):
    path = save(tmp_path) / name
    path.write_text(content) if content else path.unlink()
    with pytest.raises(ThriftyError, match=cause):
        open_policy(f"lerobot:{tmp_path}", arm())


def test_a_name_on_the_hub_is_not_fetched(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    with pytest.raises(ThriftyError, match="no such folder"):
        open_policy("lerobot:lab/act", arm())
