"""A seeded stream of what a robot with a bug might upload. Some of it is fit to be stored."""

import hashlib
import json
from dataclasses import dataclass
from itertools import count
from urllib.parse import urlencode

import numpy as np

from robots.agent.uploader import PART_BYTES
from tests import examples
from thrifty import archive
from thrifty.episode import Kind, Outcome
from thrifty.episode_file import MAX_READING, episode_parts

ODD_NUMBERS = (np.nan, np.inf, 1e300, -1e300, 1e39, 0.99 * MAX_READING, -1e9, 1e-300, 0.0, -1.0)
ODD_FIELDS = (None, -1, 2**70, 1e400, "", "\0", "\ud800", "x" * 5000, [], {"a": 1}, True)


@dataclass(frozen=True)
class Upload:
    """Send it with the robot's token, as `client.generic(method, path, body, content_type)`."""

    fault: str
    method: str
    path: str
    body: bytes
    content_type: str = "application/octet-stream"


def bad_uploads(seed, users=(), make=examples.episode):
    """Yield spoilt copies of what `make` gives, without end. Some name these users as drivers."""
    rng = np.random.default_rng(seed)
    for number in count():
        who = "".join(rng.choice(list("rrps"), _pick(rng, (1, 2, 9, 40))))
        episode = make(who, int(rng.integers(2**32)))
        arrays, fields = episode_parts(episode)
        arrays = {name: array.copy() for name, array in arrays.items()}
        arrays["users"][episode.supervised] = _pick(rng, (0, -1, 2**62, *users, *users))
        fields |= {"kind": _pick(rng, list(Kind)), "outcome": _pick(rng, list(Outcome))}
        spoil = _pick(rng, _SPOILERS)
        data = spoil(rng, arrays, fields) or archive.pack("episode", 1, arrays, fields)
        yield _pick(rng, _SENDERS)(rng, spoil.__name__.strip("_"), f"bad-{seed}-{number}", data)


def _pick(rng, choices):
    return choices[rng.integers(len(choices))]


def _only_its_claims(rng, arrays, fields):
    pass


def _other_states(rng, arrays, fields):
    arrays["states"] = rng.normal(size=(len(arrays["actions"]), _pick(rng, (0, 1, 3, 51, 200))))


def _odd_number(rng, arrays, fields):
    array = arrays[_pick(rng, [name for name in arrays if arrays[name].dtype.kind == "f"])]
    array[_pick(rng, (0, -1, slice(None)))] = _pick(rng, ODD_NUMBERS)


def _odd_observations(rng, arrays, fields):
    if (seen := arrays["observations"]).dtype.kind == "f":
        seen[:] = np.sign(seen) * _pick(rng, ODD_NUMBERS)


def _odd_integer(rng, arrays, fields):
    arrays[_pick(rng, ("actors", "reasons"))][:] = _pick(rng, (-1, 0, 1, 2, 6, 99))


def _other_type(rng, arrays, fields):
    name = _pick(rng, list(arrays))
    with np.errstate(all="ignore"):
        arrays[name] = arrays[name].astype(_pick(rng, ("f2", "f4", "f8", "u1", "i8", "u8", "?")))


def _other_shape(rng, arrays, fields):
    array = arrays[name := _pick(rng, list(arrays))]
    arrays[name] = _pick(rng, (array[1:], array[..., :0], array[None], array.T, array.sum()[...]))


def _missing_array(rng, arrays, fields):
    del arrays[_pick(rng, list(arrays))]


def _extra_array(rng, arrays, fields):
    arrays["ballast"] = np.zeros(10_000)


def _odd_field(rng, arrays, fields):
    fields[_pick(rng, (*fields, "scene", "format", "format_version"))] = _pick(rng, ODD_FIELDS)


def _huge_scene(rng, arrays, fields):
    fields["scene"] = "x" * _pick(rng, (10**5, 5 * 2**20))


def _cut_off(rng, arrays, fields):
    data = archive.pack("episode", 1, arrays, fields)
    return data[: rng.integers(1, len(data))]


def _flipped_byte(rng, arrays, fields):
    data = bytearray(archive.pack("episode", 1, arrays, fields))
    data[rng.integers(min(len(data), 1500))] ^= 1 << rng.integers(8)
    return bytes(data)


def _deep_header(rng, arrays, fields):
    return (10**5).to_bytes(8, "little") + b"[" * 10**5


def _unnamed(rng, fault, name, data):
    return Upload(fault, "POST", "/api/v1/episodes", data)


def _named(rng, fault, name, data, **changes):
    query = {"size": len(data), "sha256": hashlib.sha256(data).hexdigest()}
    query |= {"age_s": _pick(rng, (0, 1e8))} | changes
    return Upload(fault, "PUT", f"/api/v1/journals/{name}/file?{urlencode(query)}", data)


def _misdescribed(rng, fault, name, data):
    changes = _pick(rng, ({"size": 2**40}, {"size": 1}, {"sha256": "0" * 64}, {"offset": 7}, {}))
    return _named(rng, f"{fault}, misdescribed", "same-name", data, **changes)


def _abandoned(rng, fault, name, data):
    size = _pick(rng, (PART_BYTES + 1, 2**30))
    return _named(rng, "abandoned after a part", name, data.ljust(PART_BYTES), size=size)


def _complaint(rng, fault, name, data):
    body = json.dumps({"state": "stuck", "cause": _pick(rng, (*ODD_FIELDS, "<b>Why</b>"))}).encode()
    return Upload("complaint", "PUT", f"/api/v1/journals/{name}/trouble", body, "application/json")


_SPOILERS = (
    *(_only_its_claims, _other_states, _odd_number, _odd_observations) * 2,
    *(_odd_integer, _other_type, _other_shape, _missing_array, _extra_array, _odd_field),
    *(_huge_scene, _cut_off, _flipped_byte, _deep_header),
)
_SENDERS = (*(_unnamed, _named) * 12, *(_misdescribed, _complaint) * 2, _abandoned)
