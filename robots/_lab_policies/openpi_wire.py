"""Packs and unpacks openpi's messages: msgpack, with each array as a map with bytes as keys."""

import math
from typing import Any

import msgspec
import numpy as np
from numpy.typing import NDArray

from robots._text import cause, listed, one_line
from thrifty.acting import PolicyError

_MAX_ERROR_CHARACTERS = 300


def pack(request: dict[str, Any]) -> bytes:
    return msgspec.msgpack.encode(request, enc_hook=_packed_array)


def unpack(message: str | bytes) -> dict[Any, Any]:
    """Return a message's map, with its arrays still packed. Text is raised as an error."""
    if isinstance(message, str):
        raise PolicyError(f"The policy server failed. {_last_error(message)}")
    try:
        return msgspec.msgpack.decode(message, type=dict)
    except (msgspec.MsgspecError, ValueError, RecursionError) as error:
        raise PolicyError(f"The policy server sent no msgpack map. {cause(error)}") from error


def actions_of(reply: dict[Any, Any]) -> NDArray[np.float64]:
    """Return the reply's actions, whatever their shape. Only real numbers are ever unpacked."""
    if "actions" not in reply:
        keys = one_line(listed(map(str, reply)))
        raise PolicyError(f"The policy server's reply has no `actions`. It has: {keys}.")
    packed = reply["actions"]
    try:
        actions = np.array(packed) if isinstance(packed, list) else _unpacked_array(packed)
        if actions.dtype.kind not in "iuf":
            raise ValueError(f"their dtype is {actions.dtype}")
    except (ValueError, TypeError, SyntaxError) as error:
        raise PolicyError(
            f"The policy server's `actions` are not a numeric array: {one_line(str(error)):.200}."
        ) from error
    return actions.astype(np.float64)


def _packed_array(array: NDArray[Any]) -> dict[bytes, Any]:
    return {
        b"__ndarray__": True,
        b"data": array.tobytes(),
        b"dtype": array.dtype.str,
        b"shape": array.shape,
    }


def _unpacked_array(packed: Any) -> NDArray[Any]:
    if not isinstance(packed, dict) or b"__ndarray__" not in packed:
        raise ValueError(f"they are {packed!r:.60}")
    data, name, shape = (packed.get(key) for key in (b"data", b"dtype", b"shape"))
    is_shape = isinstance(shape, list) and all(type(n) is int and n >= 0 for n in shape)
    if not (isinstance(data, bytes) and isinstance(name, str) and shape is not None and is_shape):
        raise ValueError("their data, dtype or shape is missing or malformed")
    if (dtype := np.dtype(name)).kind not in "iuf":
        raise ValueError(f"their dtype is {dtype}")
    if len(data) != math.prod(shape) * dtype.itemsize:
        raise ValueError(f"{len(data):,} bytes are not {dtype} of the shape {tuple(shape)}")
    return np.frombuffer(data, dtype).reshape(shape)


def _last_error(text: str) -> str:
    """Return what follows the last frame of a traceback, or else all of the text."""
    lines = text.splitlines()
    frames = [at for at, line in enumerate(lines) if line.startswith('  File "')]
    rest = lines[frames[-1] :] if frames else lines
    start = next((at for at, line in enumerate(rest) if not line.startswith(" ")), 0)
    return one_line(" ".join(rest[start:]))[:_MAX_ERROR_CHARACTERS] or "It gave no cause."
