"""A sweep as the networks and the Stixels see it."""

from lidar_perception.geometry.motion import Motion
from lidar_perception.geometry.mounting import Mounting, find_mounting
from lidar_perception.geometry.range_image import Projector, RangeImage
from lidar_perception.sweep import Sweep


def upright_view(sweep: Sweep, projector: Projector, motion: Motion | None) -> tuple[RangeImage, Mounting]:
    """The range image with the sky at its top, and where the ground is."""
    frame, in_base = sweep.frame_id.lstrip("/"), None
    if motion and frame != motion.base_frame:
        in_base = motion.transform(motion.base_frame, frame, sweep.stamp_ns)
    image, mounting = projector.project(sweep), find_mounting(sweep, in_base)
    return image.upside_down() if mounting.upside_down else image, mounting
