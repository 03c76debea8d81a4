"""A sweep thinned to a few thousand points with normals."""

import numpy as np
import small_gicp  # type: ignore[import-not-found,import-untyped,unused-ignore]
from numpy.typing import NDArray

from lidar_perception.core.arrays import Bools, Doubles, Floats, Ints
from lidar_perception.core.motion import UnknownMotionError
from lidar_perception.core.sweep import Sweep, is_return
from lidar_perception.kernels.jit import kernel

Indices = NDArray[np.intp]

_MOST_POINTS_READ = 40_000
_WANTED_POINTS = 3500
_FEWEST_POINTS = 200

# The voxel's size is adjusted a few times, until the number of points is about the wanted one.
_VOXEL_RANGE_M = (0.1, 1.5)
_MOST_ADJUSTMENTS = 4
_ADJUSTMENT_POWER = 0.7
_LEAST_EXCESS = 0.7
_MOST_EXCESS = 1.3

_NEIGHBOURS = 8  # A normal is fitted to this many points.
_DENSE_WITHIN_VOXELS = 2.5
_LONGEST_TIME_S = 1
_HASH_SLOTS = 2**17  # Over twice the points that are read.
_KEY_MIDDLE = 2**19  # A voxel's key has 20 bits for each axis, and this is the origin on each.


class Surface:
    """A sweep with one point for each voxel, and that point's normal and time.

    `index` is one of the sweep's points in each voxel, and `voxel_m` is the size that suits the next sweep.
    """

    def __init__(self, sweep: Sweep, time_s: Floats | None, voxel_m: float) -> None:
        stride = max(len(sweep) / _MOST_POINTS_READ, 1.0)
        for _ in range(_MOST_ADJUSTMENTS):
            self.points, self.index = _voxel_means(sweep.xyz, stride, voxel_m)
            excess = len(self.points) / _WANTED_POINTS
            voxel_m = float(np.clip(voxel_m * excess**_ADJUSTMENT_POWER, *_VOXEL_RANGE_M))
            if _LEAST_EXCESS < excess < _MOST_EXCESS:
                break
        if len(self.points) < _FEWEST_POINTS:
            raise UnknownMotionError("the sweeps have too few returns")
        self.voxel_m = voxel_m
        self.time_s: Doubles = np.zeros(len(self.points))
        if time_s is not None:
            own_s = np.nan_to_num(time_s[self.index].astype(np.float64))
            self.time_s = np.clip(own_s, -_LONGEST_TIME_S, _LONGEST_TIME_S)
        self.middle_s = float(self.time_s.min() + self.time_s.max()) / 2
        self.cloud = small_gicp.PointCloud(self.points)
        self.tree = small_gicp.KdTree(self.cloud)
        small_gicp.estimate_normals(self.cloud, self.tree, _NEIGHBOURS)
        self.normals: Doubles = self.cloud.normals()[:, :3]

    def deskewed(self, twist: Doubles) -> Doubles:
        """The points as they lay at `middle_s`, if the sensor moved at this twist."""
        velocity = twist[:3] + np.cross(twist[3:], self.points)
        return np.asarray(self.points + velocity * (self.time_s - self.middle_s)[:, None])

    def is_dense(self, indices: Indices) -> Bools:
        """Whether these points' normals come from neighbouring voxels, and so from one surface."""
        if not len(indices):
            return np.zeros(0, np.bool_)
        _, squared_distances = self.tree.batch_knn_search(self.points[indices], _NEIGHBOURS)
        return np.asarray(np.max(squared_distances, axis=1) < (_DENSE_WITHIN_VOXELS * self.voxel_m) ** 2)


def thinned(indices: Indices, most: int) -> Indices:
    """At most so many of the indices, evenly spread."""
    if len(indices) <= most:
        return indices
    return indices[np.linspace(0, len(indices) - 1, most).astype(np.intp)]


@kernel
def _voxel_means(xyz: Floats, stride: float, voxel_m: float) -> tuple[Doubles, Ints]:
    """The mean of each voxel's points, and the index of its first. About one point in `stride` is read.

    Voxels are found in a hash table with linear probing. small_gicp's own filter sorts all points, and does not tell
    which of them a voxel holds.
    """
    read = int(len(xyz) / stride)
    voxel_in_slot = np.full(_HASH_SLOTS, -1, np.int32)
    keys = np.empty(read, np.int64)
    sums = np.empty((read, 4))  # Of x, y, z and 1.
    first = np.empty(read, np.int32)
    count = 0
    per_m = 1 / voxel_m
    for n in range(read):
        jitter = (n * 40503 & 1023) / 1024  # An even stride could miss some beams altogether.
        i = min(int(n * stride + jitter * (stride - 1)), len(xyz) - 1)
        x, y, z = xyz[i, 0], xyz[i, 1], xyz[i, 2]
        if not is_return(x, y, z):
            continue
        key = int(x * per_m + _KEY_MIDDLE) << 40 | int(y * per_m + _KEY_MIDDLE) << 20 | int(z * per_m + _KEY_MIDDLE)
        slot = ((key >> 40) * 73856093 ^ (key >> 20) * 19349663 ^ key * 83492791) & (_HASH_SLOTS - 1)
        while voxel_in_slot[slot] >= 0 and keys[voxel_in_slot[slot]] != key:
            slot = (slot + 1) & (_HASH_SLOTS - 1)
        if voxel_in_slot[slot] < 0:
            voxel_in_slot[slot] = count
            keys[count] = key
            first[count] = i
            sums[count] = 0
            count += 1
        total = sums[voxel_in_slot[slot]]
        total[0] += x
        total[1] += y
        total[2] += z
        total[3] += 1
    return sums[:count, :3] / sums[:count, 3:], first[:count].copy()
