"""A sweep as the networks and the Stixels see it: a range image for each LiDAR, taken from where that LiDAR is."""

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
from lidar_perception.stages.range_image.stack import Stack, only_points
from lidar_perception.stages.range_image.surroundings import Surroundings
from lidar_perception.stages.range_image.viewpoint import ViewpointTracker, seen_from

_HDL_64E_LASERS_M = 0.17  # Its rays meet this far above its frame's origin.
_MAIN_KEEPS = 0.7  # The main LiDAR stays that while it has this share of the returns of the one with the most.

_Key = tuple[int, int]  # A LiDAR's viewpoint, and its number among those that are stacked there.


class RangeImageBuilder:
    """Builds the range images of one topic's sweeps. It remembers the sensors, and their poses in the cloud's frame."""

    def __init__(self, sensor: Sensor | None = None) -> None:
        self._tracker = ViewpointTracker()
        self._stacks: dict[int, Stack] = defaultdict(Stack)
        self._lidars: dict[_Key, _Lidar] = defaultdict(lambda: _Lidar(sensor))
        self._main = (-1, -1)

    def viewpoints(self, sweep: Sweep, motion: Motion | None) -> list[Doubles]:
        """The 4 x 4 pose of each LiDAR in the cloud's frame, for stages that run before `build`."""
        return [each.lidar_in_cloud for each in self._tracker.locate(sweep, motion)]

    def build(self, sweep: Sweep, motion: Motion | None, threads: int = 1) -> tuple[RangeImage, Mounting]:
        """The range image with the sky at its top, and where the ground is.

        For a concatenated cloud they are the main LiDAR's, which has the most points, and `others` has the rest.
        """
        parts = self._parts(sweep, self._tracker.locate(sweep, motion))
        returns = {key: np.count_nonzero(part.valid) for key, (part, _) in parts.items()}
        largest = max(returns, key=returns.__getitem__)
        if returns.get(self._main, -1) < _MAIN_KEEPS * returns[largest]:
            self._main = largest
        others = [key for key in parts if key != self._main and returns[key]]
        (image, mounting), *views = (
            self._lidars[key].view(*parts[key], motion, threads) for key in (self._main, *others)
        )
        return replace(image, others=tuple(views)), mounting

    def _parts(self, sweep: Sweep, viewpoints: list[Viewpoint]) -> dict[_Key, tuple[Sweep, Viewpoint]]:
        """Each LiDAR's own points, and where it is."""
        sweeps = [sweep]
        if len(viewpoints) > 1:
            owners = owners_of(sweep, [each.lidar_in_cloud for each in viewpoints])
            sweeps = [only_points(sweep, owners == place) for place in range(len(viewpoints))]
        return {
            (place, level): part
            for place, viewpoint in enumerate(viewpoints)
            for level, part in enumerate(self._stacks[place].split(sweeps[place], viewpoint))
        }


class _Lidar:
    """One of the LiDARs whose points a cloud holds."""

    def __init__(self, sensor: Sensor | None) -> None:
        self._projector = Projector(sensor)
        self._surroundings = Surroundings()
        self._sensor_name = ""

    def view(
        self, sweep: Sweep, viewpoint: Viewpoint, motion: Motion | None, threads: int
    ) -> tuple[RangeImage, Mounting]:
        """The range image and the mounting of this LiDAR's points, as seen from its viewpoint."""
        lidar_in_cloud = viewpoint.lidar_in_cloud
        if self._is_hdl_64e_by_rays(viewpoint) and not viewpoint.is_at_origin:
            lidar_in_cloud = nudged(lidar_in_cloud, np.array([0, 0, -_HDL_64E_LASERS_M, 0, 0]))
        local = sweep if viewpoint.source == "origin" else seen_from(lidar_in_cloud, sweep)
        lidar_in_base = None
        if motion and (viewpoint.source == "tf" or not lidar_in_cloud[:3, 3].any()):
            cloud_in_base = motion.transform(motion.base_frame, sweep.frame, sweep.stamp_ns)
            if cloud_in_base is not None:
                lidar_in_base = cloud_in_base @ lidar_in_cloud
        image, mounting = side_by_side(
            lambda: self._projector.project(local, threads, moved=viewpoint.source in ("tf", "rays")),
            lambda: find_mounting(self._surroundings.around(local), lidar_in_base),
            threads,
        )

        is_first = not self._sensor_name
        self._sensor_name = image.sensor.name
        if is_first and self._is_hdl_64e_by_rays(viewpoint):  # Only now is it known that its frame lies lower.
            return self.view(sweep, viewpoint, motion, threads)
        mounting = replace(
            mounting,
            cloud_to_level=mounting.cloud_to_level @ inverse(lidar_in_cloud),
            sensor_in_cloud=lidar_in_cloud,
            located_by=viewpoint.source,
        )
        if mounting.upside_down:
            image = image.upside_down()
        return image, mounting

    def _is_hdl_64e_by_rays(self, viewpoint: Viewpoint) -> bool:
        return viewpoint.source == "rays" and self._sensor_name == "HDL-64E"
