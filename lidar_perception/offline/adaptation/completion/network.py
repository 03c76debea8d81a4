"""A LiLaNet as the encoder of local implicit functions (Rist et al., 2021), which exist only in training."""

from collections.abc import Sequence
from typing import NamedTuple, cast

import torch
from torch import Tensor, nn

from lidar_perception.offline.training.segmentation.network import Network

_WIDTH = 32
_LAYERS = 2
_SCALES_M = 0.05, 0.5  # Kerbs, and objects.
_LEAST_SHARE = 1e-7  # Keeps its logarithm finite.


class Batch(NamedTuple):
    """What `CompletionBatches` gives, as tensors."""

    image: Tensor
    pixel_codes: Tensor
    anchors: Tensor
    supports: Tensor
    offsets_m: Tensor
    occupied: Tensor
    place_codes: Tensor


class Answers(NamedTuple):
    """What the `Completer` makes of a pair of batches. `logits` are LiLaNet's own, for the source.

    The others are (place, support, 1 + classes): the logit of being occupied, and then those of the classes.
    """

    logits: list[Tensor]
    source: Tensor
    target: Tensor


class _Decoder(nn.Module):
    """A small network over the offset from an anchor, whose layers the anchor's features scale and shift."""

    def __init__(self, features: int, classes: int) -> None:
        super().__init__()
        self.conditions = nn.Linear(features, 2 * _WIDTH * _LAYERS)
        widths = [3 * len(_SCALES_M), *[_WIDTH] * (_LAYERS - 1)]
        self.layers = nn.ModuleList(nn.Linear(width, _WIDTH) for width in widths)
        self.head = nn.Linear(_WIDTH, 1 + classes)

    def forward(self, features: Tensor, supports: Tensor, offsets_m: Tensor) -> Tensor:
        conditions = nn.functional.embedding(supports, self.conditions(features)).chunk(2 * _LAYERS, dim=-1)
        hidden = torch.cat([offsets_m / (scale_m + offsets_m.abs()) for scale_m in _SCALES_M], dim=-1)
        gains = conditions[::2]
        shifts = conditions[1::2]
        for layer, gain, shift in zip(self.layers, gains, shifts, strict=True):
            hidden = (layer(hidden) * (1 + gain) + shift).relu()
        answers: Tensor = self.head(hidden)
        return answers


class Completer(nn.Module):
    """A LiLaNet with a decoder that tells what is at the places near a return.

    The decoder reads what LiLaNet's heads read: for the compact one, features at three scales.
    """

    def __init__(self, network: Network) -> None:
        super().__init__()
        heads = cast(Sequence[nn.Conv2d], network.heads)
        self.network = network
        self.decoder = _Decoder(sum(head.in_channels for head in heads), heads[0].out_channels)

    def forward(self, source: Batch, target: Batch) -> Answers:
        """The answers for both batches, which pass the encoder as one so that they are normalised alike.

        The target's gradients skip the decoder.
        """
        crops = len(source.image)
        columns = source.image.shape[-1]
        logits, grids = self._encoded(torch.cat([source.image, target.image]))
        target_anchors = target.anchors + target.anchors.new_tensor([crops, 0, 0])
        anchors = torch.cat([source.anchors, target_anchors])
        features = torch.cat([_at(grid, anchors, columns) for grid in grids], dim=1)
        of_source, of_target = features.split([len(source.anchors), len(target.anchors)])
        frozen = {name: each.detach() for name, each in self.decoder.named_parameters()}
        return Answers(
            [at_scale[:crops] for at_scale in logits],
            self.decoder(of_source, source.supports, source.offsets_m),
            torch.func.functional_call(self.decoder, frozen, (of_target, target.supports, target.offsets_m)),
        )

    def _encoded(self, image: Tensor) -> tuple[list[Tensor], list[Tensor]]:
        """The logits, and the input of each head."""
        grids: dict[nn.Module, Tensor] = {}
        hooks = [
            head.register_forward_pre_hook(lambda head, inputs: grids.update({head: inputs[0]}))
            for head in self.network.heads
        ]
        logits = self.network.logits_by_scale(image)
        for hook in hooks:
            hook.remove()
        return logits, [grids[head] for head in self.network.heads]


def _at(grid: Tensor, anchors: Tensor, full_columns: int) -> Tensor:
    """The features at each anchor, from a grid that may be coarser than the image."""
    crop, row, column = anchors.T
    rows, columns = grid.shape[2:]
    stride = full_columns // columns
    cells = (crop * rows + row // stride) * columns + column // stride
    return grid.permute(0, 2, 3, 1).flatten(0, 2).index_select(0, cells)


def geometry_loss(places: Tensor, occupied: Tensor) -> Tensor:
    """The mean cross-entropy of whether each place is occupied."""
    logits = places[..., 0].float()
    wanted = occupied[:, None].expand_as(logits).float()
    return nn.functional.binary_cross_entropy_with_logits(logits, wanted, reduction="sum") / max(logits.numel(), 1)


def consistency_loss(places: Tensor) -> Tensor:
    """The Jensen-Shannon divergence between the supports of each place, over free space and the classes."""
    occupied = places[..., :1].float().sigmoid()
    classes = places[..., 1:].float().softmax(dim=-1)
    shares = torch.cat([1 - occupied, occupied * classes], dim=-1) + _LEAST_SHARE
    divergence = shares * (shares.log() - shares.mean(dim=1, keepdim=True).log())
    return divergence.sum() / max(places[..., 0].numel(), 1)
