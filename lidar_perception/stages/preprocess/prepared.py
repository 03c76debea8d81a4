"""A sweep as every later stage takes it."""

from collections.abc import Iterator
from dataclasses import dataclass

from lidar_perception.core.arrays import Array, Doubles, Floats
from lidar_perception.core.motion import Motion
from lidar_perception.core.poses import into_frame
from lidar_perception.core.settings import Settings
from lidar_perception.core.sweep import Sweep
from lidar_perception.stages.body import Body
from lidar_perception.stages.deskew import Deskewed
from lidar_perception.stages.odometry import Placement, Tracked
from lidar_perception.stages.range_image import Mounting, RangeImage, range_image_warnings


@dataclass(frozen=True, eq=False)
class PreparedSweep:
    """What the `Preprocessor` makes of one sweep. Every per-point array keeps the input's order and length."""

    lidar: str  # The name that tells LiDARs in one frame apart. It is empty for the first.
    settings: Settings  # They hold for this sweep in every stage, even if live ones change meanwhile.
    sweep: Sweep  # In this, the body's points and those that stand for nothing are no-returns.
    xyz: Floats  # The deskewed points of `sweep`, with NaN for no-returns.
    tracked: Tracked
    placement: Placement | None  # Where the cloud lies in a fixed frame, if that is known.
    body: Body
    deskewed: Deskewed
    image: RangeImage
    mounting: Mounting
    sensor_in_cloud: Doubles  # The 4 x 4 pose of the cloud's first LiDAR.
    misses: Array  # The numbers of the points that only report the maximum range.
    reflections: Array  # The numbers of the mirror images below the ground. A few of them may still be in `sweep`.
    timings_ms: dict[str, float]

    @property
    def motion(self) -> Motion:
        """The motion that was given, with the estimate from the sweeps where that was needed."""
        return self.tracked.motion

    def xyz_with_body(self) -> Floats:
        """The deskewed points, with the body's and the mirror images back in their places."""
        return self.body.put_back(self.deskewed.xyz)

    def removed(self) -> dict[str, int]:
        """How many points were taken out, by cause."""
        return {"body": len(self.body.index), "max_range": len(self.misses), "reflections": len(self.reflections)}

    def xyz_from_sensor(self) -> Floats:
        """The deskewed points in the sensor's frame, which need not be the cloud's."""
        return into_frame(self.sensor_in_cloud, self.xyz)

    def warnings(self) -> Iterator[str]:
        """What was missing or doubtful in this sweep, each with its remedy."""
        if not self.sweep.valid.any():
            yield "The cloud has no returns."
            return
        yield from self.sweep.warnings
        if self.tracked.warning:
            yield self.tracked.warning
        if self.body.warning:
            yield self.body.warning
        if self.body.proposal:
            yield self.body.proposal.message
        if self.deskewed.reason:
            yield f"Not corrected for motion: {self.deskewed.reason}."
        yield from range_image_warnings(self.image, self.mounting, self.settings.base_frame)
