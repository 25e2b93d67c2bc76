"""The lines of a journal, each of which is one JSON object.

Format 1 has a header, a line for each step with the plain observation, and the outcome if one was
reached. In format 2 a step's observation is the row of its numbers, and the step also holds one
packet of video for each camera. Its first step says what the parts are.
"""

import zlib

from msgspec import Raw, Struct

from thrifty.codecs import Coding
from thrifty.episode import Actor, Aftermath, Kind, Outcome, Reason, Seconds
from thrifty.parts import Part

FORMAT_VERSION = 2
# A power cut can leave a long run of zeros with no end of line, which must not be read whole.
_LINE_BYTES = 16 * 2**20


class _Header(Struct, tag="header"):
    format_version: int
    kind: Kind
    policy_version: int | None
    longest_line: int = _LINE_BYTES


class _Image(Struct):
    shape: tuple[int, ...]
    pixels: bytes


_Observation = list[float | None] | _Image  # JSON has null for what is not finite.


class _Packet(Struct, array_like=True):
    data: bytes
    is_key: bool
    checksum: int  # One damaged packet would otherwise have the server refuse the whole episode.

    @property
    def is_sound(self) -> bool:
        return bool(self.data) and zlib.crc32(self.data) == self.checksum


class _Start(Struct):
    parts: tuple[Part, ...]
    codings: dict[str, Coding]  # For each camera.
    pictures: dict[str, _Packet]  # Before the first step.
    action_names: tuple[str, ...]
    action_dtype: str
    sentence: str
    checkpoint: str = ""


class _Step(Struct, tag="step", omit_defaults=True):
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
    # The rest is only in format 2.
    start: _Start | None = None
    next_pictures: dict[str, _Packet] = {}
    native_action: list[int | float] | None = None
    proposed_action: list[float | None] | None = None
    time_s: float | None = None
    picture_age_s: str | None = None  # As text, since it is NaN on the robot's own steps.
    # If the robot has held since the last step, these take the place of its `next_pictures`.
    pictures: dict[str, _Packet] | None = None


class _End(Struct, tag="end"):
    outcome: Outcome
    aftermath: Aftermath
