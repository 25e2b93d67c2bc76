"""Compares `lerobot:FOLDER` with LeRobot's own inference. `check_policies.py` runs it there."""

import json
import shutil
import sys
import time
from collections.abc import Callable, Sequence
from dataclasses import replace
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

import msgspec
import numpy as np
import torch
from huggingface_hub import constants
from lerobot.configs.policies import PreTrainedConfig
from lerobot.datasets.lerobot_dataset import LeRobotDataset
from lerobot.policies.diffusion.configuration_diffusion import DiffusionConfig
from lerobot.policies.factory import get_policy_class, make_policy, make_pre_post_processors
from safetensors.torch import load_file, save_file

from robots._lab_policies import Seen, open_policy
from robots.tasks.description import Description
from robots.tasks.spec import Task
from thrifty.errors import ThriftyError
from thrifty.parts import split_rows

LAST = "checkpoints/last/pretrained_model"
RESET_AT = 13  # In the middle of a chunk.


class Data:
    """An export's first steps, both as LeRobot's trainer gets them and as a robot sees them."""

    def __init__(self, folder: Path, steps: int) -> None:
        self.dataset = LeRobotDataset("local/check", root=folder, video_backend="pyav")
        own = json.loads((folder / "meta/thriftyweb/task.json").read_text())
        self.task = msgspec.convert(own["description"], Description).task(own["name"])
        self.items = [self.dataset[at % len(self.dataset)] for at in range(steps)]

    def seen(self) -> list[Seen]:
        return [Seen(None, self._readings(item), item["task"]) for item in self.items]

    def _readings(self, item: dict[str, Any]) -> dict[str, Any]:
        readings = split_rows(self.task.parts, item["observation.state"].numpy())
        for key in self.dataset.meta.camera_keys:
            pixels = (item[key] * 255).round().byte().permute(1, 2, 0).numpy()
            readings[key.removeprefix("observation.images.")] = pixels
        return readings


def theirs(folder: Path, data: Data) -> Any:
    """Call `select_action` at every step, on what the trainer's own loader gives."""
    config = PreTrainedConfig.from_pretrained(folder)
    policy = get_policy_class(config.type).from_pretrained(folder)
    before, after = make_pre_post_processors(config, str(folder))
    torch.manual_seed(0)
    actions = []
    for step, item in enumerate(data.items):
        if step in (0, RESET_AT):
            for each in (policy, before, after):
                each.reset()
        batch = before({key: item[key] for key in config.input_features})
        actions.append(after(policy.select_action(batch))[0].numpy())
    return np.array(actions)


def ours(spec: object, task: Task, steps: Sequence[Seen], chunk_steps: int) -> Any:
    """Play each chunk to its end, as the episode loop does."""
    policy = open_policy(f"lerobot:{spec}", task)
    torch.manual_seed(0)
    waiting: list[Any] = []
    actions, took_ms = [], []
    for step, seen in enumerate(steps):
        if step == RESET_AT:
            policy.reset()
            waiting = []
        if not waiting:
            started = time.perf_counter()
            waiting = list(policy(seen))
            took_ms.append(1000 * (time.perf_counter() - started))
            assert len(waiting) == chunk_steps, len(waiting)
        actions.append(waiting.pop(0))
    print(f"{policy.checkpoint}: {np.median(took_ms):.1f} ms for {chunk_steps} actions")
    policy.close()
    return np.array(actions)


def edited(source: Path, target: Path, **settings: object) -> Path:
    shutil.copytree(source, target)
    edit(target / "config.json", lambda config: config.update(settings))
    return target


def edit(path: Path, change: Callable[[Any], object]) -> None:
    change(content := json.loads(path.read_text()))
    path.write_text(json.dumps(content))


def agree(found: Any, expected: Any) -> None:
    assert np.ptp(expected, axis=0).max() > 1e-3, "The actions do not vary, so they show nothing."
    np.testing.assert_allclose(found, expected, atol=1e-6)


def check_numbers(out: Path, scratch: Path) -> None:
    data = Data(out / "lessons", 30)
    task, seen, second = data.task, data.seen(), out / "second" / LAST
    for run in (out / "first", out / "second"):
        agree(ours(run, task, seen, 5), theirs(run / LAST, data))
    shorter = edited(second, scratch / "shorter", n_action_steps=2)
    agree(ours(f"{second}#steps=2", task, seen, 2), theirs(shorter, data))
    blended = edited(second, scratch / "ensembled", n_action_steps=1, temporal_ensemble_coeff=0.01)
    agree(ours(blended, task, seen, 1), theirs(blended, data))

    config = DiffusionConfig(device="cpu", down_dims=(16, 32), num_inference_steps=2)
    config.horizon, config.n_action_steps = 16, 4
    policy = make_policy(config, ds_meta=data.dataset.meta)
    for each in (policy, *make_pre_post_processors(config, dataset_stats=data.dataset.meta.stats)):
        each.save_pretrained(scratch / "diffusion")
    agree(ours(scratch / "diffusion", task, seen, 1), theirs(scratch / "diffusion", data))

    weights = load_file(second / "model.safetensors")
    del weights["model.action_head.weight"]
    save_file(weights, edited(second, scratch / "partial") / "model.safetensors")
    try:
        open_policy(f"lerobot:{scratch / 'partial'}", task)
    except ThriftyError as error:
        assert "action_head" in str(error), error
    else:
        raise AssertionError("A checkpoint that lacks weights was opened.")


def check_cameras(out: Path, scratch: Path) -> None:
    data = Data(out / "arm", 16)
    task, seen, folder = data.task, data.seen(), out / "cameras" / LAST
    agree(ours(folder, task, seen, 5), expected := theirs(folder, data))
    agree(ours(f"{folder}#python={sys.executable}", task, seen, 5), expected)

    # Another robot has its joints in the opposite order, and another name for a camera.
    state, top, *others = task.parts
    parts = (replace(state, names=state.names[::-1]), replace(top, name="front"), *others)
    other = replace(task, parts=parts, observation_shape=(), action_names=task.action_names[::-1])
    turned = [
        replace(s, readings={**r, "state": r["state"][::-1], "front": r["top"]})
        for s in seen
        for r in [s.readings]
    ]
    agree(ours(f"{folder}#observation.images.top=front", other, turned, 5), expected[:, ::-1])

    # This is how a checkpoint looks after training with `--rename_map` and an ImageNet backbone.
    resnet = "ResNet18_Weights.IMAGENET1K_V1"
    usual = edited(folder, scratch / "renamed", pretrained_backbone_weights=resnet)
    renames = {"observation.images.front": "observation.images.top"}
    edit(
        usual / "policy_preprocessor.json",
        lambda saved: saved["steps"][0]["config"].update(rename_map=renames),
    )
    torch.hub.download_url_to_file = lambda *_, **__: sys.exit("A download was started.")
    agree(ours(usual, other, turned, 5), expected[:, ::-1])


def main() -> None:
    assert constants.HF_HUB_OFFLINE, "Set HF_HUB_OFFLINE=1."
    with TemporaryDirectory() as scratch:
        check_numbers(Path(sys.argv[1]), Path(scratch))
        check_cameras(Path(sys.argv[1]), Path(scratch))
    print("Every checkpoint gives LeRobot's own actions.")


if __name__ == "__main__":
    main()
