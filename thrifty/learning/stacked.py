"""Trains several small perceptrons as one, by sharing each matrix product among them."""

from collections.abc import Sequence

import torch
from torch import Tensor

from thrifty.learning.network import Network, Shape, dense_shapes


class StackedNetwork(Network):
    """Each member is a perceptron with ReLU between its layers."""

    @staticmethod
    def shapes(members: int, sizes: Sequence[int]) -> list[Shape]:
        return dense_shapes(members, sizes)

    def randomise(self, generator: torch.Generator) -> None:
        for weight, bias in self.layers:
            bound = weight.shape[1] ** -0.5  # torch.nn.Linear uses the same bound.
            weight.uniform_(-bound, bound, generator=generator)
            bias.uniform_(-bound, bound, generator=generator)

    def __call__(self, values: Tensor) -> Tensor:
        for weight, bias in self._leaves[:-1]:
            values = torch.baddbmm(bias, values, weight).relu_()
        weight, bias = self._leaves[-1]
        return torch.baddbmm(bias, values, weight)
