"""Trains a small ACT with the real LeRobot, on too few of a task's demonstrations."""

import os
import shutil
import subprocess
import sys
from pathlib import Path

from robots.datasets.extras import Curated
from robots.datasets.lerobot_writer import _write_for_training
from robots.headless import HeadlessRunner
from robots.tasks.loading import load_task

# For each task, about as many as leave it succeeding in 40% to 80% of its tries.
DEMONSTRATIONS = {"pick_place": 11, "peg_insert_side": 7, "shelf_place": 11, "coffee_pull": 20}
STEPS = 800
SMALL_ACT = (
    "--policy.type=act --policy.dim_model=64 --policy.n_heads=4 --policy.dim_feedforward=256"
    " --policy.n_encoder_layers=2 --policy.use_vae=false --policy.chunk_size=10"
    " --policy.n_action_steps=5 --policy.optimizer_lr=1e-3"
)
ON_THIS_COMPUTER = (
    "--policy.device=cpu --policy.push_to_hub=false --trackio.enable=false --num_workers=0"
    " --dataset.video_backend=pyav"
)


def trained(task_name: str, folder: Path) -> Path:
    """Return the output folder of the task's ACT, which is trained unless it is there."""
    data, out = folder / f"demonstrations-{task_name}", folder / f"act-{task_name}"
    if (out / "checkpoints/last").exists():
        return out
    for unfinished in (data, out):
        shutil.rmtree(unfinished, ignore_errors=True)
    task = load_task(f"metaworld_{task_name}")
    runner = HeadlessRunner(task, keeps_parts=True, threads=1)
    shown = runner.demonstrations(range(DEMONSTRATIONS[task_name]))
    _write_for_training(data, task, [Curated(episode) for episode in shown])
    options = f"{SMALL_ACT} {ON_THIS_COMPUTER} --batch_size=32 --steps={STEPS} --seed=0".split()
    places = "--dataset.repo_id=local/shown", f"--dataset.root={data}", f"--output_dir={out}"
    command = [str(Path(sys.executable).with_name("lerobot-train")), *options, *places]
    with (folder / f"act-{task_name}.log").open("w") as log:
        offline = os.environ | {"HF_HUB_OFFLINE": "1"}
        subprocess.run(command, env=offline, stdout=log, stderr=log, check=True)
    return out
