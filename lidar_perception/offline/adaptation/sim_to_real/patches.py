"""Fine structure copied from the patches of real sweeps in which the same class lies at the same pixels and range."""

from collections.abc import Sequence

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from lidar_perception.core.arrays import Array, Bytes, Floats
from lidar_perception.offline.adaptation.sim_to_real.structure import KINDS, Structure

# Patches have all rows, and are compared on a coarse grid.
_ROW_STEP = 4
_COLUMN_STEP = 16
_PATCH_STEPS = 8
_PATCH_COLUMNS = _COLUMN_STEP * _PATCH_STEPS
_GOOD_ENOUGH = 0.7  # Of the best overlap. The best alone would repeat a few patches.
_FEWEST_PIXELS = 30


def matched_patches(thinned: Structure, real: Sequence[Structure], rng: np.random.Generator) -> Floats:
    """Each pixel's residual, intensity and loss, or NaN if no patch has its class."""
    rows = [thinned.rows_in(donor) for donor in real]
    donor_codes = [_codes(donor, its_rows) for donor, its_rows in zip(real, rows, strict=True)]
    offered, origins = _all_patches(donor_codes)
    codes = _codes(thinned, np.arange(len(thinned.kind)))
    copied = np.full((3, *thinned.kind.shape), np.nan, np.float32)
    for left in range(0, thinned.kind.shape[1], _PATCH_COLUMNS):
        columns = slice(left, left + _PATCH_COLUMNS)
        kinds = thinned.kind[:, columns]
        wanted = codes[:, left // _COLUMN_STEP :][:, :_PATCH_STEPS]
        wanted_kinds = wanted % KINDS
        for kind in np.unique(wanted_kinds[wanted_kinds > 0]):
            cells = np.nonzero(wanted_kinds == kind)
            overlap = (offered[cells] == wanted[cells][:, None]).sum(axis=0)
            if not overlap.any():
                continue
            candidates = np.flatnonzero(overlap >= _GOOD_ENOUGH * overlap.max())
            number, first_column = origins[rng.choice(candidates)]
            fine = _fine_structure(real[number], rows[number], first_column + np.arange(kinds.shape[1]), kind)
            if fine is not None:
                np.copyto(copied[..., columns], fine, where=kinds == kind)
    return copied


def _all_patches(donor_codes: Sequence[Bytes]) -> tuple[Bytes, list[tuple[int, int]]]:
    """The codes of every patch as (row, step, patch), and each patch's donor and first column."""
    windows = []
    origins = []
    for number, codes in enumerate(donor_codes):
        wrapped = np.pad(codes, ((0, 0), (0, _PATCH_STEPS - 1)), "wrap")
        windows.append(sliding_window_view(wrapped, _PATCH_STEPS, axis=1))
        origins += [(number, step * _COLUMN_STEP) for step in range(codes.shape[1])]
    return np.ascontiguousarray(np.concatenate(windows, axis=1).transpose(0, 2, 1)), origins


def _fine_structure(donor: Structure, rows: Array, columns: Array, kind: int) -> Floats | None:
    """A patch's residuals, intensities and losses for one class, or None if it has too few pixels of that class.

    Where the patch shows another class, its pixels of the right one are repeated. They keep their order, because
    shuffled ones would be far rougher.
    """
    patch = rows[:, None], columns % donor.kind.shape[1]
    fits = (donor.kind[patch] == kind) & np.isfinite(donor.lost[patch])
    if fits.sum() < _FEWEST_PIXELS:
        return None
    fine = np.array([donor.residual_m[patch], donor.intensity[patch], donor.lost[patch]])
    fine[:, ~fits] = fine[:, fits].take(np.arange((~fits).sum()), axis=1, mode="wrap")
    return fine


def _codes(structure: Structure, rows: Array) -> Bytes:
    """Class and range band in one number, on the coarse grid. It is 0 where the sweep saw nothing."""
    grid = np.s_[rows[::_ROW_STEP], ::_COLUMN_STEP]
    codes = structure.kind[grid] + KINDS * structure.band[grid]
    return np.asarray(codes * np.isfinite(structure.lost[grid]))
