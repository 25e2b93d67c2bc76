"""Turns a dataset into a task's episodes, one at a time."""

from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from robots.datasets import extras, fitting
from robots.datasets.extras import Curated
from robots.datasets.opening import open_sources
from robots.datasets.source import (
    DEMONSTRATION,
    INTERVENTION,
    MAX_EPISODE_STEPS,
    MAX_EPISODES,
    MAX_FILE_BYTES,
    MAX_STEPS,
    Recording,
    Source,
    Wanted,
    blaming,
)
from robots.tasks import names
from robots.tasks.description import Description, setting_differences
from robots.tasks.spec import Task
from thrifty.arrays import Floats
from thrifty.episode import Actor, Episode, Kind, Outcome, Reason
from thrifty.errors import BadDataError


class Dataset:
    """Opening it reads every action once, so that most faults are found before any work."""

    def __init__(self, sources: list[tuple[str, Source]]) -> None:
        self._sources = sources
        self.first = sources[0][1]
        self.count = self.steps = self._longest = 0
        self.empty: list[str] = []
        self.unused: set[str] = set()  # Observations that the task does not take.
        self.clipped_steps = 0  # Whose actions were moved to the task's bounds.
        self._extremes: Floats | None = None
        self._rewarded: set[Source] = set()
        for file, source in sources:
            with blaming(file):
                for label, recording in source.recordings(Wanted()):
                    with blaming(label):
                        self._survey(source, label, recording)
        if not self.count:
            raise BadDataError("it has no episode with any steps.")

    def _survey(self, source: Source, label: str, recording: Recording) -> None:
        if not (steps := len(actions := recording.actions)):
            self.empty.append(label)
            return
        self.count, self.steps = self.count + 1, self.steps + steps
        self._longest = max(self._longest, steps)
        if steps > MAX_EPISODE_STEPS:
            raise BadDataError(f"it has {steps:,} steps, over the limit of {MAX_EPISODE_STEPS:,}.")
        if self.steps > MAX_STEPS or self.count > MAX_EPISODES:
            raise BadDataError(f"it passes the limit of {MAX_STEPS:,} steps in one import.")
        _refuse_not_finite(actions, "action")
        if self._extremes is not None:
            if actions.shape[1] != (size := self._extremes.shape[1]):
                raise BadDataError(f"its actions have {actions.shape[1]} numbers, not {size}.")
            actions = np.vstack([actions, self._extremes])
        self._extremes = np.array([actions.min(axis=0), actions.max(axis=0)])
        if recording.is_rewarded:
            self._rewarded.add(source)

    def described(self, name: str, observations: Sequence[str]) -> Description:
        assert self._extremes is not None
        return fitting.describe_dataset(
            name, self.first, observations, self._extremes, self._longest
        )

    def episodes(self, task: Task, overshoot: float = 0) -> Iterator[Curated]:
        """An action may pass the task's bounds by `overshoot`, as a share of their width."""
        if self.steps * task.observation_size * (1 if task.sees_images else 8) > MAX_FILE_BYTES:
            raise BadDataError(f"stored, it would be over the limit of {MAX_FILE_BYTES >> 30} GB.")
        plans = []
        for file, source in self._sources:
            with blaming(file):
                plans.append(self._plan(task, source))
        for (file, source), wanted in zip(self._sources, plans, strict=True):
            with blaming(file):
                for label, recording in source.recordings(wanted):
                    if len(recording.actions):
                        with blaming(label):
                            native = source.actions_for(task, recording.actions)
                            actions = self._unit_actions(task, native, overshoot)
                            curated = _fitted(task, actions, recording, source in self._rewarded)
                        yield curated

    def _unit_actions(self, task: Task, native: Floats, overshoot: float) -> Floats:
        if (shape := native.shape[1:]) != (task.action_size,):
            raise BadDataError(
                f"its actions have shape {shape}, but {task.name} has {(task.action_size,)}."
            )
        # robosuite's controllers clip what they are given, so its keyboard records up to 3.75.
        if not task.name.startswith(names.ROBOSUITE):
            if (outside := fitting.far_outside(native, task.actions, overshoot).any(axis=1)).any():
                raise BadDataError(
                    f"step {outside.argmax()} has an action outside {task.name}'s range,"
                    f" {task.actions}."
                )
            self.clipped_steps += int(
                fitting.far_outside(native, task.actions, 0).any(axis=1).sum()
            )
        return np.clip(task.actions.to_unit(native), -1, 1)

    def _plan(self, task: Task, source: Source) -> Wanted:
        fitting.check_origin(source, task.name)
        settings = fitting.settings_of(source, task.name)
        if settings and (differences := setting_differences(task.settings, settings)):
            raise BadDataError(
                f"its actions mean something else than those of {task.name}: {differences}."
                " Import it as dataset:NAME, or into another data folder."
            )
        if not source.shapes and len(self._sources) > 1:
            return Wanted()  # It has no episode with any steps.
        wanted = fitting.wanted_for(task, source)
        if not source.own_task:
            kept = {*wanted.columns, wanted.image}
            self.unused |= set(source.images if wanted.simulator else source.shapes) - kept
        return wanted


@contextmanager
def open_dataset(path: Path, name: str = "", scratch: Path | None = None) -> Iterator[Dataset]:
    """Any `BadDataError` within names the file, as `name` if that is given."""
    try:
        with open_sources(path, scratch) as sources:
            yield Dataset(sources)
    except BadDataError as error:
        raise BadDataError(f"Cannot import {name or path}: {error}") from error


def read_demonstrations(path: Path, task: Task) -> list[Episode]:
    """Return every episode in the file, or raise `BadDataError` with the cause."""
    with open_dataset(path) as dataset:
        return [curated.episode for curated in dataset.episodes(task)]


def _fitted(task: Task, actions: Floats, recording: Recording, has_rewards: bool) -> Curated:
    steps = len(actions)
    states = scene = None
    if task.rebuild and recording.simulator_states is not None:
        seen, states, scene = task.rebuild(
            _checked(recording.simulator_states, steps, "state"), recording.model
        )
    else:
        columns = [_checked(column, steps, "observation") for column in recording.columns]
        seen = np.hstack([c[: min(map(len, columns))] for c in columns]) if columns else actions
        if recording.images is not None:
            seen, states = _checked(recording.images, steps, "image"), seen if columns else None
    episode = replace(
        Episode.from_demonstration(seen[:steps], actions),
        final_observation=seen[steps] if len(seen) > steps else None,
        states=None if states is None else states[:steps],
        scene=scene,
    )
    if recording.extras and (restored := extras.restore(episode, recording.extras)):
        return restored
    success = recording.success
    if success is None and has_rewards:
        success = recording.is_rewarded
    return Curated(_attributed(episode, recording.modes, success))


def _attributed(episode: Episode, modes: Any, success: bool | None) -> Episode:
    """With nothing to say otherwise, it is a person's successful demonstration."""
    if modes is None or (modes == DEMONSTRATION).all():
        return replace(episode, outcome=Outcome.FAILURE if success is False else Outcome.SUCCESS)
    driven = np.isin(_checked(modes, len(episode), "mode"), (DEMONSTRATION, INTERVENTION))
    driven = driven[: len(episode)]
    takes_over = np.diff(driven.astype(int), prepend=0) == 1
    return replace(
        episode,
        kind=Kind.ONLINE,
        outcome={True: Outcome.SUCCESS, False: Outcome.FAILURE, None: Outcome.UNMARKED}[success],
        actors=np.where(driven, Actor.PERSON, Actor.ROBOT).astype(np.int8),
        reasons=np.where(takes_over, Reason.TAKEOVER, Reason.NONE).astype(np.int8),
    )


def _checked(values: Any, steps: int, what: str) -> Any:
    if len(values) not in (steps, steps + 1):
        raise BadDataError(f"it has {len(values)} {what}s but {steps} actions.")
    if values.dtype.kind == "f":
        _refuse_not_finite(values, what)
    return values


def _refuse_not_finite(rows: Floats, what: str) -> None:
    if (bad := ~np.isfinite(rows).all(axis=1)).any():
        raise BadDataError(f"step {bad.argmax()} has NaN or infinity in its {what}.")
