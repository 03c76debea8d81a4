"""The plane of the ground, fitted to the lowest point of each square metre around the sensor."""

from typing import NamedTuple

import numpy as np

from lidar_perception.core.arrays import Doubles, Floats
from lidar_perception.core.poses import transformed_vectors
from lidar_perception.core.sweep import Sweep, is_return
from lidar_perception.kernels.jit import finite_kernel, kernel
from lidar_perception.kernels.simd import SIMD_WIDTH, bits, first_set, floor, where
from lidar_perception.kernels.simd_memory import gather, load_points, new_vectors, store

_REACH_M = 30
_NEAREST_M = 1.5  # What is nearer is likely the vehicle itself.
_HALF_WEIGHT_M = 8  # A cell this far out counts half as much as one at the sensor.
_BAND_M = 0.15
_STEEPEST = 0.7  # 35 degrees away from the expected up direction.
_LEAST_DEPTH_M = 0.02
_FEWEST_CELLS = 12
_CELLS_OF_OPEN_GROUND = 100
_REFINEMENTS = 6
_ENOUGH_POINTS = 140_000
_TRIPLES = np.random.default_rng(0).random((96, 3))


class GroundFit(NamedTuple):
    """A plane, as the 3 x 4 transform into a level frame on it, or None. Also how many cells lie on it."""

    sensor_to_level: Doubles | None = None
    cells: int = 0
    share: float = 0.0  # Of all cells, with near ones counting more.

    @property
    def is_open_ground(self) -> bool:
        """Whether the plane is too wide to be a chance cut through a room's walls and furniture."""
        return self.cells >= _CELLS_OF_OPEN_GROUND


def fit_ground(sweep: Sweep, sensor_to_upright: Doubles) -> GroundFit:
    """The ground below the sensor, given a rotation after which z is expected to point roughly up."""
    lowest = lowest_points(sweep, sensor_to_upright)
    if len(lowest) < _FEWEST_CELLS:
        return GroundFit()
    nearness = 1 / (1 + (lowest[:, 0] ** 2 + lowest[:, 1] ** 2) / _HALF_WEIGHT_M**2)
    plane, support = _best_plane(lowest, nearness, _TRIPLES)
    if support == 0:
        return GroundFit()
    for _ in range(_REFINEMENTS):
        sums = _normal_equations(lowest, nearness, plane)
        plane = np.asarray(np.linalg.solve(sums[:, :3], sums[:, 3]), np.float64)
    on_plane = np.abs(plane[0] * lowest[:, 0] + plane[1] * lowest[:, 1] + plane[2] - lowest[:, 2]) < 2 * _BAND_M
    if on_plane.sum() < _FEWEST_CELLS or plane[2] >= 0:
        return GroundFit()
    share = float(nearness[on_plane].sum() / nearness.sum())
    return GroundFit(level_on(plane, sensor_to_upright), int(on_plane.sum()), share)


def level_on(plane: Doubles, sensor_to_upright: Doubles) -> Doubles:
    """The 3 x 4 transform from the sensor into a level frame on the plane z = a x + b y + c of the upright frame."""
    up = np.array([-plane[0], -plane[1], 1.0])
    up /= np.linalg.norm(up)
    forward = np.array([up[2], 0, -up[0]]) / np.hypot(up[0], up[2])
    rotation = np.array([forward, np.cross(up, forward), up]) @ sensor_to_upright
    return np.asarray(np.c_[rotation, [0, 0, -plane[2] * up[2]]])


def lowest_points(sweep: Sweep, sensor_to_upright: Doubles) -> Doubles:
    """The lowest return of each square metre that has one, after the rotation."""
    return _lowest_points(sweep.xyz, np.c_[sensor_to_upright, np.zeros(3)].astype(np.float32, order="C"))


@kernel
def _lowest_points(xyz: Floats, sensor_to_upright: Floats) -> Doubles:
    """Few points are lower than their cell's lowest so far. Vectors find those, and only they are taken one by one."""
    side = 2 * _REACH_M
    held = new_vectors(4)
    lowest = np.full((3, side * side), np.inf, np.float32)
    stride = len(xyz) // _ENOUGH_POINTS | 1  # Odd, to meet every beam.
    for i in range(0, len(xyz), SIMD_WIDTH * stride):
        x, y, z = load_points(xyz, i)
        valid = is_return(x, y, z)
        x, y, z = transformed_vectors(sensor_to_upright, x, y, z)
        near = valid & (x * x + y * y > _NEAREST_M**2) & (x * x + y * y < (_REACH_M - 0.01) ** 2)
        cells = where(near, (floor(x) + _REACH_M) * side + floor(y) + _REACH_M, 0)
        lower = bits(near & (z <= gather(lowest, cells + 2 * side * side)))
        for axis, values in enumerate((x, y, z, cells)):
            store(held, axis, values)
        while lower:
            lane = first_set(lower)
            lower &= lower - 1
            cell = np.uint32(held[3, lane])
            own = held[2, lane], held[0, lane], held[1, lane]
            if own < (lowest[2, cell], lowest[0, cell], lowest[1, cell]):  # Ties go by x and y, not by the order.
                for axis in range(3):
                    lowest[axis, cell] = held[axis, lane]
    points = np.empty((side * side, 3))
    count = 0
    for place in range(len(points)):
        for axis in range(3):
            points[count, axis] = lowest[axis, place]
        count += lowest[2, place] < np.inf
    return points[:count]


@finite_kernel
def _normal_equations(points: Doubles, weights: Doubles, plane: Doubles) -> Doubles:
    """For a robust step from `plane`: the matrix, with the right-hand side as its last column."""
    xx = xy = yy = sx = sy = total = xz = yz = sz = 0.0
    for i in range(len(points)):
        x, y, z = points[i, 0], points[i, 1], points[i, 2]
        weight = weights[i] / (1 + ((plane[0] * x + plane[1] * y + plane[2] - z) / _BAND_M) ** 2) ** 2
        xx += weight * x * x
        xy += weight * x * y
        yy += weight * y * y
        sx += weight * x
        sy += weight * y
        total += weight
        xz += weight * x * z
        yz += weight * y * z
        sz += weight * z
    return np.array(((xx + 1e-6, xy, sx, xz), (xy, yy + 1e-6, sy, yz), (sx, sy, total + 1e-6, sz)))


@finite_kernel
def _best_plane(points: Doubles, weights: Doubles, triples: Doubles) -> tuple[Doubles, float]:
    """RANSAC for z = a x + b y + c with fixed draws, so that a sweep always gives the same plane."""
    best = np.zeros(3)
    most_support = 0.0
    x, y, z = points[:, 0].copy(), points[:, 1].copy(), points[:, 2].copy()
    for triple in triples:
        p = points[int(triple[0] * len(points))]
        q = points[int(triple[1] * len(points))]
        r = points[int(triple[2] * len(points))]
        ux, uy, uz = q[0] - p[0], q[1] - p[1], q[2] - p[2]
        vx, vy, vz = r[0] - p[0], r[1] - p[1], r[2] - p[2]
        area = ux * vy - uy * vx
        if abs(area) < 1:
            continue
        a = (uz * vy - uy * vz) / area
        b = (ux * vz - uz * vx) / area
        c = p[2] - a * p[0] - b * p[1]
        if a * a + b * b > _STEEPEST**2 or c > -_LEAST_DEPTH_M:
            continue
        support = 0.0
        for i in range(len(points)):
            miss = (a * x[i] + b * y[i] + c - z[i]) / _BAND_M
            support += weights[i] / (1 + miss * miss)
        if support > most_support:
            most_support = support
            best[0], best[1], best[2] = a, b, c
    return best, most_support
