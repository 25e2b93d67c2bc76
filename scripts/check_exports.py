"""Reads exports with LeRobot's and robomimic's own code, and imports what LeRobot writes.

`make readers` runs this in an environment of their own, as they need numpy 2.
Its argument is the `thriftyweb` program.
"""

import os
import subprocess
import sys
from importlib.metadata import version
from pathlib import Path
from tempfile import TemporaryDirectory

import h5py
import numpy as np
from lerobot.datasets.lerobot_dataset import LeRobotDataset
from robomimic.utils import file_utils, obs_utils
from robomimic.utils.dataset import SequenceDataset

LENGTHS = (12, 7, 20)
CAMERA = "observation.images.top"
RNG = np.random.default_rng(0)
STATES = RNG.normal(size=(sum(LENGTHS), 6)).astype(np.float32)
ACTIONS = RNG.uniform(-1, 1, (sum(LENGTHS), 3)).astype(np.float32)
SHADES = 6 * np.arange(sum(LENGTHS))
HELPED = np.arange(sum(LENGTHS)) % 5 > 2


def record_with_lerobot(root: Path) -> None:
    features = {
        "observation.state": {"dtype": "float32", "shape": (6,), "names": None},
        "action": {"dtype": "float32", "shape": (3,), "names": None},
        "intervention": {"dtype": "bool", "shape": (1,), "names": None},
        CAMERA: {"dtype": "video", "shape": (96, 128, 3), "names": ["height", "width", "channels"]},
    }
    dataset = LeRobotDataset.create("check/source", 30, features, root=root)
    for row in range(sum(LENGTHS)):
        frame = {"observation.state": STATES[row], "action": ACTIONS[row], "task": "check"}
        picture = np.full((96, 128, 3), SHADES[row], np.uint8)
        dataset.add_frame(frame | {CAMERA: picture, "intervention": HELPED[row : row + 1]})
        if row + 1 in np.cumsum(LENGTHS):
            dataset.save_episode()
    dataset.finalize()


def read_with_lerobot(root: Path, cameras: int) -> None:
    dataset = LeRobotDataset("check/export", root=root, video_backend="pyav")
    frames = [dataset[row] for row in range(len(dataset))]
    assert (dataset.num_episodes, len(dataset.meta.camera_keys)) == (len(LENGTHS), cameras)
    for key, expected in (
        ("action", ACTIONS),
        ("observation.state", STATES),
        ("intervention", HELPED),
    ):
        np.testing.assert_allclose([frame[key].numpy() for frame in frames], expected, atol=1e-6)
    for key in dataset.meta.camera_keys:
        np.testing.assert_allclose([255 * frame[key].mean() for frame in frames], SHADES, atol=5)


def read_with_robomimic(path: Path) -> None:
    with h5py.File(path) as file:
        keys = list(file["data/demo_0/obs"])
    images = [key for key in keys if key != "state"]
    obs_utils.initialize_obs_utils_with_obs_specs({"obs": {"low_dim": ["state"], "rgb": images}})
    assert file_utils.get_env_metadata_from_dataset(path)["type"] == 2
    assert file_utils.get_shape_metadata_from_dataset(path, keys)["ac_dim"] == 3
    dataset = SequenceDataset(path, keys, ("actions", "rewards", "dones", "action_modes"))
    steps = [dataset[row] for row in range(len(dataset))]
    np.testing.assert_allclose([step["actions"][0] for step in steps], ACTIONS)
    np.testing.assert_allclose([step["obs"]["state"][0] for step in steps], STATES)
    np.testing.assert_array_equal([step["action_modes"][0] for step in steps], HELPED)
    for key in images:
        np.testing.assert_allclose([step["obs"][key].mean() for step in steps], SHADES, atol=5)


def check(program: str, folder: Path) -> None:
    def run(*arguments: object) -> None:
        environment = os.environ | {"THRIFTY_HOME": str(folder / "home")}
        subprocess.run([program, *map(str, arguments)], env=environment, check=True)

    record_with_lerobot(folder / "source")
    for name, options, cameras in ("rows", [], 0), ("images", ["--observation", CAMERA], 2):
        task = f"--task=dataset:{name}"
        run("import_demos", folder / "source", task, *options)
        run("export_dataset", folder / name, task, "--format=lerobot")
        run("export_dataset", folder / f"{name}.hdf5", task, "--format=robomimic")
        read_with_lerobot(folder / name, cameras)
        read_with_robomimic(folder / f"{name}.hdf5")


if __name__ == "__main__":
    with TemporaryDirectory() as scratch:
        check(sys.argv[1], Path(scratch))
    print(f"LeRobot {version('lerobot')} and robomimic {version('robomimic')} read every export.")
