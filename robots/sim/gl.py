"""Chooses the OpenGL backend that MuJoCo renders with. Does not import MuJoCo."""

import contextlib
import os
import platform
import shutil
import subprocess
import sys

from thrifty.errors import ThriftyError

PROBE_TIMEOUT_S = 60.0
# Names a backend that a parent process found to work. Each probe takes most of a second.
_PROBED_VARIABLE = "_THRIFTY_PROBED_GL"

# The module of MuJoCo's that provides `GLContext`, for each value of MUJOCO_GL.
CONTEXT_MODULES = {
    "egl": "mujoco.egl",
    "osmesa": "mujoco.osmesa",
    "cgl": "mujoco.cgl",
    "glfw": "mujoco.glfw",
    "glx": "mujoco.glfw",
    "wgl": "mujoco.glfw",
}
_CANDIDATES = {"Linux": ("egl", "osmesa"), "Darwin": ("cgl",)}
_LIBRARIES = {"egl": "libEGL", "osmesa": "libOSMesa"}

_INSTALLERS = {
    "apt-get": "sudo apt-get install -y",
    "dnf": "sudo dnf install -y",
    "pacman": "sudo pacman -S",
}
_PACKAGES = {
    "libEGL": {
        "apt-get": "libegl1 libegl-mesa0 libgl1 libgl1-mesa-dri",
        "dnf": "mesa-libEGL mesa-libGL mesa-dri-drivers",
        "pacman": "libglvnd mesa",
    },
    "libOSMesa": {"apt-get": "libosmesa6", "dnf": "mesa-libOSMesa", "pacman": "mesa"},
    "libGL": {
        "apt-get": "libgl1 libglib2.0-0",
        "dnf": "mesa-libGL glib2",
        "pacman": "libglvnd glib2",
    },
}

# Making a context is not enough: some drivers fail only once MuJoCo asks for a framebuffer.
_PROBE = """
import mujoco
context = mujoco.GLContext(16, 16)
context.make_current()
mujoco.MjrContext(mujoco.MjModel.from_xml_string("<mujoco/>"), 50).free()
context.free()
"""


class GraphicsError(ThriftyError):
    """A system library that the simulator needs is missing or does not work."""


def requested_backend() -> str:
    """Return the backend that MUJOCO_GL names, or "" if it is not set."""
    return os.environ.get("MUJOCO_GL", "").strip().lower()


def choose_backend() -> str:
    """Return a backend that works here, and set MUJOCO_GL so that child processes use it too.

    If MUJOCO_GL is already set, only that backend is tried.

    Raises:
        GraphicsError: None works. The message says what to install.
    """
    requested = requested_backend()
    if requested and requested == os.environ.get(_PROBED_VARIABLE):
        return requested
    candidates = (requested,) if requested else _CANDIDATES.get(platform.system(), ("glfw",))
    failures = []
    for backend in candidates:
        failure = _probe(backend)
        if failure is None:
            os.environ["MUJOCO_GL"] = os.environ[_PROBED_VARIABLE] = backend
            return backend
        if requested:
            raise backend_error(requested, failure)
        failures.append(f"{backend}: {failure}")
    raise GraphicsError(f"Cannot render. {_remedy(candidates[0])} ({'; '.join(failures)})")


def _offer_backend() -> None:
    """Set MUJOCO_GL for someone else's environment, which would otherwise look for a display.

    It may not use MuJoCo at all, so it is no error if no backend works.
    """
    if not requested_backend():
        with contextlib.suppress(GraphicsError):
            choose_backend()


def backend_error(backend: str, cause: object) -> GraphicsError:
    """Return the error for a backend that MUJOCO_GL asks for but that does not work."""
    return GraphicsError(
        f"Cannot render with MUJOCO_GL={backend}; unset it to have a backend chosen. "
        f"{_remedy(backend)} ({cause})"
    )


def install_command(library: str) -> str:
    """Return the shell command that installs libEGL, libOSMesa or libGL on this machine."""
    manager = next((name for name in _INSTALLERS if shutil.which(name)), "apt-get")
    return f"{_INSTALLERS[manager]} {_PACKAGES[library][manager]}"


def _remedy(backend: str) -> str:
    if library := _LIBRARIES.get(backend):
        return f"{library} is missing or broken; install it with `{install_command(library)}`."
    if backend in CONTEXT_MODULES:
        return f"The {backend} backend needs a desktop session with an OpenGL driver."
    return f"The backends are {', '.join(CONTEXT_MODULES)}."


def _probe(backend: str) -> str | None:
    """Return why the backend does not work, or None if it does.

    This takes a process of its own: PyOpenGL stays bound to the first backend it is imported
    with, and a broken driver can crash.
    """
    if backend not in CONTEXT_MODULES:
        return "no such backend"
    try:
        probe = subprocess.run(
            [sys.executable, "-c", _PROBE],
            env=os.environ | {"MUJOCO_GL": backend},
            capture_output=True,
            text=True,
            timeout=PROBE_TIMEOUT_S,
        )
    except subprocess.TimeoutExpired:
        return f"no answer in {PROBE_TIMEOUT_S:.0f} s"
    if probe.returncode == 0:
        return None
    # Destructors of a half-made context complain after the traceback that matters.
    lines = probe.stderr.split("Exception ignored")[0].strip().splitlines()
    return lines[-1] if lines else f"exit status {probe.returncode}"
