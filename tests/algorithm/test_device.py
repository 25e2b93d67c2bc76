"""No GPU is needed: torch's `meta` device refuses to mix with the CPU, as CUDA does."""

import numpy as np
import pytest
import torch

from tests import examples
from thrifty.config import get_preset
from thrifty.episode import Kind
from thrifty.learning import device, network
from thrifty.learning.learner import learn
from thrifty.networks import Layer


@pytest.mark.parametrize("make_episode", [examples.episode, examples.image_episode])
def test_every_tensor_of_training_is_on_the_chosen_device(monkeypatch, make_episode):
    trained_on = set()

    def to_layers(self):
        trained_on.add(self.parameters.device.type)
        return tuple(
            Layer(*(np.zeros(part.shape, "f4") for part in layer)) for layer in self.layers
        )

    for module in (device, network):
        monkeypatch.setattr(module, "device", lambda: torch.device("meta"))
    # It has no numbers, so none can be drawn or read.
    monkeypatch.setattr(
        network.Network,
        "random",
        classmethod(lambda k, *args, **layout: k(k.shapes(*args[:2], **layout))),
    )
    monkeypatch.setattr(network.Network, "to_layers", to_layers)
    monkeypatch.setattr(
        network, "adamw", lambda *lists, **_: torch.stack([each[0] for each in lists[:4]])
    )
    sees_images = make_episode is examples.image_episode
    learn(
        [make_episode("p" * 20, seed, kind=Kind.DEMONSTRATION) for seed in range(3)],
        features=None if sees_images else examples.identity,
        pose=None,
        config=get_preset("tiny", sees_images),
        previous=None,
        collect_rollouts=lambda *_: [make_episode("r" * 9)],
        seed=0,
    )
    assert trained_on == {"meta"}
