"""Runs each transfer in a process of its own: a file may crash the library that reads it."""

import contextlib
import os
import shutil
import subprocess
import sys

from thriftyweb.launcher.lifeline import LIFELINE_VARIABLE
from thriftyweb.training.datasets import transfers
from thriftyweb.training.models import Transfer

CHECK_S = 2.0
GRACE_S = 10.0  # For one that is no longer wanted to clean up.


def run_queued_transfers() -> None:
    transfers.sweep()
    while transfer := transfers.claim_next():
        scratch = transfers.scratch_root() / str(transfer.pk)
        try:
            shutil.rmtree(scratch, ignore_errors=True)
            scratch.mkdir(parents=True)
            code = _run(transfer, [str(transfer.pk), str(transfer.attempts), str(scratch)])
            cause = f"The worker's process ended with code {code}. The file may be damaged."
        except OSError as error:
            cause = f"The worker cannot start it: {error.strerror}."
        finally:
            shutil.rmtree(scratch, ignore_errors=True)
        transfers.finish(transfer, Transfer.State.FAILED, cause)  # Unless it has finished itself.
    _remove_leftovers()


def _run(transfer: Transfer, arguments: list[str]) -> int:
    command = [sys.executable, "-P", "-m", "worker.transfer", *arguments]
    environment = os.environ | {LIFELINE_VARIABLE: "1"}
    process = subprocess.Popen(command, stdin=subprocess.PIPE, env=environment)
    try:
        while _is_alive_after(process, CHECK_S) and transfers.attempt(transfer).exists():
            transfers.sweep()
        _is_alive_after(process, GRACE_S)
    finally:
        process.kill()
        process.communicate()
    return process.returncode


def _is_alive_after(process: subprocess.Popen[bytes], seconds: float) -> bool:
    with contextlib.suppress(subprocess.TimeoutExpired):
        process.wait(seconds)
    return process.returncode is None


def _remove_leftovers() -> None:
    """Of a worker that was killed."""
    for folder in transfers.scratch_root().glob("[0-9]*"):
        running = Transfer.objects.filter(state=Transfer.State.RUNNING).values_list("pk", flat=True)
        if folder.name not in map(str, running):
            shutil.rmtree(folder, ignore_errors=True)
