"""Every run of the benchmark, and how one is carried out."""

import json
import shutil
from collections.abc import Sequence
from dataclasses import dataclass, replace
from itertools import product
from pathlib import Path
from typing import TYPE_CHECKING, Any

from benchmarks.lab_policies import act, scripts, signals
from benchmarks.metaworld.runs import ALPHA, DEMONSTRATIONS, EPISODES, STEPS
from robots.tasks.loading import load_task
from thrifty.learning.progress import no_progress
from worker.experiment.settings import Settings, choose_settings

if TYPE_CHECKING:
    from benchmarks.lab_policies.recipe import FineTuning

PATH = Path(__file__).parents[2] / "docs" / "results" / "lab-policies.jsonl"
BLIND, WHOLE, ACT = "blind", "whole", "act"
LABELS = {BLIND: "a script with a blind spot", ACT: "ACT", WHOLE: "the script, whole"}
TASKS = ("pick_place", "peg_insert_side", "shelf_place", "coffee_pull")
SEEDS = (40, 41, 42)  # Neither the correction nor the ACTs were tuned on these.
AIDED_EPISODES = 20
FINE_TUNED, SIGNALS = "fine_tuned_successes", "signals"
REPORTED = (
    "first_successes",
    "auto_successes",
    "auto_episodes",
    "corrected_successes",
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
        shutil.rmtree(self._out(folder), ignore_errors=True)
        row = self.correct(folder)
        if self.policy == ACT:
            row[FINE_TUNED] = self.fine_tune(folder)
        shutil.rmtree(self._out(folder))
        return row

    def correct(self, folder: Path) -> dict[str, Any]:
        """Run the experiment. For the first seed, also score each candidate for the gate."""
        result = (experiment := self._experiment(folder)).run()
        row = vars(self) | {name: result[name] for name in REPORTED}
        if self.seed == SEEDS[0] and self.policy != WHOLE:
            spec = self._spec(folder) if self.policy == ACT else None
            row[SIGNALS] = signals.score(experiment, load_task(f"metaworld_{self.task}"), spec)
        return row

    def fine_tune(self, folder: Path) -> dict[str, int]:
        """Return the successes of each checkpoint that is fine-tuned from the finished run."""
        experiment, first = self._experiment(folder), act.trained(self.task, folder)
        return {
            added: experiment.successes_after(
                first, episodes, act.RECIPE, self._out(folder) / added
            )
            for added, episodes in experiment.datasets(self.task).items()
        }

    def _experiment(self, folder: Path) -> "FineTuning":
        from benchmarks.lab_policies.recipe import FineTuning  # This loads torch.

        return FineTuning(self.settings(self._spec(folder)), [], self._out(folder), no_progress)

    def _spec(self, folder: Path) -> str:
        if self.policy == ACT:
            return f"lerobot:{act.trained(self.task, folder)}"
        return f"python:{scripts.__name__}:{self.policy}_{self.task}"

    def _out(self, folder: Path) -> Path:
        return folder / f"{self.policy}-{self.task}-{self.seed}"


def read_rows(path: Path) -> list[dict[str, Any]]:
    return list(map(json.loads, path.read_text().splitlines() if path.exists() else []))


def planned(policies: Sequence[str]) -> list[Run]:
    return [Run(policy, task, seed) for seed, policy, task in product(SEEDS, policies, TASKS)]
