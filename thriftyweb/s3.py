"""Storage in an S3 bucket, which fails as a disk does: with `OSError`."""

import errno
from collections.abc import Iterator
from contextlib import contextmanager
from functools import cached_property
from pathlib import PurePosixPath
from secrets import token_hex
from typing import Any

from boto3.exceptions import Boto3Error
from boto3.s3.transfer import TransferConfig
from botocore.config import Config
from botocore.exceptions import BotoCoreError, ClientError
from django.core.files import File
from storages.backends.s3 import S3Storage


@contextmanager
def _as_os_error() -> Iterator[None]:
    try:
        yield
    except (BotoCoreError, ClientError, Boto3Error) as error:
        raise OSError(errno.EIO, f"S3: {error}") from error


class BucketStorage(S3Storage):  # type: ignore[misc]
    max_memory_size = 16 * 2**20  # A larger download goes through a temporary file.
    client_config = Config(connect_timeout=5, read_timeout=20, retries={"max_attempts": 2})
    # With threads, a transfer holds ten pieces in memory at once, and each thread keeps a heap.
    transfer_config = TransferConfig(multipart_threshold=16 * 2**20, use_threads=False)

    @cached_property
    def connection(self) -> Any:
        """Share one among threads. Each request has a new thread, which would build its own."""
        return super().connection

    def get_available_name(self, name: str, max_length: int | None = None) -> str:
        """Always a new one. Two writers could both find a name free, and overwrite each other."""
        path = PurePosixPath(name)
        return str(path.with_stem(f"{path.stem}_{token_hex(4)}"))

    def put(self, name: str, content: Any) -> None:
        """Under exactly this name."""
        self._save(name, content)

    @_as_os_error()
    def _save(self, name: str, content: Any) -> Any:
        # django-storages leaves what it saves in a reference cycle, where parts would pile up.
        lent = File(content, name)
        try:
            return super()._save(name, lent)
        finally:
            lent.file = None

    @_as_os_error()
    def _open(self, name: str, mode: str = "rb") -> Any:
        file = super()._open(name, mode)
        file.seek(0)  # Downloads it, which would otherwise fail only on reading.
        return file

    @_as_os_error()
    def read_range(self, name: str, start: int, stop: int) -> bytes:
        stored = self.bucket.Object(self._normalize_name(name))
        return bytes(stored.get(Range=f"bytes={start}-{stop - 1}")["Body"].read())

    listdir = _as_os_error()(S3Storage.listdir)
    delete = _as_os_error()(S3Storage.delete)
    exists = _as_os_error()(S3Storage.exists)
    size = _as_os_error()(S3Storage.size)
