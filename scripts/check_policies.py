"""Takes an ACT through the manual's whole loop, with the real LeRobot: `make policies`.

The ACT joins a real server through the light client, is helped by a scripted supervisor, is
fine-tuned, and joins again. `real_policies.py` then compares our actions with LeRobot's own.
"""

import argparse
import shlex
import signal
import subprocess
import sys
import time
from collections.abc import Mapping
from dataclasses import replace
from functools import partial
from importlib.util import find_spec
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

import numpy as np

from benchmarks.lab_policies import act
from benchmarks.results.tables import markdown_table
from benchmarks.services import Service
from benchmarks.stack import THRIFTYWEB, Stack, own_environment
from robots.datasets.extras import Curated
from robots.datasets.lerobot_writer import _write_for_training
from robots.tasks.key_map import numbered_axes
from robots.tasks.loading import load_task
from robots.tasks.spec import Camera, Task
from thrifty.episode import Actor, Episode, Kind, Outcome, Reason
from thrifty.errors import ThriftyError
from thrifty.parts import Part
from thrifty.video import Video

ROOT = Path(__file__).resolve().parents[1]
NAME = "coffee_pull"
TASK = f"metaworld_{NAME}"
# Each checkpoint first works with no help, since the first help already brings a correction.
ATTEMPTS_BY_ALPHA = {0.0: 15, 0.01: 10}
POLL_S = 1
RATE = "100"
JOINTS = ("pan.pos", "lift.pos", "grip.pos")


class Lab:
    """Runs the commands that a lab would type, in one folder."""

    def __init__(self, lerobot: Path, out: Path) -> None:
        self.lerobot, self.out = lerobot / "bin", out
        tasks = find_spec("metaworld_tasks")
        if not (tasks and tasks.origin):
            raise ThriftyError("Meta-World's tasks are not installed. Run `make policies`.")
        caches = {"HF_HOME": str(out / "hub"), "TORCH_HOME": str(out / "torch")}
        self.variables = own_environment(out / "home") | caches | {"HF_HUB_OFFLINE": "1"}
        # The robot has only its wheel, and not this clone.
        self.robot_variables = {
            "PYTHONPATH": str(Path(tasks.origin).parent),
            "THRIFTY_HOME": str(out / "robot"),
        }

    def run(self, *words: object, variables: Mapping[str, str] | None = None) -> str:
        print("$", shlex.join(command := list(map(str, words))), flush=True)
        everything = {**self.variables, **(variables or {})}
        done = subprocess.run(command, env=everything, cwd=self.out, capture_output=True, text=True)
        if done.returncode:
            raise ThriftyError(f"{done.stdout}{done.stderr[-4000:]}\nThat command failed.")
        return done.stdout.strip()

    def train(self, data: str, name: str, options: str) -> None:
        places = f"--dataset.repo_id=local/{data}", f"--dataset.root={self.out / data}"
        words = f"{options} {act.ON_THIS_COMPUTER} --output_dir={name}".split()
        self.run(self.lerobot / "lerobot-train", *words, *places)

    def install_client(self, wheel: Path) -> None:
        """Install it in an environment that borrows LeRobot's packages, and changes none."""
        python, alone = self.lerobot / "python", {"PYTHONPATH": ""}
        self.run(python, "-m", "venv", "--without-pip", "client")
        theirs = self.run(python, "-c", "import site; print(site.getsitepackages()[0])")
        [packages] = self.out.glob("client/lib/*/site-packages")
        (packages / "lerobot.pth").write_text(theirs)
        install = python, "-m", "pip", "--python=client", "install", wheel
        # LeRobot's environment may have a client already, which pip would take for this one.
        self.run(*install, "--ignore-installed", "--no-deps", variables=alone)
        self.run(*install, variables=alone)

    def work(self, stack: Stack, token: str, run: str) -> None:
        """Check the robot, and let it work with the run's checkpoint until it has enough tries."""
        client = str(self.out / "client/bin/thriftyweb-robot")
        options = ["--server", stack.url, "--task", TASK, "--policy", f"lerobot:{run}"]
        options += ["--env", f"python:metaworld_tasks:{NAME}.make_env", "--rate-hz", RATE]
        own = self.robot_variables | {"THRIFTY_ROBOT_TOKEN": token}
        print(self.run(client, "doctor", *options, variables=own))
        print("$", shlex.join(join := [client, "join", *options]), flush=True)
        set_alpha(stack, 0.0)
        robot = Service(join, self.out / f"{run}.log", env=self.variables | own, cwd=self.out)

        def has_tried(attempts: int) -> bool:
            if robot.process.poll() is not None:
                raise ThriftyError(f"The robot has ended:\n{robot.log.read_text()}")
            if stack.api.get("robots/arm").json()["state"] == "held":
                print("The robot is held, as when a busy computer drops its link. Resuming it.")
                stack.api.post("robots/arm/resume")
            time.sleep(POLL_S)
            return total(stack, run, "attempts") >= attempts

        try:
            for alpha, attempts in ATTEMPTS_BY_ALPHA.items():
                set_alpha(stack, alpha)
                wanted = total(stack, run, "attempts") + attempts
                stack.wait_for(f"{wanted} attempts", partial(has_tried, wanted))
        finally:
            robot.stop(signal.SIGTERM)


def set_alpha(stack: Stack, alpha: float) -> None:
    stack.api.patch("robots/arm", json={"alpha": alpha}).raise_for_status()


def checkpoints(stack: Stack) -> list[dict[str, Any]]:
    return stack.items("checkpoints", task=TASK)


def total(stack: Stack, run: str, figure: str) -> int:
    rows = [row for row in checkpoints(stack) if row["checkpoint"].startswith(f"{run}/")]
    return sum(row[figure] for row in rows if row["group"] in ("own", "corrected"))


def comparison(stack: Stack) -> str:
    counts = "attempts", "successes_alone", "helped", "successes", "shown_again"
    heads = "checkpoint", "group", *counts, "supervisor_actions"
    return markdown_table(heads, [[str(row[h]) for h in heads] for row in checkpoints(stack)])


def go_round_the_loop(lab: Lab) -> str:
    """Return the dashboard's comparison of the two checkpoints."""
    shown = map(Curated, act.demonstrations(NAME))
    _write_for_training(lab.out / "demos", load_task(TASK), shown)
    lab.train("demos", "first", act.FIRST_TRAINING)
    print(lab.run(*THRIFTYWEB, "import_demos", "demos", "--task", TASK))
    scripted = "--robots=0", "--supervisor=scripted", f"--rate={RATE}"
    with Stack(lab.out / "home", "--task", TASK, *scripted) as stack:
        added = stack.api.post("robots", json={"name": "arm", "task": TASK}).raise_for_status()
        lab.work(stack, token := added.json()["token"], "first")
        if not (total(stack, "first", "helped") and total(stack, "first", "supervisor_actions")):
            raise ThriftyError(f"The first checkpoint never asked for help.\n{comparison(stack)}")
        export = "export_dataset", "lessons", "--task", TASK, "--format=lerobot", "--for-training"
        print(report := lab.run(*THRIFTYWEB, *export))
        if " 0 corrections" in report:
            raise ThriftyError("The export holds no help.")
        lab.train("lessons", "second", f"--policy.path=first/{act.LAST} {act.RECIPE}")
        lab.work(stack, token, "second")
        return comparison(stack)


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
    changes: dict[str, Any] = {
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


def check_actions(lab: Lab) -> None:
    arm, episode = camera_robot()
    _write_for_training(lab.out / "arm", arm, [Curated(episode)])
    no_resnet = "--policy.pretrained_backbone_weights=null"
    lab.train("arm", "cameras", f"{act.SMALL_ACT} {no_resnet} --batch_size=2 --steps=2")
    compare = lab.lerobot / "python", ROOT / "scripts/real_policies.py", lab.out
    print(lab.run(*compare, variables={"PYTHONPATH": str(ROOT)}))
    # This Python has numpy 1 and no LeRobot, so the checkpoint runs in a child process.
    policy = f"--policy=lerobot:second#python={lab.lerobot / 'python'}"
    briefly = "--demonstrations=2", "--steps=200", "--episodes=5", "--out=experiment"
    print(lab.run(*THRIFTYWEB, "experiment", "--task", TASK, policy, *briefly))


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--lerobot", type=Path, required=True, help="an environment with LeRobot")
    parser.add_argument("--wheel", type=Path, required=True, help="the light client's")
    parser.add_argument("--out", type=Path, help="a new folder in which to keep all that is made")
    options = parser.parse_args()
    if options.out and options.out.exists():
        sys.exit(f"{options.out} is there already. Name a new folder.")
    with TemporaryDirectory() as scratch:
        (out := (options.out or Path(scratch)).resolve()).mkdir(parents=True, exist_ok=True)
        try:
            lab = Lab(options.lerobot.expanduser().resolve(), out)
            lab.install_client(options.wheel.resolve())
            table = go_round_the_loop(lab)
            print(f"\nThe dashboard's figures, with a scripted supervisor:\n\n{table}\n")
            check_actions(lab)
        except ThriftyError as error:
            sys.exit(str(error))


if __name__ == "__main__":
    main()
