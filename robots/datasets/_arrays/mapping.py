"""Maps the arrays of any format to parts, actions, who acted, times and outcomes."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from robots.datasets import naming
from robots.datasets._arrays import clock, keeping, outcomes
from robots.datasets._arrays.survey import Found, Survey
from robots.datasets.choices import MAX_RATE_HZ, Choices
from robots.datasets.source import (
    DEMONSTRATION,
    INTERVENTION,
    ROBOT,
    Array,
    ArraySource,
    Entry,
    LazyVideo,
    blaming,
    whole,
)
from robots.tasks.description import MAX_OBSERVATION_SIZE
from thrifty.arrays import Floats, Ints
from thrifty.episode import MAX_SENTENCE_CHARACTERS, Actor, Episode, Kind, Outcome, Reason
from thrifty.errors import BadDataError
from thrifty.origin import ACTION, Origin
from thrifty.parts import MAX_PICTURES, Part, column_names_problem, plain_name
from thrifty.video import Video

_USES = {
    "action": "the action",
    "time": "the steps' times",
    "success": "success",
    "reward": "rewards",
    "intervention": "who acted",
    "modes": "who acted",
}


class Numbers(NamedTuple):
    """An array that is, or could be, a part of the observation."""

    path: str
    part: Part
    columns: Ints  # The indices, in the array's flattened rows, that the part takes.


class ArrayMapping:
    """Surveys a dataset, decides what each array is, and then makes its episodes.

    `remarks` are sentences for the user on what had to be assumed or set aside.
    """

    def __init__(self, source: ArraySource, choices: Choices) -> None:
        self.source, self.survey = source, Survey(source, choices)
        self.remarks: list[str] = []
        self.numbers: list[Numbers] = []  # In the order of their names.
        self.spare: list[Numbers] = []  # These are observed only by a task that names them.
        self.cameras: dict[str, str] = {}  # The path of each part that is a picture, by its name.
        self._choose_parts()
        self.action_names = self._action_names()
        self.outcomes, remark = outcomes.decide(self.survey.evidence)
        if choices.outcome:
            self.outcomes = [Outcome(choices.outcome)] * self.survey.count
        elif remark and not source.own_task:
            self.remarks.append(remark)
        self.rate_hz, self.is_rate_measured = self._rate(choices), False
        if not self.rate_hz and self.survey.usual_steps_s and not source.own_task:
            self.rate_hz = min(clock.rate_of(self.survey.usual_steps_s), MAX_RATE_HZ)
            self.is_rate_measured = True
            self.remarks.append(f"Its rate is taken from its clock, as {self.rate_hz:g} Hz.")

    def _rate(self, choices: Choices) -> float | None:
        stated = choices.rate_hz or self.source.rate_hz
        if (own := self.source.own_task) and not choices.rate_hz:
            task = own.description.task(own.name)
            return None if task.rate_is_guessed else task.rate_hz
        is_rate = isinstance(stated, int | float) and 0 < stated <= MAX_RATE_HZ
        return float(stated) if stated and is_rate else None

    def _choose_parts(self) -> None:
        found, count = self.survey.found, self.survey.count
        usual = {path: each for path, each in found.items() if 2 * each.has_steps >= count}
        # A file that has a group of observations has said which of its numbers are observed.
        has_group = any(
            each.is_numbers and (each.stated.role == "observation" or naming.is_observed(path))
            for path, each in usual.items()
            if each.role in (None, "observation")
        )
        taken: set[str] = set()
        for path, each in found.items():
            name = each.stated.name or naming.part_name(path)
            name = plain_name(path) if name in taken else name
            may_be_observed = each.role in (None, "observation") and name not in taken
            if each.camera and each.has_steps and may_be_observed:
                if len(self.cameras) < MAX_PICTURES:
                    self.cameras[name] = path
                    taken.add(name)
            elif each.is_numbers and path in usual and each.role != "action":
                is_named = each.role == "observation" or naming.is_observed(path)
                if may_be_observed and (is_named or not (has_group or each.complaint)):
                    self._add_numbers(path, name, each)
                    taken.add(name)
                elif not (each.complaint or naming.is_next(path)):
                    self.spare.append(_numbers(path, name, each, []))
        self.spare = list({n.part.name: n for n in self.spare if n.part.name not in taken}.values())
        while sum(each.part.size for each in self.numbers) > MAX_OBSERVATION_SIZE:
            self.numbers.remove(max(self.numbers, key=lambda each: each.part.size))
        # The extras of our own export have rows in the order of its description.
        own = self.source.own_task
        order = [part.name for part in own.description.task(own.name).parts] if own else []
        order += sorted(taken)
        self.numbers.sort(key=lambda each: order.index(each.part.name))
        observed = {each.path for each in self.numbers} | set(self.survey.action_paths)
        for label, paths in self.survey.actionless.items():
            if paths & observed:
                lacking = " and ".join(self.survey.action_paths)
                raise BadDataError(f"{label}: it has observations, but no `{lacking}`.")
        self._remark_on_cameras()

    def _add_numbers(self, path: str, name: str, found: Found) -> None:
        """Add an array to the observation, without any column that is NaN in most episodes.

        A column that is NaN in only a few episodes is an error.
        """
        hint = f"To import the rest, add --kind {path}=kept."
        if found.complaint:
            raise BadDataError(f"{found.complaint}. {hint}")
        spoilt = sorted(found.spoilt)
        for column in spoilt:
            if 2 * found.spoilt[column] <= self.survey.count:
                what = f"NaN, infinity or a huge number in its observation {name}"
                raise BadDataError(f"{found.spoilt_at[column]} has {what}. {hint}")
        if len(spoilt) < math.prod(found.shape[1:]):
            self.numbers.append(numbers := _numbers(path, name, found, spoilt))
            if found.stated.names and not numbers.part.names:
                self.remarks.append(
                    f"The names of {path} do not fit its columns, and are not used."
                )
            path = f"{naming.counted(len(spoilt), 'column')} of {path}"
        if spoilt:
            self.remarks.append(
                f"No policy will see {path}, since NaN, infinity or huge numbers cannot be trained"
                " on. Exports still have them."
            )

    def _remark_on_cameras(self) -> None:
        for name, path in self.cameras.items():
            found = self.survey.found[path]
            if lacking := self.survey.count - found.has_steps:
                episodes = naming.counted(lacking, "episode")
                self.remarks.append(
                    f"The camera {name} has no picture for each step in {episodes}."
                )
            if found.camera and found.camera.is_bgr and found.stated.is_bgr:
                self.remarks.append(
                    f"Red and blue of {name} are swapped back, as ALOHA's recorder swaps them."
                    f" If they look wrong, import it with --kind {name}=colour."
                )

    def _action_names(self) -> tuple[str, ...]:
        stated = [self.source.stated.get(path) for path in self.survey.action_paths]
        names = tuple(name for each in stated if each for name in each.names)
        if len(names) == self.survey.extremes.shape[1] and not column_names_problem(names):
            return names
        if names:
            self.remarks.append("The names of the action do not fit its columns, and are not used.")
        return ()

    @property
    def action_dtype(self) -> str:
        dtype = np.result_type(*(self.survey.found[p].dtype for p in self.survey.action_paths))
        return dtype.name if dtype.kind != "b" and dtype.itemsize <= 8 else "float64"

    def camera_parts(self) -> list[Part]:
        """Return each camera's part, from the first episode that has that camera."""
        parts: dict[str, Part] = {}
        entries = self.entries()
        while len(parts) < len(self.cameras) and (entry := next(entries, None)):
            for name, path in self.cameras.items():
                camera, array = self.survey.found[path].camera, entry.arrays.get(path)
                if camera and array is not None and any(array.shape[:1]) and name not in parts:
                    with blaming(entry.label):
                        parts[name] = camera.part_of(name, array)
        return [parts[name] for name in self.cameras]

    def use_of(self, path: str, numbers: Sequence[Numbers]) -> str:
        """Describe in a few words what an array is used for, if the task observes `numbers`."""
        found = self.survey.found[path]
        names = [name for name, at in self.cameras.items() if at == path]
        if found.camera and names:
            return f"the {found.camera.kind} camera {names[0]}"
        if parts := [each.part for each in numbers if each.path == path]:
            return f"the numbers {parts[0].name}"
        is_idle = found.role == "time" and not self.survey.usual_steps_s
        return "" if is_idle else _USES.get(found.role or "", "")

    def entries(self) -> Iterator[Entry]:
        """Yield the entries that have steps, in the order of `outcomes`."""
        return filter(self.survey.has_actions, self.source.entries())

    def episode(
        self, entry: Entry, outcome: Outcome, numbers: Sequence[Numbers], scratch: Path | None
    ) -> Episode:
        """Convert an entry to an episode. Its `actions` are zeros until the bounds are known."""
        native = self.survey.actions_of(entry)
        steps = len(native)
        tables = [self.rows_of(entry, each, steps) for each in numbers]
        length = min(map(len, tables), default=steps)
        rows = np.hstack([np.zeros((length, 0)), *(table[:length] for table in tables)])
        roles = {each.path: each.part.name for each in numbers}
        roles |= dict.fromkeys(self.survey.action_paths, ACTION)
        parts, videos, in_videos = [each.part for each in numbers], {}, {}
        for name, path in self.cameras.items():
            camera, array = self.survey.found[path].camera, entry.arrays.get(path)
            if camera and array is not None and array.shape[:1] in ((steps,), (steps + 1,)):
                parts.append(part := camera.part_of(name, array))
                videos[name] = camera.video_of(part, array, _after(entry, path, steps), scratch)
                roles[path] = name
                if camera.is_exact(part, array):
                    in_videos[id(array)] = name
        episode = replace(
            Episode.from_demonstration(rows[:steps], np.zeros(native.shape)),
            outcome=outcome,
            final_observation=rows[steps] if length > steps else None,
            parts=tuple(parts),
            videos=videos,
            native_actions=native,
            action_names=self.action_names,
            times=self.survey.times_of(entry, steps),
            sentence=entry.sentence[:MAX_SENTENCE_CHARACTERS],
            origin=self._origin(entry, roles, in_videos, scratch),
        )
        return _attributed(episode, self.modes_of(entry, steps))

    def rows_of(self, entry: Entry, numbers: Numbers, steps: int) -> Floats:
        """Return a row for each step, and if the file has it, one from after the last."""
        values = whole(numbers.path, entry.arrays[numbers.path])
        rows = values.reshape(len(values), -1)[:, numbers.columns].astype(np.float64)
        if (after := _after(entry, numbers.path, steps)) is not None:
            last = np.asarray(after[steps - 1 : steps], np.float64).ravel()[numbers.columns]
            rows = np.vstack([rows, last]) if np.isfinite(last).all() else rows
        return rows

    def modes_of(self, entry: Entry, steps: int) -> Ints | None:
        """Return Sirius's label for each step, or None if the file does not say who acted."""
        modes = self.survey.values_of(entry, "modes")
        if modes is None and (helped := self.survey.values_of(entry, "intervention")) is not None:
            modes = np.where(helped > 0, DEMONSTRATION if helped.all() else INTERVENTION, ROBOT)
        if modes is not None and modes.size not in (steps, steps + 1):
            raise BadDataError(f"it has {modes.size} modes but {steps} actions.")
        return None if modes is None else modes.ravel()[:steps].astype(np.int64)

    def _origin(
        self, entry: Entry, roles: dict[str, str], in_videos: dict[int, str], scratch: Path | None
    ) -> Origin:
        arrays: dict[str, NDArray[Any] | Video] = {}
        lengths = {}  # A video may have one picture more than the array that it stands for.
        for path, array in entry.arrays.items():
            if path in entry.derived:
                roles.pop(path, None)
            elif id(array) in in_videos:
                roles[path], lengths[path] = in_videos[id(array)], array.shape[0]
            else:
                camera = self.survey.found[path].camera
                is_pictures = bool(camera and not camera.is_packed)
                arrays |= keeping.copies_of(path, array, is_pictures, scratch)
        for path, array in entry.shared.items():
            arrays |= keeping.copies_of(f"/{path}", array, False, scratch)
        attributes = {"file": self.source.attributes, "episode": entry.attributes}
        return Origin(
            format=self.source.format,
            label=entry.label,
            roles=roles,
            arrays=arrays,
            attributes=attributes | {"lengths": lengths},
        )


def _numbers(path: str, name: str, found: Found, spoilt: list[int]) -> Numbers:
    shape, names = found.shape[1:], found.stated.names
    columns = np.delete(np.arange(math.prod(shape)), spoilt)
    are_names = len(names) == math.prod(shape) and not column_names_problem(names)
    part = Part(
        name=name,
        shape=(len(columns),) if spoilt else shape,
        dtype=found.dtype.name,
        names=tuple(names[column] for column in columns) if are_names else (),
    )
    return Numbers(path, part, columns)


def _after(entry: Entry, path: str, steps: int) -> Array | None:
    """Return the array that shows this observation after each step, if the file has one."""
    before, after = entry.arrays[path], entry.arrays.get(f"next_{path}")
    if after is None or isinstance(after, LazyVideo) or before.shape[0] != steps:
        return None
    return after if (after.shape, after.dtype) == (before.shape, before.dtype) else None


def _attributed(episode: Episode, modes: Ints | None) -> Episode:
    """Record who took each step. Without `modes`, the episode is a person's demonstration."""
    if modes is None or (modes == DEMONSTRATION).all():
        return episode
    driven = np.isin(modes, (DEMONSTRATION, INTERVENTION))
    takes_over = np.diff(driven.astype(int), prepend=0) == 1
    return replace(
        episode,
        kind=Kind.ONLINE,
        actors=np.where(driven, Actor.PERSON, Actor.ROBOT).astype(np.int8),
        reasons=np.where(takes_over, Reason.TAKEOVER, Reason.NONE).astype(np.int8),
    )
