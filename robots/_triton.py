"""Avoids a crash where a LeRobot checkpoint and a simulator's renderer share a process."""

import contextlib
import importlib


def load_triton_first(policy: object) -> None:
    """Import Triton now if `policy` is a LeRobot checkpoint.

    A CUDA build of torch loads Triton, which crashes if Mesa has loaded its own LLVM first.
    """
    if isinstance(policy, str) and policy.startswith("lerobot:"):
        with contextlib.suppress(ImportError):
            importlib.import_module("triton")
