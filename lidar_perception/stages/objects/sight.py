"""How far the LiDAR saw in each direction, which tells of any place whether beams have passed through it.

Directions are bins of bearing and elevation in the level frame, so that all sensors are treated alike. Here and in
the rest of the stage, z counts from the LiDAR.
"""

import numpy as np

from lidar_perception.core.arrays import Array, Floats
from lidar_perception.kernels.approximations import arctan2_deg
from lidar_perception.kernels.jit import inlined_kernel, kernel
from lidar_perception.stages.obstacles import Obstacles

_F = np.float32
_COLUMNS = 720
_ROWS = 256  # About half a degree each, near the horizon.
_WIDEST_GAP_ROWS = np.uint8(10)  # A beam that is further above or below a direction says nothing about it.
_STEPS_PER_M = _F(100)
_FARTHEST_M = _F(600)
_NO_BEAM = np.uint16(2**16 - 1)
_MARGIN_M = 0.2  # A beam must end this far behind a place, plus this share of the distance, to have passed it.
_MARGIN_SHARE = 0.005


def sight_of(obstacles: Obstacles) -> Array:
    """A sweep's sight: for each direction, the distance that all beams around it reached, or 0."""
    nearest = _nearest_returns(obstacles.distance_m, obstacles.turn, obstacles.z, _F(obstacles.sensor_height_m))
    return _least_around(nearest)


@inlined_kernel
def _row_of(distance_m: np.float32, z: np.float32) -> np.int32:
    """The row of an elevation. This ratio rises with the angle, and needs no arc tangent."""
    return np.int32(_F(_ROWS / 2) + _F(_ROWS / 2 - 1) * z / (abs(z) + distance_m + _F(1e-3)))


@kernel
def _nearest_returns(distance_m: Floats, turn: Floats, z: Floats, sensor_height_m: np.float32) -> Array:
    """The distance of the nearest return in each bin. The bins are found in a loop of their own, which vectorises."""
    bins = np.empty(len(z), np.uint32)
    steps = np.empty(len(z), np.uint16)
    for i in range(len(z)):
        counts = distance_m[i] >= 0
        row = _row_of(max(distance_m[i], _F(0)), z[i] - sensor_height_m if counts else _F(0))
        bins[i] = row * np.int32(_COLUMNS) + min(np.int32(turn[i] * _F(_COLUMNS)), np.int32(_COLUMNS - 1))
        steps[i] = np.uint16(min(distance_m[i], _FARTHEST_M) * _STEPS_PER_M) if counts else _NO_BEAM
    nearest = np.full(_ROWS * _COLUMNS, _NO_BEAM, np.uint16)
    for i in range(len(z)):
        nearest[bins[i]] = min(nearest[bins[i]], steps[i])
    return nearest.reshape(_ROWS, _COLUMNS)


@kernel
def _least_around(nearest: Array) -> Array:
    """For each bin, the least of its own return, the next above and the next below, in its column and both beside."""
    below = np.empty_like(nearest)
    above = np.empty_like(nearest)
    _carry_on(nearest, below, 0, 1)
    _carry_on(nearest, above, _ROWS - 1, -1)
    sight = np.empty_like(nearest)
    between = np.empty(_COLUMNS + 2, np.uint16)
    for row in range(_ROWS):
        for column in range(_COLUMNS):
            is_enclosed = max(below[row, column], above[row, column]) != _NO_BEAM
            least = min(nearest[row, column], min(below[row, column], above[row, column]))
            between[column + 1] = least if is_enclosed else _NO_BEAM
        between[0] = between[_COLUMNS]
        between[_COLUMNS + 1] = between[1]
        for column in range(_COLUMNS):  # One of three columns may be empty, since some sensors have fewer.
            low = min(between[column], between[column + 2])
            high = max(between[column], between[column + 2])
            second_least = max(low, min(high, between[column + 1]))
            sight[row, column] = min(low, between[column + 1]) if second_least != _NO_BEAM else np.uint16(0)
    return sight


@kernel
def _carry_on(nearest: Array, carried: Array, first_row: int, step: int) -> None:
    """Give each bin the last return before it in its column, as the rows are walked, unless that is far back."""
    last = np.full(_COLUMNS, _NO_BEAM, np.uint16)
    rows_since = np.zeros(_COLUMNS, np.uint8)
    for number in range(_ROWS):
        returns = nearest[first_row + step * number]
        out = carried[first_row + step * number]
        for column in range(_COLUMNS):
            out[column] = last[column] if rows_since[column] < _WIDEST_GAP_ROWS else _NO_BEAM
            is_empty = returns[column] == _NO_BEAM
            last[column] = last[column] if is_empty else returns[column]
            rows_since[column] = rows_since[column] + np.uint8(1) if is_empty else np.uint8(0)


@inlined_kernel
def seen_beyond_m(sight: Array, x: float, y: float, z: float) -> float:
    """How far beyond a place the LiDAR saw. It is negative if the place is hidden, or if no beam came back."""
    distance_m = np.sqrt(_F(x * x + y * y))
    column = int((arctan2_deg(_F(y), _F(x)) + _F(180)) * _F(_COLUMNS / 360))
    steps = sight[int(_row_of(distance_m, _F(z))), min(max(column, 0), _COLUMNS - 1)]
    return float(steps / _STEPS_PER_M - distance_m)


@inlined_kernel
def is_seen_through(sight: Array, x: float, y: float, z: float) -> bool:
    """Whether the beams around a place all went past it, so that nothing solid was there."""
    return seen_beyond_m(sight, x, y, z) > _MARGIN_M + _MARGIN_SHARE * (abs(x) + abs(y))
