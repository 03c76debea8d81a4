"""Where the ground is, seen from the sensor."""

from dataclasses import dataclass

import numpy as np

from lidar_perception.arrays import Bools, Doubles, Floats
from lidar_perception.compiled import finite_kernel, kernel
from lidar_perception.sweep import Sweep

_REACH_M = 30
_BAND_M = 0.15
_STEEPEST = 0.7  # 35 degrees away from the expected up direction.
_AGREEMENT_M = 0.3
TYPICAL_HEIGHT_M = 1.8
_FEWEST_CELLS = 12
_TRIPLES = np.random.default_rng(0).random((96, 3))
_HALF_ROLL = np.diag([1.0, -1.0, -1.0])


@dataclass(frozen=True)
class Mounting:
    """`level` is the 3 x 4 transform into a frame whose z is the height above the ground plane.

    `source` is "tf", "ground", or "assumed" where neither gave a height.
    """

    level: Doubles
    height_m: float
    source: str

    @property
    def upside_down(self) -> bool:
        return bool(self.level[2, 2] < 0)


def find_mounting(sweep: Sweep, in_base: Doubles | None) -> Mounting:
    """Take the height from the sensor's pose `in_base` unless the ground contradicts it.

    Base frames often sit at the axle or in the sensor, and vehicles pitch, so the visible ground sets the plane.
    """
    expected = np.eye(3) if in_base is None else in_base[:3, :3]
    level, cells, share = _fit_ground(sweep, expected)
    if in_base is None and share < 0.4:
        rolled, rolled_cells, rolled_share = _fit_ground(sweep, _HALF_ROLL)
        if rolled_cells > max(2 * cells, 200) and rolled_share > 0.4:
            level = rolled
    tf_height_m = None if in_base is None else float(in_base[2, 3])
    if level is None:
        if tf_height_m is not None and tf_height_m > 0.05:
            return Mounting(np.c_[expected, [0, 0, tf_height_m]], tf_height_m, "tf")
        return Mounting(np.c_[expected, [0, 0, TYPICAL_HEIGHT_M]], TYPICAL_HEIGHT_M, "assumed")
    if tf_height_m is not None and abs(tf_height_m - level[2, 3]) < _AGREEMENT_M:
        return Mounting(level, tf_height_m, "tf")
    return Mounting(level, float(level[2, 3]), "ground")


def levelled(xyz: Floats, mounting: Mounting) -> Floats:
    return transformed(xyz, mounting.level.astype(np.float32))


@kernel
def transformed(xyz: Floats, matrix: Floats) -> Floats:
    moved = np.empty_like(xyz)
    for i in range(len(xyz)):
        x, y, z = xyz[i, 0], xyz[i, 1], xyz[i, 2]
        for axis in range(3):
            moved[i, axis] = matrix[axis, 0] * x + matrix[axis, 1] * y + matrix[axis, 2] * z + matrix[axis, 3]
    return moved


def _fit_ground(sweep: Sweep, expected: Doubles) -> tuple[Doubles | None, int, float]:
    """A plane through the lowest point of each square metre; also how many of these, and what share, lie on it."""
    lowest = _lowest_points(sweep.xyz, sweep.valid, np.ascontiguousarray(expected, np.float32))
    if len(lowest) < _FEWEST_CELLS:
        return None, 0, 0.0
    design, heights = np.c_[lowest[:, :2], np.ones(len(lowest))], lowest[:, 2]
    nearness = 1 / (1 + (lowest[:, :2] ** 2).sum(axis=1) / 8**2)
    plane, support = _best_plane(lowest, nearness, _TRIPLES)
    if support == 0:
        return None, 0, 0.0
    for _ in range(6):
        weights = nearness / (1 + ((design @ plane - heights) / _BAND_M) ** 2) ** 2
        weighted = design.T * weights
        plane = np.linalg.solve(weighted @ design + 1e-6 * np.eye(3), weighted @ heights)
    on_plane = np.abs(design @ plane - heights) < 2 * _BAND_M
    if on_plane.sum() < _FEWEST_CELLS or plane[2] >= 0:
        return None, 0, 0.0
    up = np.array([-plane[0], -plane[1], 1.0])
    up /= np.linalg.norm(up)
    forward = np.array([up[2], 0, -up[0]]) / np.hypot(up[0], up[2])
    rotation = np.array([forward, np.cross(up, forward), up]) @ expected
    return (
        np.c_[rotation, [0, 0, -plane[2] * up[2]]],
        int(on_plane.sum()),
        float(nearness[on_plane].sum() / nearness.sum()),
    )


@kernel
def _lowest_points(xyz: Floats, valid: Bools, rotation: Floats) -> Doubles:
    side = 2 * _REACH_M
    lowest, count = np.full((side * side, 3), np.inf), 0
    for i in range(len(xyz)):
        x = rotation[0, 0] * xyz[i, 0] + rotation[0, 1] * xyz[i, 1] + rotation[0, 2] * xyz[i, 2]
        y = rotation[1, 0] * xyz[i, 0] + rotation[1, 1] * xyz[i, 1] + rotation[1, 2] * xyz[i, 2]
        if valid[i] and 1.5**2 < x * x + y * y < (_REACH_M - 0.01) ** 2:
            z = rotation[2, 0] * xyz[i, 0] + rotation[2, 1] * xyz[i, 1] + rotation[2, 2] * xyz[i, 2]
            cell = int(x + _REACH_M) * side + int(y + _REACH_M)
            if z < lowest[cell, 2]:
                lowest[cell, 0], lowest[cell, 1], lowest[cell, 2] = x, y, z
    for cell in range(len(lowest)):
        if lowest[cell, 2] < np.inf:
            for axis in range(3):
                lowest[count, axis] = lowest[cell, axis]
            count += 1
    return lowest[:count]


@finite_kernel
def _best_plane(points: Doubles, weights: Doubles, triples: Doubles) -> tuple[Doubles, float]:
    """RANSAC for z = a x + b y + c with fixed draws, so that a sweep always gives the same plane."""
    best, most = np.zeros(3), 0.0
    for triple in triples:
        p, q, r = (
            points[int(triple[0] * len(points))],
            points[int(triple[1] * len(points))],
            points[int(triple[2] * len(points))],
        )
        ux, uy, uz, vx, vy, vz = q[0] - p[0], q[1] - p[1], q[2] - p[2], r[0] - p[0], r[1] - p[1], r[2] - p[2]
        area = ux * vy - uy * vx
        if abs(area) < 1:
            continue
        a, b = (uz * vy - uy * vz) / area, (ux * vz - uz * vx) / area
        c = p[2] - a * p[0] - b * p[1]
        if a * a + b * b > _STEEPEST**2 or c > -0.02:
            continue
        support = 0.0
        for i in range(len(points)):
            miss = (a * points[i, 0] + b * points[i, 1] + c - points[i, 2]) / _BAND_M
            support += weights[i] / (1 + miss * miss)
        if support > most:
            most, best[0], best[1], best[2] = support, a, b, c
    return best, most
