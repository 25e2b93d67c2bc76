"""Chooses the device that networks are trained on. Robots always run them with numpy."""

from functools import cache
from typing import Any

import numpy as np
import torch
from torch import Tensor


@cache
def device() -> torch.device:
    """Return a GPU if there is one, or else the CPU. CUDA_VISIBLE_DEVICES chooses or hides GPUs."""
    return torch.device("cuda" if torch.cuda.is_available() else "cpu")


def tensor(values: np.ndarray[Any, Any]) -> Tensor:
    return torch.from_numpy(values).to(device())
