"""Writes what timm and transformers make of a picture, for tests/algorithm/test_encoders.py.

Run it from the repository's root, in an environment that has those two packages.
"""

import json
from pathlib import Path

import numpy as np
import timm
import torch
import transformers

MEAN, DEVIATION = np.array([0.485, 0.456, 0.406]), np.array([0.229, 0.224, 0.225])


def standardised(side_px: int) -> torch.Tensor:
    """Return the test's picture, which has no symmetry, as a batch of one."""
    y, x, channel = np.indices((side_px, side_px, 3))
    picture = (x * x // 7 + y * (3 + 2 * channel) + x * y // 11) % 256
    return torch.tensor((picture / 255 - MEAN) / DEVIATION).float().permute(2, 0, 1)[None]


with torch.no_grad():
    resnet = timm.create_model("resnet18.a1_in1k", pretrained=True, features_only=True).eval()
    dinov2 = transformers.AutoModel.from_pretrained("facebook/dinov2-small").eval()
    grids = {
        "resnet18": resnet(standardised(128))[3][0].permute(1, 2, 0),
        "dinov2-small": dinov2(standardised(112)).last_hidden_state[0, 1:],
    }
samples = {name: grid.flatten()[::97].double().round(decimals=4) for name, grid in grids.items()}
versions = {"timm": timm.__version__, "transformers": transformers.__version__}
content = {"made_with": versions} | {name: values.tolist() for name, values in samples.items()}
Path("tests/algorithm/encoder_references.json").write_text(json.dumps(content) + "\n")
