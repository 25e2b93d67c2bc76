"""Reads the description of a LeRobot checkpoint from its files, without LeRobot or torch."""

import hashlib
import json
import math
import os
from collections.abc import Iterator
from pathlib import Path
from typing import Any, NamedTuple

import msgspec

from robots._lab_policies.interface import label
from robots._lerobot_keys import column_names
from robots._text import cause
from thrifty.acting import PolicyError

_CONFIG = "config.json"
_PREPROCESSOR = "policy_preprocessor.json"
_POSTPROCESSOR = "policy_postprocessor.json"
_WEIGHTS = ("model.safetensors", "model.safetensors.index.json")
_MODEL_FOLDER = "pretrained_model"


class Feature(NamedTuple):
    """An input or the output of a checkpoint."""

    key: str  # As the training data had it, which is what the preprocessor takes.
    own_key: str  # As the network has it, after any `--rename_map`.
    is_picture: bool
    shape: tuple[int, ...]  # A picture's is (channels, height, width).
    names: tuple[str, ...]  # Of its numbers, if they are known.


class _Declared(msgspec.Struct):
    type: str
    shape: tuple[int, ...]


class _Config(msgspec.Struct):
    type: str
    input_features: dict[str, _Declared]
    output_features: dict[str, _Declared]
    action_feature_names: tuple[str, ...] | None = None


class Checkpoint:
    """A saved LeRobot policy. `given` is its own folder, one step's, or the training run's."""

    def __init__(self, given: Path) -> None:
        try:
            self.folder = _find(given)
            self.config = _read(self.folder / _CONFIG)
            declared = msgspec.convert(self.config, _Config)
            _check_files(self.folder)
            action = declared.output_features["action"]
            sources = {new: old for old, new in _renames(self.folder).items()}
        except (OSError, ValueError, LookupError, TypeError, msgspec.MsgspecError) as error:
            raise PolicyError(f"{given} is not a LeRobot checkpoint. {cause(error)}") from error
        recorded = self._recorded_features(action.shape)
        names = declared.action_feature_names or _names(recorded.get("action"), action.shape)
        self.action = Feature("action", "action", False, action.shape, names)
        self.inputs: list[Feature] = []
        for own_key, feature in declared.input_features.items():
            key, shape = sources.get(own_key, own_key), feature.shape
            is_picture = feature.type == "VISUAL"
            if is_picture and len(shape) != 3:
                raise PolicyError(f"The checkpoint's camera {key:.100} has the shape {shape}.")
            # A VLA declares spare cameras and a padded state, which its data need not fill.
            if "max_state_dim" in self.config and key in recorded and not is_picture:
                shape = tuple(recorded[key]["shape"])
            is_spare = "empty_cameras" in self.config and bool(recorded) and key not in recorded
            if not (is_picture and (is_spare or "empty_camera" in key)):
                names = () if is_picture else _names(recorded.get(key), shape)
                self.inputs.append(Feature(key, own_key, is_picture, shape, names))

    def label(self, settings: object) -> str:
        """Return its name, and a digest of its weights, statistics, config and these settings."""
        config = {key: value for key, value in self.config.items() if key != "device"}
        digest = hashlib.sha256(json.dumps([config, settings], sort_keys=True).encode())
        try:
            for path in sorted(self.folder.glob("*.safetensors")):
                with path.open("rb") as file:
                    while block := file.read(2**20):
                        digest.update(block)
        except OSError as error:
            raise PolicyError(f"Cannot read {path}: {error.strerror}.") from error
        named = self.folder.parent if self.folder.name == _MODEL_FOLDER else self.folder
        is_a_step = named.parent.name == "checkpoints" and named.name.isdecimal()
        name = f"{named.parent.parent.name}/{named.name}" if is_a_step else named.name
        return label(name, digest.hexdigest())

    def _recorded_features(self, action_shape: tuple[int, ...]) -> dict[str, Any]:
        """Return the training data's features. For most policies, only they name the joints."""
        for path in self._info_files():
            try:
                features = _read(path)["features"]
                shapes = {key: tuple(each["shape"]) for key, each in features.items()}
            except (OSError, ValueError, LookupError, TypeError, AttributeError):
                shapes = {}
            if shapes.get("action") == action_shape:
                return dict(features)
            if path.parent == self.folder and path.exists():
                raise PolicyError(f"{path} does not describe this checkpoint's training data.")
        return {}

    def _info_files(self) -> Iterator[Path]:
        yield self.folder / "info.json"
        hub = os.environ.get("HF_HOME", "~/.cache/huggingface")
        home = Path(os.environ.get("HF_LEROBOT_HOME", f"{hub}/lerobot")).expanduser()
        try:
            dataset = _read(self.folder / "train_config.json")["dataset"]
            root = Path(dataset.get("root") or home / dataset["repo_id"])
        except (OSError, ValueError, LookupError, TypeError, AttributeError):
            return
        yield root / "meta/info.json"


def _find(given: Path) -> Path:
    if not given.is_dir():
        raise PolicyError("There is no such folder. Download a checkpoint from the hub first.")
    runs = given / "checkpoints" if (given / "checkpoints").is_dir() else given
    # `last` is a link, which a copy of the run may have lost.
    steps = [each for each in runs.iterdir() if each.name.isdecimal()]
    steps.sort(key=lambda each: -int(each.name))
    for folder in (given, *(each / _MODEL_FOLDER for each in (given, runs / "last", *steps))):
        if (folder / _CONFIG).is_file():
            return folder.resolve()
    raise PolicyError(f"It has no {_CONFIG}, nor checkpoints/last/{_MODEL_FOLDER}.")


def _check_files(folder: Path) -> None:
    if not any((folder / name).is_file() for name in _WEIGHTS):
        is_adapter = (folder / "adapter_config.json").exists()
        advice = " Merge the PEFT adapter into its base model first." if is_adapter else ""
        raise PolicyError(f"It has no {_WEIGHTS[0]}.{advice}")
    for name in (_PREPROCESSOR, _POSTPROCESSOR):
        if not (folder / name).is_file():
            raise PolicyError(
                f"It has no {name}. Convert a checkpoint from before LeRobot 0.4 with"
                " `python -m lerobot.processor.migrate_policy_normalization`."
            )


def _renames(folder: Path) -> dict[str, str]:
    for step in _read(folder / _PREPROCESSOR)["steps"]:
        if dict(step).get("registry_name") == "rename_observations_processor":
            return dict(step["config"]["rename_map"])
    return {}


def _read(path: Path) -> dict[str, Any]:
    try:
        return dict(json.loads(path.read_bytes()))
    except (ValueError, TypeError) as error:
        raise ValueError(f"{path.name} holds no JSON object.") from error


def _names(feature: dict[str, Any] | None, shape: tuple[int, ...]) -> tuple[str, ...]:
    names = column_names(feature or {}, size := math.prod(shape))
    return names if len(names) == size else ()
