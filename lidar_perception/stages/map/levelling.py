"""The correction that lays a sweep's ground onto the map's.

Wheel odometry knows neither height nor pitch, and half a degree lifts the ground by a kerb's height at 15 m.
"""

import numpy as np

from lidar_perception.core.arrays import Array, Doubles
from lidar_perception.stages.map.cells import MEASURED, Cells, Square
from lidar_perception.stages.obstacles import Obstacles

_SAMPLES = 1500
_FEWEST_SAMPLES = 40
_FARTHEST_M = 25.0
_SCALES_M = (0.3, 0.08, 0.03)  # A residual of this size counts half, in each round of the fit.
_TILT_KEPT = 0.95  # From sweep to sweep, so that small errors do not add up to a slope.
_STIFFNESS = np.diag([1e-6, 5.0, 5.0])  # It holds the tilt where too little ground overlaps to give it.


def height_correction(
    before: Doubles, ground: Array, obstacles: Obstacles, ground_to_map: Doubles, cells: Cells, square: Square
) -> Doubles:
    """What to add to the heights: at the LiDAR, and for each metre along the map's x and y. `before` is the last."""
    correction = before * (1, _TILT_KEPT, _TILT_KEPT)
    sample = ground[:: len(ground) // _SAMPLES + 1]
    sample = sample[obstacles.distance_m[sample] < _FARTHEST_M]
    own = np.array([obstacles.x[sample], obstacles.y[sample], obstacles.z[sample], np.ones(len(sample))])
    x, y, z = ground_to_map @ own
    column, row = np.floor(np.array([x, y]) / square.cell_m).astype(np.intp)
    is_inside = (np.minimum(column, row) >= 0) & (np.maximum(column, row) < square.side)
    cell = np.where(is_inside, row * square.side + column, 0)
    overlaps = is_inside & (cells.ground[cell] == MEASURED)
    if np.count_nonzero(overlaps) < _FEWEST_SAMPLES:
        return np.asarray(correction)
    terms = np.array([np.ones(len(x)), x - ground_to_map[0, 3], y - ground_to_map[1, 3]])[:, overlaps]
    wanted_m = (cells.ground_z[cell] - z)[overlaps]
    correction[0] += np.median(wanted_m - correction @ terms)
    for scale_m in _SCALES_M:
        residual_m = wanted_m - correction @ terms
        weighted = terms / (1 + (residual_m / scale_m) ** 2)
        correction += np.linalg.solve(weighted @ terms.T + _STIFFNESS, weighted @ residual_m)
    correction[1:] *= _TILT_KEPT
    return np.asarray(correction)
