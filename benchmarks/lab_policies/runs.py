"""Every run of the benchmark, and how one is carried out."""

import json
import shutil
from collections.abc import Sequence
from dataclasses import dataclass, replace
from itertools import product
from pathlib import Path
from typing import Any

from benchmarks.lab_policies import act, scripts
from benchmarks.metaworld.plan import SEEDS
from benchmarks.metaworld.runs import ALPHA, DEMONSTRATIONS, EPISODES, STEPS
from thrifty.learning.progress import no_progress
from worker.experiment.settings import Settings, choose_settings

PATH = Path(__file__).parents[2] / "docs" / "results" / "lab-policies.jsonl"
BLIND, WHOLE, ACT = "blind", "whole", "act"
LABELS = {BLIND: "a script with a blind spot", ACT: "ACT", WHOLE: "the script, whole"}
TASKS = ("pick_place", "peg_insert_side", "shelf_place", "coffee_pull")
AIDED_EPISODES = 20
FINE_TUNED = "fine_tuned_successes"
REPORTED = (
    "first_successes",
    "auto_successes",
    "auto_episodes",
    "aided_successes",
    "aided_episodes",
    "supervisor_actions",
    "interventions",
    "alarms",
)


@dataclass(frozen=True)
class Run:
    policy: str
    task: str
    seed: int

    def settings(self, spec: str) -> Settings:
        settings = choose_settings(
            task=f"metaworld_{self.task}",
            algorithm="thrifty",
            preset="default",
            seed=self.seed,
            alpha=ALPHA,
            steps=STEPS,
            episodes=EPISODES,
            demonstrations=DEMONSTRATIONS,
            policy=spec,
        )
        plan = replace(settings.config.experiment, aided_episodes=AIDED_EPISODES)
        return replace(settings, config=replace(settings.config, experiment=plan))

    def carry_out(self, folder: Path) -> dict[str, Any]:
        """Return the run's record. An ACT is trained first, and fine-tuned afterwards."""
        from benchmarks.lab_policies.recipe import FineTuning  # Loads torch.

        first = act.trained(self.task, folder) if self.policy == ACT else None
        script = f"python:{scripts.__name__}:{self.policy}_{self.task}"
        out = folder / f"{self.policy}-{self.task}-{self.seed}"
        settings = self.settings(f"lerobot:{first}" if first else script)
        experiment = FineTuning(settings, [], out, no_progress)
        result = experiment.run()
        row = vars(self) | {name: result[name] for name in REPORTED}
        if first:
            row[FINE_TUNED] = {
                added: experiment.successes_after(first, episodes, act.RECIPE, out / added)
                for added, episodes in experiment.datasets(self.task).items()
            }
        shutil.rmtree(out)
        return row


def read_rows(path: Path) -> list[dict[str, Any]]:
    return list(map(json.loads, path.read_text().splitlines() if path.exists() else []))


def planned(policies: Sequence[str]) -> list[Run]:
    return [Run(policy, task, seed) for seed, policy, task in product(SEEDS, policies, TASKS)]
