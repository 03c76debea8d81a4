"""The network that completes a thinned range image: it says which fine structure to expect at each pixel."""

from typing import NamedTuple

import torch
from torch import Tensor, nn

from lidar_perception.offline.adaptation.sim_to_real.structure import CELL_COLUMNS, CELL_ROWS, KINDS, SHAPE_CHANNELS
from lidar_perception.offline.training.segmentation.blocks import convolution

_WIDTH = 24
_OUTPUTS = 4


class Expected(NamedTuple):
    """The residual's mean size, the intensity's median and mean distance from that, and the log-odds of a hole."""

    roughness_m: Tensor
    intensity: Tensor
    speckle: Tensor
    loss_odds: Tensor


class Completion(nn.Module):
    """A network that predicts the fine structure from the coarse shape and the class.

    Shape alone is not enough: a simulated wall then gets a hedge's roughness, and LiLaNet loses its best cue.
    """

    def __init__(self) -> None:
        super().__init__()
        self.layers = nn.Sequential(
            convolution(SHAPE_CHANNELS, _WIDTH, (3, 3)),
            convolution(_WIDTH, _WIDTH, (3, 3), dilation=(1, 2)),
            convolution(_WIDTH, _WIDTH, (3, 3), dilation=(2, 4)),
        )
        self.shared = nn.Linear(_WIDTH, _OUTPUTS)
        self.by_kind = nn.Linear(_WIDTH, KINDS * _OUTPUTS)
        for weights in self.by_kind.parameters():  # So a class that the target lacks gets the shared style.
            nn.init.zeros_(weights)

    def forward(self, shape: Tensor, kind: Tensor) -> Expected:
        """What to expect at each pixel, from the `shape` of the cells and the `kind` of the pixels."""
        features = self.layers(shape.contiguous(memory_format=torch.channels_last)).permute(0, 2, 3, 1)
        by_cell_and_kind = self.shared(features)[..., None, :] + self.by_kind(features).unflatten(3, (KINDS, _OUTPUTS))
        cell_rows, cell_columns = by_cell_and_kind.shape[1:3]
        image, row, column = (torch.arange(size) for size in kind.shape)
        cell_row = image[:, None, None] * cell_rows + row[:, None] // CELL_ROWS
        cell = cell_row * cell_columns + column // CELL_COLUMNS
        values = by_cell_and_kind.view(-1, _OUTPUTS).index_select(0, (cell * KINDS + kind).flatten())
        roughness, intensity, speckle, loss = values.T.unflatten(1, kind.shape)
        return Expected(  # Outputs of 0 stand for a typical surface.
            roughness_m=0.001 + 0.02 * roughness.exp(),
            intensity=1 + intensity,
            speckle=0.02 + 0.3 * speckle.exp(),
            loss_odds=loss - 2,
        )
