"""The container of episodes and policies: safetensors, with a versioned JSON header."""

import json
from collections.abc import Mapping
from typing import Any

import numpy as np
import safetensors
import safetensors.numpy
from numpy.typing import NDArray

from thrifty.errors import BadDataError

Arrays = dict[str, NDArray[Any]]

_HEADER_KEY = "thrifty"
_LENGTH_BYTES = 8


def pack(name: str, version: int, arrays: Arrays, fields: Mapping[str, Any]) -> bytes:
    header = json.dumps({"format": name, "format_version": version, **fields}, sort_keys=True)
    contiguous = {key: np.require(array, requirements="C") for key, array in arrays.items()}
    return safetensors.numpy.save(contiguous, metadata={_HEADER_KEY: header})


def unpack(name: str, newest_version: int, data: bytes) -> tuple[Arrays, dict[str, Any]]:
    """Return the arrays and header fields, or raise `BadDataError`."""
    try:
        arrays = safetensors.numpy.load(data)
        # safetensors gives the metadata of a file, but not of bytes.
        length = int.from_bytes(data[:_LENGTH_BYTES], "little")
        metadata = json.loads(data[_LENGTH_BYTES : _LENGTH_BYTES + length])["__metadata__"]
        fields = json.loads(metadata[_HEADER_KEY])
        found, version = fields["format"], int(fields["format_version"])
    except (safetensors.SafetensorError, KeyError, TypeError, ValueError) as error:
        raise BadDataError(f"Not a whole {name} file ({error}).") from error
    if found != name:
        raise BadDataError(f"Expected the format {name!r}, but found {found!r}.")
    if version > newest_version:
        raise BadDataError(
            f"This {name} has format version {version}, and this release reads up to "
            f"{newest_version}. Upgrade ThriftyWeb."
        )
    return arrays, fields
