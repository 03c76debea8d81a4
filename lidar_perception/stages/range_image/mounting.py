"""Where the ground is, seen from the sensor."""

import math
from dataclasses import dataclass, field, replace

import numpy as np

from lidar_perception.core.arrays import Doubles, Floats
from lidar_perception.core.poses import transformed
from lidar_perception.core.sweep import Sweep
from lidar_perception.stages.range_image.floor import find_floor
from lidar_perception.stages.range_image.ground_plane import GroundFit, fit_ground, lowest_points
from lidar_perception.stages.range_image.rays import upright_on

TYPICAL_HEIGHT_M = 1.8
_LEAST_TF_HEIGHT_M = 0.05  # A base frame that is lower than this sits in the sensor.
_AGREEMENT_M = 0.3

# The shares of cells on a plane that make it convincing, and below which a steep tilt is tried.
_GOOD_SHARE = 0.4
_POOR_SHARE = 0.25
_HALF_ROLL = np.diag([1.0, -1.0, -1.0])
_FEWEST_ROLLED_CELLS = 200
_STEEP_TILTS = [upright_on(np.array([x, y, 1.0]))[:3, :3] for x, y in ((1, 0), (-1, 0), (0, 1), (0, -1))]
_FEWEST_STEEP_CELLS = 100
_STEEP_STRIDE = 7
_LEAST_UPRIGHT = 0.45  # The cosine of the steepest tilt. A wall, at 90 degrees, is no steep ground.

_NEAREST_CELLS = 24
_ON_TF_PLANE_M = 0.08

_SAME_ATTITUDE_DEG = 2
_CLEAR_FLOOR_SHARE = 0.25
_ASSUMED_STEP_M = 0.3
_STRAY_SHARE = 0.002
_FEWEST_TO_ASSUME_FROM = 1000  # Returns.
_LOWEST_CEILING_M = 1.4  # As seen from a sensor that stands on its head on a desk.
_SENSORS_END = 0.3  # As a share of the sensor's height.
_SHARE_AT_SENSORS_END = 0.75


@dataclass(frozen=True)
class Mounting:
    """How a sensor stands over the ground. The level frame lies on the ground below the sensor, with z up."""

    cloud_to_level: Doubles  # 3 x 4.
    height_m: float
    source: str  # Of the height: "tf", "ground", or "assumed" where neither gave one.
    sensor_in_cloud: Doubles = field(default_factory=lambda: np.eye(4))
    located_by: str = "origin"  # What gave `sensor_in_cloud`: "origin", "tf", "rays", "axes" or "guess".
    doubt: str = ""  # Why a "ground" may be none: "little" of it is in view, or it may be a "ceiling".

    @property
    def sensor_to_level(self) -> Doubles:
        """The 3 x 4 transform from the sensor's own frame, which the range image's angles are in."""
        return self.cloud_to_level @ self.sensor_in_cloud

    @property
    def upside_down(self) -> bool:
        """Whether the sensor's own z axis points at the ground."""
        return bool(self.sensor_to_level[2, 2] < 0)


def find_mounting(sweep: Sweep, sensor_in_base: Doubles | None) -> Mounting:
    """The mounting of the sensor at a sweep's origin. Its height comes from tf unless the ground contradicts that.

    Base frames often sit at the axle or in the sensor, and vehicles pitch, so the visible ground sets the plane.
    """
    if sensor_in_base is None:
        return _without_tf(sweep)
    rotation = sensor_in_base[:3, :3]
    tf_height_m = float(sensor_in_base[2, 3])
    by_tf = Mounting(np.c_[rotation, [0, 0, tf_height_m]], tf_height_m, "tf")
    has_height = tf_height_m > _LEAST_TF_HEIGHT_M
    seen = _as_seen(sweep, fit_ground(sweep, rotation), rotation)
    if seen is None:
        return by_tf if has_height else _assumed(sweep, rotation)
    if abs(tf_height_m - seen.height_m) < _AGREEMENT_M:
        return Mounting(seen.cloud_to_level, tf_height_m, "tf")
    if has_height and (seen.doubt or _bears_out(sweep, rotation, tf_height_m, seen.height_m)):
        return by_tf
    return seen


def levelled(xyz: Floats, mounting: Mounting) -> Floats:
    """A cloud's points in the level frame on the ground."""
    return transformed(np.ascontiguousarray(xyz), mounting.cloud_to_level.astype(np.float32))


def _without_tf(sweep: Sweep) -> Mounting:
    """The mounting of a sensor of unknown attitude."""
    mounting = _as_seen(sweep, _search_ground(sweep), np.eye(3))
    if mounting is None:
        return _assumed(sweep, np.eye(3))
    return replace(mounting, doubt="ceiling") if _may_be_ceiling(sweep, mounting) else mounting


def _as_seen(sweep: Sweep, fit: GroundFit, sensor_to_upright: Doubles) -> Mounting | None:
    """The mounting over the fitted plane if that is open ground, or else over a room's floor, if any is in view."""
    attitudes = [sensor_to_upright]
    if fit.sensor_to_level is not None:
        if fit.is_open_ground:
            return _on_ground(fit.sensor_to_level)
        if fit.sensor_to_level[2, :3] @ sensor_to_upright[2] < np.cos(np.radians(_SAME_ATTITUDE_DEG)):
            attitudes.append(fit.sensor_to_level[:, :3])
    returns = sweep.xyz[sweep.valid]
    floors = [floor for each in attitudes if (floor := find_floor(returns, each))]
    if not floors:
        return None
    floor = max(floors, key=lambda each: each.support)
    return replace(_on_ground(floor.sensor_to_level), doubt="" if floor.share > _CLEAR_FLOOR_SHARE else "little")


def _may_be_ceiling(sweep: Sweep, mounting: Mounting) -> bool:
    """Whether the plane is a storey away, and nearly all else lies at the sensor's end. Things stand on real ground."""
    if mounting.height_m < _LOWEST_CEILING_M:
        return False
    sample = Sweep(sweep.xyz[::_STEEP_STRIDE])
    share_of_height = levelled(sample.xyz[sample.valid], mounting)[:, 2] / mounting.height_m
    return bool(np.mean(np.abs(share_of_height - 1) < _SENSORS_END) > _SHARE_AT_SENSORS_END)


def _on_ground(sensor_to_level: Doubles) -> Mounting:
    return Mounting(sensor_to_level, float(sensor_to_level[2, 3]), "ground")


def _assumed(sweep: Sweep, sensor_to_upright: Doubles) -> Mounting:
    """A typical height, or less if no return lies that deep: a low LiDAR must not take all that it sees for overhead.

    The ground then lies a step or more below the deepest returns, so that none of them counts as free.
    """
    height_m = TYPICAL_HEIGHT_M
    if np.count_nonzero(sweep.valid) >= _FEWEST_TO_ASSUME_FROM:
        depth_m = -np.quantile(sweep.xyz[sweep.valid] @ sensor_to_upright[2], _STRAY_SHARE)
        steps = math.ceil(max(depth_m, 0) / _ASSUMED_STEP_M) + 1
        height_m = min(round(steps * _ASSUMED_STEP_M, 1), height_m)
    return Mounting(np.c_[sensor_to_upright, [0, 0, height_m]], height_m, "assumed")


def _bears_out(sweep: Sweep, sensor_to_upright: Doubles, height_m: float, fitted_height_m: float) -> bool:
    """Whether a sweep supports tf's height against the fitted plane's.

    On a loading dock, the nearest ground lies at tf's depth, though most ground in view is lower. A plane through a
    car's roof and a far slope comes too near to the sensor, while much lies as deep as tf says.
    """
    lowest = lowest_points(sweep, sensor_to_upright)
    if fitted_height_m < height_m and np.mean(lowest[:, 2] < _ON_TF_PLANE_M - height_m) > _POOR_SHARE:
        return True
    nearest = lowest[np.argsort(np.hypot(lowest[:, 0], lowest[:, 1]))[:_NEAREST_CELLS]]
    return bool(np.median(np.abs(nearest[:, 2] + height_m)) < _ON_TF_PLANE_M)


def _search_ground(sweep: Sweep) -> GroundFit:
    """The ground for a sensor of unknown attitude: upright, or else upside down, or else tilted by about 45 degrees."""
    fit = fit_ground(sweep, np.eye(3))
    if fit.share < _GOOD_SHARE:
        rolled = fit_ground(sweep, _HALF_ROLL)
        if rolled.cells > max(2 * fit.cells, _FEWEST_ROLLED_CELLS) and rolled.share > _GOOD_SHARE:
            return rolled
    if fit.share < _POOR_SHARE:
        sample = Sweep(sweep.xyz[::_STEEP_STRIDE])
        steep = max((fit_ground(sample, tilt) for tilt in _STEEP_TILTS), key=lambda each: each.cells * each.share)
        is_convincing = steep.cells > _FEWEST_STEEP_CELLS and steep.share > _GOOD_SHARE
        if is_convincing and steep.sensor_to_level is not None and steep.sensor_to_level[2, 2] > _LEAST_UPRIGHT:
            return steep
    return fit
