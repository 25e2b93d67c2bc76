"""Scores each candidate for the gate on the same unhelped episodes. ACT's need LeRobot."""

import argparse
from dataclasses import replace
from itertools import product
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from benchmarks.lab_policies import act, scripts
from benchmarks.lab_policies.runs import ACT, BLIND, TASKS, Run, read_rows
from benchmarks.lab_policies.runs import PATH as MAIN_PATH
from benchmarks.metaworld.plan import SEEDS
from benchmarks.metaworld.records import add_record
from benchmarks.metaworld.runs import ALPHA
from robots._lab_control import LabController
from robots._triton import load_triton_first
from robots.tasks.loading import load_task
from robots.tasks.spec import Task
from thrifty.acting import Percept
from thrifty.arrays import Bools, Floats
from thrifty.budget import Budget, BudgetMode
from thrifty.config import GateConfig
from thrifty.episode import Episode, Reason
from thrifty.gates import ThriftyGate
from thrifty.parts import split_rows
from thrifty.policy import Policy
from worker.experiment.alarms import Alarm, alarm_figures, first_alarm

if TYPE_CHECKING:
    from benchmarks.lab_policies.recording import Recording

PATH = MAIN_PATH.with_name("lab-policies-signals.jsonl")
PLANNED = [Run(policy, task, SEEDS[0]) for policy, task in product((BLIND, ACT), TASKS)]
CHUNK_STEPS, PLAYED_STEPS = 10, 5  # ACT's, so each chunk overlaps the last by five steps.
CHUNK_MARGIN = 2.0  # Over what nine in ten successes stay within, as for distance.


def score(recording: "Recording", gaps: "list[Floats] | None") -> dict[str, Any]:
    """`gaps` are `chunk_gaps` of the trials and then of the successes, if the policy has chunks."""
    trials, first, last = recording.trials, recording.first, recording.last
    alarms = {
        "gate": [_gate_alarm(trial, first) for trial in trials],
        "distance": [_gate_alarm(trial, first, progress=False) for trial in trials],
        "progress": [_gate_alarm(trial, first, distance=False) for trial in trials],
        "taught_gate": [_gate_alarm(trial, last) for trial in trials],
        "correction": [_first(_corrected_steps(trial, last)) for trial in trials],
    }
    alarms["taught_gate_and_correction"] = _either(alarms["taught_gate"], alarms["correction"])
    if gaps:
        limit = CHUNK_MARGIN * np.quantile([each.max() for each in gaps[len(trials) :]], 0.9)
        alarms["chunks"] = [_first(each > limit) for each in gaps[: len(trials)]]
        alarms["gate_and_chunks"] = _either(alarms["gate"], alarms["chunks"])
    return {name: alarm_figures(trials, firsts) for name, firsts in alarms.items()}


def chunk_gaps(episode: Episode, controller: LabController, task: Task) -> Floats:
    """Return the mean squared difference (T,) of each new chunk from the rest of the last one.

    This is the score TIDE of Rewind-IL (arXiv 2604.16683). It is 0 where no chunk begins.
    """
    percepts = (
        Percept(raw=row, readings=split_rows(task.parts, row), observation=row)
        for row in episode.observations[::PLAYED_STEPS]
    )
    chunks = np.array([controller(percept) for percept in percepts]).clip(-1, 1)
    differences = chunks[1:, :-PLAYED_STEPS] - chunks[:-1, PLAYED_STEPS:]
    gaps = np.zeros(len(episode))
    gaps[PLAYED_STEPS::PLAYED_STEPS] = np.square(differences).mean(axis=(1, 2))
    return gaps


def _gate_alarm(
    trial: Episode, policy: Policy, *, distance: bool = True, progress: bool = True
) -> Alarm:
    budget = Budget(ALPHA, BudgetMode.CEILING)
    config = GateConfig() if progress else replace(GateConfig(), stuck_steps=0)
    gate = ThriftyGate(policy.calibration, lambda: budget, config, risk=distance)
    return first_alarm(trial, policy, gate)


def _corrected_steps(trial: Episode, policy: Policy) -> Bools:
    """Return the steps (T,) on which the correction would have replaced the policy's action."""
    if not (correction := policy.correction):
        return np.zeros(len(trial), bool)
    states = policy.ensemble.encoder(trial.observations)
    own, _ = policy.ensemble.act(states)
    return np.array(list(map(correction.is_due, states[:, None], trial.actions, own)))


def _first(alarmed: Bools) -> Alarm:
    return (int(alarmed.argmax()), Reason.NOVEL) if alarmed.any() else (len(alarmed), Reason.NONE)


def _either(some: list[Alarm], others: list[Alarm]) -> list[Alarm]:
    return list(map(min, some, others))


def act_gaps(run: Run, spec: str, recording: "Recording") -> list[Floats]:
    """Ask ACT for whole chunks, of which the episodes recorded only the part that was played."""
    task = load_task(f"metaworld_{run.task}")
    controller = LabController(f"{spec}#steps={CHUNK_STEPS}", task)
    gaps = [chunk_gaps(each, controller, task) for each in recording.trials + recording.successes]
    controller.close()
    return gaps


def main() -> None:
    from benchmarks.lab_policies.recording import record  # Loads torch.

    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--records", type=Path, default=PATH, help="default: the manual's")
    parser.add_argument("--runs", type=Path, default=Path("runs/policies"), help="for checkpoints")
    options = parser.parse_args()
    load_triton_first("lerobot:")
    (folder := options.runs.resolve()).mkdir(parents=True, exist_ok=True)
    done = {Run(row["policy"], row["task"], row["seed"]) for row in read_rows(options.records)}
    for run in (run for run in PLANNED if run not in done):
        script = f"python:{scripts.__name__}:{run.policy}_{run.task}"
        spec = f"lerobot:{act.trained(run.task, folder)}" if run.policy == ACT else script
        recording = record(run, spec)
        gaps = act_gaps(run, spec, recording) if run.policy == ACT else None
        add_record(options.records, vars(run) | score(recording, gaps))
        print(f"{run}: done", flush=True)


if __name__ == "__main__":
    main()
