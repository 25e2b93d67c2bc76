"""`make memory`: the peak memory of imports and exports, at a usual size and at ten times that."""

import os
import subprocess
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path
from tempfile import TemporaryDirectory

import h5py
import numpy as np

from benchmarks.processes import peak_mb
from benchmarks.stack import THRIFTYWEB, Stack

USUAL_EPISODES, STEPS = 200, 50  # As robomimic's Lift by a proficient person.
TASK = "dataset:memory"
PIECE_BYTES = 8 * 2**20


def write_dataset(path: Path, episodes: int) -> None:
    rng = np.random.default_rng(0)
    with h5py.File(path, "w") as file:
        for number in range(episodes):
            demo = file.create_group(f"data/demo_{number}")
            demo["actions"] = rng.uniform(-1, 1, (STEPS, 7))
            demo["obs/state"] = rng.normal(size=(STEPS, 19))
            demo["obs/camera"] = rng.integers(256, size=(STEPS, 84, 84, 3), dtype=np.uint8)


def command_peak_mb(home: Path, *arguments: str | Path) -> float:
    environment = os.environ | {"THRIFTY_HOME": str(home)}
    quiet = subprocess.DEVNULL
    process = subprocess.Popen(
        [*THRIFTYWEB, *arguments], env=environment, stdout=quiet, stderr=quiet
    )
    _, status, usage = os.wait4(process.pid, 0)
    if status:
        raise SystemExit(f"{arguments} failed.")
    return usage.ru_maxrss / 1024


def web_peak_mb(home: Path, path: Path) -> float:
    """While the file is uploaded, and what was imported before is exported and downloaded."""
    with Stack(home, "--task", "dataset:idle") as stack:
        new = {"name": path.name, "size": path.stat().st_size, "task": TASK}
        upload = stack.api.post("imports", json=new).raise_for_status().json()["id"]
        with path.open("rb") as file:
            while piece := file.read(PIECE_BYTES):
                route = f"transfers/{upload}/file?offset={file.tell() - len(piece)}"
                stack.api.put(route, content=piece).raise_for_status()
        wanted = {"task": TASK, "format": "robomimic"}
        route = f"transfers/{stack.api.post('exports', json=wanted).json()['id']}"
        stack.wait_for("the export", lambda: stack.api.get(route).json()["state"] == "done")
        with stack.api.stream("GET", f"{route}/file") as response:
            for _ in response.raise_for_status().iter_bytes():
                pass
        return peak_mb(*stack.web_pids())


def measure(folder: Path, episodes: int) -> dict[str, float]:
    with ProcessPoolExecutor(1) as pool:  # A child's peak starts from its parent's size.
        pool.submit(write_dataset, source := folder / "source.hdf5", episodes).result()
    home, export = folder / "home", ("export_dataset", "--task", TASK, "--format")
    return {
        "The file": source.stat().st_size / 2**20,
        "Import HDF5": command_peak_mb(
            home, "import_demos", source, "--task", TASK, "--observation=camera"
        ),
        "Export robomimic": command_peak_mb(home, *export, "robomimic", folder / "out.hdf5"),
        "Export LeRobot": command_peak_mb(
            home, *export, "lerobot", "--no-videos", folder / "out.zip"
        ),
        "Import zipped LeRobot": command_peak_mb(
            folder / "other", "import_demos", folder / "out.zip"
        ),
        "Web process, upload and download": web_peak_mb(folder / "other", source),
    }


if __name__ == "__main__":
    columns = []
    for count in (USUAL_EPISODES, 10 * USUAL_EPISODES):
        # Afresh, or the first upload's peak would count in the second round's children.
        with TemporaryDirectory() as scratch, ProcessPoolExecutor(1) as fresh:
            columns.append(fresh.submit(measure, Path(scratch), count).result())
    for name in columns[0]:
        print(f"{name:<34}" + "".join(f"{column[name]:8,.0f} MB" for column in columns))
