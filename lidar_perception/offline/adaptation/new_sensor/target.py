"""The sensor to adapt to, as its recordings show it."""

import warnings
from collections import Counter
from collections.abc import Iterable, Iterator
from dataclasses import replace

import numpy as np
from pydantic import Field

from lidar_perception.core.arrays import Array, Doubles
from lidar_perception.core.errors import InputError
from lidar_perception.core.motion import Motion
from lidar_perception.core.sensor import Sensor
from lidar_perception.core.settings import Group
from lidar_perception.core.sweep import Sweep
from lidar_perception.offline.adaptation.new_sensor.texture import BAND_EDGES_M, noise_m, range_band, relative_intensity
from lidar_perception.stages.range_image import Mounting, RangeImageBuilder
from lidar_perception.stages.range_image.directions import directions_of
from lidar_perception.stages.range_image.projection import ENOUGH_TO_RECOGNISE, Projector
from lidar_perception.stages.range_image.viewpoint import seen_from

_QUANTILES = np.linspace(0, 1, 33)
_CLEAR_M = 3.0  # Nearer returns are mostly the vehicle's own body.


class Target(Group):
    """`up` is the ground's normal in the sensor's frame.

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
        up = np.array(self.up) / np.linalg.norm(self.up)
        forward = np.array([up[2], 0, -up[0]]) / np.hypot(up[0], up[2]) * np.sign(up[2])
        return Mounting(np.c_[[forward, np.cross(up, forward), up], [0, 0, self.height_m]], self.height_m, "tf")

    def like_its_intensities(self, intensity: Array, range_m: Array) -> Array:
        """In each range band, keep the order of the values, and give them the target's distribution."""
        matched, band = np.array(intensity, np.float64), range_band(range_m)
        for number, quantiles in enumerate(self.intensities):
            if quantiles and len(ordered := np.sort(own := intensity[band == number])):
                shares = (ordered.searchsorted(own) + ordered.searchsorted(own, "right")) / (2 * len(own))
                matched[band == number] = np.interp(shares, np.linspace(0, 1, len(quantiles)), quantiles)
        return matched


def in_own_frame(
    sweeps: Iterable[Sweep], motion: Motion, sensor: Sensor | None
) -> Iterator[tuple[Sweep, Sensor, Doubles]]:
    """Each sweep as its sensor saw it, even if it was stored in the vehicle's frame; with its `cloud_to_level`."""
    range_images = RangeImageBuilder(sensor)
    for sweep in sweeps:
        if sweep.valid.sum() >= ENOUGH_TO_RECOGNISE:
            image, mounting = range_images.build(sweep, motion)
            if mounting.located_by == "origin":
                yield sweep, image.sensor, mounting.cloud_to_level
            else:
                yield (
                    replace(seen_from(mounting.sensor_in_cloud, sweep), frame_id="lidar"),
                    image.sensor,
                    mounting.sensor_to_level,
                )


def learn_target(views: list[tuple[Sweep, Sensor, Doubles]], *, measure_beams: bool) -> Target:
    """`views` are some sweeps from `in_own_frame`."""
    if not views:
        raise InputError(f"No sweep of the target has {ENOUGH_TO_RECOGNISE} returns. Check its topic and its driver.")
    sensor = Counter(sensor for _, sensor, _ in views).most_common(1)[0][0]
    sweeps = [sweep for sweep, _, _ in views]
    *up, height_m = np.median([level[2] for _, _, level in views], axis=0).round(4).tolist()
    if measure_beams and sensor.has_beams:
        sensor = sensor.model_copy(update={"elevations_deg": _beam_table(sweeps, sensor)})
    noise = round(float(np.median([noise_m(Projector(sensor).project(sweep)) for sweep in sweeps])), 4)
    return Target(
        sensor=sensor, height_m=height_m, up=(up[0], up[1], up[2]), noise_m=noise, intensities=_intensities(sweeps)
    )


def _intensities(sweeps: list[Sweep]) -> tuple[tuple[float, ...], ...]:
    range_m = np.concatenate([directions_of(sweep).range_m for sweep in sweeps])
    intensity, band = np.concatenate([relative_intensity(sweep) for sweep in sweeps]), range_band(range_m)
    by_band = (intensity[(band == number) & (range_m > _CLEAR_M)] for number in range(len(BAND_EDGES_M) + 1))
    return tuple(tuple(np.quantile(each, _QUANTILES).round(3).tolist()) if len(each) else () for each in by_band)


def _beam_table(sweeps: list[Sweep], sensor: Sensor) -> tuple[float, ...]:
    """Each row's median elevation. A beam without returns keeps the preset's."""
    projector, rows = Projector(sensor), []
    for sweep in sweeps:
        point, (range_m, _, elevation_deg) = projector.project(sweep).point, directions_of(sweep)
        rows.append(np.where((point >= 0) & (range_m[point] > _CLEAR_M), elevation_deg[point], np.nan))
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", RuntimeWarning)
        measured = np.nanmedian(np.hstack(rows), axis=1)
    return tuple(np.sort(np.where(np.isnan(measured), sensor.row_elevations_deg, measured)).round(3).tolist())
