"""M small networks trained as one.

Networks this small spend most of their time in per-operation overhead. So all members share
each matrix product, and the gradient is written straight into place without autograd.
"""

from collections.abc import Sequence

import torch
from torch import Tensor

from thrifty.learning.network import Network, Shape, dense_shapes


class StackedNetwork(Network):
    """Perceptrons with ReLU between the layers."""

    @staticmethod
    def shapes(members: int, sizes: Sequence[int]) -> list[Shape]:
        return dense_shapes(members, sizes)

    def randomise(self, generator: torch.Generator) -> None:
        for weight, bias in self.layers:
            bound = weight.shape[1] ** -0.5  # As torch.nn.Linear.
            weight.uniform_(-bound, bound, generator=generator)
            bias.uniform_(-bound, bound, generator=generator)

    def forward(self, values: Tensor) -> Tensor:
        self._inputs: list[Tensor] = []
        for weight, bias in self.layers:
            if self._inputs:
                values.relu_()
            self._inputs.append(values)
            values = torch.bmm(values, weight).add_(bias)
        return values

    def backward(self, upstream: Tensor) -> None:
        for index in reversed(range(len(self.layers))):
            inputs = self._inputs[index]
            weight_gradient, bias_gradient = self.layer_gradients[index]
            torch.bmm(inputs.mT, upstream, out=weight_gradient)
            torch.sum(upstream, dim=1, keepdim=True, out=bias_gradient)
            if index:
                upstream = torch.bmm(upstream, self.layers[index][0].mT)
                upstream = torch.ops.aten.threshold_backward(upstream, inputs, 0)
