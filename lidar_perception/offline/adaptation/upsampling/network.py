"""The residual network that adds beams. It learns to restore the beams that were taken from real sweeps."""

from collections.abc import Sequence
from itertools import pairwise
from typing import Literal

import numpy as np
import torch
from torch import Tensor, nn
from torch.nn.functional import softplus

from lidar_perception.core.arrays import Floats
from lidar_perception.core.errors import InputError
from lidar_perception.offline.adaptation.upsampling.interpolation import Interpolator
from lidar_perception.offline.training.loop import run_steps
from lidar_perception.offline.training.schedule import Scheduled
from lidar_perception.offline.training.segmentation.blocks import convolution

Loss = Literal["l1", "l2", "adversarial"]
_WIDTH = 16
_BLOCKS = 4
_CORRECTION_M = 0.05
_CROPS = 8
_ROWS = 23  # Odd, so that a crop begins and ends with a beam that is kept.
_FEWEST_ROWS = 7
_COLUMNS = 96
_LEARNING_RATE = 4e-3
_ADAM_BETAS = 0.8, 0.99
_ADVERSARY_WEIGHT = 0.05


def _steps(range_m: Tensor, others_m: Tensor) -> Tensor:
    """The change of range between neighbours, squashed: steep around 0, where it shows roughness, and flat at edges."""
    change = others_m - range_m
    return (range_m > 0) * (others_m > 0) * change / (0.05 + 0.01 * range_m + change.abs())


class _Upsampler(nn.Module):
    """A network that tells where between its two neighbours a new range lies, and adds a small correction."""

    def __init__(self) -> None:
        super().__init__()
        self.stem = convolution(6, _WIDTH, (5, 5))
        self.blocks = nn.ModuleList(
            nn.Sequential(convolution(_WIDTH, _WIDTH, (3, 3)), convolution(_WIDTH, _WIDTH, (3, 3))[:2])
            for _ in range(_BLOCKS)
        )
        self.head = nn.Conv2d(_WIDTH, 2, 3, padding=1)
        nn.init.zeros_(self.head.weight)

    def forward(self, range_m: Tensor) -> Tensor:
        above = range_m[:, :, :-1]
        below = range_m[:, :, 1:]
        both = (above > 0) & (below > 0)
        ratio = both * (above.clamp(min=0.1) / below.clamp(min=0.1)).log()
        across = [_steps(each, each.roll(1, 3)) for each in (above, below)]
        channels = both, above.log1p() - 2, (4 * ratio).tanh(), _steps(above, below), *across
        image = self.stem(torch.cat(channels, 1).contiguous(memory_format=torch.channels_last))
        for block in self.blocks:
            image = image + block(image)
        share, correction = self.head(image).split(1, dim=1)
        between: Tensor = above.lerp(below, share.sigmoid()) + _CORRECTION_M * correction
        return between


class _Discriminator(nn.Module):
    """The log-odds, patch by patch, that the rows between were measured."""

    def __init__(self) -> None:
        super().__init__()
        stages = (nn.Sequential(nn.Conv2d(*pair, 3, (1, 2), 1), nn.LeakyReLU(0.2)) for pair in pairwise((3, 16, 32)))
        self.layers = nn.Sequential(*stages, nn.Conv2d(32, 1, 3))

    def forward(self, between: Tensor, range_m: Tensor) -> Tensor:
        neighbours = range_m[:, :, :-1], range_m[:, :, 1:], between.roll(1, 3)
        odds: Tensor = self.layers(torch.cat([_steps(between, each) for each in neighbours], 1))
        return odds


def fit_upsampler(images: Sequence[Floats], loss: Loss, steps: int) -> Interpolator:
    """An interpolator that was trained on images of ranges. Their pixels with 0, for no return, count in no loss."""
    fewest_beams = min(len(image) for image in images)
    rows = min(_ROWS, fewest_beams if fewest_beams % 2 else fewest_beams - 1)
    if rows < _FEWEST_ROWS:
        raise InputError("The up-sampling network learns from a target of 7 beams or more. Use --upsample bilinear.")
    torch.manual_seed(0)
    rng = np.random.default_rng(0)
    network = _Upsampler()
    discriminator = _Discriminator()

    def losses_of(crops: Tensor) -> list[Tensor]:
        kept = crops[:, :, ::2]
        removed = crops[:, :, 1::2]
        known = (removed > 0) & (kept[:, :, :-1] > 0) & (kept[:, :, 1:] > 0)
        drawn = network(kept) * known
        true = removed * known
        power = 2 if loss == "l2" else 1
        error = ((drawn - true).abs() ** power).sum() / known.sum().clamp(min=1)
        if loss != "adversarial":
            return [error]
        drawn_odds = discriminator(drawn, kept)
        network_loss = error + _ADVERSARY_WEIGHT * softplus(-drawn_odds).mean()
        discriminator_loss = softplus(drawn_odds).mean() + softplus(-discriminator(true, kept)).mean()
        return [network_loss, discriminator_loss]

    def batch() -> Tensor:
        crops = [_crop(images, rows, rng) for _ in range(_CROPS)]
        return torch.from_numpy(np.stack(crops)[:, None])

    adams = [torch.optim.Adam(each.parameters(), _LEARNING_RATE, _ADAM_BETAS) for each in (network, discriminator)]
    optimiser = Scheduled(adams, lambda step: [_LEARNING_RATE * (1 - step / steps)])
    run_steps(range(steps), (batch() for _ in range(steps)), losses_of, optimiser, title="Training the up-sampler")
    network.eval()

    @torch.no_grad()
    def interpolate(range_m: Floats) -> Floats:
        return np.asarray(network(torch.from_numpy(range_m)[None, None])[0, 0], np.float32)

    return interpolate


def _crop(images: Sequence[Floats], rows: int, rng: np.random.Generator) -> Floats:
    """A random crop. Half of them take every other beam, since the source may be far coarser than the target."""
    image = images[int(rng.integers(len(images)))]
    if len(image) >= 2 * rows and rng.random() < 0.5:
        image = image[rng.integers(2) :: 2]
    top = rng.integers(len(image) - rows + 1)
    left = rng.integers(image.shape[1])
    return image[top : top + rows].take(left + np.arange(_COLUMNS), axis=1, mode="wrap")
