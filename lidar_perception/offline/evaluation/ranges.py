"""A result's points and Stixels about their LiDAR, from which ranges count, in whatever frame the cloud came."""

from dataclasses import replace

import numpy as np

from lidar_perception.core.arrays import Floats
from lidar_perception.core.motion import Motion
from lidar_perception.core.sweep import Sweep
from lidar_perception.offline.evaluation.scores import StixelAssignment
from lidar_perception.stages.range_image import RangeImageBuilder


class AboutLidar:
    """Moves the origin of one topic's results to their LiDAR, which is found as the pipeline finds it."""

    def __init__(self) -> None:
        self._builder = RangeImageBuilder()

    def __call__(
        self, sweep: Sweep, stixels: StixelAssignment | None, motion: Motion | None = None
    ) -> tuple[Floats, StixelAssignment | None]:
        """The next sweep's points and Stixels. Without Stixels no range is needed, and the points stay as they are."""
        if stixels is None:
            return sweep.xyz, None
        lidar = self._builder.viewpoints(sweep, motion)[0][:3, 3].astype(np.float32)
        xyz = np.where(sweep.valid[:, None], sweep.xyz - lidar, np.float32(np.nan))
        return xyz, replace(stixels, foot=stixels.foot - lidar, head=stixels.head - lidar)
