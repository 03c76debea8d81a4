"""The height of the ground, in cells of sectors and rings about the LiDAR. Rings widen with distance.

Each sector is walked outwards over the lowest point of each cell. A point is ground if it continues the walk.
"""

from typing import NamedTuple

import numpy as np

from lidar_perception.core.arrays import Array, Bools, Floats, Ints
from lidar_perception.kernels.jit import finite_kernel, inlined_kernel

_F = np.float32
SECTORS = 180
RINGS = 160
UNSEEN = _F(1e6)
_HALF_OF_RINGS_M = 40.0
_EDGES_M = (_HALF_OF_RINGS_M * np.arange(RINGS + 1) / np.maximum(RINGS - np.arange(RINGS + 1), 0.5)).astype(_F)
_NO_POINT = 2**63 - 1
_ROUGHNESS_M = _F(0.06)
_BEND = _F(0.04)  # How far the slope may change unseen, where no label says that there is ground.
_DOWNHILL = _F(0.12)
_SLOPE_SPAN_M = _F(3)
_EXTRAPOLATED_M = _F(8)
_LONGEST_CHORD_M = _F(8)
_STEEP_GAP_M = _F(0.7)  # Beams land closely on a slope that faces them, so a longer gap hides no steep one.


class Ground(NamedTuple):
    """The ground by cell."""

    own: Floats  # Its height where it was seen, and UNSEEN elsewhere.
    expected: Floats  # The height that the cells before suggest.
    unseen_m: Floats  # The distance to the last ground that was seen on the way out.


class _Walks(NamedTuple):
    """For each sector, the last cell that the walk has stepped on, and the one before."""

    cell: Ints
    at_m: Floats
    z: Floats
    slope: Floats
    before_m: Floats
    before_z: Floats
    highest_z: Floats  # How high a drivable slope could climb from the ground found so far, in any sector.


class _Lowest(NamedTuple):
    """A cell's lowest point."""

    cell: int
    distance_m: np.float32
    z: np.float32
    support: bool


@finite_kernel
def cells_of(distance_m: Floats, turn: Floats) -> Ints:
    """Each point's cell, or -1 for a negative distance. `turn` is the bearing as a share of the circle."""
    cell = np.empty(len(turn), np.int32)
    for i in range(len(turn)):
        ring = np.int32(min(_F(RINGS) * distance_m[i] / (abs(distance_m[i]) + _F(_HALF_OF_RINGS_M)), _F(RINGS - 1)))
        sector = np.int32(min(turn[i] * _F(SECTORS), _F(SECTORS - 1)))
        cell[i] = ring * SECTORS + sector if distance_m[i] >= 0 else -1
    return cell


def find_ground(cell: Ints, distance_m: Floats, z: Floats, support: Bools, step_m: float, slope: float) -> Ground:
    """The ground under the points. Those that look like ground are `support`, which only widens what passes."""
    ground = Ground(np.full(RINGS * SECTORS, UNSEEN), np.zeros(RINGS * SECTORS, _F), np.zeros(RINGS * SECTORS, _F))
    at_m, last_z, last_slope, before_m, before_z = np.zeros((5, SECTORS), _F)
    walks = _Walks(
        np.full(SECTORS, -1, np.int32), at_m, last_z, last_slope, before_m, before_z, np.full(SECTORS, UNSEEN)
    )
    _walk_outwards(_lowest_points(cell, z), distance_m, z, support, _F(step_m), _F(slope), walks, ground)
    return ground


@finite_kernel
def _lowest_points(cell: Ints, z: Floats) -> Array:
    """Each cell's lowest point, in the low half of an integer that sorts by height. That needs no branch."""
    lowest = np.full(1 + RINGS * SECTORS, _NO_POINT)
    z_bits = z.view(np.int32)
    for i in range(len(cell)):
        own = np.uint32(cell[i] + 1)
        bits = np.int64(z_bits[i])
        sortable = bits ^ (bits >> 31 & 0x7FFFFFFF)  # A negative float's bits sort backwards.
        lowest[own] = min(lowest[own], sortable << 32 | i)
    return lowest[1:]


@finite_kernel
def _walk_outwards(
    lowest: Array,
    distance_m: Floats,
    z: Floats,
    support: Bools,
    step_m: np.float32,
    steepest: np.float32,
    walks: _Walks,
    ground: Ground,
) -> None:
    scratch = np.empty(SECTORS + 2, _F)
    for ring in range(RINGS):
        _raise_bounds(walks.highest_z, scratch, ring, steepest)
        for sector in range(SECTORS):
            cell = ring * SECTORS + sector
            if lowest[cell] != _NO_POINT:
                i = np.uint32(lowest[cell])
                _visit(walks, sector, _Lowest(cell, distance_m[i], z[i], support[i]), step_m, steepest, ground)


@inlined_kernel
def _raise_bounds(highest_z: Floats, before: Floats, ring: int, slope: np.float32) -> None:
    """Let each sector's bound climb by one ring, from its own or from a neighbour's."""
    outwards_m = slope * (_EDGES_M[ring + 1] - _EDGES_M[ring])
    sideways_m = slope * _EDGES_M[ring + 1] * _F(2 * np.pi / SECTORS)
    before[0] = highest_z[SECTORS - 1]
    before[SECTORS + 1] = highest_z[0]
    for sector in range(SECTORS):
        before[sector + 1] = highest_z[sector]
    for sector in range(SECTORS):
        beside_z = min(before[sector], before[sector + 2])
        highest_z[sector] = min(before[sector + 1] + outwards_m, beside_z + max(outwards_m, sideways_m))


@inlined_kernel
def _visit(walks: _Walks, sector: int, low: _Lowest, step_m: np.float32, steepest: np.float32, ground: Ground) -> None:
    """Decide whether a cell's lowest point is ground, and step on it if the walk is to go on from there."""
    last_z = walks.z[sector]
    bound_z = walks.highest_z[sector]
    gap_m = low.distance_m - walks.at_m[sector]
    ahead_z = last_z + walks.slope[sector] * min(gap_m, _EXTRAPOLATED_M)
    likely_z = ahead_z + _F(0.5) * _BEND * gap_m
    ground.expected[low.cell] = min(likely_z, bound_z)
    ground.unseen_m[low.cell] = gap_m
    if low.z < min(ahead_z, last_z, walks.before_z[sector]) - step_m - _DOWNHILL * gap_m:
        return  # It is a reflection, or the bottom of a drop.
    ground.expected[low.cell] = min(ground.expected[low.cell], low.z)
    if low.support:
        highest_z = max(ahead_z, last_z) + step_m + steepest * min(gap_m, _STEEP_GAP_M) + _F(1.5) * _BEND * gap_m
    else:
        highest_z = ahead_z + _ROUGHNESS_M + _BEND * min(gap_m, _EXTRAPOLATED_M)
    if low.z > min(highest_z, bound_z + step_m):
        return
    ground.own[low.cell] = low.z
    if low.support or ahead_z - step_m < low.z < likely_z + _F(0.01):
        _step_on(walks, sector, low, step_m, steepest, ground)


@inlined_kernel
def _step_on(
    walks: _Walks, sector: int, low: _Lowest, step_m: np.float32, steepest: np.float32, ground: Ground
) -> None:
    """Go on to a cell. If the last one stands out above both its neighbours, that was the top of something."""
    last = walks.cell[sector]
    around_z = max(walks.before_z[sector], low.z)
    is_near = low.distance_m - walks.before_m[sector] < _LONGEST_CHORD_M
    if last >= 0 and is_near and walks.z[sector] - around_z > step_m:
        ground.own[last] = UNSEEN
        ground.expected[last] = around_z
        walks.slope[sector] = 0
    else:
        walks.before_m[sector] = walks.at_m[sector]
        walks.before_z[sector] = walks.z[sector]
    gap_m = low.distance_m - walks.before_m[sector]
    slope = walks.slope[sector]
    slope += (low.z - walks.before_z[sector] - slope * gap_m) / (gap_m + _SLOPE_SPAN_M)
    walks.cell[sector] = low.cell
    walks.at_m[sector] = low.distance_m
    walks.z[sector] = low.z
    walks.slope[sector] = min(max(slope, -steepest), steepest)
    walks.highest_z[sector] = min(walks.highest_z[sector], low.z)
