"""A sweep as regions of patches of points, each seen along the beam through its centre."""

from dataclasses import dataclass

import numpy as np

from lidar_perception.core.arrays import Floats, Ints
from lidar_perception.kernels.jit import finite_kernel
from lidar_perception.stages.realism.buckets import sort_into_buckets
from lidar_perception.stages.realism.neighbours import nearest_neighbours
from lidar_perception.stages.realism.sampling import farthest_points

PATCHES = 2048
PATCH_POINTS = 20
REGIONS = 256
REGION_PATCHES = 10


@dataclass(frozen=True, eq=False)
class Grouping:
    """A sweep's regions and their patches. Offsets are in metres: away from the sensor, to the left and up.

    `patches` holds each patch's points as offsets from its centre. `members` names each region's patches,
    and `layout` holds their centres as offsets from the region's.
    """

    centres: Floats
    patches: Floats
    members: Ints
    layout: Floats


def group(xyz: Floats, threads: int = 1) -> Grouping:
    """Group at least one finite point. Rounding to millimetres first hides how finely the cloud was stored."""
    xyz = _to_millimetres(xyz.ravel()).reshape(-1, 3)
    buckets = sort_into_buckets(xyz)
    anchors = xyz[farthest_points(buckets, min(len(xyz), PATCHES))]
    centres = anchors[:REGIONS]  # A farthest-point sample starts with the farthest-point sample of itself.
    members = nearest_neighbours(sort_into_buckets(anchors), centres, REGION_PATCHES)
    patches = _offsets(xyz, anchors, nearest_neighbours(buckets, anchors, PATCH_POINTS, threads))
    return Grouping(centres, patches, members, _offsets(anchors, centres, members))


@finite_kernel
def _to_millimetres(values: Floats) -> Floats:
    rounded = np.empty_like(values)
    for i in range(len(values)):
        rounded[i] = np.rint(values[i] * 1000.0) * 0.001
    return rounded


@finite_kernel
def _offsets(xyz: Floats, centres: Floats, rows: Ints) -> Floats:
    """The offsets of each centre's `rows` of the cloud, turned so that the beam through it is the first axis."""
    offsets = np.empty((len(rows), rows.shape[1], 3), np.float32)
    for i in range(len(rows)):
        x, y, z = centres[i, 0], centres[i, 1], centres[i, 2]
        flat = np.sqrt(x * x + y * y)
        cos = np.float32(1)
        sin = np.float32(0)
        if flat > 0:
            cos = x / flat
            sin = y / flat
        length = max(np.sqrt(flat * flat + z * z), np.float32(1e-6))
        cos_elevation = flat / length
        sin_elevation = z / length
        for j in range(rows.shape[1]):
            row = np.uint32(rows[i, j])
            dx, dy, dz = xyz[row, 0] - x, xyz[row, 1] - y, xyz[row, 2] - z
            ahead = cos * dx + sin * dy
            offsets[i, j, 0] = cos_elevation * ahead + sin_elevation * dz
            offsets[i, j, 1] = cos * dy - sin * dx
            offsets[i, j, 2] = cos_elevation * dz - sin_elevation * ahead
    return offsets
