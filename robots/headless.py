"""Runs simulated episodes without a server or a viewer, one on each core."""

import os
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace
from queue import SimpleQueue
from typing import Any

import gymnasium
import numpy as np
from gymnasium.wrappers import TimeLimit

from robots.scripted import ScriptedSupervisor
from robots.sight import Sight
from robots.tasks.matching import in_parts
from robots.tasks.spec import Task
from thrifty.acting import Controller, PolicyError
from thrifty.arrays import Floats
from thrifty.episode import Episode, Kind, Reason, Step
from thrifty.gates import FixedGate, Gate
from thrifty.loop import Assessor, NoPolicy, run_episode
from thrifty.pilot import LabPilot
from thrifty.policy import Policy
from thrifty.recording import Recorder
from thrifty.supervisor import Supervisor

MAX_THREADS = 4  # Each has a simulator of its own in memory.


class HeadlessRunner:
    """Runs a task's episodes on several threads, each with its own simulator.

    Threads are enough, because the simulator releases the GIL while it steps. `sight` turns
    observations into the policies' inputs. Episodes store the task's plain observation, or every
    part if `keeps_parts` is set. If a lab's `controller` is given, it acts, and the policies passed
    to the methods only score and correct it.
    """

    def __init__(
        self,
        task: Task,
        unaided_steps: int | None = None,
        *,
        sight: Sight | None = None,
        keeps_parts: bool = False,
        threads: int = MAX_THREADS,
        controller: Controller | None = None,
    ) -> None:
        self._sight = sight
        self._keeps_parts = keeps_parts
        self._unaided_steps = unaided_steps
        self._task = task
        self._threads = 1 if controller else min(os.cpu_count() or 1, threads)
        self._controller = controller
        self._idle_envs: SimpleQueue[gymnasium.Env[Any, Floats]] = SimpleQueue()

    def demonstrations(self, seeds: Sequence[int]) -> Iterator[Episode]:
        """Yield an episode for each seed, driven from the start by the task's script."""
        policy = NoPolicy(self._task.action_size)
        return self.run(policy, lambda: FixedGate(Reason.DEMONSTRATION), Kind.DEMONSTRATION, seeds)

    def rollouts(self, policy: Assessor, seeds: Sequence[int]) -> Iterator[Episode]:
        """Yield an episode for each seed, in which the policy works with no help."""
        return self.run(policy, lambda: FixedGate(Reason.NONE), Kind.ROLLOUT, seeds)

    def run(
        self,
        policy: Assessor,
        make_gate: Callable[[], Gate],
        kind: Kind,
        seeds: Sequence[int],
        supervisor: Supervisor | None = None,
    ) -> Iterator[Episode]:
        """Yield an episode for each seed, in order. A `supervisor` can serve only one seed."""
        while self._idle_envs.qsize() < min(self._threads, len(seeds)):
            self._idle_envs.put(self._task.simulator())
        limit = self._unaided_steps if kind is Kind.ROLLOUT else None
        see = self._sight.see if self._sight and not isinstance(policy, NoPolicy) else None
        controller = None if kind is Kind.DEMONSTRATION else self._controller
        read_parts = self._task.read_parts if see or self._keeps_parts or controller else None
        scorer = policy if isinstance(policy, Policy) else None

        def run_one(seed: int) -> Episode:
            env = self._idle_envs.get()
            helper = supervisor or ScriptedSupervisor(self._task)
            steps: list[Step] = []
            recorder = Recorder(self._task.parts) if self._keeps_parts else None

            def record(step: Step) -> None:
                if recorder is not None:
                    recorder.record(step)
                else:
                    steps.append(replace(step, readings=None, next_readings=None))

            pilot = LabPilot(controller, self._task.action_size, scorer) if controller else None
            try:
                limited = TimeLimit(env, limit) if limit else env
                outcome = run_episode(
                    limited,
                    pilot or policy,
                    make_gate(),
                    helper,
                    record,
                    seed,
                    None,
                    read_parts,
                    see,
                )
            finally:
                self._idle_envs.put(env)
            if pilot and not (steps or recorder):
                raise PolicyError(pilot.fault)
            if recorder is None:
                return Episode.from_steps(steps, kind, outcome)
            episode = in_parts(self._task, recorder.episode(kind, outcome))
            # Drop states that only repeat the observations, since they are not a simulator's.
            repeats = episode.states is not None and np.array_equal(
                episode.states, episode.observations
            )
            return replace(episode, states=None) if repeats else episode

        with ThreadPoolExecutor(self._threads) as pool:
            yield from pool.map(run_one, seeds)
