"""Each Stixel's foot and head, from the points that it stands for."""

import numpy as np

from lidar_perception.core.arrays import Bytes, Floats, Ints
from lidar_perception.kernels.jit import finite_kernel
from lidar_perception.stages.stixels import energy
from lidar_perception.stages.stixels.energy import OUTLIER_ENERGY, SUPPORT

_F = np.float32
_FOOT, _HEAD = range(2)
_OUTLIER_WEIGHT = _F(1e-4)  # It counts only where a Stixel has nothing but outliers.


@finite_kernel
def fit_ends(
    xyz: Floats, range_m: Floats, of_point: Ints, structure: Bytes, model: Floats
) -> tuple[Floats, Floats, Floats]:
    """The foot, the head and the horizontal distance of each Stixel, in the level frame.

    Objects stand upright, and support lies level, at the mean of their inliers. The ends are the outermost inliers.
    """
    count = len(model)
    sums = np.zeros((count, 4), np.float32)  # The weighted x, y and z, and the weight.
    ends = np.empty((count, 2, 3), np.float32)
    reach = np.empty((count, 2), np.float32)  # How far along the Stixel its ends lie so far.
    reach[:, _FOOT] = 1e30
    reach[:, _HEAD] = -1e30
    for i in range(len(of_point)):
        n = of_point[i]
        if n < 0:
            continue
        distance = np.sqrt(xyz[i, 0] * xyz[i, 0] + xyz[i, 1] * xyz[i, 1])
        across = xyz[i, 2] if structure[n] == SUPPORT else distance
        along = distance if structure[n] == SUPPORT else xyz[i, 2]
        misfit = energy.distance_energy(across - model[n], energy.inverse_sigma(structure[n], range_m[i]))
        is_inlier = misfit < OUTLIER_ENERGY
        weight = _F(1) if is_inlier else _OUTLIER_WEIGHT
        for axis in range(3):
            sums[n, axis] += weight * xyz[i, axis]
        sums[n, 3] += weight
        for end in range(2):
            further = along < reach[n, _FOOT] if end == _FOOT else along > reach[n, _HEAD]
            if further and (is_inlier or abs(reach[n, end]) > 1e29):  # An outlier only stands in until an inlier comes.
                reach[n, end] = along if is_inlier else reach[n, end]
                for axis in range(3):
                    ends[n, end, axis] = xyz[i, axis]
    distances = np.empty(count, np.float32)
    for n in range(count):
        for axis in range(3):
            if (axis == 2) == (structure[n] == SUPPORT):  # Both ends of support share z, and of an object x and y.
                ends[n, _FOOT, axis] = ends[n, _HEAD, axis] = sums[n, axis] / sums[n, 3]
        distances[n] = np.sqrt(sums[n, 0] ** 2 + sums[n, 1] ** 2) / sums[n, 3]
    return ends[:, _FOOT].copy(), ends[:, _HEAD].copy(), distances
