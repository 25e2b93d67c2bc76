"""Avoids a crash where a LeRobot checkpoint and a simulator's renderer share a process."""

import contextlib
import importlib


def load_triton_first(policy: object) -> None:
    """Triton, which a CUDA build of torch loads, crashes if Mesa has loaded its LLVM before it."""
    if isinstance(policy, str) and policy.startswith("lerobot:"):
        with contextlib.suppress(ImportError):
            importlib.import_module("triton")
