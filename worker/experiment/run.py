"""The paper's protocol: demonstrate, then work and retrain in turn, then evaluate."""

import hashlib
import time
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import asdict, replace
from enum import IntEnum
from importlib.metadata import distributions
from pathlib import Path
from typing import Any

import numpy as np

from robots._lab_control import LabController
from robots.headless import HeadlessRunner
from robots.scripted import ScriptedSupervisor, WatchfulScript
from robots.sight import Sight
from robots.tasks.loading import load_task
from robots.tasks.matching import as_plain, in_parts
from thrifty._track_record import TrackRecord
from thrifty.algorithms import Algorithm
from thrifty.budget import Budget
from thrifty.episode import Episode, Kind, Outcome, Reason
from thrifty.episode_file import dump_episode
from thrifty.errors import ThriftyError
from thrifty.gates import FixedGate, Gate, make_gate
from thrifty.learning.data import online_steps
from thrifty.learning.learner import learn
from thrifty.learning.progress import Progress, no_progress
from thrifty.learning.rounds import follow_round
from thrifty.loop import NoPolicy
from thrifty.networks import Ensemble
from thrifty.policy import Policy
from thrifty.retry import RetryGate, is_retry_due
from worker.experiment import curve, figures
from worker.experiment.alarms import alarm_figures, first_alarm
from worker.experiment.folder import RunFolder
from worker.experiment.settings import Settings

LIBRARIES = ("thriftyweb", "numpy", "torch", "mujoco", "robosuite")


class _Phase(IntEnum):
    """The phases of a run. Each draws its own starts, so evaluation repeats none of training's."""

    DEMONSTRATION = 0
    LEARNING = 1
    ROLLOUT = 2
    ONLINE = 3
    AUTO = 5
    AIDED = 6


class Experiment:
    """One resumable run of an algorithm. With no `demonstrations`, the script makes them."""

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
        self._lab = LabController(settings.policy, self._task) if settings.policy else None
        self._checkpoint = self._lab.checkpoint if self._lab else ""
        self._runner = HeadlessRunner(
            self._task,
            self._config.unaided_steps,
            sight=self._sight,
            keeps_parts=bool(self._sight),
            controller=self._lab,
        )
        digest = hashlib.sha256(b"".join(map(dump_episode, demonstrations))).hexdigest()
        self._record = asdict(settings) | {"demonstrations": digest if demonstrations else "script"}
        self._record["checkpoint"] = self._checkpoint
        self._folder = RunFolder(out, self._record)
        self._state = self._folder.load(self._task.features)
        self._started = time.monotonic() - self._state.wall_s

    def run(self) -> dict[str, Any]:
        """Write result.json and the learning curve, and return both in one object."""
        state = self._state
        policy = self._train(state.policy or self._first_policy())
        if "auto_successes" not in state.figures:
            self._evaluate_alone(policy)
        if "aided_successes" not in state.figures:
            self._evaluate_with_help(policy)
        if self._lab:
            self._lab.close()
        return self._report()

    def _train(self, policy: Policy) -> Policy:
        while (steps := online_steps(self._state.episodes)) < self._plan.online_steps:
            self._progress("Working and retraining", steps / self._plan.online_steps)
            policy = self._practise(policy)
            self._save()
        return policy

    def _practise(self, policy: Policy) -> Policy:
        """Work from one new start, be shown it if that is due, and return the next policy."""
        state, plan, budget = self._state, self._plan, self._budget()
        [seed] = self._seeds(_Phase.ONLINE, 1, state.rounds)
        gate = self._gate(policy, budget, seed, Kind.ONLINE)
        new = [self._work(policy, gate, seed)]
        algorithm, outcome = self._settings.algorithm, new[0].outcome
        is_promising = TrackRecord.of(state.episodes + new).is_retry_promising
        may_retry = plan.retries and gate.expects_help and is_promising
        if may_retry and is_retry_due(algorithm, budget, Kind.ONLINE, outcome, was_retry=False):
            new.append(self._work(policy, RetryGate(lambda: budget, gate), seed))
        state.episodes += new
        state.balance = budget.balance
        unlearnt = online_steps(state.episodes) - policy.online_steps
        if unlearnt >= plan.practice_steps or any(episode.supervised.any() for episode in new):
            return self._learn(no_progress)
        state.rounds += 1
        return policy

    def _first_policy(self) -> Policy:
        given = len(self._demonstrations)
        wanted = given or self._config.demonstrations
        if self._settings.algorithm is Algorithm.BC and self._plan.extra_actions is None:
            wanted += round(wanted * self._task.extra_bc_share)
        seeds = self._seeds(_Phase.DEMONSTRATION, wanted - given)
        made = map(self._demonstration, seeds)
        self._state.episodes += map(self._seen, self._demonstrations)
        self._state.episodes += self._collect("Making scripted demonstrations", made, len(seeds))
        extra = self._extra_demonstrations(self._plan.extra_actions or 0)
        self._state.episodes += extra
        if self._lab:
            self._watch()
        policy, plan = self._learn(self._progress), self._plan
        scored = plan.auto_episodes if plan.scores_first_policy and plan.online_steps else 0
        count = max(scored, plan.risk_episodes)
        trials = self._unaided("Trying the first policy", policy, _Phase.AUTO, count)
        if self._lab:
            tried = [self._seen(trial) for trial in trials[: plan.risk_episodes]]
            firsts = [
                first_alarm(trial, policy, self._gate(policy, self._budget(), 0, Kind.DEPLOYED))
                for trial in tried
            ]
            self._state.figures["alarms"] = alarm_figures(tried, firsts)
        self._save(
            first_successes=sum(trial.success for trial in trials[:scored]) if scored else None,
            extra_actions=sum(map(len, extra)),
            **figures.early_warning(trials[: plan.risk_episodes]),
        )
        return policy

    def _watch(self) -> None:
        """Let a lab's policy work alone a few times, so that the gate learns what is usual."""
        count, unscored = self._config.correction.watched_episodes, NoPolicy(self._task.action_size)
        episodes = self._runner.rollouts(unscored, self._seeds(_Phase.ROLLOUT, count))
        self._state.episodes += self._collect("Watching", map(self._seen, episodes), count)
        if not any(each.success or each.supervised.any() for each in self._state.episodes):
            raise ThriftyError(
                f"The policy failed in all {count} of its first episodes, so it needs"
                " --demonstrations to learn what a success is like."
            )

    def _demonstration(self, seed: int) -> Episode:
        """Return a scripted demonstration, with the flaws of the supervisor who helps later."""
        script = ScriptedSupervisor(self._task, self._settings.flaws, seed + 2)
        policy, gate = NoPolicy(self._task.action_size), FixedGate(Reason.DEMONSTRATION)
        [episode] = self._runner.run(policy, lambda: gate, Kind.DEMONSTRATION, [seed], script)
        return self._seen(episode)

    def _extra_demonstrations(self, actions: int) -> list[Episode]:
        """Return demonstrations of just this many steps in all. The last may be cut short."""
        made: list[Episode] = []
        while (left := actions - sum(map(len, made))) > 0:
            self._progress("Making scripted demonstrations", 1 - left / actions)
            [seed] = self._seeds(_Phase.DEMONSTRATION, 1, len(made) + 1)
            episode = self._demonstration(seed)
            if len(episode) > left:
                episode = replace(episode.only(slice(left)), outcome=Outcome.INTERRUPTED)
            made.append(episode)
        return made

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
            parts=self._task.parts,
            checkpoint=self._checkpoint,
            action_kinds=self._task.action_kinds,
        )
        state.rounds += 1
        return state.policy

    def _gate(self, policy: Policy, budget: Budget, seed: int, kind: Kind) -> Gate:
        """Return an episode's gate, whose noise is seeded apart from the start and the script."""
        algorithm = self._settings.algorithm
        config = TrackRecord.of(self._state.episodes).gate_config(self._config.gate, kind)
        pose = None if self._config.raw_observations else self._task.pose  # It is made by hand.
        return make_gate(algorithm, policy.calibration, lambda: budget, config, pose, seed + 1)

    def _work(self, policy: Policy, gate: Gate, seed: int) -> Episode:
        script = WatchfulScript if self._settings.algorithm is Algorithm.HG else ScriptedSupervisor
        supervisor = script(self._task, self._settings.flaws, seed + 2)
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
        successes = sum(episode.success for episode in episodes)
        if not self._plan.online_steps:  # The first policy is the last.
            self._state.figures["first_successes"] = successes
        self._save(
            auto_successes=successes,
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
        """Yield episodes with help. The networks stay fixed, and the thresholds adapt as before."""
        budget, history = self._budget(), list(self._state.episodes)
        for seed in self._seeds(_Phase.AIDED, count):
            gate = self._gate(policy, budget, seed, Kind.DEPLOYED)
            history.append(self._work(policy, gate, seed))
            yield history[-1]
            if self._config.rounds:
                policy = follow_round(policy, history, self._config.rounds)

    def _report(self) -> dict[str, Any]:
        episodes, settings = self._state.episodes, self._settings
        online = [episode for episode in episodes if episode.kind is Kind.ONLINE]
        shown = [episode for episode in episodes if episode.kind is Kind.DEMONSTRATION]
        counts = figures.totals(online)
        counts["supervisor_actions"] += self._state.figures.get("extra_actions", 0)
        rollout_steps = sum(len(episode) for episode in episodes if episode.kind is Kind.ROLLOUT)
        result = {
            **self._state.figures,
            **counts,
            "robot_steps": counts["robot_actions"] + rollout_steps,
            "online_episodes": len(online),
            "online_successes": sum(episode.success for episode in online),
            "online_per_success": figures.per_success(online),
            "demonstrations": len(shown),
            "demonstration_steps": sum(map(len, shown)),
            "wall_s": self._state.wall_s,
            "supervisor": "scripted",
            "settings": self._record,
            "versions": {
                name: each.version for name in LIBRARIES for each in distributions(name=name)
            },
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
