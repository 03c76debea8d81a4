"""Where the points of a sweep appear in an image."""

import math
from typing import NamedTuple

import numpy as np

from lidar_perception.core.arrays import Bytes, Doubles, Floats, Ints
from lidar_perception.kernels.jit import kernel
from lidar_perception.stages.camera.lens import Lens, distorted

_NEAREST_M = 0.3
_ROLLING_SHUTTER_PASSES = 3
_LAST_PLACE = 0.999999  # As a float32, this still lies below 1.


class Projected(NamedTuple):
    """The points that fall into the image. `place` runs from 0 to 1 across its width and its height."""

    points: Ints
    place: Floats


class _Optics(NamedTuple):
    """A `Lens` in plain numbers, which a kernel can keep in registers."""

    focal_x: float
    skew: float
    centre_x: float
    focal_y: float
    centre_y: float
    distortion: tuple[float, ...]
    fisheye: bool
    least_cosine: float  # Of a point's angle from the axis.
    width: int
    height: int


def project(xyz: Floats, lens: Lens, cloud_to_camera: Doubles) -> Projected:
    """The points in view, and their places. `cloud_to_camera` is two transforms: for the first and the last row."""
    at_first_row, at_last_row = (tuple(pose[:3].ravel().tolist()) for pose in lens.camera_to_lens @ cloud_to_camera)
    stands_still = np.allclose(at_first_row, at_last_row, rtol=0, atol=1e-6)
    passes = 1 if stands_still else _ROLLING_SHUTTER_PASSES
    optics = _Optics(
        focal_x=float(lens.matrix[0, 0]),
        skew=float(lens.matrix[0, 1]),
        centre_x=float(lens.matrix[0, 2]),
        focal_y=float(lens.matrix[1, 1]),
        centre_y=float(lens.matrix[1, 2]),
        distortion=tuple(lens.distortion.tolist()),
        fisheye=lens.fisheye,
        least_cosine=math.cos(lens.widest_rad),
        width=lens.width,
        height=lens.height,
    )
    return Projected(*_project(xyz, at_first_row, at_last_row, passes, optics))


@kernel
def sample(plane: Bytes, place: Floats) -> Bytes:
    """The pixel at each place."""
    rows, columns = plane.shape
    found = np.empty(len(place), np.uint8)
    for i in range(len(place)):
        found[i] = plane[np.uint32(place[i, 1] * rows), np.uint32(place[i, 0] * columns)]
    return found


@kernel
def _project(
    xyz: Floats, at_first_row: tuple[float, ...], at_last_row: tuple[float, ...], passes: int, optics: _Optics
) -> tuple[Ints, Floats]:
    """The indices and places of the points in view.

    With a rolling shutter, a point's row tells when it was exposed, and that time tells its row: a few passes settle
    both. Without one, most points are ruled out before any division, as lying behind the camera or beside its view.
    """
    focal_x, skew, centre_x, focal_y, centre_y, distortion, fisheye, least_cosine, width, height = optics
    index = np.empty(len(xyz), np.int32)
    place = np.empty((len(xyz), 2), np.float32)
    found = 0
    is_pinhole = passes == 1 and not fisheye and max(distortion) == 0 and min(distortion) == 0
    for i in range(len(xyz)):
        x0, y0, z0 = _moved(at_first_row, xyz[i, 0], xyz[i, 1], xyz[i, 2])
        if passes == 1 and least_cosine > 0 and not z0 > 0:
            continue
        if is_pinhole and not 0 <= focal_x * x0 + skew * y0 + (centre_x + 0.5) * z0 < width * z0:
            continue
        x1, y1, z1 = x0, y0, z0
        if passes > 1:
            x1, y1, z1 = _moved(at_last_row, xyz[i, 0], xyz[i, 1], xyz[i, 2])
        across = -1.0
        down = 0.5
        for _ in range(passes):
            share = min(max(down, 0.0), 1.0)
            x = x0 + share * (x1 - x0)
            y = y0 + share * (y1 - y0)
            z = z0 + share * (z1 - z0)
            distance = math.sqrt(x * x + y * y + z * z)
            if not (distance > _NEAREST_M and z > least_cosine * distance):
                across = -1.0
                break
            u, v = distorted(x, y, z, distortion, fisheye)
            across = (focal_x * u + skew * v + centre_x + 0.5) / width
            down = (focal_y * v + centre_y + 0.5) / height
        if 0 <= across < _LAST_PLACE and 0 <= down < _LAST_PLACE:
            index[found] = i
            place[found, 0] = across
            place[found, 1] = down
            found += 1
    return index[:found], place[:found]


@kernel
def _moved(m: tuple[float, ...], x: float, y: float, z: float) -> tuple[float, float, float]:
    """A point after a transform, of which `m` holds the first three rows."""
    return (
        m[0] * x + m[1] * y + m[2] * z + m[3],
        m[4] * x + m[5] * y + m[6] * z + m[7],
        m[8] * x + m[9] * y + m[10] * z + m[11],
    )
