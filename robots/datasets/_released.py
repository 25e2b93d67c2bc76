"""Converts between `ArraySource` and the `Source` interface of release 0.1.0, both ways."""

from collections.abc import Iterator
from typing import Any

import numpy as np

from robots.datasets._arrays.mapping import ArrayMapping
from robots.datasets.choices import Choices
from robots.datasets.source import (
    ArraySource,
    Entry,
    Recording,
    Source,
    Stated,
    Wanted,
    blaming,
    whole,
)
from robots.pictures import as_policy_image
from thrifty.episode import Outcome

_STATED = ("origin", "usual_task", "robosuite_arguments", "own_task", "rate_hz")


class Recordings:
    """Presents an `ArraySource` through the interface of release 0.1.0."""

    def __init__(self, source: ArraySource) -> None:
        self._mapping = mapping = ArrayMapping(source, Choices())
        paths = {each.part.name: each.path for each in mapping.numbers} | mapping.cameras
        self.shapes = {name: mapping.survey.found[paths[name]].shape[1:] for name in sorted(paths)}
        self.images = [name for name in self.shapes if name in mapping.cameras]

    def recordings(self, wanted: Wanted) -> Iterator[tuple[str, Recording]]:
        mapping, outcomes = self._mapping, iter(self._mapping.outcomes)
        for entry in mapping.source.entries():
            with blaming(entry.label):
                recording = Recording(actions=np.zeros((0, 0)))
                if mapping.survey.has_actions(entry):
                    recording = self._recording(entry, next(outcomes), wanted)
            yield entry.label, recording

    def _recording(self, entry: Entry, outcome: Outcome, wanted: Wanted) -> Recording:
        mapping = self._mapping
        actions = mapping.survey.actions_of(entry).astype(np.float64)
        numbers = {each.part.name: each for each in mapping.numbers}
        images = states = None
        if wanted.image:
            video = mapping.episode(entry, outcome, mapping.numbers, None).videos[wanted.image]
            images = np.array(list(map(as_policy_image, video)))
        if wanted.simulator:
            states = whole("states", entry.arrays["states"]).astype(np.float64)
        return Recording(
            actions=actions,
            columns=[mapping.rows_of(entry, numbers[n], len(actions)) for n in wanted.columns],
            images=images,
            simulator_states=states,
            model=entry.model() if wanted.simulator else None,
            modes=mapping.modes_of(entry, len(actions)),
            success=None if outcome is Outcome.UNMARKED else outcome is Outcome.SUCCESS,
            is_rewarded=outcome is Outcome.SUCCESS,
            extras=entry.extras() if wanted.extras else None,
        )


def as_array_source(source: Source) -> ArraySource:
    return source if isinstance(source, ArraySource) else _Entries(source)


class _Entries(ArraySource):
    """Presents a lab's own subclass of `Source` as an `ArraySource`."""

    format = "recordings"

    def __init__(self, source: Source) -> None:
        self._source = source
        for name in (*_STATED, "has_simulator_states", "actions_for", "name_for"):
            setattr(self, name, getattr(source, name))
        self.stated = {
            f"obs/{name}": Stated(name=name, kind="colour" if name in source.images else "numbers")
            for name in source.shapes
        }

    def entries(self) -> Iterator[Entry]:
        source = self._source
        columns = tuple(name for name in source.shapes if name not in source.images)
        image = next(iter(source.images), None)
        wanted = Wanted(
            columns=columns, image=image, simulator=source.has_simulator_states, extras=True
        )
        for label, recording in source.recordings(wanted):
            arrays: dict[str, Any] = {
                "actions": recording.actions,
                **{f"obs/{n}": rows for n, rows in zip(columns, recording.columns, strict=False)},
                f"obs/{image}": recording.images,
                "states": recording.simulator_states,
                "action_modes": recording.modes,
                "rewards": np.array([0, recording.is_rewarded]),
            }
            given = {path: array for path, array in arrays.items() if array is not None}
            yield Entry(
                label=label,
                arrays=given if len(recording.actions) else {},
                success=recording.success,
                extras=lambda extras=recording.extras: extras,  # type: ignore[misc]
                model=lambda model=recording.model: model,  # type: ignore[misc]
                derived=set(given),
            )
