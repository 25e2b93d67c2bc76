"""Turns a dataset into a task's episodes, one at a time."""

from collections import Counter, defaultdict
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import replace
from pathlib import Path
from typing import NamedTuple

import numpy as np

from robots.datasets import extras, fitting, naming
from robots.datasets._arrays import cameras, clock
from robots.datasets._arrays.mapping import ArrayMapping, Numbers
from robots.datasets._arrays.survey import check_totals
from robots.datasets._released import as_array_source
from robots.datasets.choices import Choices, Listed, UnclearError
from robots.datasets.extras import Curated
from robots.datasets.opening import open_sources
from robots.datasets.source import (
    MAX_EPISODE_STEPS,
    MAX_FILE_BYTES,
    Entry,
    Extras,
    Source,
    blaming,
    prefixed,
    whole,
)
from robots.tasks import matching, names
from robots.tasks.description import Description, setting_differences
from robots.tasks.spec import Task
from thrifty.arrays import Floats
from thrifty.episode import Episode, Kind, Outcome
from thrifty.errors import BadDataError
from thrifty.parts import Part, number_parts, picture_parts
from thrifty.video import Video


class _Plan(NamedTuple):
    numbers: list[Numbers]
    resampled_from_hz: float | None
    is_rebuilt: bool = False


class Dataset:
    """An opened dataset, whose episodes can be read for a task.

    Opening it reads every number once, so that most faults are found before any work is done. Once
    the episodes have been read, `remarks` and `arrays` report how it was interpreted.
    """

    def __init__(
        self,
        sources: list[tuple[str, Source]],
        choices: Choices | None = None,
        scratch: Path | None = None,
        remarks: Sequence[str] = (),
    ) -> None:
        self.choices, self._scratch, self._remarks = choices or Choices(), scratch, list(remarks)
        self.empty: list[str] = []
        self.unused: set[str] = set()  # Observations that the task does not take.
        self.clipped_steps = 0  # How many steps had their actions clipped to the task's bounds.
        self.cameras: dict[str, Part] = {}  # The cameras of the episodes that have been read.
        self._mappings: list[tuple[str, ArrayMapping]] = []
        self._plans: dict[ArrayMapping, _Plan] = {}
        self._faults: dict[tuple[str, str], list[str]] = defaultdict(list)
        self._outcomes = Counter[Outcome]()
        self._teaching = self._stored_bytes = self.count = self.steps = 0
        passed_over, unclear = [], None
        unread: list[str] = []
        for file, source in sources:
            try:
                with blaming(file):
                    mapping = ArrayMapping(as_array_source(source), self.choices)
            except UnclearError as error:
                unclear = unclear or error
                passed_over.append(file or "the files that hold one episode each")
                continue
            self.empty += [_within(file, label) for label in mapping.survey.empty]
            passed_over += [_within(file, label) for label in mapping.survey.actionless]
            if mapping.survey.count:
                self._mappings.append((file, mapping))
                self.count += mapping.survey.count
                self.steps += mapping.survey.steps
                check_totals(self.count, self.steps)
            else:
                unread += mapping.source.warnings
        if not self._mappings:
            raise unclear or BadDataError(" ".join(["it has no episode with any steps.", *unread]))
        if passed_over:
            self._remarks.append(f"Left out, for lack of actions: {naming.some_of(passed_over)}.")
        self.first: Source = self._mappings[0][1].source

    @property
    def rate_hz(self) -> float | None:
        return next(filter(None, (mapping.rate_hz for _, mapping in self._mappings)), None)

    @property
    def teaches(self) -> bool:
        """Whether any episode read so far is something other than a failed demonstration."""
        return bool(self._teaching)

    def described(self, name: str, observations: Sequence[str]) -> Description:
        """Describe a new `dataset:` task that fits this dataset."""
        mappings, first = [mapping for _, mapping in self._mappings], self._mappings[0][1]
        extremes = []
        for file, mapping in self._mappings:
            with blaming(file):
                size, wanted = (each.survey.extremes.shape[1] for each in (mapping, first))
                if size != wanted:
                    raise BadDataError(f"its actions have {size} numbers, not {wanted}.")
                with _as_rest_of_sentence():
                    order = matching.action_order(first.action_names, mapping.action_names, size)
            extremes.append(mapping.survey.extremes[:, order])
        both = np.array([np.min(extremes, axis=(0, 1)), np.max(extremes, axis=(0, 1))])
        longest = max(mapping.survey.longest for mapping in mappings)
        return fitting.describe_mapped(name, mappings, observations, both, longest)

    def parts_named(self, chosen: Sequence[str], parts: Sequence[Part]) -> list[str]:
        """Return the names that a user means, among these parts and the dataset's cameras."""
        first = self._mappings[0][1]
        return fitting.parts_named(chosen, [*dict.fromkeys([*parts, *first.camera_parts()])], first)

    def repeated_actions(self) -> list[str]:
        """Return the parts that only repeat an action, as Isaac Lab's `obs/actions` does."""
        numbers = self._mappings[0][1].numbers
        return [each.part.name for each in numbers if naming.is_action(each.path)]

    def episodes(self, task: Task, overshoot: float = 0) -> Iterator[Curated]:
        """Yield each episode with only the task's plain observation, if that is a picture.

        Such an episode has no parts and no other camera. `whole_episodes` keeps them all.
        """
        for curated in self.whole_episodes(task, overshoot):
            plain = matching.as_plain(task, curated.episode) if task.sees_images else None
            yield curated._replace(episode=plain or curated.episode)

    def whole_episodes(self, task: Task, overshoot: float = 0) -> Iterator[Curated]:
        """Yield each episode with all of its parts, and its numbers in the task's order.

        An action may pass the task's bounds by `overshoot`, as a share of their width.
        """
        self._faults.clear()
        self._outcomes.clear()
        self._teaching = self._stored_bytes = self.clipped_steps = 0
        for file, mapping in self._mappings:
            with blaming(file):
                self._plans[mapping] = self._plan(task, mapping)
        for file, mapping in self._mappings:
            with blaming(file):
                for entry, outcome in zip(mapping.entries(), mapping.outcomes, strict=True):
                    with blaming(entry.label):
                        curated = self._curated(task, mapping, entry, outcome, overshoot)
                        self._take_note(_within(file, entry.label), curated.episode)
                    yield curated

    def _plan(self, task: Task, mapping: ArrayMapping) -> _Plan:
        source = mapping.source
        fitting.check_origin(source, task.name)
        settings = fitting.settings_of(source, task.name)
        if settings and (differences := setting_differences(task.settings, settings)):
            raise BadDataError(
                f"its actions mean something else than those of {task.name}: {differences}."
                " Import it as dataset:NAME, or into another data folder."
            )
        is_rebuilt = fitting.is_rebuilt(task, source)
        numbers = [] if is_rebuilt else fitting.numbers_for(task, mapping)
        if numbers:
            taken = {each.path for each in numbers}
            self.unused |= {each.part.name for each in mapping.numbers if each.path not in taken}
        return _Plan(numbers, self._other_rate(task, mapping), is_rebuilt)

    def _other_rate(self, task: Task, mapping: ArrayMapping) -> float | None:
        """Return the file's rate if its episodes are to be resampled."""
        theirs, ours = mapping.rate_hz, self.rate_hz if task.rate_is_guessed else task.rate_hz
        if not theirs or not ours or clock.is_same_rate(theirs, ours, mapping.is_rate_measured):
            return None
        both = f"it was recorded at {theirs:g} Hz, but {task.name} runs at {ours:g} Hz."
        if "change" in task.action_kinds:
            raise BadDataError(
                f"{both} Its actions are changes, which mean something else at another rate."
                " Import it under a new name, or if its rate is wrong, add --rate HZ."
            )
        if not self.choices.resample:
            raise BadDataError(f"{both} Add --resample, or if its rate is wrong, --rate HZ.")
        if clock.resampled_steps(mapping.survey.longest, theirs, ours) > MAX_EPISODE_STEPS:
            raise BadDataError(f"{both} Resampled, it would pass {MAX_EPISODE_STEPS:,} steps.")
        check_totals(self.count, clock.resampled_steps(self.steps, theirs, ours))
        return theirs

    def _curated(
        self, task: Task, mapping: ArrayMapping, entry: Entry, outcome: Outcome, overshoot: float
    ) -> Curated:
        plan = self._plans[mapping]
        episode = mapping.episode(entry, outcome, plan.numbers, self._scratch)
        assert episode.native_actions is not None
        native = mapping.source.actions_for(task, episode.native_actions)
        if (shape := native.shape[1:]) != (task.action_size,):
            raise BadDataError(
                f"its actions have shape {shape}, but {task.name} has {(task.action_size,)}."
            )
        episode = replace(episode, actions=np.zeros(native.shape), native_actions=native)
        if plan.is_rebuilt:
            episode = _rebuilt(task, entry, episode)
        if mapping.source.origin == task.name and set(episode.action_names) != {*task.action_names}:
            episode = replace(episode, action_names=())  # Release 0.1.0 wrote the axes' labels.
        with _as_rest_of_sentence():
            ordered = matching.in_task_order(task, episode)
        own = mapping.source.own_task
        # Our export has a file's own values, even those that were clipped to these very bounds.
        is_checked = bool(own and own.description.action_range == task.actions)
        actions = self._unit_actions(
            task, np.asarray(ordered.native_actions, float), overshoot, is_checked
        )
        curated = Curated(replace(ordered, actions=actions))
        if held := entry.extras():
            curated = _restored(task, episode, held, actions) or curated
        if self.choices.outcome:
            curated = curated._replace(episode=replace(curated.episode, outcome=outcome))
        if plan.resampled_from_hz:
            rate_hz = self.rate_hz if task.rate_is_guessed and self.rate_hz else task.rate_hz
            episode = clock.resampled(curated.episode, plan.resampled_from_hz, rate_hz)
            if episode.interventions != curated.episode.interventions:  # Their numbers have moved.
                curated = Curated(episode, curated.is_excluded or bool(curated[2]))
            curated = curated._replace(episode=episode)
        return curated

    def _unit_actions(
        self, task: Task, native: Floats, overshoot: float, is_checked: bool
    ) -> Floats:
        # robosuite's controllers clip what they are given, so its keyboard records up to 3.75.
        if not (is_checked or task.name.startswith(names.ROBOSUITE)):
            if (outside := fitting.far_outside(native, task.actions, overshoot).any(axis=1)).any():
                raise BadDataError(
                    f"step {outside.argmax()} has an action outside {task.name}'s range,"
                    f" {task.actions}."
                )
            self.clipped_steps += int(
                fitting.far_outside(native, task.actions, 0).any(axis=1).sum()
            )
        return np.clip(task.actions.to_unit(native), -1, 1)

    def _take_note(self, label: str, episode: Episode) -> None:
        kept = [
            *episode.videos.values(),
            *(episode.origin.arrays.values() if episode.origin else ()),
        ]
        sizes = (len(each.data) if isinstance(each, Video) else each.nbytes for each in kept)
        self._stored_bytes += sum(sizes) + episode.observations.nbytes
        if self._stored_bytes > MAX_FILE_BYTES:
            raise BadDataError(f"stored, it would be over the limit of {MAX_FILE_BYTES >> 30} GB.")
        self._outcomes[episode.outcome] += 1
        self._teaching += (episode.kind, episode.outcome) != (Kind.DEMONSTRATION, Outcome.FAILURE)
        for part in picture_parts(episode.parts):
            self.cameras.setdefault(part.name, part)
            if fault := cameras.fault_of(episode.videos[part.name]):
                self._faults[part.name, fault].append(label)

    def arrays(self) -> list[Listed]:
        listed: dict[str, Listed] = {}
        for _, mapping in self._mappings:
            for path, found in mapping.survey.found.items():
                use = self._use_of(mapping, path) or "kept for export"
                listed.setdefault(path, Listed(path, found.shape, found.dtype.name, use))
        return list(listed.values())

    def _use_of(self, mapping: ArrayMapping, path: str) -> str:
        plan = self._plans.get(mapping, _Plan(mapping.numbers, None))
        if plan.is_rebuilt and path == "states":
            return "the simulator's states, which give the observations"
        return mapping.use_of(path, plan.numbers)

    def remarks(self) -> list[str]:
        """Return a sentence for each thing that was assumed, set aside or found to be wrong."""
        remarks = [
            f"Warning: the camera {name} is {fault} in {naming.some_of(labels)}."
            for (name, fault), labels in self._faults.items()
        ]
        remarks += self._on_outcomes()
        kept: dict[str, None] = {}
        for mapping, plan in self._plans.items():
            remarks += [*mapping.source.warnings, *mapping.remarks]
            if plan.resampled_from_hz:
                remarks.append(
                    f"It is resampled from {plan.resampled_from_hz:g} Hz, by repeating or skipping"
                    " steps. That suits actions that are places. Its other arrays are not kept."
                )
                continue
            kept |= {
                path: None
                for path, found in mapping.survey.found.items()
                if found.role != "bookkeeping" and not self._use_of(mapping, path)
            }
        if kept:
            remarks.append(f"Kept for export, and not observed: {naming.some_of(kept, 12)}.")
        if self.clipped_steps:
            remarks.append(
                f"The actions of {naming.counted(self.clipped_steps, 'step')} lay just outside the"
                " robot's bounds, and were clipped."
            )
        if self.empty:
            remarks.append(f"Empty, and skipped: {naming.some_of(self.empty)}.")
        return list(dict.fromkeys([*remarks, *self._remarks]))

    def _on_outcomes(self) -> list[str]:
        counts = self._outcomes
        if not self._teaching:
            return [
                "Warning: every episode is a failure, which leaves nothing to learn from. If that"
                " is wrong, import it again with --outcome success or --outcome unmarked."
            ]
        if set(counts) == {Outcome.SUCCESS}:
            return []
        told = ", ".join(f"{count:,} {outcome}" for outcome, count in counts.most_common())
        remark = f"Outcomes: {told}."
        if counts[Outcome.UNMARKED] and not (self.choices.outcome or self.first.own_task):
            remark += (
                " The file does not say whether the unmarked succeeded, and they still teach."
                " To mark them, add --success NAME or --outcome success."
            )
        return [remark]


@contextmanager
def open_dataset(
    path: Path, name: str = "", scratch: Path | None = None, choices: Choices | None = None
) -> Iterator[Dataset]:
    """Open a file, a folder or a zip archive as a dataset.

    Any `BadDataError` in the `with` block is prefixed with `name`, or else with the path.
    """
    remarks: list[str] = []
    try:
        with open_sources(path, scratch, choices, remarks) as sources:
            yield Dataset(sources, choices, scratch, remarks)
    except BadDataError as error:
        raise prefixed(f"Cannot import {name or path}: ", error) from error


def read_demonstrations(path: Path, task: Task) -> list[Episode]:
    """Return every episode in the file, as `learn` takes them, or raise `BadDataError`."""
    with open_dataset(path) as dataset:
        return [matching.as_plain(task, curated.episode) for curated in dataset.episodes(task)]


def _within(file: str, label: str) -> str:
    return f"{label} of {file}" if file else label


@contextmanager
def _as_rest_of_sentence() -> Iterator[None]:
    try:
        yield
    except BadDataError as error:
        raise BadDataError(f"it {error}") from error


def _restored(task: Task, episode: Episode, held: Extras, actions: Floats) -> Curated | None:
    """Add an export's extras to an episode, and only then put it in the task's order."""
    final = held.arrays.get("final_observation")
    if final is not None and final.ndim == 1 and final.shape != episode.observations.shape[1:]:
        del held.arrays["final_observation"]  # This task takes only some of the numbers.
    if not (curated := extras.restore(episode, held)):
        return None
    ordered = matching.in_task_order(task, curated.episode)
    return curated._replace(episode=replace(ordered, actions=actions))


def _rebuilt(task: Task, entry: Entry, episode: Episode) -> Episode:
    assert task.rebuild
    if "states" not in entry.arrays:
        raise BadDataError("it has no table of `states`.")
    given, steps = whole("states", entry.arrays["states"]).astype(np.float64), len(episode)
    if len(given) not in (steps, steps + 1):
        raise BadDataError(f"it has {len(given)} states but {steps} actions.")
    if (bad := ~np.isfinite(given := given.reshape(len(given), -1)).all(axis=1)).any():
        raise BadDataError(f"step {bad.argmax()} has NaN or infinity in its state.")
    seen, states, scene = task.rebuild(given, entry.model())
    return replace(
        episode,
        parts=(*number_parts(task.parts), *picture_parts(episode.parts)),
        observations=seen[:steps],
        final_observation=seen[steps] if len(seen) > steps else None,
        states=states[:steps],
        scene=scene,
    )
