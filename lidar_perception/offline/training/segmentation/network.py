"""LiLaNet as Piewak (2020) published it, the compact one that runs in real time on a CPU, and PiLaNet."""

from collections.abc import Sequence
from itertools import pairwise

import torch
from torch import Tensor, nn

from lidar_perception.offline.training.segmentation.blocks import Layout, LiLaBlock, StridedBlock, convolution
from lidar_perception.offline.training.segmentation.semi_local import make_semi_local, placed
from lidar_perception.stages.segmentation import above, features, pillars
from lidar_perception.stages.segmentation.segmenter import WRAP_COLUMNS

# The channels of the published networks' five blocks, and each variant's channels, layout and dilation.
_BASE = (96, 128, 256, 256, 128)
_SLIM = (64, 96, 128, 128, 256)
_PUBLISHED: dict[str, tuple[Sequence[int], Layout, int]] = {
    "base": (_BASE, "base", 1),
    "slim": (_SLIM, "base", 1),
    "dilated": (_SLIM, "base", 3),
    "factorised": (_SLIM, "factorised", 1),
    "shared": (_SLIM, "shared", 1),
    "separable": (_SLIM, "separable", 1),
    "optimised": (_SLIM, "shared", 3),
}
_BLOCK_REACH = 3  # The columns that a published block sees to either side, unless it is dilated.

# The compact network's channels at each scale, and the strides from one scale to the next as (rows, columns).
_COMPACT = (16, 32, 48, 64, 96)
_STRIDES = ((2, 2), (2, 2), (2, 2), (1, 2))
_SCORED_SCALES = 3

_PILLAR_STRIDES = ((2, 2),) * 4
_POINT_CHANNELS = (16, 24)  # After each of PiLaNet's encoding layers.
_BLEND_CHANNELS = (48, 32)


class ViewFromAbove(nn.Module):
    """The compact encoder-decoder on a bird's-eye map, without its finest scale. Sides must be multiples of 16.

    Its layers have the names and the shapes of those in PiLaNet's backbone, so that it can start from them.
    """

    def __init__(self, classes: int) -> None:
        super().__init__()
        widths = (len(above.CHANNELS), *_COMPACT[1:])
        scales = list(enumerate(pairwise(widths)))
        self.down = nn.ModuleList(StridedBlock(*pair, (2, 2), dilation=1 + scale // 2) for scale, pair in scales)
        self.context = StridedBlock(widths[-1], widths[-1], dilation=3)
        self.narrow = nn.ModuleDict({str(at): convolution(coarse, fine, (1, 1)) for at, (fine, coarse) in scales[1:]})
        self.blend = nn.ModuleDict({str(at): convolution(fine, fine, (3, 3)) for at, (fine, _) in scales[1:]})
        self.head = nn.Conv2d(widths[1], classes * len(above.BANDS), 1)

    def forward(self, raster: Tensor) -> Tensor:
        """The logits at half size, as (batch, class and band, x, y)."""
        encoded = [raster.contiguous(memory_format=torch.channels_last)]
        for block in self.down:
            encoded.append(block(encoded[-1]))
        image = encoded[-1] + self.context(encoded[-1])
        for scale in reversed(range(1, len(self.down))):
            enlarged = nn.functional.interpolate(self.narrow[str(scale)](image), scale_factor=2.0)
            image = self.blend[str(scale)](encoded[scale] + enlarged)
        logits: Tensor = self.head(image)
        return logits

    def at_places(self, raster: Tensor, places: Tensor) -> Tensor:
        """The logits at each map's `places`, as an image of one row: (batch, class, 1, place)."""
        classes = self.head.out_channels // len(above.BANDS)
        by_place = self(raster).reshape(len(raster), classes, -1)
        logits: Tensor = by_place.gather(2, places[:, None].expand(-1, classes, -1))
        return logits[:, :, None]


class Network(nn.Module):
    """A segmentation network, whose logits are linear in its `heads`.

    It needs a full circle to be continued by `wrap_columns` past each end. `above` is its view from above, if any.
    """

    heads: nn.ModuleList
    wrap_columns: int

    def __init__(self) -> None:
        super().__init__()
        self.above: ViewFromAbove | None = None

    def forward(self, *inputs: Tensor) -> Tensor:
        """The logits at full size, as (batch, class, row, column)."""
        return self.logits_by_scale(*inputs)[0]

    def logits_by_scale(self, *inputs: Tensor) -> list[Tensor]:
        """The logits at each scale that training can score, from full size down."""
        raise NotImplementedError


class _LiLaNet(Network):
    """A network on a range image's features. If it is semi-local, crops also bring their rows' shares."""

    def logits_by_scale(self, *inputs: Tensor) -> list[Tensor]:
        image = inputs[0].contiguous(memory_format=torch.channels_last)
        if len(inputs) == 1:
            return self._logits(image)
        with placed(self, row_shares=inputs[1]):
            return self._logits(image)

    def _logits(self, image: Tensor) -> list[Tensor]:
        raise NotImplementedError


def build_network(name: str, channels: int, classes: int) -> Network:
    """A network of this name with random weights."""
    if name in _PUBLISHED:
        return _Published(channels, classes, *_PUBLISHED[name])
    if name == pillars.NETWORK:
        return _PiLaNet(channels, classes)
    return _Compact(channels, classes, _COMPACT, _STRIDES)


def split_into_bands(network: Network, bands: int) -> Network:
    """Make a plain LiLaNet semi-local in place, but for its first layer or block and its heads. 1 leaves it plain."""
    if bands > 1:
        first = network.get_submodule("stem" if isinstance(network, _Compact) else "blocks.0")
        make_semi_local(network, bands, but=first)
    return network


def channels_of(name: str) -> tuple[str, ...]:
    """The names of the input channels that a new network of this name takes."""
    return pillars.CHANNELS if name == pillars.NETWORK else features.CHANNELS


class _Published(_LiLaNet):
    """Five blocks at full size. The wrap covers all that they see, so it equals cyclic padding in every layer."""

    def __init__(self, channels: int, classes: int, widths: Sequence[int], layout: Layout, dilation: int) -> None:
        super().__init__()
        self.blocks = nn.Sequential(*(LiLaBlock(*pair, layout, dilation) for pair in pairwise([channels, *widths])))
        self.heads = nn.ModuleList([nn.Conv2d(widths[-1], classes, 1)])
        self.wrap_columns = _BLOCK_REACH * dilation * len(widths)

    def _logits(self, image: Tensor) -> list[Tensor]:
        return [self.heads[0](self.blocks(image))]


class _Compact(_LiLaNet):
    """A strided encoder-decoder. Rows must be a multiple of 8, and columns of 16."""

    def __init__(self, channels: int, classes: int, widths: Sequence[int], strides: Sequence[tuple[int, int]]) -> None:
        super().__init__()
        self._strides = strides
        self.stem = convolution(channels, widths[0], (3, 3))
        self.down = nn.ModuleList(
            StridedBlock(fine, coarse, stride, dilation=1 + scale // 2)
            for scale, ((fine, coarse), stride) in enumerate(zip(pairwise(widths), strides, strict=True))
        )
        self.context = StridedBlock(widths[-1], widths[-1], dilation=3)
        self.narrow = nn.ModuleList(convolution(coarse, fine, (1, 1)) for fine, coarse in pairwise(widths))
        self.blend = nn.ModuleList(convolution(width, width, (3, 3)) for width in widths[:-1])
        self.heads = nn.ModuleList(nn.Conv2d(width, classes, 1) for width in widths[:_SCORED_SCALES])
        self.wrap_columns = WRAP_COLUMNS

    def _logits(self, image: Tensor) -> list[Tensor]:
        """The logits at full, half and quarter size. Each scale's head corrects the logits of the coarser one."""
        encoded = [self.stem(image)]
        for block in self.down:
            encoded.append(block(encoded[-1]))
        image = encoded[-1] + self.context(encoded[-1])
        logits: list[Tensor] = []
        for scale in reversed(range(len(self.down))):
            enlarged = nn.functional.interpolate(self.narrow[scale](image), scale_factor=self._strides[scale])
            image = self.blend[scale](encoded[scale] + enlarged)
            if scale < _SCORED_SCALES:
                own = self.heads[scale](image)
                if logits:
                    own = own + nn.functional.interpolate(logits[0], scale_factor=2.0)
                logits.insert(0, own)
        return logits


class _PiLaNet(Network):
    """Two feature-encoding layers for each pillar, the compact LiLaNet on their grid, and a head for each point."""

    def __init__(self, channels: int, classes: int) -> None:
        super().__init__()
        first, encoded = _POINT_CHANNELS
        hidden, blended = _BLEND_CHANNELS
        # Twice, a point's channels are joined with as many of its pillar, which doubles the next layer's inputs.
        self.encoders = nn.ModuleList([_dense(channels, first), _dense(2 * first, encoded)])
        self.backbone = _Compact(encoded, encoded, _COMPACT, _PILLAR_STRIDES)
        self.blend = nn.Sequential(_dense(2 * encoded, hidden), _dense(hidden, blended))
        self.heads = nn.ModuleList([nn.Linear(blended, classes)])
        self.wrap_columns = 0

    def logits_by_scale(self, *inputs: Tensor) -> list[Tensor]:
        """The logits of the fields of `Pillars`, as an image of one row with a column for each point."""
        points, members, grid, pillar, cell = inputs
        points = self.encoders[0](points)
        of_own_pillar = self._pooled(points, members).index_select(0, pillar)
        points = self.encoders[1](torch.cat([points, of_own_pillar], dim=1))
        image = nn.functional.embedding(grid, self._pooled(points, members)).permute(0, 3, 1, 2)
        around = self.backbone(image).permute(0, 2, 3, 1).flatten(0, 2).index_select(0, cell)
        logits = self.heads[0](self.blend(torch.cat([points, around], dim=1)))
        return [logits.T[None, :, None]]

    def _pooled(self, points: Tensor, members: Tensor) -> Tensor:
        """Each pillar's maximum, after zeros for the empty one. ONNX has no form of the quicker way."""
        most = nn.functional.embedding_bag(members, points, mode="max") if self.training else points[members].amax(1)
        return torch.cat([torch.zeros_like(points[:1]), most])


def _dense(inputs: int, outputs: int) -> nn.Sequential:
    return nn.Sequential(nn.Linear(inputs, outputs, bias=False), nn.BatchNorm1d(outputs), nn.ReLU(inplace=True))
