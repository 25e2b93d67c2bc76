"""The paper's protocol: demonstrate, then work and retrain in turn, then evaluate."""

import hashlib
import time
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import asdict
from enum import IntEnum
from importlib.metadata import version
from pathlib import Path
from typing import Any

import numpy as np

from robots.headless import HeadlessRunner
from robots.scripted import ScriptedSupervisor, WatchfulScript
from robots.sight import Sight
from robots.tasks.loading import load_task
from robots.tasks.matching import as_plain, in_parts
from thrifty.algorithms import Algorithm
from thrifty.budget import Budget
from thrifty.episode import Episode, Kind
from thrifty.episode_file import dump_episode
from thrifty.gates import make_gate
from thrifty.learning.data import online_steps
from thrifty.learning.learner import learn
from thrifty.learning.progress import Progress, no_progress
from thrifty.learning.rounds import follow_round
from thrifty.networks import Ensemble
from thrifty.policy import Policy
from worker.experiment import curve, figures
from worker.experiment.folder import RunFolder
from worker.experiment.settings import Settings

LIBRARIES = ("thriftyweb", "numpy", "torch", "mujoco", "robosuite")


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
        self._plan = settings.config.experiment
        self._demonstrations = demonstrations
        self._progress = progress
        self._task = load_task(settings.task)
        self._sight = Sight(settings.view, self._task.parts) if settings.view else None
        self._runner = HeadlessRunner(
            self._task, self._config.unaided_steps, sight=self._sight, keeps_parts=bool(self._sight)
        )
        digest = hashlib.sha256(b"".join(map(dump_episode, demonstrations))).hexdigest()
        self._record = asdict(settings) | {"demonstrations": digest if demonstrations else "script"}
        self._folder = RunFolder(out, self._record)
        self._state = self._folder.load(self._task.features)
        self._started = time.monotonic() - self._state.wall_s

    def run(self) -> dict[str, Any]:
        """Write result.json and the learning curve, and return both in one object."""
        state = self._state
        policy = state.policy or self._first_policy()
        while (steps := online_steps(state.episodes)) < self._plan.online_steps:
            self._progress("Working and retraining", steps / self._plan.online_steps)
            budget = self._budget()
            [seed] = self._seeds(_Phase.ONLINE, 1, state.rounds)
            state.episodes.append(self._work(policy, budget, seed))
            state.balance = budget.balance
            policy = self._learn(no_progress)
            self._save()
        if "auto_successes" not in state.figures:
            self._evaluate_alone(policy)
        if "aided_successes" not in state.figures:
            self._evaluate_with_help(policy)
        return self._report()

    def _first_policy(self) -> Policy:
        given = len(self._demonstrations)
        wanted = given or self._config.demonstrations
        if self._settings.algorithm is Algorithm.BC:
            wanted += round(wanted * self._task.extra_bc_share)
        seeds = self._seeds(_Phase.DEMONSTRATION, wanted - given)
        made = map(self._seen, self._runner.demonstrations(seeds))
        self._state.episodes += map(self._seen, self._demonstrations)
        self._state.episodes += self._collect("Making scripted demonstrations", made, len(seeds))
        policy = self._learn(self._progress)
        trials = self._unaided("Scoring risk", policy, _Phase.RISK, self._plan.risk_episodes)
        self._save(**figures.early_warning(trials))
        return policy

    def _learn(self, progress: Progress) -> Policy:
        state = self._state

        def collect_rollouts(ensemble: Ensemble, count: int) -> list[Episode]:
            seeds = self._seeds(_Phase.ROLLOUT, count, state.rounds)
            rollouts = list(map(self._seen, self._runner.rollouts(ensemble, seeds)))
            state.episodes += rollouts
            return rollouts

        state.policy = learn(
            list(state.episodes),
            features=self._task.features,
            pose=self._task.pose,
            config=self._config,
            previous=state.policy,
            collect_rollouts=collect_rollouts,
            seed=self._seeds(_Phase.LEARNING, 1, state.rounds)[0],
            progress=progress,
            view=self._settings.view,
        )
        state.rounds += 1
        return state.policy

    def _work(self, policy: Policy, budget: Budget, seed: int) -> Episode:
        algorithm, task = self._settings.algorithm, self._task
        # The start, the gate's noise and the supervisor's slips each get a stream of their own.
        gate = make_gate(
            algorithm, policy.calibration, lambda: budget, self._config.gate, task.pose, seed + 1
        )
        script = WatchfulScript if algorithm is Algorithm.HG else ScriptedSupervisor
        supervisor = script(task, self._settings.flaws, seed + 2)
        [episode] = self._runner.run(policy, lambda: gate, Kind.ONLINE, [seed], supervisor)
        return self._seen(episode)

    def _seen(self, episode: Episode) -> Episode:
        """Return the episode as the learner takes it, which is also how the folder keeps it."""
        if self._sight:
            return self._sight.episode(in_parts(self._task, episode))
        return as_plain(self._task, episode)

    def _evaluate_alone(self, policy: Policy) -> None:
        count = self._plan.auto_episodes
        episodes = self._unaided("Evaluating with no help", policy, _Phase.AUTO, count)
        self._save(
            auto_successes=sum(episode.success for episode in episodes),
            auto_episodes=count,
            auto_per_success=figures.per_success(episodes),
        )

    def _evaluate_with_help(self, policy: Policy) -> None:
        count = self._plan.aided_episodes
        episodes = self._collect("Evaluating with help", self._aided(policy, count), count)
        self._save(
            aided_successes=sum(episode.success for episode in episodes),
            aided_episodes=count,
            aided_totals=figures.totals(episodes),
            aided_per_success=figures.per_success(episodes),
        )

    def _aided(self, policy: Policy, count: int) -> Iterator[Episode]:
        """The networks stay as they are, while the thresholds move as they did in training."""
        budget, history = self._budget(), list(self._state.episodes)
        for seed in self._seeds(_Phase.AIDED, count):
            history.append(self._work(policy, budget, seed))
            yield history[-1]
            if self._config.rounds:
                policy = follow_round(policy, history, self._config.rounds)

    def _report(self) -> dict[str, Any]:
        episodes, settings = self._state.episodes, self._settings
        online = [episode for episode in episodes if episode.kind is Kind.ONLINE]
        shown = [episode for episode in episodes if episode.kind is Kind.DEMONSTRATION]
        result = {
            **self._state.figures,
            **figures.totals(online),
            "online_episodes": len(online),
            "online_successes": sum(episode.success for episode in online),
            "online_per_success": figures.per_success(online),
            "demonstrations": len(shown),
            "demonstration_steps": sum(map(len, shown)),
            "wall_s": self._state.wall_s,
            "supervisor": "scripted",
            "settings": self._record,
            "versions": {name: version(name) for name in LIBRARIES},
        }
        points = figures.learning_curve(online)
        title = f"{settings.algorithm.label} on {settings.task}"
        self._folder.write("curve.csv", curve.as_csv(points))
        self._folder.write("curve.html", curve.as_page(points, title))
        self._folder.write_json("result.json", result)
        return result | {"curve": points}

    def _unaided(self, stage: str, policy: Policy, phase: _Phase, count: int) -> list[Episode]:
        return self._collect(stage, self._runner.rollouts(policy, self._seeds(phase, count)), count)

    def _collect(self, stage: str, episodes: Iterable[Episode], count: int) -> list[Episode]:
        collected: list[Episode] = []
        if count:
            self._progress(stage, 0)
        for episode in episodes:
            collected.append(episode)
            self._progress(stage, len(collected) / count)
        return collected

    def _budget(self) -> Budget:
        budget = Budget(self._settings.alpha, self._plan.budget)
        budget.balance = self._state.balance
        return budget

    def _seeds(self, phase: _Phase, count: int, round_number: int = 0) -> list[int]:
        sequence = np.random.SeedSequence([self._settings.seed, phase, round_number])
        return [int(seed) for seed in sequence.generate_state(count, np.uint64)]

    def _save(self, **new_figures: Any) -> None:
        self._state.figures |= new_figures
        self._state.wall_s = time.monotonic() - self._started
        self._folder.save(self._state)
