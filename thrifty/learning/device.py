"""Where networks are trained. They are run with numpy, wherever they were trained."""

from functools import cache
from typing import Any

import numpy as np
import torch
from torch import Tensor


@cache
def device() -> torch.device:
    """A GPU if there is one. CUDA_VISIBLE_DEVICES chooses it, or hides them all."""
    return torch.device("cuda" if torch.cuda.is_available() else "cpu")


def tensor(values: np.ndarray[Any, Any]) -> Tensor:
    return torch.from_numpy(values).to(device())
