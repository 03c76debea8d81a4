"""Learning a real sensor's fine structure from its own thinned sweeps, and drawing it anew for another's."""

from collections.abc import Sequence

import numpy as np
import torch
from torch import Tensor, nn

from lidar_perception.core.arrays import Array, Floats
from lidar_perception.offline.adaptation.sim_to_real.networks import Completion, Expected
from lidar_perception.offline.adaptation.sim_to_real.patches import matched_patches
from lidar_perception.offline.adaptation.sim_to_real.structure import CELL_COLUMNS, CELL_ROWS, MOST_DEPTH_M, Structure
from lidar_perception.offline.training.loop import run_steps
from lidar_perception.offline.training.optimiser import Optimiser

_CROPS = 3
_CROP_CELLS = 48  # In width.
_LEARNING_RATE = 0.01


class Style:
    """A real sensor's fine structure, learnt from its sweeps, which can be drawn for any other sweep.

    It is copied from real patches of the same class where some fit. Elsewhere a network says how much structure to
    expect, and a real sweep, the donor, gives the pattern of chance around that. By itself the network makes each
    class too uniform: intensities spread about half as widely as real ones.
    """

    def __init__(self, real: Sequence[Structure], steps: int) -> None:
        torch.manual_seed(0)
        self._real = real
        self._rng = np.random.default_rng(0)
        self._network = Completion()
        self._network.to(memory_format=torch.channels_last)  # type: ignore[call-overload]
        optimiser = Optimiser(self._network, _LEARNING_RATE, steps, torch.GradScaler(enabled=False))
        run_steps(range(steps), (self._crops() for _ in range(steps)), self._losses, optimiser)
        self._network.eval()

    def complete(self, thinned: Structure) -> Structure:
        """The same shape and classes with a new fine structure. The intensity is NaN if the real sweeps have none."""
        rng = self._rng
        donor = self._real[int(rng.integers(len(self._real)))]
        rows = thinned.rows_in(donor)
        columns = thinned.lost.shape[1]
        residual_draw, intensity_draw, loss_draw = self._draws_of(donor, rows, columns)
        roughness_m, usual_intensity, speckle, loss = self._expected(thinned)
        guessed = np.array([roughness_m * residual_draw, usual_intensity + speckle * intensity_draw, loss_draw < loss])
        copied = matched_patches(thinned, self._real, rng)
        residual_m, intensity, lost = np.where(np.isnan(copied), guessed, copied)
        donor_columns = np.linspace(0, donor.relief.shape[1] - 1, columns).astype(int)
        mirror = rng.choice([1, -1])
        return thinned._replace(
            residual_m=residual_m.clip(-MOST_DEPTH_M, MOST_DEPTH_M),
            intensity=np.maximum(intensity, 0),
            beam_offsets_m=donor.beam_offsets_m[rows],
            lost=lost,
            relief=donor.relief[rows[:, None], donor_columns[::mirror]],
        )

    def _draws_of(self, donor: Structure, rows: Array, columns: int) -> Array:
        """The random numbers with which the network's expectation would give the donor's own fine structure.

        They are three planes, for residual, intensity and loss, of the donor's `rows` from a random column on.
        """
        rng = self._rng
        roughness_m, intensity, speckle, loss = self._expected(donor)
        residual_draw = donor.residual_m / roughness_m
        intensity_draw = (donor.intensity - intensity) / speckle
        # This one is uniform, below the chance of a loss where the donor has a hole, and above it elsewhere.
        chance = rng.random(loss.shape, np.float32)
        loss_draw = donor.lost * loss * chance + (1 - donor.lost) * (loss + (1 - loss) * chance)
        donor_columns = (np.arange(columns) + rng.integers(loss.shape[1])) % loss.shape[1]
        draws = np.array([residual_draw, intensity_draw, loss_draw])[:, rows[:, None], donor_columns]
        for draw in draws:
            unknown = np.isnan(draw)
            if unknown.any() and not unknown.all():  # Where the donor saw nothing, any of its other pixels will do.
                draw[unknown] = rng.choice(draw[~unknown], unknown.sum())
        return draws

    @torch.no_grad()
    def _expected(self, structure: Structure) -> list[Floats]:
        """The planes of `Expected` for one image, but with the chance of a hole in place of its log-odds."""
        shape = torch.from_numpy(structure.shape[None])
        kind = torch.from_numpy(structure.kind[None])
        roughness_m, intensity, speckle, loss_odds = self._network(shape, kind)
        return [each[0].numpy() for each in (roughness_m, intensity, speckle, loss_odds.sigmoid())]

    def _crops(self) -> tuple[Array, Array]:
        """A batch of shapes, and of fine structures with their classes as the last plane, padded to one size."""
        chosen = [self._real[pick] for pick in self._rng.integers(len(self._real), size=_CROPS)]
        rows = max(each.shape.shape[1] for each in chosen)
        shapes = np.zeros((_CROPS, len(chosen[0].shape), rows, _CROP_CELLS), np.float32)
        fine = np.full((4, _CROPS, rows * CELL_ROWS, _CROP_CELLS * CELL_COLUMNS), np.nan, np.float32)
        for crop, each in enumerate(chosen):
            seen_columns = np.flatnonzero(np.isfinite(each.lost).any(0))
            middle = self._rng.choice(seen_columns) // CELL_COLUMNS
            left = max(min(middle - _CROP_CELLS // 2, each.shape.shape[2] - _CROP_CELLS), 0)
            cells = each.shape[..., left : left + _CROP_CELLS]
            shapes[crop, :, : cells.shape[1], : cells.shape[2]] = cells
            for plane, values in enumerate((each.residual_m, each.intensity, each.lost, each.kind)):
                pixels = values[:, left * CELL_COLUMNS : (left + _CROP_CELLS) * CELL_COLUMNS]
                fine[plane, crop, : pixels.shape[0], : pixels.shape[1]] = pixels
        return shapes, fine

    def _losses(self, batch: tuple[Array, Array]) -> list[Tensor]:
        shapes, fine = map(torch.from_numpy, batch)
        kind = fine[3].nan_to_num().long()
        return [negative_log_likelihood(self._network(shapes, kind), fine[:3])]


def negative_log_likelihood(expected: Expected, fine: Tensor) -> Tensor:
    """The loss for planes of residuals and intensities, both Laplace-distributed, and of holes. NaN does not count."""
    known = fine.isfinite()
    residual_m, intensity, lost = fine.nan_to_num()
    of_residuals = residual_m.abs() / expected.roughness_m + (2 * expected.roughness_m).log()
    of_intensities = (intensity - expected.intensity).abs() / expected.speckle + (2 * expected.speckle).log()
    of_holes = nn.functional.binary_cross_entropy_with_logits(expected.loss_odds, lost, reduction="none")
    sums = (torch.stack([of_residuals, of_intensities, of_holes]) * known).flatten(1).sum(1)
    counts = known.flatten(1).sum(1).clamp(min=1)
    return (sums / counts).sum()
