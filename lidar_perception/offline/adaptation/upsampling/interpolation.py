"""A beam between every two of a sweep (Triess, LiDAR Domain Adaptation, 2022, section 6.1)."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from lidar_perception.core.arrays import Array, Floats
from lidar_perception.core.errors import InputError
from lidar_perception.core.sensor import Sensor
from lidar_perception.core.sweep import Sweep
from lidar_perception.offline.adaptation.raster import unit_vectors
from lidar_perception.stages.range_image import RangeImage
from lidar_perception.stages.range_image.directions import directions_of
from lidar_perception.stages.range_image.projection import Projector

# From an image of ranges, with 0 for no return, to the ranges between its rows.
Interpolator = Callable[[Floats], Floats]


def nearest(range_m: Floats) -> Floats:
    """The ranges between the rows, each taken from the row above."""
    return range_m[:-1]


def bilinear(range_m: Floats) -> Floats:
    """The ranges between the rows, each the mean of its two neighbours."""
    return (range_m[:-1] + range_m[1:]) / 2


def ranges_of(image: RangeImage) -> Floats:
    """Each pixel's range, or 0 without a return."""
    return np.where(image.point >= 0, image.range_m[image.point], np.float32(0))


def doubled(sweep: Sweep, sensor: Sensor, interpolate: Interpolator) -> tuple[Sweep, Sensor]:
    """The sweep with a new beam between every two, and the sensor that would have taken it.

    A new point needs a return above and below it. It takes all but its place from its parent, the one nearer in range.
    """
    if not sensor.has_beams:
        raise InputError(f"{sensor.name} has no fixed beams to add others between. Leave --upsample out.")
    image = Projector(sensor).project(sweep)
    old_m = ranges_of(image)
    new_m = interpolate(old_m)
    above = image.point[:-1]
    below = image.point[1:]
    from_above = np.abs(new_m - old_m[:-1]) <= np.abs(new_m - old_m[1:])
    exists = (old_m[:-1] > 0) & (old_m[1:] > 0) & (new_m > 0)
    parent = np.where(exists, np.where(from_above, above, below), -1)

    _, azimuth_deg, elevation_deg = directions_of(sweep)
    halfway_deg = (elevation_deg[above] + elevation_deg[below]) / 2
    new_xyz = unit_vectors(halfway_deg, azimuth_deg[parent]) * new_m[..., None]
    xyz = _interleaved(sweep.xyz[image.point], new_xyz).reshape(-1, 3)
    beams_deg = sensor.row_elevations_deg
    finer_deg = _interleaved(beams_deg, (beams_deg[:-1] + beams_deg[1:]) / 2)
    ring = np.arange(len(finer_deg), dtype=np.int32)[::-1].repeat(sensor.columns)

    source = _interleaved(image.point, parent).ravel()
    kept = np.flatnonzero(source >= 0)
    fields = {name: getattr(sweep, name) for name in ("intensity", "time_s", "label")}
    inherited = {name: values[source[kept]] for name, values in fields.items() if values is not None}
    denser = replace(sweep, xyz=xyz[kept], ring=ring[kept], shape=None, **inherited)
    return denser, sensor.model_copy(update={"elevations_deg": tuple(finer_deg[::-1].tolist())})


def _interleaved(rows: Array, between: Array) -> Array:
    both = np.empty((len(rows) + len(between), *rows.shape[1:]), rows.dtype)
    both[::2] = rows
    both[1::2] = between
    return both
