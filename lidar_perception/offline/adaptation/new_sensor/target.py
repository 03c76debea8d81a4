"""The sensor to adapt to, as its recordings show it."""

import warnings
from collections import Counter
from collections.abc import Sequence

import numpy as np
from pydantic import Field

from lidar_perception.core.arrays import Array
from lidar_perception.core.errors import InputError
from lidar_perception.core.sensor import Sensor
from lidar_perception.core.settings import Group
from lidar_perception.core.sweep import Sweep
from lidar_perception.offline.adaptation.texture import BAND_EDGES_M, noise_m, range_band, relative_intensity
from lidar_perception.offline.adaptation.views import View
from lidar_perception.stages.range_image import Mounting
from lidar_perception.stages.range_image.directions import directions_of
from lidar_perception.stages.range_image.projection import ENOUGH_TO_RECOGNISE, Projector

_QUANTILES = np.linspace(0, 1, 33)
_CLEAR_M = 3.0  # Nearer returns may be parts of the vehicle that were not recognised.


class Target(Group):
    """A sensor with its mounting, its noise and the distribution of its intensities.

    `up` is the ground's normal in the sensor's frame.
    `intensities` has even quantiles for each range band, over the sweep's mean.
    """

    format_version: int = Field(default=1, ge=1, le=1)
    sensor: Sensor
    height_m: float = Field(gt=0)
    up: tuple[float, float, float] = (0, 0, 1)
    noise_m: float = Field(default=0.01, ge=0)
    intensities: tuple[tuple[float, ...], ...] = ()

    @property
    def mounting(self) -> Mounting:
        """How the sensor stands over the ground, for clouds in its own frame."""
        up = np.array(self.up) / np.linalg.norm(self.up)
        forward = np.array([up[2], 0, -up[0]]) / np.hypot(up[0], up[2]) * np.sign(up[2])
        sensor_to_level = np.c_[[forward, np.cross(up, forward), up], [0, 0, self.height_m]]
        return Mounting(sensor_to_level, self.height_m, "tf")

    def like_its_intensities(self, intensity: Array, range_m: Array) -> Array:
        """The intensities with the target's distribution in each range band. Within a band they keep their order."""
        matched = np.array(intensity, np.float64)
        band = range_band(range_m)
        for number, quantiles in enumerate(self.intensities):
            in_band = band == number
            if not quantiles or not in_band.any():
                continue
            values = intensity[in_band]
            ordered = np.sort(values)
            # Equal values all get the middle of their ranks.
            shares = (ordered.searchsorted(values) + ordered.searchsorted(values, "right")) / (2 * len(values))
            matched[in_band] = np.interp(shares, np.linspace(0, 1, len(quantiles)), quantiles)
        return matched


def learn_target(views: Sequence[View], *, measure_beams: bool) -> Target:
    """The target that these views show. With `measure_beams`, their elevations replace the recognised sensor's."""
    if not views:
        raise InputError(f"No sweep of the target has {ENOUGH_TO_RECOGNISE} returns. Check its topic and its driver.")
    sweeps = [view.sweep for view in views]
    sensor, _ = Counter(view.image.sensor for view in views).most_common(1)[0]
    if measure_beams and sensor.has_beams:
        sensor = sensor.model_copy(update={"elevations_deg": _beam_table(sweeps, sensor)})
    ground_planes = [view.sensor_to_level[2] for view in views]
    up_x, up_y, up_z, height_m = np.median(ground_planes, axis=0).round(4).tolist()
    noises_m = [noise_m(Projector(sensor).project(sweep)) for sweep in sweeps]
    return Target(
        sensor=sensor,
        height_m=height_m,
        up=(up_x, up_y, up_z),
        noise_m=round(float(np.median(noises_m)), 4),
        intensities=_intensities(sweeps),
    )


def _intensities(sweeps: list[Sweep]) -> tuple[tuple[float, ...], ...]:
    """The quantiles of the relative intensity in each range band. A band without returns has none."""
    range_m = np.concatenate([directions_of(sweep).range_m for sweep in sweeps])
    intensity = np.concatenate([relative_intensity(sweep) for sweep in sweeps])
    band = range_band(range_m)
    by_band = []
    for number in range(len(BAND_EDGES_M) + 1):
        values = intensity[(band == number) & (range_m > _CLEAR_M)]
        quantiles = np.quantile(values, _QUANTILES).round(3).tolist() if len(values) else []
        by_band.append(tuple(quantiles))
    return tuple(by_band)


def _beam_table(sweeps: list[Sweep], sensor: Sensor) -> tuple[float, ...]:
    """Each row's median elevation, from the lowest up. A beam without returns keeps the preset's."""
    projector = Projector(sensor)
    images_deg = []
    for sweep in sweeps:
        point = projector.project(sweep).point
        range_m, _, elevation_deg = directions_of(sweep)
        usable = (point >= 0) & (range_m[point] > _CLEAR_M)
        images_deg.append(np.where(usable, elevation_deg[point], np.nan))
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", RuntimeWarning)  # It would warn of each beam without returns.
        measured_deg = np.nanmedian(np.hstack(images_deg), axis=1)
    table_deg = np.where(np.isnan(measured_deg), sensor.row_elevations_deg, measured_deg)
    return tuple(np.sort(table_deg).round(3).tolist())
