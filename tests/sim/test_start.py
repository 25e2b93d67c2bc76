"""What a new process meets: missing libraries, a cold cache, and no OpenGL."""

import ctypes.util
import sys

import pytest

from robots.sim import gl

pytestmark = pytest.mark.skipif(sys.platform != "linux", reason="Uses Linux's libraries")
needs_osmesa = pytest.mark.skipif(not ctypes.util.find_library("OSMesa"), reason="No libOSMesa")

NO_EGL = {"__EGL_VENDOR_LIBRARY_FILENAMES": "/no/such/driver.json"}
NO_GL = NO_EGL | {"PYOPENGL_PLATFORM": "egl"}  # Under which OSMesa refuses to load.

STEP = """
import robots
env = robots.make("peg_insertion")
env.reset(seed=0)
env.step([1, 0, 0, 0, 1])
"""


def output_of(process):
    output, errors = process.communicate()
    assert (process.returncode, errors) == (0, "")
    return output.strip()


def test_the_task_and_the_backend_choice_load_no_simulator(start_python):
    code = """
import sys, robots.tasks, robots.sim.gl
print({"mujoco", "robosuite", "numba", "torch", "gymnasium", "OpenGL"} & set(sys.modules))
"""
    assert output_of(start_python(code)) == "set()"


@needs_osmesa
def test_falls_back_to_osmesa_and_tells_child_processes(start_python):
    code = STEP + "import os; print(env.render().std() > 20, os.environ['MUJOCO_GL'])"
    assert output_of(start_python(code, **NO_EGL)) == "True osmesa"


@needs_osmesa
def test_honours_a_chosen_backend(start_python):
    code = "from robots.sim.gl import choose_backend; print(choose_backend())"
    assert output_of(start_python(code, MUJOCO_GL="osmesa")) == "osmesa"


def test_without_opengl_steps_work_and_a_frame_says_what_to_install(start_python):
    code = f"""{STEP}
from thrifty.errors import ThriftyError
try:
    env.render()
except ThriftyError as error:
    print(error)
"""
    message = output_of(start_python(code, **NO_GL))
    assert "libEGL" in message
    assert gl.install_command("libEGL") in message
    assert "\n" not in message


def test_a_misspelt_backend_lists_the_real_ones(monkeypatch):
    monkeypatch.setenv("MUJOCO_GL", "elg")
    with pytest.raises(gl.GraphicsError, match="egl, osmesa"):
        gl.choose_backend()


def test_opencv_without_libgl_says_what_to_install(start_python, tmp_path):
    (tmp_path / "cv2.py").write_text("raise ImportError('libGL.so.1: cannot open shared object')")
    code = f"""
import sys
sys.path.insert(0, {str(tmp_path)!r})
from robots.sim.robosuite_import import import_robosuite
from thrifty.errors import ThriftyError
try:
    import_robosuite()
except ThriftyError as error:
    print(error)
"""
    assert gl.install_command("libGL") in output_of(start_python(code))


def test_on_a_cold_cache_one_process_builds_quietly_while_the_others_wait(start_python, tmp_path):
    code = f"""{STEP}
import sys
from robots.sim.stepper import _run_periods
print("robosuite" in sys.modules, len(_run_periods.stats.cache_misses))
"""
    processes = [start_python(code, XDG_CACHE_HOME=str(tmp_path / "cache")) for _ in range(3)]
    built, compiled = zip(*(output_of(process).split() for process in processes), strict=True)
    assert sorted(built) == ["False", "False", "True"]
    assert sorted(compiled) == ["0", "0", "1"]
    assert list((tmp_path / "cache").rglob("*.nbc"))
    assert not list((tmp_path / "cwd").iterdir())


def test_starts_when_neither_the_cache_nor_the_installation_can_be_written(start_python, tmp_path):
    (tmp_path / "a_file").touch()
    # Root can write anywhere, so numba is told not to try beside the source.
    locators = {"NUMBA_CACHE_LOCATOR_CLASSES": "UserProvidedCacheLocator"}
    output_of(start_python(STEP, XDG_CACHE_HOME=str(tmp_path / "a_file"), **locators))
