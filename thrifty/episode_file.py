"""Converts episodes to and from bytes, for storage and upload.

An episode with no parts is written as format 1, which holds only the arrays of `episode_parts`.
Format 2 adds the named parts, their videos, and the rest that `thrifty.episode_extension` lays out.

Release 0.1.0 refuses a reason that it does not know. So `Reason.FAILED` is written as
`Reason.RISKY`, and the header's `failed_at` lists the steps where it stands for that.
"""

import math
from collections.abc import Iterator
from dataclasses import replace
from mmap import mmap
from typing import Any

import numpy as np

from thrifty import archive, episode_extension
from thrifty.episode import Episode, Kind, Outcome, Reason
from thrifty.errors import BadDataError
from thrifty.video import Video

FORMAT_VERSION = 2

# An episode that a robot uploads must keep within these limits.
MAX_STEPS = 360_000  # This is an hour at 100 Hz.
MAX_FILE_BYTES = 4 * 2**30
MAX_HEADER_BYTES = 4 * 2**20  # Nearly all of it is the scene.
# No sensor reads more. Squared, a number much larger would overflow the networks' precision.
MAX_READING = 1e12

_ANY_HEADER_BYTES = 100 * 2**20  # This is the limit of the safetensors library.
# Each array may hold these kinds of number, written as in `numpy.dtype.kind`.
_ARRAY_KINDS = {
    "observations": "fu",
    "final_observation": "fu",
    "states": "f",
    "actions": "f",
    "actors": "i",
    "users": "i",
    "reasons": "i",
    "scores": "f",
    "alphas": "f",
    "seconds": "f",
}


def max_steps(observation_shape: tuple[int, ...], state_size: int, action_size: int) -> int:
    """Return the number of steps in the longest such episode that the server takes."""
    observation_bytes = math.prod(observation_shape) * (1 if len(observation_shape) > 1 else 8)
    # A step also has an actor and a reason of one byte, a user, four scores, α and three times.
    step_bytes = observation_bytes + 8 * (state_size + action_size) + 2 + 8 * 9
    # The final observation and the time after the last step take less than one more step.
    return min(MAX_STEPS, (MAX_FILE_BYTES - MAX_HEADER_BYTES) // step_bytes - 1)


def dump_episode(episode: Episode) -> bytes:
    """Return the bytes of an episode's file."""
    return b"".join(stream_episode(episode))


def load_episode(data: bytes) -> Episode:
    """Read an episode from the bytes of its file, or raise `BadDataError`."""
    return view_episode(bytearray(data))


def stream_episode(episode: Episode) -> Iterator[memoryview]:
    """Yield the bytes of `dump_episode` in blocks, with no copy of the whole in memory."""
    arrays, fields = episode_parts(episode)
    if not episode.parts:
        if episode.checkpoint and episode.proposed_actions is not None:
            arrays["proposed_actions"] = episode.proposed_actions
        return archive.stream("episode", 1, arrays, fields)
    more_arrays, more_fields = episode_extension.write(episode)
    return archive.stream("episode", FORMAT_VERSION, arrays | more_arrays, fields | more_fields)


def view_episode(data: bytes | bytearray | mmap, is_upload: bool = False) -> Episode:
    """Read an episode whose arrays are views of `data`, and not copies.

    An upload is held to the limits on its header and its steps before any array is looked at.
    """
    view = memoryview(data)

    def read(start: int, stop: int) -> memoryview:
        return view[start:stop]

    read_copy = archive.Blob.over(np.frombuffer(view, np.uint8)).read  # It keeps no page in memory.
    layout = read_layout(read, MAX_HEADER_BYTES if is_upload else _ANY_HEADER_BYTES)
    # The array of times has one row more than there are steps.
    per_step = (entry for name, entry in layout.entries.items() if not name.endswith(".packets"))
    if is_upload and any(entry.shape[0] > MAX_STEPS + 1 for entry in per_step):
        raise BadDataError(f"The episode is over the limit of {MAX_STEPS:,} steps.")
    if layout.size != len(data):
        raise BadDataError(f"Not a whole episode file ({len(data):,} of {layout.size:,} bytes).")
    return episode_extension.read(_read_arrays(layout, read, {}), layout, read, read_copy)


def read_videos(read: archive.ReadRange) -> dict[str, Video]:
    """Return the videos of a format 2 file by name, and read only their indexes for now."""
    return episode_extension.read_videos(read_layout(read), read)


def read_layout(
    read: archive.ReadRange, max_header_bytes: int = _ANY_HEADER_BYTES
) -> archive.Layout:
    """Read only the header of an episode's file, or raise `BadDataError`."""
    return archive.read_layout("episode", FORMAT_VERSION, read, max_header_bytes)


def read_outline(read: archive.ReadRange) -> Episode:
    """Read who acted, the scores and the times. Observations and actions are left empty."""
    layout = read_layout(read)
    empty = np.zeros((layout.entries["actions"].shape[0], 0))
    unread = {"observations": empty, "actions": empty, "states": empty}
    return _read_arrays(layout, read, unread | {"final_observation": empty[0]})


def _read_arrays(layout: archive.Layout, read: archive.ReadRange, given: archive.Arrays) -> Episode:
    wanted = (_ARRAY_KINDS.keys() & layout.entries.keys()) - given.keys()
    try:
        arrays = {name: layout.array(read, name) for name in wanted}
    except ValueError as error:
        raise BadDataError(f"The episode's header is wrong: {error!s:.200}.") from error
    return episode_from_parts(arrays | given, layout.fields)


def check_trainable(episode: Episode) -> None:
    """Raise `BadStepError` at a reading that is finite, but so large that training would fail."""
    episode.check_readings(MAX_READING, f"within ±{MAX_READING:g}")


def episode_parts(episode: Episode) -> tuple[archive.Arrays, dict[str, Any]]:
    """Return the arrays that every format has, and the fields that JSON can hold."""
    arrays = {name: array for name in _ARRAY_KINDS if (array := getattr(episode, name)) is not None}
    fields: dict[str, Any] = {
        "kind": episode.kind,
        "outcome": episode.outcome,
        "final_request": episode.final_request,
        "policy_version": episode.policy_version,
    }
    if episode.scene is not None:
        fields["scene"] = episode.scene
    if episode.checkpoint:
        fields["checkpoint"] = episode.checkpoint
    reasons = np.append(episode.reasons, episode.final_request).astype(episode.reasons.dtype)
    if failed_at := np.flatnonzero(reasons == Reason.FAILED).tolist():
        reasons[failed_at] = Reason.RISKY
        arrays["reasons"] = reasons[:-1]
        fields |= {"final_request": Reason(reasons[-1]), "failed_at": failed_at}
    return arrays, fields


def episode_from_parts(arrays: archive.Arrays, fields: dict[str, Any]) -> Episode:
    """Build an episode from what `episode_parts` returns, or raise `BadDataError`."""
    for name, kinds in _ARRAY_KINDS.items():
        found = arrays[name].dtype if name in arrays else None
        if found and (found.kind not in kinds or (found.kind == "u" and found.itemsize > 1)):
            raise BadDataError(f"The episode's {name} cannot be of type {found}.")
    try:
        version = fields["policy_version"]
        if version is not None and not (type(version) is int and 0 < version < 2**31):
            raise ValueError(f"{version!r} is not a policy version")
        if not isinstance(scene := fields.get("scene"), str | None):
            raise ValueError("the scene is not text")
        if not isinstance(checkpoint := fields.get("checkpoint", ""), str):
            raise ValueError("the checkpoint is not text")
        episode = Episode(
            checkpoint=checkpoint,
            scene=scene,
            kind=Kind(fields["kind"]),
            outcome=Outcome(fields["outcome"]),
            policy_version=version,
            observations=arrays["observations"],
            final_observation=arrays.get("final_observation"),
            states=arrays.get("states"),
            actions=arrays["actions"],
            actors=arrays["actors"],
            users=arrays["users"],
            reasons=arrays["reasons"],
            scores=arrays["scores"],
            alphas=arrays["alphas"],
            seconds=arrays["seconds"],
            final_request=Reason(fields["final_request"]),
        )
        return _with_failed(episode, fields["failed_at"]) if "failed_at" in fields else episode
    except KeyError as error:
        raise BadDataError(f"The episode lacks {error}.") from error
    except ValueError as error:
        raise BadDataError(f"The episode's header is wrong: {error}.") from error


def _with_failed(episode: Episode, steps: object) -> Episode:
    """Restore `Reason.FAILED` at these steps. The step after the last is the final request."""
    reasons = np.append(episode.reasons, episode.final_request).astype(episode.reasons.dtype)
    if not isinstance(steps, list) or not all(
        type(step) is int and 0 <= step < len(reasons) and reasons[step] == Reason.RISKY
        for step in steps
    ):
        raise ValueError("failed_at is not a list of steps at which the robot asked")
    reasons[steps] = Reason.FAILED
    return replace(episode, reasons=reasons[:-1], final_request=Reason(reasons[-1]))
