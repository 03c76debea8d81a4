"""The floor of a room. Indoors, the lowest points mostly lie on walls and furniture, and a plane through them misleads.

So only bare spots count, above which nothing stands, and a plane loses by all that lies below it.
"""

from typing import NamedTuple

import numpy as np

from lidar_perception.core.arrays import Bools, Doubles, Floats
from lidar_perception.stages.range_image.ground_plane import level_on

_SAMPLED_POINTS = 30_000
_REACH_M = 15.0
_SPOT_M = 0.2
_STANDING_M = (0.06, 0.8)  # A return this far above a spot's lowest shows that something stands there.
_ON_FLOOR_M = 0.03
_BELOW_FLOOR_M = 0.1
_STEEPEST = 0.07  # Four degrees away from the expected up direction.
_LEAST_DEPTH_M = 0.1  # A nearer surface is what the sensor stands on.
_LEAST_TRIANGLE_M2 = 0.1
_FEWEST_SPOTS = 20
_TRIPLES = np.random.default_rng(0).random((256, 3))


class Floor(NamedTuple):
    """A plane, as the 3 x 4 transform into a level frame on it."""

    sensor_to_level: Doubles
    support: int  # The bare spots on it, less the spots below it.
    share: float  # The support as a share of all spots in view.


def find_floor(returns: Floats, sensor_to_upright: Doubles) -> Floor | None:
    """The lowest flat surface below the sensor that is about level after the rotation, if there is one."""
    stride = len(returns) // _SAMPLED_POINTS | 1  # Odd, to meet every beam.
    lowest, is_bare = _spots(returns[::stride] @ sensor_to_upright.T)
    bare = lowest[is_bare & (lowest[:, 2] < -_LEAST_DEPTH_M)]
    if len(bare) < _FEWEST_SPOTS:
        return None
    planes = _planes_through(bare)
    if not len(planes):
        return None
    above_m = lowest[:, 2] - planes @ _with_ones(lowest).T
    on_plane = (np.abs(above_m) < _ON_FLOOR_M) & is_bare
    support = on_plane.sum(axis=1) - (above_m < -_BELOW_FLOOR_M).sum(axis=1)
    best = int(np.argmax(support))
    if support[best] < _FEWEST_SPOTS:
        return None
    floor = lowest[on_plane[best]]
    change = np.linalg.lstsq(_with_ones(floor), above_m[best, on_plane[best]], rcond=None)[0]
    sensor_to_level = level_on(planes[best] + change, sensor_to_upright)
    return Floor(sensor_to_level, int(support[best]), float(support[best] / len(lowest)))


def _spots(upright: Doubles) -> tuple[Doubles, Bools]:
    """The lowest point of each small square that has returns, and whether nothing stands on it."""
    points = upright[np.abs(upright[:, :2]).max(axis=1) < _REACH_M]
    points = points[np.argsort(points[:, 2])]
    x, y = ((points[:, :2] + _REACH_M) / _SPOT_M).astype(np.int32).T
    _, first, spot = np.unique(x << 16 | y, return_index=True, return_inverse=True)
    above_m = points[:, 2] - points[first, 2][spot]
    standing = (above_m > _STANDING_M[0]) & (above_m < _STANDING_M[1])
    return points[first], np.bincount(spot[standing], minlength=len(first)) == 0


def _planes_through(spots: Doubles) -> Doubles:
    """Nearly level planes z = a x + b y + c below the sensor, through fixed draws of three spots that are as deep."""
    by_depth = spots[np.argsort(spots[:, 2])]
    first = _TRIPLES[:, :1] ** 2  # Most draws go to the deepest spots.
    shares = np.clip(first + (_TRIPLES - 0.5) * np.array([0, 0.3, 0.3]), 0, 1)
    corners = by_depth[(shares * (len(spots) - 1)).astype(np.intp)]
    equations = _with_ones(corners)
    is_wide = np.abs(np.linalg.det(equations)) > 2 * _LEAST_TRIANGLE_M2
    planes = np.linalg.solve(equations[is_wide], corners[is_wide, :, 2:])[..., 0]
    is_level = np.hypot(planes[:, 0], planes[:, 1]) < _STEEPEST
    return np.asarray(planes[is_level & (planes[:, 2] < -_LEAST_DEPTH_M)], np.float64)


def _with_ones(points: Doubles) -> Doubles:
    """The points with 1 in place of z."""
    return np.concatenate([points[..., :2], np.ones_like(points[..., 2:])], axis=-1)
