"""Simulated streets as the target sees them. They show the tall things that lie above the source's highest beam."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from lidar_perception.core.progress import track
from lidar_perception.offline.adaptation.new_sensor.target import Target
from lidar_perception.offline.adaptation.raster import Raster, raster_of
from lidar_perception.offline.simulation.drive import Drive

_STREETS = 16
_TIMES_S = 0.0, 3.0, 6.0, 9.0
_FIRST_SEED = 2000


def simulated(target: Target) -> Iterator[Raster]:
    """A few sweeps of each street, with the target's beams, mounting, noise and intensities."""
    for street in track(range(_STREETS), "Simulating streets"):
        drive = Drive(_FIRST_SEED + street)
        drive.mounting[:3] = target.mounting.cloud_to_level
        for time_s in _TIMES_S:
            sweep, _ = drive.scan(target.sensor, time_s, range_noise_m=target.noise_m, skew=False)
            assert sweep.intensity is not None
            returns = sweep.valid
            range_m = np.linalg.norm(sweep.xyz[returns], axis=1)
            intensity = np.zeros(len(sweep), np.float32)
            intensity[returns] = target.like_its_intensities(sweep.intensity[returns], range_m)
            yield raster_of(replace(sweep, intensity=intensity), target.sensor)
