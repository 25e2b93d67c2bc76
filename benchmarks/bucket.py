"""Runs SeaweedFS on loopback as a real S3 store, for benchmarks and tests."""

import contextlib
import os
import shutil
import sys
from pathlib import Path
from typing import Any

import boto3
from botocore.config import Config
from botocore.exceptions import BotoCoreError, ClientError

from benchmarks.services import Service, free_port

WEED = shutil.which("weed", path=f"{Path(sys.prefix, 's3/bin')}{os.pathsep}{os.environ['PATH']}")
KEYS = {"AWS_ACCESS_KEY_ID": "lab", "AWS_SECRET_ACCESS_KEY": "a secret of the lab"}


def start_bucket(running: contextlib.ExitStack, folder: Path) -> tuple[Any, dict[str, str]]:
    """Start the store, and return its bucket and the variables that point a server at it."""
    parts = ("master", "volume", "filer", "s3")
    ports = {f"{part}.port{kind}": free_port() for part in parts for kind in ("", ".grpc")}
    options: dict[str, object] = ports | {
        "ip": "127.0.0.1",
        "dir": folder,
        "master.peers": "none",
        "master.telemetry": "false",
        "s3.port.iceberg": 0,
    }
    endpoint = f"http://127.0.0.1:{ports['s3.port']}"
    bucket = boto3.resource(
        "s3",
        "us-east-1",
        endpoint_url=endpoint,
        config=Config(retries={"max_attempts": 0}, proxies={}),
        **{name.lower(): value for name, value in KEYS.items()},
    ).Bucket("lab")

    def takes_a_file() -> bool:
        with contextlib.suppress(BotoCoreError, ClientError):
            if not bucket.meta.client.list_buckets()["Buckets"]:
                bucket.create()
            return bool(bucket.put_object(Key="theirs", Body=bytes(10_000)))
        return False

    folder.mkdir()
    assert WEED
    command = [WEED, "server", "-s3", *(f"-{name}={value}" for name, value in options.items())]
    store = Service(command, folder / "seaweedfs.log", takes_a_file, env=KEYS, cwd=folder)
    running.callback(store.stop)
    store.wait_until_ready()
    return bucket, KEYS | {"AWS_ENDPOINT_URL": endpoint, "THRIFTY_STORAGE": "s3://lab/ours"}
