"""Builds an episode from its steps, and encodes their pictures as they come."""

from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path

from thrifty.codecs import Coding, PictureEncoder
from thrifty.episode import Episode, Kind, Outcome, Step
from thrifty.parts import Part, Readings, join_row, picture_parts
from thrifty.video import VideoWriter


class Recorder:
    """Records an episode that need not outlive a crash. A live robot writes a journal instead."""

    def __init__(self, parts: Sequence[Part], scratch: Path | None = None) -> None:
        self._parts = tuple(parts)
        codings = {part.name: Coding.of(part) for part in picture_parts(parts)}
        self._encoders = {name: PictureEncoder(coding) for name, coding in codings.items()}
        self._writers = {name: VideoWriter(coding, scratch) for name, coding in codings.items()}
        self._steps: list[Step] = []

    def __len__(self) -> int:
        return len(self._steps)

    def record(self, step: Step) -> None:
        """Add a step, which must come from a loop that was given `read_parts`."""
        assert step.readings is not None and step.next_readings is not None
        if not self._steps:
            self._add_pictures(step.readings)
        self._add_pictures(step.next_readings)
        self._steps.append(
            replace(
                step,
                observation=join_row(self._parts, step.readings),
                next_observation=join_row(self._parts, step.next_readings),
                readings=None,
                next_readings=None,
            )
        )

    def episode(self, kind: Kind, outcome: Outcome) -> Episode:
        """Finish the videos, and return the episode."""
        videos = {name: writer.finish() for name, writer in self._writers.items()}
        return replace(
            Episode.from_steps(self._steps, kind, outcome), parts=self._parts, videos=videos
        )

    def _add_pictures(self, readings: Readings) -> None:
        for name, encoder in self._encoders.items():
            self._writers[name].add(encoder.encode(readings[name]))
