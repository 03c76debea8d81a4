"""A made-up sweep, on which kernels compile ahead of the first real one."""

import numpy as np

from lidar_perception.core.sensor import Sensor
from lidar_perception.core.sweep import Sweep
from lidar_perception.stages.range_image.concatenation import owners_of
from lidar_perception.stages.range_image.projection import Projector

_HEIGHT_M = 1.8
_FLATTEST_SINE = 0.05  # Flatter rays end at the same range as this one.
_PERIOD_S = 0.1


def flat_ground(sensor: Sensor) -> Sweep:
    """A sweep of this sensor on level ground within a round wall."""
    elevation, azimuth = np.radians(np.meshgrid(sensor.row_elevations_deg, sensor.column_azimuths_deg, indexing="ij"))
    rays = np.stack([np.cos(elevation) * np.cos(azimuth), np.cos(elevation) * np.sin(azimuth), np.sin(elevation)], -1)
    descent = np.maximum(-rays[..., 2:], _FLATTEST_SINE * np.cos(elevation)[..., None])
    xyz = (rays * _HEIGHT_M / descent).reshape(-1, 3).astype(np.float32)
    time_s = np.linspace(-_PERIOD_S, 0, len(xyz), dtype=np.float32)
    return Sweep(xyz, np.ones(len(xyz), np.float32), time_s=time_s)


def compile_other_layouts(sweep: Sweep) -> None:
    """Compile the kernels that only some clouds need: those without rings, shuffled ones and concatenated ones."""
    thinned = sweep.xyz[::7]
    shuffled = thinned[np.argsort(thinned[:, 0])]
    for xyz in (sweep.xyz, shuffled):
        Projector().project(Sweep(xyz))
    owners_of(sweep, [np.eye(4)])
