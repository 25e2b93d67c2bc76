"""The paper's protocol: demonstrate, then work and retrain in turn, then evaluate."""

import hashlib
import time
from collections.abc import Iterable, Sequence
from dataclasses import asdict, dataclass
from enum import IntEnum
from importlib.metadata import version
from pathlib import Path
from typing import Any

import numpy as np

from robots.headless import HeadlessRunner
from robots.tasks import get_task
from thrifty.budget import Budget, BudgetMode
from thrifty.config import Config
from thrifty.episode import Episode, Kind
from thrifty.episode_file import dump_episode
from thrifty.gates import ThriftyGate
from thrifty.learning.learner import learn
from thrifty.learning.progress import Progress, no_progress
from thrifty.metrics import Tally, auroc
from thrifty.networks import Ensemble
from thrifty.policy import Policy
from worker.experiment.folder import RunFolder

EARLY_STEPS = 40  # Risk is scored on these alone, so that it is rewarded for warning in time.
LIBRARIES = ("thriftyweb", "numpy", "torch", "mujoco", "robosuite")


@dataclass(frozen=True, kw_only=True)
class Settings:
    task: str
    algorithm: str
    preset: str
    seed: int
    alpha: float
    budget: BudgetMode
    config: Config


class _Phase(IntEnum):
    """Each draws its own starts, so no evaluation meets one that training saw."""

    DEMONSTRATION = 0
    LEARNING = 1
    ROLLOUT = 2
    ONLINE = 3
    RISK = 4
    AUTO = 5
    AIDED = 6


class Experiment:
    """With no `demonstrations`, the script makes them."""

    def __init__(
        self, settings: Settings, demonstrations: Sequence[Episode], out: Path, progress: Progress
    ) -> None:
        self._settings = settings
        self._config = settings.config
        self._demonstrations = demonstrations
        self._progress = progress
        self._task = get_task(settings.task)
        self._runner = HeadlessRunner(self._task, self._config.unaided_steps)
        digest = hashlib.sha256(b"".join(map(dump_episode, demonstrations))).hexdigest()
        self._record = asdict(settings) | {"demonstrations": digest if demonstrations else "script"}
        self._folder = RunFolder(out, self._record)
        self._state = self._folder.load(self._task.features)
        self._started = time.monotonic() - self._state.wall_s

    def run(self) -> dict[str, Any]:
        """Write result.json, and return what it holds."""
        state, plan = self._state, self._config.experiment
        policy = state.policy or self._first_policy()
        while (steps := sum(map(len, self._online()))) < plan.online_steps:
            self._progress("Working and retraining", steps / plan.online_steps)
            budget = self._budget(state.balance)
            [seed] = self._seeds(_Phase.ONLINE, 1, state.rounds)
            state.episodes.append(self._work(policy, budget, seed))
            state.balance = budget.balance
            policy = self._learn(no_progress)
            self._save()
        result = self._evaluate(policy) | self._training_figures()
        result |= {
            "risk_auroc": state.risk_auroc,
            "wall_s": time.monotonic() - self._started,
            "supervisor": "scripted",
            "settings": self._record,
            "versions": {name: version(name) for name in LIBRARIES},
        }
        self._folder.write_json("result.json", result)
        return result

    def _first_policy(self) -> Policy:
        seeds = self._seeds(_Phase.DEMONSTRATION, self._config.demonstrations)
        self._state.episodes += self._demonstrations or self._collect(
            "Making scripted demonstrations", self._runner.demonstrations(seeds), len(seeds)
        )
        policy = self._learn(self._progress)
        trials = self._unaided(policy, _Phase.RISK, self._config.experiment.risk_episodes)
        risks = np.array([trial.scores[:EARLY_STEPS, 1].mean() for trial in trials])
        failed = np.array([not trial.success for trial in trials])
        self._state.risk_auroc = auroc(risks[failed], risks[~failed])
        self._save()
        return policy

    def _learn(self, progress: Progress) -> Policy:
        state = self._state

        def collect_rollouts(ensemble: Ensemble, count: int) -> list[Episode]:
            seeds = self._seeds(_Phase.ROLLOUT, count, state.rounds)
            rollouts = list(self._runner.rollouts(ensemble, seeds))
            state.episodes += rollouts
            return rollouts

        state.policy = learn(
            list(state.episodes),
            features=self._task.features,
            config=self._config,
            previous=state.policy,
            collect_rollouts=collect_rollouts,
            seed=self._seeds(_Phase.LEARNING, 1, state.rounds)[0],
            progress=progress,
        )
        state.rounds += 1
        return state.policy

    def _work(self, policy: Policy, budget: Budget, seed: int) -> Episode:
        gate = ThriftyGate(policy.calibration, lambda: budget, self._config.gate)
        [episode] = self._runner.run(policy, lambda: gate, Kind.ONLINE, [seed])
        return episode

    def _evaluate(self, policy: Policy) -> dict[str, Any]:
        plan = self._config.experiment
        auto = self._unaided(policy, _Phase.AUTO, plan.auto_episodes)
        budget = self._budget(self._state.balance)
        seeds = self._seeds(_Phase.AIDED, plan.aided_episodes)
        episodes = (self._work(policy, budget, seed) for seed in seeds)
        aided = self._collect("Evaluating with help", episodes, len(seeds))
        return {
            "auto_successes": sum(episode.success for episode in auto),
            "auto_episodes": len(auto),
            "aided_successes": sum(episode.success for episode in aided),
            "aided_episodes": len(aided),
        }

    def _training_figures(self) -> dict[str, Any]:
        tally = Tally.total(map(Tally.of, self._online()))
        return {
            "interventions": tally.interventions,
            "supervisor_actions": tally.supervisor_steps,
            "robot_actions": tally.robot_steps,
            "request_rate": tally.request_rate,
            "novel_requests": tally.novel_requests,
            "risky_requests": tally.risky_requests,
            "online_episodes": tally.episodes,
            "online_successes": tally.successes,
        }

    def _unaided(self, policy: Policy, phase: _Phase, count: int) -> list[Episode]:
        episodes = self._runner.rollouts(policy, self._seeds(phase, count))
        return self._collect("Evaluating with no help", episodes, count)

    def _collect(self, stage: str, episodes: Iterable[Episode], count: int) -> list[Episode]:
        collected: list[Episode] = []
        self._progress(stage, 0)
        for episode in episodes:
            collected.append(episode)
            self._progress(stage, len(collected) / count)
        return collected

    def _online(self) -> list[Episode]:
        return [episode for episode in self._state.episodes if episode.kind is Kind.ONLINE]

    def _budget(self, balance: float) -> Budget:
        budget = Budget(self._settings.alpha, self._settings.budget)
        budget.balance = balance
        return budget

    def _seeds(self, phase: _Phase, count: int, round_number: int = 0) -> list[int]:
        sequence = np.random.SeedSequence([self._settings.seed, phase, round_number])
        return [int(seed) for seed in sequence.generate_state(count, np.uint64)]

    def _save(self) -> None:
        self._state.wall_s = time.monotonic() - self._started
        self._folder.save(self._state)
