"""Checks the export for training and `lerobot:FOLDER` with the real LeRobot: `make policies`.

It trains a small ACT on a Meta-World task, fine-tunes it with corrections by the manual's recipe,
and trains another on a robot with cameras. `real_policies.py` then compares their actions with
LeRobot's own. The policies are trained far too briefly to be any good.
"""

import argparse
import os
import re
import shlex
import subprocess
import sys
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path
from tempfile import TemporaryDirectory

import django
import numpy as np
from django.core.management import call_command
from django.db import transaction

from benchmarks.lab_policies.act import ON_THIS_COMPUTER, SMALL_ACT
from robots.headless import HeadlessRunner
from robots.tasks.key_map import numbered_axes
from robots.tasks.loading import load_task
from robots.tasks.spec import Camera, Task
from thrifty.arrays import Floats, Observations
from thrifty.config import GateConfig
from thrifty.episode import Actor, Episode, Kind, Outcome, Reason
from thrifty.gates import Gate
from thrifty.parts import Part
from thrifty.policy import Assessment
from thrifty.supervisor import Situation
from thrifty.video import Video

TASK = "metaworld_drawer_open"
JOINTS = ("pan.pos", "lift.pos", "grip.pos")


class Rising:
    """A bad policy, which only ever moves up."""

    def assess(self, observation: Observations) -> Assessment:
        return Assessment(action=np.array([0, 0, 0.5, 0]), novelty=0, risk=0)


class AskingTwice(Gate):
    def _reason(self, situation: Situation) -> Reason:
        return Reason.STUCK if situation.step in (10, 35) else Reason.NONE

    def cede(self, situation: Situation, supervisor_action: Floats) -> bool:
        return situation.step == 29


class Check:
    def __init__(self, lerobot: Path, out: Path) -> None:
        self.lerobot, self.out = lerobot, out

    def export(self, task: Task, episodes: Sequence[Episode], name: str) -> None:
        from thriftyweb.training import catalog, models, store

        with transaction.atomic():
            catalog.record(task)
        store.add_episodes(task, episodes, models.Episode.Source.IMPORT)
        options = f"--task={task.name}", "--format=lerobot", "--for-training"
        call_command("export_dataset", self.out / name, *options)

    def train(self, data: str, name: str, options: str) -> None:
        words = [
            *shlex.split(f"{options} {ON_THIS_COMPUTER}"),
            *(f"--dataset.repo_id=local/{data}", f"--dataset.root={self.out / data}"),
            f"--output_dir={self.out / name}",
        ]
        print("lerobot-train", shlex.join(words), flush=True)
        print(*re.findall(r"step:\S+ .*", self.run("lerobot-train", *words)), sep="\n")

    def run(self, program: str, *arguments: object) -> str:
        settings = {
            "HF_HUB_OFFLINE": "1",
            "HF_HOME": str(self.out / "hub"),
            "TORCH_HOME": str(self.out / "torch"),
            "PYTHONPATH": str(Path(__file__).resolve().parents[1]),
        }
        command = [str(each) for each in (self.lerobot / "bin" / program, *arguments)]
        done = subprocess.run(command, env=os.environ | settings, capture_output=True, text=True)
        if done.returncode:
            sys.exit(f"{done.stderr[-4000:]}\n{shlex.join(command)} failed.")
        return done.stdout + done.stderr


def camera_robot() -> tuple[Task, Episode]:
    """Return a made-up robot with two cameras and depth, and an episode with two corrections."""
    parts = (
        Part(name="state", shape=(3,), dtype="float32", names=JOINTS),
        Part(name="top", kind="colour", shape=(48, 64, 3), dtype="uint8"),
        Part(name="wrist", kind="colour", shape=(48, 64, 3), dtype="uint8"),
        Part(name="range", kind="depth", shape=(48, 64), dtype="uint16"),
    )
    task = Task(
        name="dataset:arm",
        title="Arm",
        goal="Fold the towel.",
        parts=parts,
        axes=numbered_axes(3),
        action_names=JOINTS,
        horizon=100,
        cameras=(Camera(name="top", label="Top", width=64, height=48),),
    )
    rng, helped = np.random.default_rng(0), np.arange(24) % 12 > 4
    plain = Episode.from_demonstration(rng.normal(size=(24, 3)), rng.uniform(-1, 1, (24, 3)))
    changes = {
        "kind": Kind.ONLINE,
        "outcome": Outcome.SUCCESS,
        "actors": np.where(helped, Actor.PERSON, Actor.ROBOT).astype(np.int8),
        "reasons": np.where(np.arange(24) % 12 == 5, Reason.NOVEL, Reason.NONE).astype(np.int8),
        "parts": parts,
        "videos": {
            part.name: Video.over(rng.integers(255, size=(24, *part.shape)).astype(part.dtype))
            for part in parts[1:]
        },
    }
    return task, replace(plain, **changes)


def check_everything(check: Check) -> None:
    os.environ["THRIFTY_HOME"] = str(check.out / "home")
    os.environ["DJANGO_SETTINGS_MODULE"] = "thriftyweb.settings"
    django.setup()
    call_command("migrate", verbosity=0)
    runner = HeadlessRunner(task := load_task(TASK), keeps_parts=True, threads=1)
    briefly = "--batch_size=32 --steps=60 --log_freq=20"
    check.export(task, list(runner.demonstrations(range(5))), "demos")
    check.train("demos", "first", f"{SMALL_ACT} {briefly}")
    helped = runner.run(Rising(), lambda: AskingTwice(GateConfig()), Kind.ONLINE, range(5, 8))
    check.export(task, list(helped), "lessons")
    first = check.out / "first/checkpoints/last/pretrained_model"
    check.train("lessons", "second", f"--policy.path={shlex.quote(str(first))} {briefly}")
    arm, episode = camera_robot()
    check.export(arm, [episode], "arm")
    no_resnet = "--policy.pretrained_backbone_weights=null"
    check.train("arm", "cameras", f"{SMALL_ACT} {no_resnet} --batch_size=2 --steps=2 --log_freq=2")
    print(check.run("python", Path(__file__).with_name("real_policies.py"), check.out))


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--lerobot", type=Path, required=True, help="an environment with LeRobot")
    parser.add_argument("--out", type=Path, help="a new folder in which to keep all that is made")
    options = parser.parse_args()
    if options.out and options.out.exists():
        sys.exit(f"{options.out} is there already. Name a new folder.")
    with TemporaryDirectory() as scratch:
        check_everything(Check(options.lerobot, (options.out or Path(scratch)).resolve()))


if __name__ == "__main__":
    main()
