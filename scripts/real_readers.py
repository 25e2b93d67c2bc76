"""Writes and reads datasets with LeRobot's and robomimic's own code, for `check_exports.py`.

It runs in their environments, which have no ThriftyWeb:

    real_readers.py record FOLDER      writes a dataset with the LeRobot that is installed
    real_readers.py read PATH OUT      saves what the real reader sees of a dataset, as .npz
"""

import sys
from importlib.metadata import version
from pathlib import Path
from typing import Any

import numpy as np

LENGTHS = (12, 7, 20)
SENTENCES = ("Pick up the cube.", "Öffne die Tür.", "Pick up the cube.")
JOINTS = ["pan.pos", "lift.pos", "grip.pos"]
MAX_ROWS = 200  # That are read of one dataset, evenly spread.


def record(root: Path) -> None:
    from lerobot.datasets.lerobot_dataset import LeRobotDataset

    is_v3 = version("lerobot") >= "0.4"
    axes = ["height", "width", "channels"]
    features: dict[str, Any] = {
        "observation.state": {"dtype": "float32", "shape": (3,), "names": JOINTS},
        "observation.touch": {"dtype": "int16", "shape": (2, 4), "names": None},
        "action": {"dtype": "float32", "shape": (3,), "names": JOINTS},
        "intervention": {"dtype": "bool", "shape": (1,), "names": None},
        "note": {"dtype": "string", "shape": (1,), "names": None},
        "observation.images.top": {"dtype": "video", "shape": (144, 192, 3), "names": axes},
        "observation.images.side": {"dtype": "video", "shape": (96, 128, 3), "names": axes},
        "observation.images.wrist": {"dtype": "image", "shape": (48, 64, 3), "names": axes},
    }
    if is_v3:
        depth = {"shape": (96, 128, 1), "names": axes}
        for kind in "video", "image":
            info = {"is_depth_map": True}
            features[f"observation.images.depth_{kind}"] = depth | {"dtype": kind, "info": info}
    dataset = LeRobotDataset.create(
        "check/source", 30, features, root=root, robot_type="so101", video_backend="pyav"
    )
    rng = np.random.default_rng(0)
    for steps, sentence in zip(LENGTHS, SENTENCES, strict=True):
        for step in range(steps):
            frame: dict[str, Any] = {"note": f"step {step}"}
            for key, feature in features.items():
                shape, dtype = feature["shape"], feature["dtype"]
                if dtype in ("video", "image"):
                    top, kind = (256, np.uint8) if shape[2] == 3 else (4000, np.uint16)
                    blocks = rng.integers(top, size=(shape[0] // 16, shape[1] // 16, shape[2]))
                    frame[key] = blocks.repeat(16, 0).repeat(16, 1).astype(kind)
                elif dtype != "string":
                    frame[key] = rng.uniform(-90, 90, shape).astype(dtype)
            frame["intervention"] = np.array([step % 5 > 2])
            if is_v3:
                dataset.add_frame(frame | {"task": sentence})
            else:
                dataset.add_frame(frame, sentence)
        dataset.save_episode()
    if is_v3:
        dataset.finalize()


def read_lerobot(root: Path) -> dict[str, Any]:
    """Return each feature for some rows. Pictures are (height, width, ...), in their own units."""
    from lerobot.datasets.lerobot_dataset import LeRobotDataset

    dataset = LeRobotDataset("check/export", root=root, video_backend="pyav")
    frames = [dataset[row] for row in _rows(len(dataset))]
    seen = {key: np.array([np.asarray(frame[key]) for frame in frames]) for key in frames[0]}
    for key in dataset.meta.camera_keys:
        pictures = seen[key].transpose(0, 2, 3, 1)
        if pictures.shape[3] == 3:
            seen[key] = np.rint(255 * pictures).astype(np.uint8)
        else:
            info = dataset.features[key].get("info") or {}
            is_converted = info.get("depth_unit") == "m" and version("lerobot") >= "0.4"
            seen[key] = pictures[..., 0] / 1000 if is_converted else pictures[..., 0]
    # Policies are trained on windows of steps, for which the loader checks the times.
    windows = {key: [0, 1 / dataset.fps] for key in dataset.meta.camera_keys}
    LeRobotDataset("check/export", root=root, video_backend="pyav", delta_timestamps=windows)[0]
    return seen | {"fps": dataset.fps, "robot_type": str(dataset.meta.robot_type)}


def read_robomimic(path: Path) -> dict[str, Any]:
    import h5py
    from robomimic.utils import file_utils, obs_utils
    from robomimic.utils.dataset import SequenceDataset

    with h5py.File(path) as file:
        keys = list(file["data/demo_0/obs"])
        labels = [key for key in ("actions", "actions_native") if key in file["data/demo_0"]]
    obs_utils.initialize_obs_utils_with_obs_specs({"obs": {"low_dim": keys}})
    file_utils.get_env_metadata_from_dataset(path)
    file_utils.get_shape_metadata_from_dataset(path, keys)
    dataset = SequenceDataset(path, keys, (*labels, "rewards", "dones", "action_modes"))
    steps = [dataset[row] for row in _rows(len(dataset))]
    seen = {f"obs/{key}": [step["obs"][key][0] for step in steps] for key in keys}
    seen |= {key: [step[key][0] for step in steps] for key in (*labels, "action_modes")}
    return seen | {"index": _rows(len(dataset))}


def _rows(count: int) -> list[int]:
    return sorted(set(np.linspace(0, count - 1, MAX_ROWS).astype(int).tolist()))


if __name__ == "__main__":
    command, path = sys.argv[1], Path(sys.argv[2])
    if command == "record":
        record(path)
    else:
        np.savez(sys.argv[3], **(read_lerobot if path.is_dir() else read_robomimic)(path))
