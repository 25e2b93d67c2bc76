"""Imports robosuite without its side effects."""

import importlib
import logging
import os
from types import ModuleType

from robots.sim.cache import machine_code_in_cache
from robots.sim.gl import GraphicsError, install_command

_LOGGER_NAME = "robosuite_logs"
_OPENCV_LIBRARIES = ("libGL.so", "libglib", "libgthread")


def _is_error(record: logging.LogRecord) -> bool:
    return record.levelno >= logging.ERROR


def import_robosuite() -> ModuleType:
    """Return the robosuite package, silent below errors, with MUJOCO_GL left as it was.

    Raises:
        GraphicsError: OpenCV, which robosuite imports, lacks a system library.
    """
    # A filter, because robosuite sets the logger's level itself while it is imported.
    logging.getLogger(_LOGGER_NAME).addFilter(_is_error)
    # robosuite overwrites MUJOCO_GL with "egl". MuJoCo must not see that, nor our children.
    importlib.import_module("mujoco")
    backend = os.environ.get("MUJOCO_GL")
    try:
        with machine_code_in_cache():
            return importlib.import_module("robosuite")
    except ImportError as error:
        if not any(library in str(error) for library in _OPENCV_LIBRARIES):
            raise
        raise GraphicsError(
            "robosuite needs the system libraries libGL and GLib; "
            f"install them with `{install_command('libGL')}`. ({error})"
        ) from error
    finally:
        if backend is None:
            os.environ.pop("MUJOCO_GL", None)
        else:
            os.environ["MUJOCO_GL"] = backend
