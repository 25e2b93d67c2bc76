import json
import os
import socket
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
import safetensors.numpy

from benchmarks.cameras import table
from robots.encoders.embedding import load_embedder
from robots.sight import DEFAULT_ENCODER, NoWeightsError, Sight, find_weights, usable_view
from thrifty.parts import Part
from thrifty.view import PRETRAINED, View

CAMERA = Part(name="front", kind="colour", shape=(96, 128, 3), dtype="uint8")
VIEW = View(parts=(CAMERA,), encoder="resnet18")
EMBEDDINGS = {
    "resnet18-bf00d646886a927f-128-512-1": [0.417, -1.71, 1.5, 0.973, 1.411, 0.627],
    "dinov2-small-3a697b872089933d-112-512-1": [-0.612, 0.924, -1.209, 1.931, -1.652, 1.206],
}


def pattern(side_px):
    y, x, channel = np.indices((side_px, side_px, 3))
    return ((x * x // 7 + y * (3 + 2 * channel) + x * y // 11) % 256).astype(np.uint8)


@pytest.mark.parametrize("encoder", PRETRAINED)
def test_an_encoder_computes_what_its_publishers_code_does(encoder):
    """scripts/encoder_references.py wrote the references with timm and transformers."""
    references = json.loads(Path(__file__).with_name("encoder_references.json").read_text())
    embedder = load_embedder(encoder, find_weights(encoder))
    features = embedder.features(pattern(PRETRAINED[encoder].side_px))
    np.testing.assert_allclose(features.ravel()[::97], references[encoder], atol=2e-3)


@pytest.mark.parametrize("encoder", PRETRAINED)
def test_weights_come_from_the_folder_that_the_user_names(encoder, tmp_path, monkeypatch):
    published = find_weights(encoder)
    monkeypatch.setenv("THRIFTY_ENCODER_FOLDER", str(tmp_path))
    view = View(parts=(CAMERA,), encoder=encoder)
    small, notice = usable_view(view)
    assert small == View(parts=(CAMERA,), encoder="small")
    assert f"{tmp_path} lacks the weights" in notice
    assert "the small network is used" in notice

    (tmp_path / encoder).mkdir()
    (tmp_path / encoder / "model.safetensors").symlink_to(published)
    assert find_weights(encoder) == tmp_path / encoder / "model.safetensors"
    assert find_weights(encoder, tmp_path / encoder) == find_weights(encoder)
    assert usable_view(view) == (view, "")


def test_other_weights_than_the_publishers_are_refused(tmp_path):
    tensors, path = safetensors.numpy.load_file(find_weights("resnet18")), tmp_path / "weights"
    tensors["layer2.0.conv1.weight"][0, 0, 0, 0] += 0.01
    safetensors.numpy.save_file(tensors, path)
    with pytest.raises(NoWeightsError, match="holds other weights than those of resnet18"):
        Sight(VIEW, [CAMERA], path)
    path.write_bytes(path.read_bytes()[:1000])
    with pytest.raises(NoWeightsError, match=r"cannot be read.*huggingface.co/timm"):
        Sight(VIEW, [CAMERA], path)


@pytest.mark.parametrize("offline", ["0", "1"])
def test_with_no_hub_it_says_so_and_uses_the_small_network(offline, tmp_path):
    """The hub's client reads its settings when it is imported, so this needs a new process."""
    program = (
        "from robots.sight import usable_view; from thrifty.view import Part, View;"
        f"view, notice = usable_view({VIEW!r}); print(view.encoder, notice)"
    )
    with socket.socket() as deaf:
        deaf.bind(("127.0.0.1", 0))
        settings = {
            "HF_ENDPOINT": f"http://127.0.0.1:{deaf.getsockname()[1]}",
            "HF_HUB_CACHE": str(tmp_path),
            "HF_HUB_OFFLINE": offline,
            "no_proxy": "127.0.0.1",
        }
        said = subprocess.check_output(
            [sys.executable, "-c", program], env=os.environ | settings, text=True
        )
    assert said.startswith("small The weights of resnet18 cannot be downloaded")
    assert "THRIFTY_ENCODER_FOLDER" in said


@pytest.mark.parametrize("encoder", PRETRAINED)
def test_embeddings_change_only_with_their_fingerprint(encoder):
    """Stored policies and cached embeddings rest on these. To change them, raise `revision`."""
    sight = Sight(View(parts=(CAMERA,), encoder=encoder), [CAMERA])
    embedding = sight.see({"front": pattern(128)[:96]})
    np.testing.assert_allclose(embedding[::100], EMBEDDINGS[sight.fingerprint], atol=2e-3)


def test_the_manual_holds_the_comparison_and_its_winner_is_the_default():
    root = Path(__file__).parents[2]
    page, result = (root / table.PAGE).read_text(), json.loads((root / table.RESULT).read_text())
    assert table.filled(page, result) == page
    outcomes = {name: "".join(found["successes"]) for name, found in result["choices"].items()}
    shares = {name: text.count("1") / len(text) for name, text in outcomes.items()}
    assert max(shares, key=shares.get) == DEFAULT_ENCODER
