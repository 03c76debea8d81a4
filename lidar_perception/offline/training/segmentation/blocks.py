"""The LiLaBlocks of Piewak (2020), figures 4.3 and 4.7 to 4.9."""

from typing import Literal

import torch
from torch import Tensor, nn

Layout = Literal["base", "factorised", "shared", "separable"]
_Pair = tuple[int, int]

# The filters that the branches share, and those of each branch. Every layout sees 7 x 3, 3 x 3 and 3 x 7 pixels.
_FILTERS: dict[Layout, list[list[_Pair]]] = {
    "base": [[], [(7, 3)], [(3, 3)], [(3, 7)]],
    "factorised": [[], [(3, 3), (5, 1)], [(3, 3)], [(3, 3), (1, 5)]],
    "shared": [[(3, 3)], [(5, 1)], [], [(1, 5)]],
    "separable": [[(1, 3), (3, 1)], [(5, 1)], [], [(1, 5)]],
}


def convolution(
    inputs: int, outputs: int, size: _Pair, stride: _Pair = (1, 1), dilation: _Pair = (1, 1)
) -> nn.Sequential:
    """A convolution with its normalisation and activation, padded so that outer beams are seen like the others."""
    padding = (size[0] // 2 * dilation[0], size[1] // 2 * dilation[1])
    return nn.Sequential(
        nn.Conv2d(inputs, outputs, size, stride, padding, dilation, bias=False),
        nn.BatchNorm2d(outputs),
        nn.ReLU(inplace=True),
    )


class StridedBlock(nn.Module):
    """A LiLaBlock of the shared layout, whose 3 x 3 may shrink the image and whose wide filter may be dilated."""

    def __init__(self, inputs: int, outputs: int, stride: _Pair = (1, 1), dilation: int = 1) -> None:
        super().__init__()
        self.square = convolution(inputs, outputs, (3, 3), stride)
        self.tall = convolution(outputs, outputs, (5, 1))
        self.wide = convolution(outputs, outputs, (1, 5), dilation=(1, dilation))
        self.bottleneck = convolution(3 * outputs, outputs, (1, 1))

    def forward(self, image: Tensor) -> Tensor:
        """The block's output, smaller than `image` by the stride."""
        shared = self.square(image)
        joined: Tensor = self.bottleneck(torch.cat([self.tall(shared), shared, self.wide(shared)], dim=1))
        return joined


class _HalfDilated(nn.Module):
    """A convolution in which half of the filters are dilated."""

    def __init__(self, inputs: int, outputs: int, size: _Pair, dilation: int) -> None:
        super().__init__()
        self.halves = nn.ModuleList(convolution(inputs, outputs // 2, size, dilation=(d, d)) for d in (1, dilation))

    def forward(self, image: Tensor) -> Tensor:
        return torch.cat([half(image) for half in self.halves], dim=1)


class LiLaBlock(nn.Module):
    """A tall, a square and a wide branch after what they share, joined by a bottleneck."""

    def __init__(self, inputs: int, outputs: int, layout: Layout, dilation: int) -> None:
        super().__init__()
        shared, *branches = _FILTERS[layout]
        branch_inputs = outputs if shared else inputs
        self.shared = _chain(inputs, outputs, shared, dilation)
        self.branches = nn.ModuleList(_chain(branch_inputs, outputs, sizes, dilation) for sizes in branches)
        self.bottleneck = convolution(3 * outputs, outputs, (1, 1))

    def forward(self, image: Tensor) -> Tensor:
        """The block's output, as large as `image`."""
        shared = self.shared(image)
        joined: Tensor = self.bottleneck(torch.cat([branch(shared) for branch in self.branches], dim=1))
        return joined


def _chain(inputs: int, outputs: int, sizes: list[_Pair], dilation: int) -> nn.Sequential:
    """Convolutions of these sizes, one after another. Without any, it passes its input on."""
    chain = nn.Sequential()
    for size in sizes:
        channels = outputs if len(chain) else inputs
        if dilation > 1:
            chain.append(_HalfDilated(channels, outputs, size, dilation))
        else:
            chain.append(convolution(channels, outputs, size))
    return chain
