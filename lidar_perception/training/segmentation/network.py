"""The compact LiLaNet: factorised LiLaBlocks (Piewak, 2020, figure 4.8) in a strided encoder-decoder."""

from collections.abc import Sequence
from itertools import pairwise

import torch
from torch import Tensor, nn

COMPACT_WIDTHS = (16, 32, 48, 64, 96)
_SCORED_LEVELS = 3
_STRIDES = ((2, 2), (2, 2), (2, 2), (1, 2))


def _convolution(
    inputs: int, outputs: int, size: tuple[int, int], stride: tuple[int, int] = (1, 1), dilation: int = 1
) -> nn.Sequential:
    padding = (size[0] // 2, size[1] // 2 * dilation)
    return nn.Sequential(
        nn.Conv2d(inputs, outputs, size, stride, padding, (1, dilation), bias=False),
        nn.BatchNorm2d(outputs),
        nn.ReLU(inplace=True),
    )


class LiLaBlock(nn.Module):
    """A shared 3 x 3 feeds a tall and a wide filter; a bottleneck joins all three."""

    def __init__(self, inputs: int, outputs: int, stride: tuple[int, int] = (1, 1), dilation: int = 1) -> None:
        super().__init__()
        self.square = _convolution(inputs, outputs, (3, 3), stride)
        self.tall = _convolution(outputs, outputs, (5, 1))
        self.wide = _convolution(outputs, outputs, (1, 5), dilation=dilation)
        self.bottleneck = _convolution(3 * outputs, outputs, (1, 1))

    def forward(self, image: Tensor) -> Tensor:
        shared = self.square(image)
        joined: Tensor = self.bottleneck(torch.cat([self.tall(shared), shared, self.wide(shared)], dim=1))
        return joined


class CompactLiLaNet(nn.Module):
    """Rows must be a multiple of 8, and columns of 16."""

    def __init__(self, channels: int, classes: int, widths: Sequence[int] = COMPACT_WIDTHS) -> None:
        super().__init__()
        self.stem = _convolution(channels, widths[0], (3, 3))
        self.down = nn.ModuleList(
            LiLaBlock(fine, coarse, stride, dilation=1 + level // 2)
            for level, ((fine, coarse), stride) in enumerate(zip(pairwise(widths), _STRIDES, strict=True))
        )
        self.context = LiLaBlock(widths[-1], widths[-1], dilation=3)
        self.narrow = nn.ModuleList(_convolution(coarse, fine, (1, 1)) for fine, coarse in pairwise(widths))
        self.blend = nn.ModuleList(_convolution(width, width, (3, 3)) for width in widths[:-1])
        self.heads = nn.ModuleList(nn.Conv2d(width, classes, 1) for width in widths[:_SCORED_LEVELS])

    def forward(self, features: Tensor) -> Tensor:
        return self.logits_by_level(features)[0]

    def logits_by_level(self, features: Tensor) -> list[Tensor]:
        """At full, half and quarter size. Each level corrects the coarser one, and training scores them all."""
        levels = [self.stem(features)]
        for block in self.down:
            levels.append(block(levels[-1]))
        image = levels[-1] + self.context(levels[-1])
        logits: list[Tensor] = []
        for level in reversed(range(len(self.down))):
            enlarged = nn.functional.interpolate(self.narrow[level](image), scale_factor=_STRIDES[level])
            image = self.blend[level](levels[level] + enlarged)
            if level < _SCORED_LEVELS:
                own = self.heads[level](image)
                logits.insert(0, own + nn.functional.interpolate(logits[0], scale_factor=2.0) if logits else own)
        return logits
