"""Trains a small ACT with the real LeRobot, on too few of a task's demonstrations."""

import multiprocessing
import os
import shutil
import sys
from collections.abc import Iterable
from importlib import import_module
from pathlib import Path

from robots.datasets.extras import Curated
from robots.datasets.lerobot_writer import _write_for_training
from robots.headless import HeadlessRunner
from robots.tasks.loading import load_task
from robots.tasks.spec import Task
from thrifty.episode import Episode

# These were chosen by hand, so that each ACT succeeds in 40% to 80% of its tries. Training differs
# between machines, so another machine may need other counts.
DEMONSTRATIONS = {"pick_place": 11, "peg_insert_side": 7, "shelf_place": 16, "coffee_pull": 30}
STEPS = 800
SMALL_ACT = (
    "--policy.type=act --policy.dim_model=64 --policy.n_heads=4 --policy.dim_feedforward=256"
    " --policy.n_encoder_layers=2 --policy.use_vae=false --policy.chunk_size=10"
    " --policy.n_action_steps=5 --policy.optimizer_lr=1e-3"
)
FIRST_TRAINING = f"{SMALL_ACT} --batch_size=32 --steps={STEPS} --seed=0"
RECIPE = f"--batch_size=32 --steps={STEPS // 2}"  # The fine-tuning keeps the checkpoint's own rate.
ON_THIS_COMPUTER = (
    "--policy.device=cpu --policy.push_to_hub=false --trackio.enable=false --num_workers=0"
    " --dataset.video_backend=pyav"
)
LAST = "checkpoints/last/pretrained_model"
HELP, PLAIN, NOTHING = "help", "plain", "nothing"  # What a fine-tuning adds to the demonstrations.
_TRAINER = "lerobot.scripts.lerobot_train"


def demonstrations(task_name: str) -> list[Episode]:
    """Return those that the task's ACT is first trained on."""
    runner = HeadlessRunner(load_task(f"metaworld_{task_name}"), keeps_parts=True, threads=1)
    return list(runner.demonstrations(range(DEMONSTRATIONS[task_name])))


def trained(task_name: str, folder: Path) -> Path:
    """Return the output folder of the task's ACT, which is trained unless it is there."""
    out = folder / f"act-{task_name}"
    if not (out / "checkpoints/last").exists():
        task = load_task(f"metaworld_{task_name}")
        train(task, demonstrations(task_name), FIRST_TRAINING.split(), out)
    return out


def train(task: Task, episodes: Iterable[Episode], options: Iterable[str], out: Path) -> None:
    """Export the episodes as `--for-training` does, and run `lerobot-train` on that."""
    data, log = out.with_name(f"{out.name}-data"), out.with_name(f"{out.name}.log")
    for unfinished in (data, out):
        shutil.rmtree(unfinished, ignore_errors=True)
    _write_for_training(data, task, [Curated(episode) for episode in episodes])
    places = "--dataset.repo_id=local/shown", f"--dataset.root={data}", f"--output_dir={out}"
    os.environ["HF_HUB_OFFLINE"] = "1"
    # Importing the trainer takes half as long as a training, so each is forked from one import.
    context = multiprocessing.get_context("forkserver")
    context.set_forkserver_preload([_TRAINER])
    arguments = [*options, *ON_THIS_COMPUTER.split(), *places]
    (process := context.Process(target=_lerobot_train, args=(arguments, log))).start()
    process.join()
    if process.exitcode:
        sys.exit(f"lerobot-train failed. See {log}.")


def _lerobot_train(arguments: list[str], log: Path) -> None:
    with log.open("w") as file:
        for stream in (sys.stdout, sys.stderr):
            os.dup2(file.fileno(), stream.fileno())
    sys.argv = ["lerobot-train", *arguments]
    import_module(_TRAINER).main()
