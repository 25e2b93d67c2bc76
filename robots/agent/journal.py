"""An episode on the robot's disk, step by step, until the server has it.

A journal is lines of JSON: a header, a line for each step, and the outcome if one was reached.
A crash can tear only the last line, whose result nobody was shown.
"""

import math
import os
import time
from collections.abc import Callable
from contextlib import ExitStack
from pathlib import Path
from tempfile import SpooledTemporaryFile
from typing import IO, Any, NamedTuple

import msgspec
import numpy as np
from msgspec import Raw, Struct
from numpy.typing import NDArray

from thrifty import mapped
from thrifty.arrays import Observations
from thrifty.episode import (
    Actor,
    Aftermath,
    BadStepError,
    Episode,
    Kind,
    Outcome,
    Reason,
    Seconds,
    Step,
)
from thrifty.episode_file import MAX_READING, check_trainable
from thrifty.errors import BadDataError

FORMAT_VERSION = 1
OPEN_SUFFIX = ".open"
FINISHED_SUFFIX = ".finished"

_MAX_LINE_BYTES = 16 * 2**20  # A power cut can leave a long run of zeros with no end of line.
_UNREADABLE = (msgspec.DecodeError, ValueError, OverflowError)


class _Header(Struct, tag="header"):
    format_version: int
    kind: Kind
    policy_version: int | None


class _Image(Struct):
    shape: tuple[int, ...]
    pixels: bytes


_Observation = list[float | None] | _Image  # JSON has null for what is not finite.


class _Step(Struct, tag="step"):
    observation: _Observation
    action: list[float]
    next_observation: Raw  # Of the same type. Only that of the last step is ever decoded.
    actor: Actor
    user: int
    reason: Reason
    scores: list[str]  # As text, to tell the infinite thresholds of α = 0 and 1 from NaN.
    outcome: Outcome | None
    alpha: float | None
    seconds: Seconds
    state: list[float | None] | None = None
    scene: str | None = None


class _End(Struct, tag="end"):
    outcome: Outcome
    aftermath: Aftermath


class Recovered(NamedTuple):
    episode: Episode
    loss: str  # Why the episode ends before its journal does. Empty if it is whole.


class Journal:
    def __init__(self, folder: Path, kind: Kind, policy_version: int | None) -> None:
        self.name = str(time.time_ns())  # Names this journal among its robot's.
        self._path = folder / f"{self.name}{OPEN_SUFFIX}"
        self._file = self._path.open("xb")
        self.last_step: Step | None = None
        self.steps = 0
        self._write(_Header(FORMAT_VERSION, kind, policy_version))

    def record(self, step: Step) -> None:
        self._write(
            _Step(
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
        )
        if step.actor is Actor.PERSON:
            os.fsync(self._file.fileno())  # A person's work must outlive a power cut too.
        self.last_step = step
        self.steps += 1

    def finish(self, outcome: Outcome, aftermath: Aftermath | None = None) -> None:
        """Hand the journal to the uploader."""
        self._write(_End(outcome, aftermath or Aftermath()))
        self._file.close()
        self._path.rename(self._path.with_suffix(FINISHED_SUFFIX))

    def discard(self) -> None:
        self._file.close()
        self._path.unlink()

    def _write(self, line: Struct) -> None:
        self._file.write(msgspec.json.encode(line) + b"\n")
        self._file.flush()


def finish_abandoned(folder: Path) -> None:
    """Hand the uploader the journals that an earlier process left open."""
    for path in folder.glob(f"*{OPEN_SUFFIX}"):
        path.rename(path.with_suffix(FINISHED_SUFFIX))


def read_journal(path: Path) -> Episode | None:
    """Return the episode up to its first bad step, or None if no step was taken."""
    recovered = recover(path)
    return recovered.episode if recovered else None


def recover(path: Path, between_steps: Callable[[], None] = lambda: None) -> Recovered | None:
    """Read a journal up to its first bad step. Raises `BadDataError` if that leaves nothing.

    The arrays of a long episode are mapped from temporary files beside the journal.
    """
    with path.open("rb", mapped.BLOCK_BYTES) as file, ExitStack() as spools:
        if _is_torn(first := file.readline(_MAX_LINE_BYTES)):
            return None
        header, table = _read_header(first), _Table(path.parent, spools)
        decoder, end, fault = msgspec.json.Decoder(_Step | _End), None, None
        while not _is_torn(text := file.readline(_MAX_LINE_BYTES)):
            between_steps()
            try:
                line = decoder.decode(text)
                if isinstance(line, _End):
                    end = line
                elif not fault:
                    table.append(line)
            except _UNREADABLE as error:
                fault = fault or BadStepError(table.steps, f"a damaged line ({error!s:.200})")
            except BadStepError as error:
                fault = error
        if not table.steps and not fault:
            return None
        return table.sound_steps(header, end, fault)


def _is_torn(text: bytes) -> bool:
    """Whether the file ends before this line does."""
    return not text.endswith(b"\n") and len(text) < _MAX_LINE_BYTES


def _read_header(text: bytes) -> _Header:
    try:
        header = msgspec.json.decode(text, type=_Header)
    except _UNREADABLE as error:
        raise BadDataError(f"The journal is damaged: {error}") from error
    if header.format_version > FORMAT_VERSION:
        raise BadDataError("The journal is from a newer release.")
    return header


class _Table:
    """The arrays of an episode, which grow by a row for each step and spill on to the disk."""

    def __init__(self, folder: Path, spools: ExitStack) -> None:
        self._folder, self._spools = folder, spools
        self._files: dict[str, IO[bytes]] = {}
        self._first: dict[str, NDArray[Any]] = {}
        self._scene: str | None = None
        self._last: _Step | None = None
        self.steps = 0

    def append(self, line: _Step) -> None:
        row = {
            "observations": _read(line.observation),
            "actions": np.array(line.action, np.float64),
            "actors": np.array(line.actor, np.int8),
            "users": np.array(line.user, np.int64),
            "reasons": np.array(line.reason, np.int8),
            "scores": np.array([float(score) for score in line.scores]),
            "alphas": np.array(math.nan if line.alpha is None else line.alpha),
            "seconds": np.array(line.seconds, np.float64),
        } | ({} if line.state is None else {"states": _read(line.state)})
        if not self.steps:
            self._first, self._scene = row, line.scene
            self._files = {name: self._spool() for name in row}
        for name in row.keys() | self._first.keys():
            if not _is_alike(row.get(name), self._first.get(name)):
                raise BadStepError(self.steps, f"{name} of another shape than the steps before it")
        for name, values in row.items():
            self._files[name].write(values.tobytes())
        self._last = line
        self.steps += 1

    def sound_steps(
        self, header: _Header, end: _End | None, fault: BadStepError | None
    ) -> Recovered:
        arrays = {
            name: np.frombuffer(mapped.contents(self._files[name]), row.dtype).reshape(
                self.steps, *row.shape
            )
            for name, row in self._first.items()
        }
        ending = end or _End(
            (self._last and self._last.outcome) or Outcome.INTERRUPTED, Aftermath()
        )
        steps, aftermath = self.steps, ending.aftermath
        while steps:
            if fault:
                aftermath = Aftermath()
            kept: dict[str, Any] = {name: array[:steps] for name, array in arrays.items()}
            kept["seconds"] = np.vstack([kept["seconds"], aftermath.seconds])
            try:
                episode = Episode(
                    **kept,
                    kind=header.kind,
                    outcome=_cut_short(header.kind, ending.outcome) if fault else ending.outcome,
                    final_observation=self._observation_after(steps, arrays["observations"]),
                    final_request=aftermath.request,
                    policy_version=header.policy_version,
                    scene=self._scene,
                )
                check_trainable(episode)
                return Recovered(episode, f"{fault} The steps before it are kept." if fault else "")
            except BadStepError as error:
                if error.step < steps:
                    steps, fault = error.step, error
                aftermath = Aftermath()  # Otherwise it is the time after the last step that is bad.
        raise BadDataError(f"The journal has no sound step. {fault}")

    def _observation_after(self, steps: int, observations: Observations) -> Observations | None:
        """Return what the last of these steps led to, or None if that reading is bad."""
        assert self._last
        try:
            found = (
                observations[steps]
                if steps < self.steps
                else _read(msgspec.json.decode(self._last.next_observation, type=_Observation))
            )
        except _UNREADABLE:
            return None
        is_sound = _is_alike(found, observations[0]) and (
            found.dtype == np.uint8 or (np.abs(found) < MAX_READING).all()
        )
        return found if is_sound else None

    def _spool(self) -> IO[bytes]:
        spool = SpooledTemporaryFile(mapped.MAP_ABOVE_BYTES, dir=str(self._folder))  # noqa: SIM115
        return self._spools.enter_context(spool)


def _is_alike(one: NDArray[Any] | None, other: NDArray[Any] | None) -> bool:
    if one is None or other is None:
        return False
    return (one.shape, one.dtype) == (other.shape, other.dtype)


def _cut_short(kind: Kind, outcome: Outcome) -> Outcome:
    """The steps that are left reached no goal, but a person's word that they are bad holds."""
    is_bad_example = kind is Kind.DEMONSTRATION and outcome is Outcome.FAILURE
    return outcome if is_bad_example or outcome is Outcome.GAVE_UP else Outcome.INTERRUPTED


def _written(observation: Observations) -> _Observation:
    if observation.dtype != np.uint8:
        return list(np.atleast_1d(observation).tolist())
    return _Image(observation.shape, observation.tobytes())


def _read(observation: _Observation) -> Observations:
    if isinstance(observation, _Image):
        return np.frombuffer(observation.pixels, np.uint8).reshape(observation.shape)
    return np.array(observation, dtype=np.float64)
