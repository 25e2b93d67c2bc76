"""Writes an episode to the robot's disk step by step, where it stays until it is uploaded.

A journal is lines of JSON, which `journal_lines` describes. A crash can damage only the last line,
whose result nobody was shown.
"""

import logging
import os
import time
import zlib
from collections import deque
from collections.abc import Callable, Iterator
from concurrent.futures import Future, ThreadPoolExecutor
from dataclasses import replace
from pathlib import Path

import msgspec
import numpy as np
from msgspec import Raw, Struct

from robots.agent._disk_space import JournalFile
from robots.agent.journal_lines import (
    _LINE_BYTES,
    _End,
    _Header,
    _Image,
    _Observation,
    _Packet,
    _Start,
    _Step,
)
from robots.agent.journal_lines import FORMAT_VERSION as FORMAT_VERSION
from robots.agent.recovery import Recovered as Recovered
from robots.agent.recovery import read_journal as read_journal
from robots.agent.recovery import recover as recover
from robots.tasks.matching import to_native
from robots.tasks.spec import Task
from thrifty import episode_file
from thrifty.arrays import Observations
from thrifty.codecs import Coding, Packet, PictureEncoder
from thrifty.episode import MAX_SENTENCE_CHARACTERS, Actor, Aftermath, Kind, Outcome, Step
from thrifty.parts import Readings, join_row, picture_parts

logger = logging.getLogger(__name__)

OPEN_SUFFIX = ".open"
FINISHED_SUFFIX = ".finished"

_SMALL_NUMBERS = 12  # A stored step also holds who acted and why, the scores, α and the times.
_INDEX_BYTES = 32  # The size of each stored picture's entry in the index.
_MAX_BACKLOG_S = 10  # A real-time episode ends if a step waits this long to be written.
_SYNC_INTERVAL_S = 0.25
_HEAD_START_S = 0.015  # After a step, the driver's picture has the cores to itself for this long.
_encoding = ThreadPoolExecutor(4, "encoding")  # The codecs work without the interpreter's lock.


class Journal:
    """The file in which a robot records one episode."""

    def __init__(
        self, folder: Path, kind: Kind, policy_version: int | None, task: Task | None = None
    ) -> None:
        """Create a journal in `folder`. It is in format 1 unless a `task` names the parts."""
        self.name = str(time.time_ns())  # Names this journal among its robot's.
        self._path = folder / f"{self.name}{OPEN_SUFFIX}"
        self._task = task
        # Made now, since loading the codec would hold the first step up for several pictures.
        cameras = picture_parts(task.parts if task else ())
        self._encoders = {part.name: PictureEncoder(Coding.of(part)) for part in cameras}
        self._episode_bytes = self._worst_step_bytes = 0
        self.last_step: Step | None = None
        self.steps = self._written_steps = 0
        raw = sum(encoder.coding.picture_bytes for encoder in self._encoders.values())
        longest_line = _LINE_BYTES + 4 * raw  # The first step has two pictures from each camera.
        self._file = JournalFile(self._path, spare_bytes=4 * raw)
        self._write(_Header(FORMAT_VERSION if task else 1, kind, policy_version, longest_line))

    @property
    def is_nearly_full(self) -> bool:
        """Whether the next step must be the last, for the server to take the episode."""
        room = episode_file.MAX_FILE_BYTES - episode_file.MAX_HEADER_BYTES - self._episode_bytes
        needed = (2 + self.steps - self._written_steps) * self._worst_step_bytes
        return room < needed or self.steps + 1 >= episode_file.MAX_STEPS

    def record(self, step: Step) -> None:
        """Append a step. Raises `BadDataError`, writing nothing, if a picture has changed shape."""
        self._store(step)
        self.last_step = step
        self.steps += 1

    def finish(self, outcome: Outcome, aftermath: Aftermath | None = None) -> None:
        """Write the outcome, close the file, and mark it as ready to upload."""
        self._write(_End(outcome, aftermath or Aftermath()))
        self._file.close()
        self._path.rename(self._path.with_suffix(FINISHED_SUFFIX))

    def discard(self) -> None:
        self._file.close()
        self._path.unlink()

    def _must_end(self) -> bool:
        """Return whether the next step must be the last, and if so, log why."""
        if self._file.is_short_of_room:
            logger.warning("The episode ends here, since this computer's disk is nearly full.")
            return True
        if is_full := self.is_nearly_full:
            logger.warning("The episode ends here, since the server stores no larger one.")
        return is_full

    def _store(self, step: Step) -> None:
        self._write(self._line_in_parts(self._task, step) if self._task else _plain_line(step))
        self._written_steps += 1
        if step.actor is Actor.PERSON:
            self._sync()

    def _sync(self) -> None:
        os.fsync(self._file.raw.fileno())  # A person's work must outlive a power cut too.

    def _drain(self) -> None:
        """Return once every step that was recorded is in the file."""

    def _write(self, line: Struct) -> None:
        self._file.write(msgspec.json.encode(line) + b"\n")

    def _line_in_parts(self, task: Task, step: Step) -> _Step:
        assert step.readings is not None and step.next_readings is not None
        row, next_row = (join_row(task.parts, each) for each in (step.readings, step.next_readings))
        # Beside a plain picture, `state` only repeats the parts that are numbers.
        state = None if task.sees_images and task.columns else step.state
        line = _plain_line(replace(step, observation=row, next_observation=next_row, state=state))
        if not self._written_steps:
            line.start = self._start(task, step.readings, step)
        elif step.follows_hold and self._encoders:
            line.pictures = self._encode(step.readings)
        line.next_pictures = self._encode(step.next_readings)
        line.native_action = to_native(task, step.action).tolist()
        if step.proposed_action is not None:
            line.proposed_action = step.proposed_action.tolist()
        line.time_s = step.time_s
        line.picture_age_s = None if step.picture_age_s is None else repr(float(step.picture_age_s))

        numbers = len(row) + len(line.state or ()) + 3 * len(step.action) + _SMALL_NUMBERS
        raw = sum(encoder.coding.picture_bytes + 1024 for encoder in self._encoders.values())
        self._episode_bytes += 8 * numbers
        self._worst_step_bytes = 2 * (8 * numbers + raw)  # Noise can grow when it is compressed.
        return line

    def _start(self, task: Task, readings: Readings, step: Step) -> _Start:
        """Describe the parts for the first line. Cameras get the size of their first picture."""
        parts = tuple(
            replace(part, shape=readings[part.name].shape) if part.is_picture else part
            for part in task.parts
        )
        codings = {part.name: Coding.of(part) for part in picture_parts(parts)}
        for name, coding in codings.items():
            if coding != self._encoders[name].coding:
                self._encoders[name] = PictureEncoder(coding)
        return _Start(
            parts,
            codings,
            self._encode(readings),
            task.action_names,
            task.action_dtype,
            step.sentence[:MAX_SENTENCE_CHARACTERS],
            step.checkpoint,
        )

    def _encode(self, readings: Readings) -> dict[str, _Packet]:
        encoders, packets = self._encoders, {}
        each: Callable[..., Iterator[Packet]] = _encoding.map if len(encoders) > 1 else map
        encoded = each(lambda name: encoders[name].encode(readings[name]), encoders)
        for name, (data, _, is_key) in zip(encoders, encoded, strict=True):
            packets[name] = _Packet(data, is_key, zlib.crc32(data))
            self._episode_bytes += len(data) + _INDEX_BYTES
        return packets


class _BackgroundJournal(Journal):
    """A journal that encodes and writes on another thread. Its errors are raised later."""

    def __init__(self, folder: Path, kind: Kind, policy_version: int | None, task: Task) -> None:
        super().__init__(folder, kind, policy_version, task)
        self._writer = ThreadPoolExecutor(1, "journal")
        self._backlog: deque[tuple[float, Future[None]]] = deque()
        self._has_failed = self._is_unsynced = False
        self._synced_at = 0.0

    def finish(self, outcome: Outcome, aftermath: Aftermath | None = None) -> None:
        self._drain()
        super().finish(outcome, aftermath)

    def discard(self) -> None:
        self._writer.shutdown(cancel_futures=True)
        super().discard()

    def _must_end(self) -> bool:
        if self._backlog and self._oldest_wait_s() > _MAX_BACKLOG_S:
            logger.warning("The episode ends here, since this computer cannot record it so fast.")
            return True
        return super()._must_end()

    def _oldest_wait_s(self) -> float:
        while self._backlog and self._backlog[0][1].done():
            self._backlog.popleft()[1].result()
        return time.monotonic() - self._backlog[0][0] if self._backlog else 0

    def _store(self, step: Step) -> None:
        now = time.monotonic()
        self._backlog.append((now, self._writer.submit(self._store_in_order, step, now)))

    def _store_in_order(self, step: Step, taken_at: float) -> None:
        if self._encoders:
            time.sleep(max(0.0, taken_at + _HEAD_START_S - time.monotonic()))
        if not self._has_failed:  # A step after a missing one could not be decoded.
            self._has_failed = True
            super()._store(step)
            self._has_failed = False

    def _sync(self) -> None:
        """Sync less often while steps are queued, so that a slow disk does not fall behind."""
        is_last = self._written_steps >= self.steps
        self._is_unsynced = not is_last and time.monotonic() - self._synced_at < _SYNC_INTERVAL_S
        if not self._is_unsynced:
            super()._sync()
            self._synced_at = time.monotonic()

    def _drain(self) -> None:
        self._writer.shutdown()
        self._oldest_wait_s()
        if self._is_unsynced and not self._file.raw.closed:
            self._sync()


def finish_abandoned(folder: Path) -> None:
    """Mark every journal that was left open in the folder as ready to upload."""
    for path in folder.glob(f"*{OPEN_SUFFIX}"):
        path.rename(path.with_suffix(FINISHED_SUFFIX))


def _plain_line(step: Step) -> _Step:
    return _Step(
        _written(step.observation),
        step.action.tolist(),
        Raw(msgspec.json.encode(_written(step.next_observation))),
        step.actor,
        step.user,
        step.reason,
        [repr(float(score)) for score in step.scores],
        step.outcome,
        step.alpha,
        step.seconds,
        None if step.state is None else step.state.tolist(),
        step.scene,
    )


def _written(observation: Observations) -> _Observation:
    if observation.dtype != np.uint8:
        return list(np.atleast_1d(observation).tolist())
    return _Image(observation.shape, observation.tobytes())
