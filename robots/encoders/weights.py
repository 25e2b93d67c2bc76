"""Finds a pretrained encoder's weights, and checks that they are the publisher's."""

import hashlib
import os
from pathlib import Path

import httpx
import safetensors
import safetensors.numpy

from thrifty.arrays import Floats
from thrifty.errors import ThriftyError
from thrifty.view import PRETRAINED

FOLDER_VARIABLE = "THRIFTY_ENCODER_FOLDER"
_FILE = "model.safetensors"
_ANSWER_WITHIN_S = 5.0


class NoWeightsError(ThriftyError):
    """A pretrained encoder's weights are missing, cannot be downloaded, or are the wrong ones."""


def find_weights(encoder: str, folder: Path | None = None) -> Path:
    """Return the encoder's safetensors file, or raise `NoWeightsError`.

    With a `folder`, or one in THRIFTY_ENCODER_FOLDER, it looks nowhere else. Otherwise the file
    comes from the Hugging Face hub's cache, and is downloaded if it is not there yet.
    """
    if encoder not in PRETRAINED:
        raise NoWeightsError(f"{encoder!r:.50} has no weights, unlike {' and '.join(PRETRAINED)}.")
    repository = PRETRAINED[encoder].repository
    if not (named := folder or os.environ.get(FOLDER_VARIABLE)):
        return _from_hub(encoder, repository)
    folder = Path(named).expanduser()
    for place in (encoder, repository, repository.partition("/")[2], "."):
        if (path := folder / place / _FILE).is_file():
            return path
    raise NoWeightsError(
        f"{folder} lacks the weights of {encoder}."
        f" Copy {_FILE} from huggingface.co/{repository} into {folder / encoder}."
    )


def read_weights(encoder: str, path: Path) -> dict[str, Floats]:
    """Return the tensors of a file, or raise `NoWeightsError` unless they are the publisher's."""
    pretrained = PRETRAINED[encoder]
    advice = f"Replace it with {_FILE} from huggingface.co/{pretrained.repository}."
    try:
        tensors = safetensors.numpy.load_file(path)
    except (OSError, TypeError, safetensors.SafetensorError) as error:
        raise NoWeightsError(f"{path} cannot be read ({error}). {advice}") from error
    digest = hashlib.sha256()
    for name in sorted(tensors):
        digest.update(name.encode() + tensors[name].tobytes())
    if not digest.hexdigest().startswith(pretrained.digest):
        raise NoWeightsError(
            f"{path} holds other weights than those of {encoder} that policies are trained with."
            f" {advice}"
        )
    return tensors


def _from_hub(encoder: str, repository: str) -> Path:
    import huggingface_hub as hub

    if isinstance(cached := hub.try_to_load_from_cache(repository, _FILE), str):
        return Path(cached)
    try:
        if hub.constants.HF_HUB_OFFLINE:
            raise ConnectionError("HF_HUB_OFFLINE is set")
        # The hub's client retries for minutes, so first see whether anything answers at all.
        httpx.head(hub.hf_hub_url(repository, "config.json"), timeout=_ANSWER_WITHIN_S)
        return Path(hub.hf_hub_download(repository, _FILE))
    except Exception as error:  # The client raises those of whichever HTTP library it is built on.
        cause = str(error).strip().partition("\n")[0].rstrip(".") or type(error).__name__
        raise NoWeightsError(
            f"The weights of {encoder} cannot be downloaded ({cause:.200}). Connect to the"
            f" internet, or copy {_FILE} from huggingface.co/{repository} into a folder,"
            f" and name that folder in {FOLDER_VARIABLE}."
        ) from error
