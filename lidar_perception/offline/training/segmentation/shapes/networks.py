"""A generator that is given a class and a size, and a critic that estimates that size.

The thesis's TreeGAN learns points from thousands of models. From a few hundred scans, free points come out as noise, so
both networks work on codes: a surface's principal components.
"""

from itertools import pairwise

import torch
from torch import Tensor, nn

NOISE = 16  # Random numbers for each generated shape.
_COMPONENTS = 48
_WIDTH = 96
_SIZE_AXES = 3
_CONDITION_GAIN = 3  # Without it, the class and the size would be lost beside the noise.
_LEAK = 0.2


class Components:
    """The directions in which `surfaces` vary most, and how far they spread along each."""

    def __init__(self, surfaces: Tensor) -> None:
        self._mean = surfaces.mean(dim=0)
        _, lengths, directions = torch.linalg.svd((surfaces - self._mean).flatten(1), full_matrices=False)
        largest = directions.gather(1, directions.abs().argmax(dim=1, keepdim=True))
        self._directions: Tensor = (directions * largest.sign())[:_COMPONENTS]  # The same signs on any machine.
        self.spreads: Tensor = lengths[:_COMPONENTS] / len(surfaces) ** 0.5

    def codes(self, surfaces: Tensor) -> Tensor:
        """Each surface's coordinates along the directions."""
        return (surfaces - self._mean).flatten(1) @ self._directions.T

    def surfaces(self, codes: Tensor) -> Tensor:
        """The surface that each code stands for."""
        return self._mean + (codes @ self._directions).view(-1, *self._mean.shape)


class Generator(nn.Module):
    """Turns noise into the code of a surface with a given class and size."""

    def __init__(self, classes: int, spreads: Tensor) -> None:
        super().__init__()
        self._spreads = spreads
        hidden = _layers(NOISE + classes + _SIZE_AXES, _WIDTH, _WIDTH)
        self.layers = nn.Sequential(hidden, nn.Linear(_WIDTH, len(spreads)))

    def forward(self, noise: Tensor, one_hot: Tensor, log_size: Tensor) -> Tensor:
        """A code for each row of the inputs."""
        inputs = torch.cat([noise, _CONDITION_GAIN * one_hot, _CONDITION_GAIN * log_size], dim=1)
        codes: Tensor = self.layers(inputs)
        return codes * self._spreads


class Critic(nn.Module):
    """Judges a code as one of its class, and estimates its size."""

    def __init__(self, classes: int, components: int) -> None:
        super().__init__()
        self.layers = _layers(components, _WIDTH, _WIDTH)
        self.realness = nn.Linear(_WIDTH, classes)
        self.log_size = nn.Linear(_WIDTH, _SIZE_AXES)

    def forward(self, codes: Tensor, one_hot: Tensor) -> tuple[Tensor, Tensor]:
        """How real each code looks for its class, and the logarithm of its estimated size."""
        features = self.layers(codes)
        return (self.realness(features) * one_hot).sum(dim=1), self.log_size(features)


def _layers(*widths: int) -> nn.Sequential:
    """Dense layers of these widths, each with its activation."""
    layers = nn.Sequential()
    for inputs, outputs in pairwise(widths):
        layers.append(nn.Linear(inputs, outputs))
        layers.append(nn.LeakyReLU(_LEAK))
    return layers
