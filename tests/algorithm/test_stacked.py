import numpy as np
import torch

from thrifty.config import NetworkConfig
from thrifty.learning.network import Optimiser
from thrifty.learning.stacked import StackedNetwork


def plain_network(stacked, member):
    modules = []
    for weight, bias in stacked.layers:
        linear = torch.nn.Linear(*weight.shape[1:])
        linear.weight.data, linear.bias.data = weight[member].T.clone(), bias[member, 0].clone()
        modules += [linear, torch.nn.ReLU()]
    return torch.nn.Sequential(*modules[:-1])


def test_outputs_and_gradients_are_those_of_separate_networks_under_autograd():
    torch.manual_seed(0)
    stacked = StackedNetwork.random(3, (4, 8, 6, 2), seed=1)
    inputs, upstream = torch.randn(3, 10, 4), torch.randn(3, 10, 2)
    outputs = stacked.forward(inputs)
    stacked.backward(upstream)
    gradients = StackedNetwork.from_layers(stacked.to_layers())
    gradients.parameters.copy_(stacked.gradient)

    for member in range(3):
        plain = plain_network(stacked, member)
        expected = plain(inputs[member])
        expected.backward(upstream[member])
        torch.testing.assert_close(outputs[member], expected)
        for (weight, bias), linear in zip(gradients.layers, plain[::2], strict=True):
            torch.testing.assert_close(weight[member].T, linear.weight.grad)
            torch.testing.assert_close(bias[member, 0], linear.bias.grad)


def test_the_optimiser_is_adamw_with_warm_up_and_cosine_decay():
    torch.manual_seed(0)
    stacked = StackedNetwork.random(2, (3, 4, 1), seed=1)
    ours = Optimiser(stacked, NetworkConfig(members=2, learning_rate=0.01, weight_decay=0.1), 50)
    parameter = torch.nn.Parameter(stacked.parameters.clone())
    reference = torch.optim.AdamW([parameter], weight_decay=0.1)
    for step in range(50):
        parameter.grad = stacked.gradient.normal_().clone()
        rate = 0.01 * min(1, (step + 1) / 20) * np.cos(np.pi * step / 100) ** 2
        reference.param_groups[0]["lr"] = rate
        reference.step()
        ours.step()
    torch.testing.assert_close(stacked.parameters, parameter.data)
