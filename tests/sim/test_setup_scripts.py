"""The scripts that `make run` sets a machine up with, on a PATH that holds only stand-ins."""

import os
import pty
import shutil
import subprocess
import sys
import zipfile
from pathlib import Path

import pytest

pytestmark = pytest.mark.skipif(sys.platform != "linux", reason="They do nothing elsewhere")

SCRIPTS = Path(__file__).parents[2] / "scripts"


@pytest.fixture
def programs(tmp_path):
    (folder := tmp_path / "bin").mkdir()
    (folder / "uname").symlink_to(shutil.which("uname"))

    def add(name, body=":"):
        (folder / name).write_text(f"#!/bin/sh\n{body}\n")
        (folder / name).chmod(0o755)

    add.folder = folder
    return add


@pytest.mark.parametrize(
    ("answer", "is_run"), [("y\n", True), ("\n", False), ("no\n", False), (None, False)]
)
def test_sudo_runs_only_after_a_yes_even_if_it_needs_no_password(programs, answer, is_run):
    programs("id", "echo 1000")
    programs("apt-get")
    programs("sudo", 'echo "sudo was given $*"')
    keyboard, terminal = pty.openpty()
    os.write(keyboard, (answer or "").encode())
    result = subprocess.run(
        [SCRIPTS / "system-packages", sys.executable, "node"],
        env={"PATH": str(programs.folder)},
        stdin=terminal if answer else subprocess.DEVNULL,
        capture_output=True,
        text=True,
    )
    os.close(keyboard), os.close(terminal)
    assert "apt-get install -y -qq nodejs npm" in result.stderr
    assert ("sudo was given" in result.stdout, result.returncode == 0) == (is_run, is_run)


def index_of(folder, *versions):
    (folder / "torch").mkdir(parents=True)
    links = []
    for version in versions:
        links.append(name := f"torch-{version}-py3-none-any.whl")
        with zipfile.ZipFile(folder / "torch" / name, "w") as wheel:
            record = f"torch-{version}.dist-info"
            metadata = f"Metadata-Version: 2.1\nName: torch\nVersion: {version}\n"
            wheel.writestr(f"{record}/METADATA", metadata)
            wheel.writestr(f"{record}/WHEEL", "Wheel-Version: 1.0\nRoot-Is-Purelib: true\n")
            wheel.writestr(f"{record}/RECORD", "")
    (folder / "torch/index.html").write_text("".join(f'<a href="{n}">{n}</a>' for n in links))
    return folder.as_uri()


@pytest.mark.parametrize(
    ("has_gpu", "cpu_builds", "installed"),
    [(False, ["1.0+cpu"], ["torch-1.0+cpu.dist-info"]), (False, [], []), (True, ["1.0+cpu"], [])],
)
def test_the_cpu_build_of_torch_is_taken_without_a_gpu_where_it_can_be_had(
    programs, tmp_path, has_gpu, cpu_builds, installed
):
    programs("nvidia-smi", f"exit {int(not has_gpu)}")
    result = subprocess.run(
        [SCRIPTS / "cpu-torch", sys.executable, "torch==1.0"],
        env={
            "PATH": str(programs.folder),
            "PIP_CONFIG_FILE": os.devnull,
            "PIP_DISABLE_PIP_VERSION_CHECK": "1",
            "PIP_TARGET": str(tmp_path / "site"),
            "PIP_INDEX_URL": index_of(tmp_path / "usual", "1.0"),
            "THRIFTY_TORCH_INDEX": index_of(tmp_path / "cpu", *cpu_builds),
        },
        capture_output=True,
        text=True,
        check=True,
    )
    assert [path.name for path in tmp_path.glob("site/*")] == installed
    assert ("CUDA libraries" in result.stderr) == (not has_gpu and not cpu_builds)
