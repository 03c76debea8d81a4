"""A sweep with exactly one point for each pixel of a sensor's range image."""

from typing import NamedTuple

import numpy as np

from lidar_perception.core.arrays import Array, Bools
from lidar_perception.core.sensor import Sensor
from lidar_perception.core.sweep import Sweep
from lidar_perception.offline.adaptation.texture import relative_intensity
from lidar_perception.stages.range_image.projection import Projector

_PERIOD_NS = 100_000_000


class Raster(NamedTuple):
    """A point, an intensity and a label for each pixel. Row 0 is the highest."""

    xyz: Array  # NaN without a return.
    intensity: Array  # Its mean is about 1.
    label: Array

    @property
    def range_m(self) -> Array:
        """Each pixel's range, which is infinite without a return."""
        return np.asarray(np.nan_to_num(np.linalg.norm(self.xyz, axis=2), nan=np.inf))

    def overlaid(self, other: "Raster", where: Bools) -> "Raster":
        """A copy in which the pixels that `where` marks are those of `other`."""
        return Raster(
            xyz=np.where(where[..., None], other.xyz, self.xyz),
            intensity=np.where(where, other.intensity, self.intensity),
            label=np.where(where, other.label, self.label),
        )

    def sweep(self, sensor: Sensor, number: int = 0) -> Sweep:
        """The pixels as a sweep, stamped as the one with this number in a recording at 10 Hz."""
        rows, columns = self.label.shape
        ring = np.arange(rows, dtype=np.int32)[::-1].repeat(columns) if sensor.has_beams else None
        label = (self.label * np.isfinite(self.xyz[..., 0])).ravel()
        stamp_ns = number * _PERIOD_NS
        return Sweep(self.xyz.reshape(-1, 3), self.intensity.ravel(), ring=ring, label=label, stamp_ns=stamp_ns)


def raster_of(sweep: Sweep, sensor: Sensor) -> Raster:
    """The nearest point in each of the sensor's pixels. The sweep must be in the sensor's own frame."""
    point = Projector(sensor).project(sweep).point
    seen = point >= 0
    xyz = np.where(seen[..., None], sweep.xyz[point], np.nan)
    label = np.zeros(point.shape, np.uint8) if sweep.label is None else sweep.label[point] * seen
    return Raster(xyz, relative_intensity(sweep)[point], label)


def unit_vectors(elevation_deg: Array, azimuth_deg: Array) -> Array:
    """The directions with these angles, which are broadcast. The last axis is x, y and z."""
    up, left = np.broadcast_arrays(np.radians(elevation_deg), np.radians(azimuth_deg))
    return np.stack([np.cos(up) * np.cos(left), np.cos(up) * np.sin(left), np.sin(up)], axis=-1)


def beam_directions(sensor: Sensor) -> Array:
    """The unit vector of each of the sensor's pixels, as (rows, columns, 3)."""
    return unit_vectors(sensor.row_elevations_deg[:, None], sensor.column_azimuths_deg)
