"""Runs a LeRobot checkpoint in a task, in this process or in one of LeRobot's own Python."""

from importlib.util import find_spec
from pathlib import Path
from typing import Any

import numpy as np

from robots._lab_policies.interface import Seen
from robots._lab_policies.lerobot_child import ChildModel, find_python
from robots._lab_policies.lerobot_folder import Checkpoint
from robots._lab_policies.lerobot_inputs import Inputs
from robots._lab_policies.lerobot_model import Model, explained
from robots._lab_policies.options import Options
from robots._text import one_line
from robots.tasks.spec import Task
from thrifty.acting import PolicyError

_SETTINGS = "device, steps, download, python"


class LerobotPolicy:
    """Gives the actions that LeRobot's `select_action` would, if it were called at every step."""

    def __init__(self, address: str, task: Task) -> None:
        """Load the checkpoint. `address` is its folder, with any settings after a `#`."""
        folder, _, fragment = address.partition("#")
        if not folder:
            raise PolicyError("Name the checkpoint's folder, as in lerobot:outputs/train/act.")
        options = Options(fragment)
        python, steps = options.text("python"), options.count("steps", 1, 10_000)
        settings = {"device": options.text("device"), "may_download": options.flag("download")}
        stated = options.keys(_SETTINGS)
        saved = Checkpoint(Path(folder).expanduser())
        if steps and "n_action_steps" not in saved.config:
            raise PolicyError("This kind of policy has no n_action_steps for #steps to set.")
        self._inputs = Inputs(saved, task, stated)
        self.checkpoint = saved.label([steps, stated])
        self._model: Model | ChildModel | None = None
        try:
            self._model = model = _load(
                python,
                folder=str(saved.folder),
                steps=steps,
                robot_type=task.robot_type,
                **settings,
            )
            # The first prediction is slow, and shows a bad fit before anything moves.
            blank = {part.name: np.zeros(part.shape, part.dtype) for part in task.parts}
            model.predict(self._inputs.frame(blank), task.goal)
            model.reset()
        except Exception as error:
            self.close()
            raise PolicyError(f"Cannot load {folder}. {one_line(explained(error))}") from error

    def __call__(self, seen: Seen) -> Any:
        """Return a chunk (K, A). K is 1 if the policy must see every observation."""
        if self._model is None:
            raise PolicyError("The policy has been closed.")
        chunk = self._model.predict(self._inputs.frame(seen.readings), seen.sentence)
        return chunk[:, self._inputs.action_order]

    def reset(self) -> None:
        if self._model is not None:
            self._model.reset()

    def close(self) -> None:
        if self._model is not None:
            self._model.close()
        self._model = None


def _load(python: str, **settings: Any) -> Model | ChildModel:
    # A folder that is only named lerobot, such as a clone in the current folder, has no origin.
    is_here = (found := find_spec("lerobot")) and found.origin
    if is_here and not python:
        return Model(**settings)
    return ChildModel(python or find_python(), **settings)
