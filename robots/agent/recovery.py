"""Reads a journal of either format back as an episode, up to its first bad step."""

import math
from collections.abc import Callable
from contextlib import ExitStack
from pathlib import Path
from tempfile import SpooledTemporaryFile
from typing import IO, Any, NamedTuple

import msgspec
import numpy as np
from numpy.typing import NDArray

from robots.agent.journal_lines import (
    _LINE_BYTES,
    FORMAT_VERSION,
    _End,
    _Header,
    _Image,
    _Observation,
    _Start,
    _Step,
)
from thrifty import mapped
from thrifty.arrays import Observations
from thrifty.codecs import Packet
from thrifty.episode import Aftermath, BadStepError, Episode, Kind, Outcome
from thrifty.episode_file import MAX_READING, check_trainable
from thrifty.errors import BadDataError
from thrifty.video import VideoWriter

_UNREADABLE = (msgspec.DecodeError, ValueError, OverflowError, TypeError)


class Recovered(NamedTuple):
    episode: Episode
    loss: str  # Why the episode ends before its journal does. Empty if it is whole.


def read_journal(path: Path) -> Episode | None:
    """Return the episode up to its first bad step, or None if no step was taken."""
    recovered = recover(path)
    return recovered.episode if recovered else None


def recover(path: Path, between_steps: Callable[[], None] = lambda: None) -> Recovered | None:
    """Read a journal up to its first bad step. Raises `BadDataError` if that leaves nothing.

    The arrays of a long episode are mapped from temporary files beside the journal.
    """
    with path.open("rb", mapped.BLOCK_BYTES) as file, ExitStack() as spools:
        if _is_torn(first := file.readline(_LINE_BYTES), _LINE_BYTES):
            return None
        header, table = _read_header(first), _Table(path.parent, spools)
        decoder, end, fault = msgspec.json.Decoder(_Step | _End), None, None
        while not _is_torn(text := file.readline(header.longest_line), header.longest_line):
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


def _is_torn(text: bytes, longest: int) -> bool:
    """Whether the file ends before this line does."""
    return not text.endswith(b"\n") and len(text) < longest


def _read_header(text: bytes) -> _Header:
    try:
        header = msgspec.json.decode(text, type=_Header)
    except _UNREADABLE as error:
        raise BadDataError(f"The journal is damaged: {error}") from error
    if header.format_version > FORMAT_VERSION:
        raise BadDataError("The journal is from a newer release.")
    return header


class _Table:
    """Collects an episode's arrays one row at a time, and spills large ones to the disk."""

    def __init__(self, folder: Path, spools: ExitStack) -> None:
        self._folder, self._spools = folder, spools
        self._files: dict[str, IO[bytes]] = {}
        self._first: dict[str, NDArray[Any]] = {}
        self._scene: str | None = None
        self._start: _Start | None = None
        self._videos: dict[str, VideoWriter] = {}
        # The index of the video frame before each step, and after the last.
        self._frames: list[int] = []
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
        }
        start = self._start if self.steps else line.start
        optional = {
            "states": (line.state, "float64"),
            "native_actions": (line.native_action, start.action_dtype if start else "float64"),
            "proposed_actions": (line.proposed_action, "float64"),
            "times": (line.time_s, "float64"),
            "picture_ages": (line.picture_age_s and float(line.picture_age_s), "float64"),
        }
        row |= {name: np.array(*each) for name, each in optional.items() if each[0] is not None}
        before = line.start.pictures if line.start else line.pictures
        pictures = [*([] if before is None else [before]), line.next_pictures]
        codings = start.codings if start else {}
        for packets in pictures:
            if packets.keys() != codings.keys() or not all(p.is_sound for p in packets.values()):
                raise BadStepError(self.steps, "a damaged picture")
        if not self.steps:
            self._first, self._scene, self._start = row, line.scene, start
            self._videos = {name: VideoWriter(c, self._folder) for name, c in codings.items()}
            self._files = {name: self._spool() for name in row}
        for name in row.keys() | self._first.keys():
            if not _is_alike(row.get(name), self._first.get(name)):
                raise BadStepError(self.steps, f"{name} of another shape than the steps before it")
        for name, values in row.items():
            self._files[name].write(values.tobytes())
        for name, video in self._videos.items():
            for packets in pictures:
                video.add(Packet(packets[name].data, len(video), packets[name].is_key))
        added = self._frames[-1] + 1 if self._frames else 0
        self._frames[self.steps + 2 - len(pictures) :] = range(added, added + len(pictures))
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
        videos = {name: w.finish().take(np.array(self._frames)) for name, w in self._videos.items()}
        named = ("parts", "action_names", "sentence", "checkpoint") if self._start else ()
        while steps:
            if fault:
                aftermath = Aftermath()
            kept: dict[str, Any] = {name: array[:steps] for name, array in arrays.items()}
            kept["seconds"] = np.vstack([kept["seconds"], aftermath.seconds])
            try:
                episode = Episode(
                    **kept,
                    **{name: getattr(self._start, name) for name in named},
                    videos={name: video.take(slice(steps + 1)) for name, video in videos.items()},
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
    """Return the outcome of an episode that lost its end. Only a person's bad verdict stays."""
    is_bad_example = kind is Kind.DEMONSTRATION and outcome is Outcome.FAILURE
    return outcome if is_bad_example or outcome is Outcome.GAVE_UP else Outcome.INTERRUPTED


def _read(observation: _Observation) -> Observations:
    if isinstance(observation, _Image):
        return np.frombuffer(observation.pixels, np.uint8).reshape(observation.shape)
    return np.array(observation, dtype=np.float64)
