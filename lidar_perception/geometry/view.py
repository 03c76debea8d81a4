"""A sweep as the networks and the Stixels see it."""

from dataclasses import replace

import numpy as np

from lidar_perception.arrays import Doubles
from lidar_perception.compiled import side_by_side
from lidar_perception.geometry.motion import Motion
from lidar_perception.geometry.mounting import Mounting, find_mounting
from lidar_perception.geometry.poses import inverse
from lidar_perception.geometry.range_image import ENOUGH_TO_RECOGNISE, Projector, RangeImage
from lidar_perception.geometry.viewpoint import find_viewpoint, has_bent_rings, seen_from, straightening_viewpoint
from lidar_perception.sweep import Sweep

_VEHICLE_FRAMES = ("base_link", "base_footprint")


def upright_view(
    sweep: Sweep, projector: Projector, motion: Motion | None, threads: int = 1
) -> tuple[RangeImage, Mounting]:
    """The range image with the sky at its top, and where the ground is."""
    frame, in_base = sweep.frame_id.lstrip("/"), None
    if frame.endswith(_VEHICLE_FRAMES) or (motion and frame == motion.base_frame):
        viewpoint = _viewpoint(sweep, projector)
    elif (viewpoint := _viewpoint_of_bent_rings(sweep, projector)) is None and motion:
        in_base = motion.transform(motion.base_frame, frame, sweep.stamp_ns)
    if viewpoint is not None:
        sweep = seen_from(viewpoint, sweep)
    image, mounting = side_by_side(
        lambda: projector.project(sweep, threads), lambda: find_mounting(sweep, in_base), threads
    )
    if viewpoint is not None:
        mounting = replace(mounting, level=mounting.level @ inverse(viewpoint))
    return image.upside_down() if mounting.upside_down else image, mounting


def _viewpoint(sweep: Sweep, projector: Projector) -> Doubles | None:
    if sweep.frame_id not in projector.viewpoints and sweep.valid.sum() >= ENOUGH_TO_RECOGNISE:
        projector.viewpoints = {sweep.frame_id: find_viewpoint(sweep)}
    return projector.viewpoints.get(sweep.frame_id)


def _viewpoint_of_bent_rings(sweep: Sweep, projector: Projector) -> Doubles | None:
    """In a frame of any other name. Where no pose straightened the rings once, none is sought again."""
    known = projector.viewpoints.get(sweep.frame_id, np.eye(4))
    if known is not None and sweep.ring is not None and has_bent_rings(sweep, known):
        moved = has_bent_rings(sweep, np.eye(4))
        projector.viewpoints = {sweep.frame_id: straightening_viewpoint(sweep)} if moved else {}
    return projector.viewpoints.get(sweep.frame_id)
