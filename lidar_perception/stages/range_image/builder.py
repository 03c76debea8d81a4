"""A sweep as the networks and the Stixels see it."""

from collections import defaultdict
from dataclasses import replace

import numpy as np

from lidar_perception.core.arrays import Doubles
from lidar_perception.core.motion import Motion
from lidar_perception.core.poses import inverse
from lidar_perception.core.sensor import Sensor
from lidar_perception.core.sweep import Sweep
from lidar_perception.kernels.jit import side_by_side
from lidar_perception.stages.range_image.concatenation import owners_of
from lidar_perception.stages.range_image.mounting import Mounting, find_mounting
from lidar_perception.stages.range_image.projection import Projector, RangeImage
from lidar_perception.stages.range_image.rays import nudged
from lidar_perception.stages.range_image.search import Viewpoint
from lidar_perception.stages.range_image.viewpoint import ViewpointTracker, seen_from

_HDL_64E_LASERS_M = 0.17  # Its rays meet this far above its frame's origin.


class RangeImageBuilder:
    """For the sweeps of one topic. It remembers the sensors, and where they stand in the cloud's frame."""

    def __init__(self, sensor: Sensor | None = None) -> None:
        self._viewpoints = ViewpointTracker()
        self._lidars: dict[int, _Lidar] = defaultdict(lambda: _Lidar(sensor))

    def viewpoints(self, sweep: Sweep, motion: Motion | None) -> list[Doubles]:
        """The 4 x 4 pose of each LiDAR in the cloud's frame, for stages that run before `build`."""
        return [each.pose for each in self._viewpoints.locate(sweep, motion)]

    def build(self, sweep: Sweep, motion: Motion | None, threads: int = 1) -> tuple[RangeImage, Mounting]:
        """The range image with the sky at its top, and where the ground is.

        For a concatenated cloud they are those of the LiDAR with the most points, and `others` has the rest.
        """
        viewpoints = self._viewpoints.locate(sweep, motion)
        if len(viewpoints) == 1:
            return self._lidars[0].view(sweep, viewpoints[0], motion, threads)
        owners = owners_of(sweep, [each.pose for each in viewpoints])
        counts, views = np.bincount(owners[sweep.valid], minlength=1), []
        for n in np.argsort(-counts, kind="stable")[: max(np.count_nonzero(counts), 1)].tolist():
            part = replace(sweep, xyz=np.where((owners == n)[:, None], sweep.xyz, np.nan), shape=None)
            views.append(self._lidars[n].view(part, viewpoints[n], motion, threads))
        return replace(views[0][0], others=tuple(views[1:])), views[0][1]


class _Lidar:
    def __init__(self, sensor: Sensor | None) -> None:
        self._projector, self._name = Projector(sensor), ""

    def view(
        self, sweep: Sweep, viewpoint: Viewpoint, motion: Motion | None, threads: int
    ) -> tuple[RangeImage, Mounting]:
        pose, local, in_base = viewpoint.pose, sweep, None
        lowered = viewpoint.source == "rays" and bool(pose[:3, 3].any()) and self._name == "HDL-64E"
        if lowered:
            pose = nudged(pose, np.array([0, 0, -_HDL_64E_LASERS_M, 0, 0]))
        if viewpoint.source != "origin":
            local = seen_from(pose, sweep)
        if motion and (viewpoint.source == "tf" or not pose[:3, 3].any()):
            frame_in_base = motion.transform(motion.base_frame, sweep.frame, sweep.stamp_ns)
            in_base = None if frame_in_base is None else frame_in_base @ pose
        image, mounting = side_by_side(
            lambda: self._projector.project(local, threads, moved=viewpoint.source in ("tf", "rays")),
            lambda: find_mounting(local, in_base),
            threads,
        )
        first, self._name = not self._name, image.sensor.name
        if first and viewpoint.source == "rays" and self._name == "HDL-64E":
            return self.view(sweep, viewpoint, motion, threads)
        mounting = replace(
            mounting,
            cloud_to_level=mounting.cloud_to_level @ inverse(pose),
            sensor_in_cloud=pose,
            located_by=viewpoint.source,
        )
        return image.upside_down() if mounting.upside_down else image, mounting
