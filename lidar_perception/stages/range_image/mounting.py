"""Where the ground is, seen from the sensor."""

from dataclasses import dataclass, field

import numpy as np

from lidar_perception.core.arrays import Doubles, Floats
from lidar_perception.core.poses import transformed, transformed_vectors
from lidar_perception.core.sweep import Sweep, is_return
from lidar_perception.kernels.jit import finite_kernel, kernel
from lidar_perception.kernels.simd import SIMD_WIDTH, bits, first_set, floor, where
from lidar_perception.kernels.simd_memory import gather, load_points, new_vectors, store
from lidar_perception.stages.range_image.rays import upright_on

_REACH_M = 30
_BAND_M = 0.15
_STEEPEST = 0.7  # 35 degrees away from the expected up direction.
_AGREEMENT_M = 0.3
TYPICAL_HEIGHT_M = 1.8
_FEWEST_CELLS = 12
_ENOUGH_POINTS = 140_000
_TRIPLES = np.random.default_rng(0).random((96, 3))
_HALF_ROLL = np.diag([1.0, -1.0, -1.0])
_STEEP_TILTS = [upright_on(np.array([x, y, 1.0]))[:3, :3] for x, y in ((1, 0), (-1, 0), (0, 1), (0, -1))]


@dataclass(frozen=True)
class Mounting:
    """How a sensor stands over the ground. The level frame lies on the ground below the sensor, with z up."""

    cloud_to_level: Doubles  # 3 x 4.
    height_m: float
    source: str  # Of the height: "tf", "ground", or "assumed" where neither gave one.
    sensor_in_cloud: Doubles = field(default_factory=lambda: np.eye(4))
    located_by: str = "origin"  # What gave `sensor_in_cloud`: "origin", "tf", "rays" or "guess".

    @property
    def sensor_to_level(self) -> Doubles:
        """The 3 x 4 transform from the sensor's own frame, which the range image's angles are in."""
        return self.cloud_to_level @ self.sensor_in_cloud

    @property
    def upside_down(self) -> bool:
        return bool(self.sensor_to_level[2, 2] < 0)


def find_mounting(sweep: Sweep, in_base: Doubles | None) -> Mounting:
    """Take the height from the sensor's pose `in_base` unless the ground contradicts it.

    Base frames often sit at the axle or in the sensor, and vehicles pitch, so the visible ground sets the plane.
    """
    expected = np.eye(3) if in_base is None else in_base[:3, :3]
    level, cells, share = _fit_ground(sweep, expected)
    if in_base is None and share < 0.4:
        rolled, rolled_cells, rolled_share = _fit_ground(sweep, _HALF_ROLL)
        if rolled_cells > max(2 * cells, 200) and rolled_share > 0.4:
            level, share = rolled, rolled_share
    if in_base is None and share < 0.25:
        level = _steep_ground(sweep, level)
    tf_height_m = None if in_base is None else float(in_base[2, 3])
    if level is None:
        if tf_height_m is not None and tf_height_m > 0.05:
            return Mounting(np.c_[expected, [0, 0, tf_height_m]], tf_height_m, "tf")
        return Mounting(np.c_[expected, [0, 0, TYPICAL_HEIGHT_M]], TYPICAL_HEIGHT_M, "assumed")
    if tf_height_m is not None and abs(tf_height_m - level[2, 3]) < _AGREEMENT_M:
        return Mounting(level, tf_height_m, "tf")
    return Mounting(level, float(level[2, 3]), "ground")


def levelled(xyz: Floats, mounting: Mounting) -> Floats:
    return transformed(np.ascontiguousarray(xyz), mounting.cloud_to_level.astype(np.float32))


def _steep_ground(sweep: Sweep, otherwise: Doubles | None) -> Doubles | None:
    """For a sensor that is pitched or rolled by about 45 degrees. A wall is no steep ground: it is at 90."""
    sample = Sweep(sweep.xyz[::7])
    level, cells, share = max((_fit_ground(sample, tilt) for tilt in _STEEP_TILTS), key=lambda fit: fit[1] * fit[2])
    return level if level is not None and cells > 100 and share > 0.4 and level[2, 2] > 0.45 else otherwise


def _fit_ground(sweep: Sweep, expected: Doubles) -> tuple[Doubles | None, int, float]:
    """A plane through the lowest point of each square metre; also how many of these, and what share, lie on it."""
    lowest = _lowest_points(sweep.xyz, np.c_[expected, np.zeros(3)].astype(np.float32, order="C"))
    if len(lowest) < _FEWEST_CELLS:
        return None, 0, 0.0
    nearness = 1 / (1 + (lowest[:, 0] ** 2 + lowest[:, 1] ** 2) / 8**2)
    plane, support = _best_plane(lowest, nearness, _TRIPLES)
    if support == 0:
        return None, 0, 0.0
    for _ in range(6):
        sums = _normal_equations(lowest, nearness, plane)
        plane = np.asarray(np.linalg.solve(sums[:, :3], sums[:, 3]), np.float64)
    on_plane = np.abs(plane[0] * lowest[:, 0] + plane[1] * lowest[:, 1] + plane[2] - lowest[:, 2]) < 2 * _BAND_M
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
def _lowest_points(xyz: Floats, rotation: Floats) -> Doubles:
    side, held = 2 * _REACH_M, new_vectors(4)
    lowest = np.full((3, side * side), np.inf, np.float32)
    for i in range(0, len(xyz), SIMD_WIDTH * (len(xyz) // _ENOUGH_POINTS | 1)):  # Odd, to meet every beam.
        x, y, z = load_points(xyz, i)
        valid = is_return(x, y, z)
        x, y, z = transformed_vectors(rotation, x, y, z)
        near = valid & (x * x + y * y > 1.5**2) & (x * x + y * y < (_REACH_M - 0.01) ** 2)
        cells = where(near, (floor(x) + _REACH_M) * side + floor(y) + _REACH_M, 0)
        lower = bits(near & (z <= gather(lowest, cells + 2 * side * side)))
        for axis, values in enumerate((x, y, z, cells)):
            store(held, axis, values)
        while lower:
            lane, lower = first_set(lower), lower & lower - 1
            cell = np.uint32(held[3, lane])
            own, least = (
                (held[2, lane], held[0, lane], held[1, lane]),
                (lowest[2, cell], lowest[0, cell], lowest[1, cell]),
            )
            if own < least:  # Ties go by x and y, not by the cloud's order.
                lowest[0, cell], lowest[1, cell], lowest[2, cell] = held[0, lane], held[1, lane], held[2, lane]
    points, count = np.empty((side * side, 3)), 0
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
        w = weights[i] / (1 + ((plane[0] * x + plane[1] * y + plane[2] - z) / _BAND_M) ** 2) ** 2
        xx, xy, yy, sx, sy, total = xx + w * x * x, xy + w * x * y, yy + w * y * y, sx + w * x, sy + w * y, total + w
        xz, yz, sz = xz + w * x * z, yz + w * y * z, sz + w * z
    return np.array(((xx + 1e-6, xy, sx, xz), (xy, yy + 1e-6, sy, yz), (sx, sy, total + 1e-6, sz)))


@finite_kernel
def _best_plane(points: Doubles, weights: Doubles, triples: Doubles) -> tuple[Doubles, float]:
    """RANSAC for z = a x + b y + c with fixed draws, so that a sweep always gives the same plane."""
    best, most, x, y, z = np.zeros(3), 0.0, points[:, 0].copy(), points[:, 1].copy(), points[:, 2].copy()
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
            miss = (a * x[i] + b * y[i] + c - z[i]) / _BAND_M
            support += weights[i] / (1 + miss * miss)
        if support > most:
            most, best[0], best[1], best[2] = support, a, b, c
    return best, most
