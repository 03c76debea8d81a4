"""A made-up sweep, on which kernels compile ahead of the first real one."""

import numpy as np

from lidar_perception.core.sensor import Sensor
from lidar_perception.core.sweep import Sweep
from lidar_perception.stages.range_image.concatenation import owners_of
from lidar_perception.stages.range_image.projection import Projector


def flat_ground(sensor: Sensor) -> Sweep:
    """Level ground within a round wall."""
    elevation, azimuth = np.radians(np.meshgrid(sensor.row_elevations_deg, sensor.column_azimuths_deg, indexing="ij"))
    rays = np.stack([np.cos(elevation) * np.cos(azimuth), np.cos(elevation) * np.sin(azimuth), np.sin(elevation)], -1)
    xyz = (rays * 1.8 / np.maximum(-rays[..., 2:], 0.05)).reshape(-1, 3).astype(np.float32)
    return Sweep(xyz, np.ones(len(xyz), np.float32), time_s=np.linspace(-0.1, 0, len(xyz), dtype=np.float32))


def compile_other_layouts(sweep: Sweep) -> None:
    """Clouds without rings, in order or shuffled, take other kernels."""
    for cloud in (sweep.xyz, sweep.xyz[::7][np.argsort(sweep.xyz[::7, 0])]):
        Projector().project(Sweep(cloud))
    owners_of(sweep, [np.eye(4)])  # As do concatenated ones.
