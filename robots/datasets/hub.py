"""Downloads a dataset from the Hugging Face hub. `HF_ENDPOINT` and `HF_TOKEN` apply as usual."""

import os
import re
import shutil
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

from robots.datasets.source import MAX_FILE_BYTES, _is_inside
from thrifty.errors import BadDataError

_MAX_FILES = 500_000
_NAME = re.compile(
    r"(?P<prefix>hf://datasets/|https://huggingface\.co/datasets/)?"
    r"(?P<repository>\w[\w.-]{0,95}/\w[\w.-]{0,95})(?:@(?P<revision>\w[\w.-]{0,99}))?",
    re.ASCII,
)
# A mistyped path such as data/demo.hdf5 should be reported as missing, and not sent to the hub.
_FILE_SUFFIXES = (".hdf5", ".h5", ".hdf", ".pkl", ".pickle", ".zip", ".npz", ".zarr", ".parquet")


def is_hub_name(text: str) -> bool:
    """Return whether text such as `lerobot/pusht` or `lerobot/pusht@v2.1` names a hub dataset.

    A path that exists here wins, unless the text begins with `hf://datasets/` or the hub's address.
    """
    if not (found := _NAME.fullmatch(text)):
        return False
    return bool(found["prefix"]) or not (
        os.path.lexists(text) or text.lower().endswith(_FILE_SUFFIXES)
    )


def fetch(name: str, scratch: Path) -> Path:
    """Download a dataset to a new folder under `scratch`, which the caller removes, and return it.

    Raises `BadDataError`, with a sentence that can follow "Cannot import NAME:". A dataset that is
    over the limits is refused before any of it is downloaded.
    """
    from huggingface_hub import HfApi, errors

    if not (found := _NAME.fullmatch(name)):
        raise BadDataError("it is not the name of a dataset on the hub, such as lerobot/pusht.")
    api, repository = HfApi(), found["repository"]
    (folder := Path(scratch, repository.partition("/")[2])).mkdir(parents=True, exist_ok=True)
    try:
        # One commit is listed and downloaded, so the files cannot grow in between.
        commit = api.dataset_info(repository, revision=found["revision"], expand=["sha"]).sha
        files, size = [], 0
        for entry in api.list_repo_tree(
            repository, recursive=True, revision=commit, repo_type="dataset"
        ):
            if hasattr(entry, "size"):
                files.append(entry.path)
                _check(entry.path, len(files), size := size + entry.size)
        if size > shutil.disk_usage(folder).free:
            raise BadDataError(f"there is no room on the disk for its {size >> 20:,} MB.")
        _download(repository, commit, files, folder)
    except BadDataError:
        raise
    except errors.RevisionNotFoundError as error:
        raise BadDataError(f"the hub has no revision {found['revision']} of it.") from error
    except errors.RepositoryNotFoundError as error:
        raise BadDataError(
            "there is no such file here, and no such dataset on the Hugging Face hub."
            " For a private or gated dataset, set HF_TOKEN."
        ) from error
    except Exception as error:  # Each version of the hub's client has its own HTTP library.
        cause = " ".join(str(error).split())[:200].rstrip(".")
        raise BadDataError(
            f"there is no such file here, and the Hugging Face hub did not deliver it ({cause})."
        ) from error
    return folder


def _check(path: str, count: int, size: int) -> None:
    if not _is_inside(path):
        raise BadDataError(f"its file {path!r:.100} lies outside the dataset.")
    if count > _MAX_FILES or size > MAX_FILE_BYTES:
        raise BadDataError(
            f"it is over the limit of {MAX_FILE_BYTES >> 30} GB or {_MAX_FILES:,} files."
        )


def _download(repository: str, commit: str | None, files: list[str], folder: Path) -> None:
    from huggingface_hub import hf_hub_download

    def download(path: str) -> None:
        hf_hub_download(repository, path, repo_type="dataset", revision=commit, local_dir=folder)

    with ThreadPoolExecutor(8) as pool:
        list(pool.map(download, files))  # The first error cancels the downloads that still wait.
