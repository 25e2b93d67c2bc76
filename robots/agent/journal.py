"""An episode on the robot's disk, step by step, until the server has it.

A journal is lines of JSON: a header, a line for each step, and the outcome if one was reached.
A crash can tear only the last line, whose result nobody was shown.
"""

import math
import os
import time
from pathlib import Path

import msgspec
import numpy as np
from msgspec import Struct

from thrifty.arrays import Observations
from thrifty.episode import Actor, Aftermath, Episode, Kind, Outcome, Reason, Seconds, Step
from thrifty.errors import BadDataError

FORMAT_VERSION = 1
OPEN_SUFFIX = ".open"
FINISHED_SUFFIX = ".finished"


class _Header(Struct, tag="header"):
    format_version: int
    kind: Kind
    policy_version: int | None


class _Image(Struct):
    shape: tuple[int, int, int]
    pixels: bytes


class _Step(Struct, tag="step"):
    observation: list[float | None] | _Image  # JSON has null for what is not finite.
    action: list[float]
    next_observation: list[float | None] | _Image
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
                _written(step.next_observation),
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
    """Return the episode, or None if no step was taken."""
    whole_lines = path.read_bytes().split(b"\n")[:-1]
    if not whole_lines:
        return None
    try:
        header = msgspec.json.decode(whole_lines[0], type=_Header)
        if header.format_version > FORMAT_VERSION:
            raise BadDataError("The journal is from a newer release.")
        lines = [msgspec.json.decode(line, type=_Step | _End) for line in whole_lines[1:]]
        steps = [_to_step(line) for line in lines if isinstance(line, _Step)]
    except (msgspec.DecodeError, ValueError) as error:
        raise BadDataError(f"The journal is damaged: {error}") from error
    if not steps:
        return None
    outcome = lines[-1].outcome or Outcome.INTERRUPTED
    aftermath = lines[-1].aftermath if isinstance(lines[-1], _End) else None
    return Episode.from_steps(steps, header.kind, outcome, header.policy_version, aftermath)


def _to_step(line: _Step) -> Step:
    novelty, risk, novelty_threshold, risk_threshold = map(float, line.scores)
    return Step(
        observation=_read(line.observation),
        action=np.array(line.action),
        next_observation=_read(line.next_observation),
        actor=line.actor,
        user=line.user,
        reason=line.reason,
        scores=(novelty, risk, novelty_threshold, risk_threshold),
        outcome=line.outcome,
        alpha=math.nan if line.alpha is None else line.alpha,
        seconds=line.seconds,
        state=None if line.state is None else _read(line.state),
        scene=line.scene,
    )


def _written(observation: Observations) -> list[float | None] | _Image:
    if observation.dtype != np.uint8:
        return list(observation.tolist())
    height, width, channels = observation.shape
    return _Image((height, width, channels), observation.tobytes())


def _read(observation: list[float | None] | _Image) -> Observations:
    if isinstance(observation, _Image):
        return np.frombuffer(observation.pixels, np.uint8).reshape(observation.shape)
    return np.array(observation, dtype=np.float64)
