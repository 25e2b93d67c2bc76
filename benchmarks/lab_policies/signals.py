"""Scores each candidate for the gate on the same unhelped episodes."""

from dataclasses import replace
from typing import TYPE_CHECKING, Any

import numpy as np

from benchmarks.metaworld.runs import ALPHA
from robots._lab_control import LabController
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

CHUNK_STEPS, PLAYED_STEPS = 10, 5  # ACT's, so each chunk overlaps the last by five steps.
CHUNK_MARGIN = 2.0  # Over what nine in ten successes stay within, as for distance.


def score(recording: "Recording", task: Task, act_spec: str | None) -> dict[str, Any]:
    """Return each candidate's figures. Only an ACT, named by `act_spec`, has chunks to compare."""
    trials, first, last = recording.trials, recording.first, recording.last
    alarms = {
        "gate": [_gate_alarm(trial, first) for trial in trials],
        "distance": [_gate_alarm(trial, first, progress=False) for trial in trials],
        "progress": [_gate_alarm(trial, first, distance=False) for trial in trials],
        "taught_gate": [_gate_alarm(trial, last) for trial in trials],
        "correction": list(map(_first, recording.corrected)),
    }
    alarms["taught_gate_and_correction"] = _either(alarms["taught_gate"], alarms["correction"])
    if act_spec:
        gaps = _act_gaps(task, act_spec, recording)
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


def _first(alarmed: Bools) -> Alarm:
    return (int(alarmed.argmax()), Reason.NOVEL) if alarmed.any() else (len(alarmed), Reason.NONE)


def _either(some: list[Alarm], others: list[Alarm]) -> list[Alarm]:
    return list(map(min, some, others))


def _act_gaps(task: Task, spec: str, recording: "Recording") -> list[Floats]:
    """Ask ACT for whole chunks, of which the episodes recorded only the part that was played."""
    controller = LabController(f"{spec}#steps={CHUNK_STEPS}", task)
    gaps = [chunk_gaps(each, controller, task) for each in recording.trials + recording.successes]
    controller.close()
    return gaps
