from dataclasses import replace

import numpy as np
import pytest
import torch
from torch import nn

from tests import examples
from thrifty.config import get_preset
from thrifty.episode import Kind
from thrifty.learning.convolutional import ConvolutionalNetwork
from thrifty.learning.data import fit_encoder
from thrifty.learning.learner import learn
from thrifty.networks import Ensemble
from thrifty.policy import dump_policy, load_policy
from thrifty.vision import IMAGE_SHAPE, PIXELS

SIZES = (PIXELS, 100, 50, 10, 2)


def the_papers_network(network, member):
    """As the appendix gives it, from torch's own modules."""
    layers = [
        *(nn.Conv2d(3, 24, 5, 2), nn.Conv2d(24, 36, 5, 2), nn.Conv2d(36, 48, 5, 2)),
        *(nn.Conv2d(48, 64, 3), nn.Conv2d(64, 64, 3)),
        *(nn.Linear(64, 100), nn.Linear(100, 50), nn.Linear(50, 10), nn.Linear(10, 2)),
    ]
    for layer, (weight, bias) in zip(layers, network.layers, strict=True):
        layer.weight.data.copy_(as_torch_has_it(weight[member]))
        layer.bias.data.copy_(bias[member, 0])
    modules = [module for layer in layers for module in (layer, nn.ELU())][:-1]
    return nn.Sequential(*modules[:10], nn.Flatten(), *modules[10:]), layers


def as_torch_has_it(weight):
    return weight.permute(0, 3, 1, 2) if weight.ndim == 4 else weight.T


def test_training_and_the_robot_both_run_the_papers_network():
    images = np.random.default_rng(0).integers(256, size=(9, *IMAGE_SHAPE), dtype=np.uint8)
    encoder = fit_encoder(None, images)
    inputs, upstream = torch.from_numpy(encoder(images)), torch.linspace(-1, 1, 18).reshape(9, 2)
    network = ConvolutionalNetwork.random(2, SIZES, seed=1)
    outputs = network.forward(inputs.expand(2, -1, -1))
    network.backward(upstream.expand(2, -1, -1))
    robots = Ensemble(encoder=encoder, layers=network.to_layers()).member_actions(inputs.numpy())

    for member in range(2):
        plain, layers = the_papers_network(network, member)
        expected = plain(inputs.reshape(-1, *IMAGE_SHAPE).permute(0, 3, 1, 2))
        expected.backward(upstream)
        torch.testing.assert_close(outputs[member], expected)
        np.testing.assert_allclose(robots[member], expected.detach().tanh(), atol=1e-5)
        for (weight, bias), layer in zip(network.layer_gradients, layers, strict=True):
            torch.testing.assert_close(as_torch_has_it(weight[member]), layer.weight.grad)
            torch.testing.assert_close(bias[member, 0], layer.bias.grad)


@pytest.mark.parametrize("preset", ["tiny", "paper"])
def test_a_policy_learns_from_images_alone_and_survives_its_file(preset):
    """Each image has a bright half, and the action says which. The states are noise."""
    sides = np.arange(16) % 2
    images = np.zeros((16, *IMAGE_SHAPE), np.uint8)
    images[sides == 0, :, :32], images[sides == 1, :, 32:] = 200, 200
    actions = np.column_stack([sides - 0.5, 0.5 - sides])
    shown = examples.image_episode(
        "p" * 16, kind=Kind.DEMONSTRATION, observations=images, actions=actions
    )
    config = get_preset(preset, sees_images=True)
    short = {"members": 2, "batch_size": 8, "learning_rate": 1e-3}
    config = replace(
        config,
        ensemble=replace(config.ensemble, first_steps=40, **short),
        critic=config.critic and replace(config.critic, first_steps=2, **short),
        classifier=replace(config.classifier, first_steps=2, **short),
    )
    policy = learn(
        [shown],
        features=None,
        pose=examples.identity,
        config=config,
        previous=None,
        collect_rollouts=lambda *_: [examples.image_episode("rrr", kind=Kind.ROLLOUT)],
        seed=0,
    )
    loaded = load_policy(dump_policy(policy), None)
    for image, action in zip(images[:2], actions, strict=False):
        np.testing.assert_allclose(loaded.assess(image).action, action, atol=0.2)
        assert loaded.assess(image).risk == policy.assess(image).risk
