"""Our export, a dataset of `lerobot-record` and a checkpoint of `lerobot-train` fit each other."""

import argparse
import json
from pathlib import Path

import numpy as np

from scripts.so101.check_faults import without_training
from scripts.so101.demonstrations import demonstrate
from scripts.so101.lab import GOAL, TASK, Lab
from scripts.so101.tap import Tap
from scripts.so101.watching import require, run, say

CAMERAS = ("observation.images.front", "observation.images.wrist")
READERS = Path(__file__).parents[1] / "real_readers.py"
_SMALL_ACT = (
    *("type=act", "device=cpu", "push_to_hub=false", "pretrained_backbone_weights=null"),
    *("dim_model=32", "dim_feedforward=32", "n_heads=2", "n_encoder_layers=1", "use_vae=false"),
)


def check(lab: Lab, tap: Tap, options: argparse.Namespace) -> None:
    home, programs = lab.stack.home, lab.client.parent
    with without_training(lab):
        with lab.robot():
            list(demonstrate(lab, 1))
        export = read_export(lab, options)
        run(
            lab,
            programs / "lerobot-record",
            *lab.emulator["robot_flags"],
            *lab.emulator["teleop_flags"],
            *("--dataset.repo_id=local/own", f"--dataset.root={home / 'own'}"),
            *("--dataset.num_episodes=1", "--dataset.episode_time_s=3", "--play_sounds=false"),
            *(f"--dataset.single_task={GOAL}", "--dataset.push_to_hub=false"),
        )
        ours, theirs = _described(export), _described(home / "own")
        require(ours == theirs, f"Our export has {ours}, and lerobot-record writes {theirs}.")
        lab.stack.command("import_demos", str(home / "own"), "--task", TASK)
        require(len(lab.stack.items("episodes")) == 2, "The import has added no episode.")
        say("record", "lerobot-record writes the same features, and its dataset joins the task")
        run(
            lab,
            programs / "lerobot-train",
            *(f"--policy.{setting}" for setting in _SMALL_ACT),
            *("--dataset.repo_id=local/own", f"--dataset.root={home / 'own'}"),
            *("--dataset.video_backend=pyav", f"--output_dir={home / 'act'}"),
            *("--steps=1", "--batch_size=1", "--num_workers=0", "--trackio.enable=false"),
        )
        report = run(lab, *lab.command("doctor", "--policy", f"lerobot:{home / 'act'}"))
        say("policy", report.splitlines()[-1].partition("policy")[2].strip())


def read_export(lab: Lab, options: argparse.Namespace) -> Path:
    export, saved = lab.stack.home / "export", lab.stack.home / "read.npz"
    lab.stack.command("export_dataset", str(export), "--task", TASK, "--format", "lerobot")
    run(lab, lab.client.parent / "python", READERS, "read", export, saved)
    seen = np.load(saved)
    width, height = map(int, options.size.split("x"))
    require(seen["fps"] == 30, f"LeRobot reads it at {seen['fps']} fps.")
    for camera in CAMERAS:
        pictures = seen[camera]
        require(pictures.shape[1:] == (height, width, 3), f"{camera} has {pictures.shape}.")
        require((pictures[0] != pictures[len(pictures) // 2]).any(), f"{camera} stands still.")
    gap = np.median(np.abs(seen["action"] - seen["observation.state"]))
    require(gap < 10 < np.ptp(seen["action"], axis=0).max(), "Its actions are not in degrees.")
    say("export", f"LeRobot reads it at 30 fps, with both cameras at {width} × {height}")
    return export


def _described(dataset: Path) -> dict[str, object]:
    """Return what a policy would be trained on."""
    info = json.loads((dataset / "meta" / "info.json").read_text())
    return {key: info[key] for key in ("fps", "robot_type")} | {
        key: [feature[field] for field in ("dtype", "shape", "names")]
        for key, feature in info["features"].items()
        if key.startswith(("observation", "action"))
    }
