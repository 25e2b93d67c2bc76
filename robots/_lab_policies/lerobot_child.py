"""Runs a checkpoint in a child process of LeRobot's own Python, which may have another numpy."""

import os
import shutil
import subprocess
from collections.abc import Mapping
from contextlib import suppress
from pathlib import Path
from typing import Any

from numpy.typing import NDArray

from robots._lab_policies import lerobot_model
from robots._lab_policies.lerobot_model import Arrays, LerobotError, receive, send


def find_python() -> str:
    """Return the Python that runs the `lerobot-train` on the path."""
    if not (command := shutil.which("lerobot-train")):
        raise LerobotError(
            "This Python has no LeRobot, and lerobot-train is not on the PATH. Name the Python"
            " that has it after the folder, as in #python=~/lerobot-env/bin/python."
        )
    script = Path(command).resolve()
    with script.open(errors="replace") as file:
        named = Path(file.readline(1000).removeprefix("#!").strip())
    # pip names a shell there if the path is long or has a space.
    is_python = named.name.startswith("python") and named.is_file()
    return str(named if is_python else script.with_name("python"))


class ChildModel:
    """Runs a `Model` with these settings in a child process, which ends when this one does."""

    def __init__(self, python: str, **settings: object) -> None:
        self._python = python
        program = os.path.expanduser(python)  # noqa: PTH111 (a Path would drop a leading ./)
        try:
            self._process = subprocess.Popen(
                [program, lerobot_model.__file__],
                stdin=subprocess.PIPE,
                stdout=subprocess.PIPE,
                env=os.environ | {"PYTHONSAFEPATH": "1"},  # Our modules must not hide its own.
            )
        except OSError as error:
            raise LerobotError(f"{python} cannot be run as Python: {error.strerror}.") from error
        try:
            self._ask({"load": settings}, {})
        except BaseException:
            self.close()
            raise

    def predict(self, frame: Arrays, sentence: str) -> NDArray[Any]:
        return self._ask({"sentence": sentence}, frame)["chunk"]

    def reset(self) -> None:
        self._ask({}, {})

    def close(self) -> None:
        self._process.kill()
        with suppress(OSError), self._process:  # This closes the pipes, and waits.
            pass

    def _ask(self, request: Mapping[str, object], frame: Arrays) -> Arrays:
        assert self._process.stdin and self._process.stdout
        try:
            send(self._process.stdin, request, frame)
            reply, arrays = receive(self._process.stdout)
        except (OSError, ValueError) as error:
            self.close()
            raise LerobotError(
                f"LeRobot's process, {self._python}, has stopped answering."
            ) from error
        if "error" in reply:
            raise LerobotError(reply["error"])
        return arrays
