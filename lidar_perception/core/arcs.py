"""The stretch of the circle that a cloud covers, which tells a part of a turn from a whole one."""

from typing import NamedTuple

import numpy as np

from lidar_perception.core.arrays import Array, Bools
from lidar_perception.core.sweep import Sweep

BINS = 180
_SAMPLED_POINTS = 4000
_CLEAR_M = 1.5  # The bearing of a nearer point says little about where the LiDAR faced.
_FEWEST_POINTS = 20
_STRAY_SHARE = 0.05  # Of the points of a typical bin.
_LEAST_GAP_BINS = 10
_RAGGED_BINS = 4  # The lasers of one firing look this far apart, so a part has no sharp ends.


class Arc(NamedTuple):
    """A stretch of bearings: `length` bins from the bin `start` on, to the left. Bin 0 begins straight behind."""

    start: int
    length: int

    @property
    def is_whole(self) -> bool:
        """Whether it goes all round."""
        return self.length == BINS

    @property
    def bins(self) -> Bools:
        """Which bins it covers."""
        return np.asarray((np.arange(BINS) - self.start) % BINS < self.length)

    @property
    def core(self) -> Bools:
        """Which bins it covers with all of its beams. A narrow arc keeps its middle."""
        ragged = min(_RAGGED_BINS, self.length // 3)
        return Arc(self.start + ragged, self.length - 2 * ragged).bins

    def moves_on_from(self, earlier: "Arc") -> bool:
        """Whether both are parts of a turn: each covers much that the other lacks. A fixed field of view does not."""
        shared = np.count_nonzero(self.bins & earlier.bins)
        shorter = min(self.length, earlier.length)
        return bool(shorter and shorter - shared >= min(2 * _LEAST_GAP_BINS, shorter / 2))


def close_the_circle(arcs: list[Arc]) -> bool:
    """Whether these arcs together go all round, but for slits."""
    covered = np.any([arc.bins for arc in arcs], axis=0)
    return bool(np.count_nonzero(~covered) < min(_LEAST_GAP_BINS, min(arc.length for arc in arcs) / 2))


def bins_of(turn: Array) -> Array:
    """The bin of each bearing, which is given as a share of the circle from behind."""
    return np.asarray((turn * BINS).astype(np.intp) % BINS)


def arc_of_sweep(sweep: Sweep) -> Arc:
    """The arc that a sweep covers about the z axis of its frame."""
    return arc_of(sweep.xyz[:, 0], sweep.xyz[:, 1], sweep.valid)


def arc_of(x: Array, y: Array, is_return: Bools) -> Arc:
    """The arc that returns cover about the origin, which is all but the widest gap between them."""
    stride = len(x) // _SAMPLED_POINTS | 1  # Odd, to meet every beam.
    x = x[::stride]
    y = y[::stride]
    is_clear = is_return[::stride].copy()
    is_clear[is_clear] = np.hypot(x[is_clear], y[is_clear]) > _CLEAR_M
    if np.count_nonzero(is_clear) < _FEWEST_POINTS:
        return Arc(0, 0)
    counts = np.bincount(bins_of(np.arctan2(y[is_clear], x[is_clear]) / (2 * np.pi) + 0.5), minlength=BINS)
    filled = np.flatnonzero(counts > _STRAY_SHARE * np.median(counts[counts > 0]))
    gaps = np.diff(filled, prepend=filled[-1] - BINS) - 1
    widest = int(np.argmax(gaps))
    if gaps[widest] < _LEAST_GAP_BINS:
        return Arc(0, BINS)
    return Arc(int(filled[widest]), BINS - int(gaps[widest]))
