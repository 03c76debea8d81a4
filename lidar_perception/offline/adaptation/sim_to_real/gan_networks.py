"""The three networks of Triess's sim-to-real GAN (2022, section 6.2), narrow enough to train on a CPU."""

from itertools import pairwise

import torch
from torch import Tensor, nn

from lidar_perception.offline.adaptation.sim_to_real.structure import KINDS, MOST_RESIDUAL_M
from lidar_perception.offline.training.segmentation.blocks import StridedBlock

PREDICTOR_STRIDE = 2, 4
_CHANNELS = 6
_WIDTH = 16
_BLOCKS = 2
_NOISE_M = 0.02
_HEAD_GAIN = 0.3  # A generator that outruns its discriminator overshoots.
_FIRST_KEEP_LOG_ODDS = 3  # The untrained generator keeps 95 % of the returns.
_MOST_LOG_SPREAD = 3
_USUAL_LOG_RANGE = 2.5
_STEP_SCALE_M = 0.05
_ROW_AXIS = 2
_COLUMN_AXIS = 3


def channels_of(range_m: Tensor, seen: Tensor) -> Tensor:
    """What each network sees of (N, 1, rows, columns) ranges. Among raw ranges, centimetres would not show."""

    def step_to_neighbour(shift: int, axis: int) -> tuple[Tensor, Tensor]:
        return range_m.roll(shift, axis) - range_m, seen.roll(shift, axis)

    def squashed(step_m: Tensor, known: Tensor) -> Tensor:
        return 2 * seen * known * step_m / (_STEP_SCALE_M + step_m.abs())

    log_range = seen * (range_m.clamp(min=0.1).log() - _USUAL_LOG_RANGE)
    above_m, seen_above = step_to_neighbour(1, _ROW_AXIS)
    left_m, seen_left = step_to_neighbour(1, _COLUMN_AXIS)
    right_m, seen_right = step_to_neighbour(-1, _COLUMN_AXIS)
    to_above = squashed(above_m, seen_above)
    to_left = squashed(left_m, seen_left)
    bend = squashed(left_m + right_m, seen_left * seen_right)
    roughness = 4 * bend.abs() - 3 * seen * seen_left * seen_right  # A network would be slow to learn it.
    channels = [2 * seen - 1, log_range, to_above, to_left, bend, roughness]
    return torch.cat(channels, 1).contiguous(memory_format=torch.channels_last)


def _layer(inputs: int, outputs: int, stride: tuple[int, int] = (1, 1)) -> nn.Sequential:
    return nn.Sequential(nn.Conv2d(inputs, outputs, 3, stride, 1), nn.LeakyReLU(0.2))


class Generator(nn.Module):
    """The network that adds noise and holes to a range image.

    Its heads give each return's offset along its beam, the spread around that, and the chance that it is kept.
    The offset is small, because the discriminator cannot see a whole surface drift.
    """

    def __init__(self) -> None:
        super().__init__()
        self.stem = _layer(_CHANNELS, _WIDTH)
        self.blocks = nn.ModuleList(_layer(_WIDTH, _WIDTH) for _ in range(_BLOCKS))
        self.noise_gains = nn.Parameter(0.1 * torch.randn(_BLOCKS, _WIDTH, 1, 1))
        self.heads = nn.Conv2d(_WIDTH, 3, 1)
        for weights in self.heads.parameters():  # It starts as plain noise.
            nn.init.zeros_(weights)

    def forward(self, range_m: Tensor, seen: Tensor) -> tuple[Tensor, Tensor]:
        """The new ranges, and a drawn mask of 0 and 1 that has the gradient of its chance."""
        image = self.stem(channels_of(range_m, seen))
        for block, gains in zip(self.blocks, self.noise_gains, strict=True):
            image = image + block(image) + gains * torch.randn_like(range_m)
        offset, spread, odds = (_HEAD_GAIN * self.heads(image)).split(1, dim=1)
        chance = (odds + _FIRST_KEEP_LOG_ODDS).sigmoid()
        kept = (torch.rand_like(chance) < chance) + (chance - chance.detach())
        shift_m = _NOISE_M * (offset.tanh() + spread.clamp(max=_MOST_LOG_SPREAD).exp() * torch.randn_like(range_m))
        limited_m = MOST_RESIDUAL_M * (shift_m / MOST_RESIDUAL_M).tanh()
        return range_m + limited_m, seen * kept


def discriminator() -> nn.Sequential:
    """A PatchGAN: 1 for each real patch, and 0 for a generated one."""
    widths = _CHANNELS, 16, 32, 32
    strides = (1, 2), (2, 2), (1, 2)
    layers = (_layer(*pair, stride) for pair, stride in zip(pairwise(widths), strides, strict=True))
    return nn.Sequential(*layers, nn.Conv2d(widths[-1], 1, 1))


def task_predictor() -> nn.Sequential:
    """A LiLaNet of two blocks. What it can label before the generator, it must be able to label after."""
    blocks = StridedBlock(_CHANNELS, _WIDTH, PREDICTOR_STRIDE), StridedBlock(_WIDTH, _WIDTH, dilation=2)
    return nn.Sequential(*blocks, nn.Conv2d(_WIDTH, KINDS, 1))
