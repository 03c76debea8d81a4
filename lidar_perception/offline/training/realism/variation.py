"""Changes that real and simulated clouds undergo alike, so that none of them says which a cloud is."""

import numpy as np

from lidar_perception.core.arrays import Floats
from lidar_perception.offline.training.realism.clouds import with_range_noise
from lidar_perception.stages.realism.grouping import REGIONS

_Rng = np.random.Generator

_MOST_NOISE_M = 0.03
# One draw from 0 to 1 chooses the form of the noise. It takes the first of these limits that it lies below.
_IN_SPACE_BELOW = 0.1
_GROWING_BELOW = 0.2
_VARYING_BELOW = 0.3  # Above it, the noise is even.
_SPREAD_PER_AXIS = 0.6  # Of noise in space, so that it moves a point about as far as noise along the beam.
_GROWTH_M = 60  # Growing noise starts at half the spread, and gains a whole one over this range.
_VARYING_FACTOR = (0.2, 1.6)

_ORIGIN_SHIFT_M = (-0.3, 0.1)

_EVERY_NTH_CHANCE = 0.2
_RANDOM_POINTS_CHANCE = 0.4
_KEPT_SHARE = (0.4, 1)
_SECTOR_CHANCE = 0.3
_HALF_SECTOR_RAD = (0.4, 1.6)
_SHORT_REACH_CHANCE = 0.25
_REACH_M = (12, 70)
_FEWEST_POINTS = 16 * REGIONS


def with_any_noise(xyz: Floats, rng: _Rng) -> Floats:
    """The points with noise in a form that simulators add: mostly along the beam, and even, growing or varying."""
    spread_m = rng.uniform(0, _MOST_NOISE_M)
    form = rng.random()
    if form < _IN_SPACE_BELOW:
        return xyz + np.float32(_SPREAD_PER_AXIS * spread_m) * rng.standard_normal(xyz.shape, np.float32)
    if form < _GROWING_BELOW:
        return with_range_noise(xyz, spread_m * (0.5 + np.linalg.norm(xyz, axis=1) / _GROWTH_M), rng)
    if form < _VARYING_BELOW:
        return with_range_noise(xyz, spread_m * rng.uniform(*_VARYING_FACTOR, len(xyz)), rng)
    return with_range_noise(xyz, spread_m, rng)


def off_centre(xyz: Floats, rng: _Rng) -> Floats:
    """The points, half the time shifted up or down, since the beams do not always start at a frame's origin."""
    if rng.random() < 0.5:
        return xyz
    return xyz + np.array([0, 0, rng.uniform(*_ORIGIN_SHIFT_M)], np.float32)


def thinned(xyz: Floats, rng: _Rng) -> Floats:
    """The points without some beams or columns, random points, a sector or the distance, if enough remain."""
    kept = np.ones(len(xyz), np.bool_)
    if rng.random() < _EVERY_NTH_CHANCE:  # Beams if the cloud is stored firing by firing, and otherwise columns.
        kept &= np.arange(len(xyz)) % rng.integers(2, 4) == 0
    if rng.random() < _RANDOM_POINTS_CHANCE:
        kept &= rng.random(len(xyz), np.float32) < rng.uniform(*_KEPT_SHARE)
    if rng.random() < _SECTOR_CHANCE:
        ahead = xyz[rng.integers(len(xyz))]
        turn_rad = np.arctan2(xyz[:, 1], xyz[:, 0]) - np.arctan2(ahead[1], ahead[0])
        kept &= np.cos(turn_rad) > np.cos(rng.uniform(*_HALF_SECTOR_RAD))
    if rng.random() < _SHORT_REACH_CHANCE:
        kept &= np.einsum("ij,ij->i", xyz, xyz) < rng.uniform(*_REACH_M) ** 2
    return xyz.compress(kept, 0) if kept.sum() >= _FEWEST_POINTS else xyz
