"""A thin network that starts where a trained one ended: the channels that tell most, refitted by least squares."""

from functools import partial
from itertools import pairwise

import scipy.linalg
import torch
from torch import Tensor, nn
from torch.nn import functional

from lidar_perception.inference.bundle import Bundle
from lidar_perception.offline.training.camera.networks import THIN, SmallNetwork
from lidar_perception.offline.training.camera.restoring import (
    norms_by_convolution,
    restored_small,
    set_norm,
    visit_convolutions,
)

# A layer's channels are chosen by what the next layer reads. Layers that are added up share the reader named here.
_READERS = {
    "shapes.layer2.0.conv1": ("edges.conv1", "edges.layer1.0.conv2", "edges.layer1.1.conv2"),
    "shapes.layer3.0.conv1": ("shapes.layer2.0.conv2", "shapes.layer2.0.downsample.0", "shapes.layer2.1.conv2"),
    "narrow.0": ("shapes.layer3.0.conv2", "shapes.layer3.0.downsample.0"),
    "from_16.0": ("narrow.0", "near.0", "far.0"),
    "at_8.0": ("from_16.0", "from_8.0"),
    "at_4.0": ("to_4.0", "from_4.0"),
}
_PLACES_PER_IMAGE = 256
_RIDGE = 1e-3  # As a share of the inputs' mean variance.


@torch.no_grad()
def thinned(bundle: Bundle, images: Tensor) -> SmallNetwork:
    """A thin network that computes nearly what a bundle's small network does on `images`, a large batch of crops."""
    source = restored_small(bundle)
    thin = SmallNetwork(THIN).eval()
    source_norms = norms_by_convolution(source)
    thin_norms = norms_by_convolution(thin)
    read: dict[str, Tensor] = {}  # Each layer's inputs, scaled by how much it makes of each channel.
    written: dict[str, Tensor] = {}

    def note(name: str, layer: nn.Conv2d, inputs: Tensor, outputs: Tensor) -> None:
        read[name] = _sampled(inputs) * layer.weight.transpose(0, 1).flatten(1).norm(dim=1)
        written[name] = _sampled(outputs)

    order = visit_convolutions(source, partial(source, images), note)
    readers = dict(pairwise(order)) | {name: reader for reader, names in _READERS.items() for name in names}

    def refit(name: str, layer: nn.Conv2d, inputs: Tensor, outputs: Tensor) -> Tensor:
        wanted = written[name] + (source_norms[name].bias if name in source_norms else 0)
        if layer.out_channels < wanted.shape[1]:
            kept = _ranked_channels(read[readers[name]])[: layer.out_channels]
            wanted = wanted[:, kept]
        _fit(layer, thin_norms.get(name), inputs, wanted)
        return layer.forward(inputs)

    visit_convolutions(thin, partial(thin, images), refit)
    return thin


def _sampled(planes: Tensor) -> Tensor:
    """The values as (places, channels), at random places that are the same for all planes of one size."""
    flat = planes.flatten(2)
    chosen = torch.randperm(flat.shape[2], generator=torch.Generator().manual_seed(0))[:_PLACES_PER_IMAGE]
    return flat[..., chosen].transpose(1, 2).flatten(0, 1)


def _ranked_channels(values: Tensor) -> list[int]:
    """The channels in the order in which each adds most to those before it."""
    centred = values - values.mean(dim=0)
    _, pivots = scipy.linalg.qr(centred.numpy(), mode="r", pivoting=True)
    return list(pivots)


def _fit(layer: nn.Conv2d, norm: nn.BatchNorm2d | None, inputs: Tensor, wanted: Tensor) -> None:
    """Set a convolution and its norm by ridge regression, so that they make `wanted` of `inputs`."""
    shape = layer.kernel_size, layer.dilation, layer.padding, layer.stride
    patches = torch.cat([_sampled(functional.unfold(one[None], *shape)) for one in inputs])  # type: ignore[arg-type]
    centred = patches - patches.mean(dim=0)
    gram = (centred.T @ centred).double()
    gram += (_RIDGE * gram.diagonal().mean() + 1e-9) * torch.eye(len(gram))
    weight = torch.linalg.solve(gram, (centred.T @ wanted).double()).float()
    layer.weight.copy_(weight.T.reshape(layer.weight.shape))
    found = patches @ weight
    if norm:
        set_norm(norm, found.mean(dim=0), found.var(dim=0), wanted_mean=wanted.mean(dim=0))
    elif layer.bias is not None:
        layer.bias.copy_((wanted - found).mean(dim=0))
