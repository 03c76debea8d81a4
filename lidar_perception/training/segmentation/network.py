"""LiLaNet as Piewak (2020) published it, and the compact one that runs in real time on a CPU."""

from collections.abc import Sequence
from itertools import pairwise

from torch import Tensor, nn

from lidar_perception.segmentation.segmenter import WRAP_COLUMNS
from lidar_perception.training.segmentation.blocks import Layout, LiLaBlock, StridedBlock, convolution

_COMPACT, _BASE, _SLIM = (16, 32, 48, 64, 96), (96, 128, 256, 256, 128), (64, 96, 128, 128, 256)
_PUBLISHED: dict[str, tuple[Sequence[int], Layout, int]] = {
    "base": (_BASE, "base", 1),
    "slim": (_SLIM, "base", 1),
    "dilated": (_SLIM, "base", 3),
    "factorised": (_SLIM, "factorised", 1),
    "shared": (_SLIM, "shared", 1),
    "separable": (_SLIM, "separable", 1),
    "optimised": (_SLIM, "shared", 3),
}
_SCORED_LEVELS = 3
_STRIDES = ((2, 2), (2, 2), (2, 2), (1, 2))


class LiLaNet(nn.Module):
    """The logits are linear in the `heads`. A full circle is continued by `wrap_columns` past each end."""

    heads: nn.ModuleList
    wrap_columns: int

    def forward(self, features: Tensor) -> Tensor:
        return self.logits_by_level(features)[0]

    def logits_by_level(self, features: Tensor) -> list[Tensor]:
        """From full size down."""
        raise NotImplementedError


def build_network(name: str, channels: int, classes: int) -> LiLaNet:
    return (
        _Compact(channels, classes, _COMPACT) if name == "compact" else _Published(channels, classes, *_PUBLISHED[name])
    )


class _Published(LiLaNet):
    """Five blocks at full size. The wrap covers all that they see, so it equals cyclic padding in every layer."""

    def __init__(self, channels: int, classes: int, widths: Sequence[int], layout: Layout, dilation: int) -> None:
        super().__init__()
        self.blocks = nn.Sequential(*(LiLaBlock(*pair, layout, dilation) for pair in pairwise([channels, *widths])))
        self.heads = nn.ModuleList([nn.Conv2d(widths[-1], classes, 1)])
        self.wrap_columns = 3 * dilation * len(widths)

    def logits_by_level(self, features: Tensor) -> list[Tensor]:
        return [self.heads[0](self.blocks(features))]


class _Compact(LiLaNet):
    """A strided encoder-decoder. Rows must be a multiple of 8, and columns of 16."""

    def __init__(self, channels: int, classes: int, widths: Sequence[int]) -> None:
        super().__init__()
        self.stem = convolution(channels, widths[0], (3, 3))
        self.down = nn.ModuleList(
            StridedBlock(fine, coarse, stride, dilation=1 + level // 2)
            for level, ((fine, coarse), stride) in enumerate(zip(pairwise(widths), _STRIDES, strict=True))
        )
        self.context = StridedBlock(widths[-1], widths[-1], dilation=3)
        self.narrow = nn.ModuleList(convolution(coarse, fine, (1, 1)) for fine, coarse in pairwise(widths))
        self.blend = nn.ModuleList(convolution(width, width, (3, 3)) for width in widths[:-1])
        self.heads = nn.ModuleList(nn.Conv2d(width, classes, 1) for width in widths[:_SCORED_LEVELS])
        self.wrap_columns = WRAP_COLUMNS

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
