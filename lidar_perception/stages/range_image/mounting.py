"""Where the ground is, seen from the sensor."""

from dataclasses import dataclass, field

import numpy as np

from lidar_perception.core.arrays import Doubles, Floats
from lidar_perception.core.poses import transformed
from lidar_perception.core.sweep import Sweep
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
        """Whether the sensor's own z axis points at the ground."""
        return bool(self.sensor_to_level[2, 2] < 0)


def find_mounting(sweep: Sweep, sensor_in_base: Doubles | None) -> Mounting:
    """The mounting of the sensor at a sweep's origin. Its height comes from tf unless the ground contradicts that.

    Base frames often sit at the axle or in the sensor, and vehicles pitch, so the visible ground sets the plane.
    """
    if sensor_in_base is None:
        sensor_to_level = _search_ground(sweep).sensor_to_level
        return _assumed(np.eye(3)) if sensor_to_level is None else _on_ground(sensor_to_level)
    rotation = sensor_in_base[:3, :3]
    tf_height_m = float(sensor_in_base[2, 3])
    by_tf = Mounting(np.c_[rotation, [0, 0, tf_height_m]], tf_height_m, "tf")
    sensor_to_level = fit_ground(sweep, rotation).sensor_to_level
    if sensor_to_level is None:
        return by_tf if tf_height_m > _LEAST_TF_HEIGHT_M else _assumed(rotation)
    if abs(tf_height_m - sensor_to_level[2, 3]) < _AGREEMENT_M:
        return Mounting(sensor_to_level, tf_height_m, "tf")
    if tf_height_m > _LEAST_TF_HEIGHT_M and _bears_out(sweep, rotation, tf_height_m, sensor_to_level[2, 3]):
        return by_tf
    return _on_ground(sensor_to_level)


def levelled(xyz: Floats, mounting: Mounting) -> Floats:
    """A cloud's points in the level frame on the ground."""
    return transformed(np.ascontiguousarray(xyz), mounting.cloud_to_level.astype(np.float32))


def _on_ground(sensor_to_level: Doubles) -> Mounting:
    return Mounting(sensor_to_level, float(sensor_to_level[2, 3]), "ground")


def _assumed(sensor_to_upright: Doubles) -> Mounting:
    return Mounting(np.c_[sensor_to_upright, [0, 0, TYPICAL_HEIGHT_M]], TYPICAL_HEIGHT_M, "assumed")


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
