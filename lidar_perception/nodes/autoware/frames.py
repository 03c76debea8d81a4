"""The frames that Autoware expects its inputs in."""

from typing import NamedTuple

import numpy as np

from lidar_perception.core.arrays import Doubles
from lidar_perception.core.motion import Motion, UnknownMotionError
from lidar_perception.result import Result

MAP_FRAME = "map"  # Autoware's planners have this name built in.


class Frame(NamedTuple):
    """A frame's name, and the 4 x 4 pose of a sweep's cloud in it."""

    name: str
    cloud_in_frame: Doubles


def vehicle_frame(result: Result, motion: Motion) -> Frame:
    """The base frame, or the cloud's own if tf does not join the two."""
    sweep = result.sweep
    cloud_in_base = motion.transform(motion.base_frame, sweep.frame, sweep.stamp_ns)
    return Frame(sweep.frame, np.eye(4)) if cloud_in_base is None else Frame(motion.base_frame, cloud_in_base)


def map_frame(result: Result, motion: Motion) -> Frame | None:
    """The frame `map`, or None if no pose at the sweep's stamp leads there.

    Asking tf alone would not do, since it extrapolates a localisation that has died.
    """
    if result.placement and result.placement.frame == MAP_FRAME:
        return Frame(MAP_FRAME, result.placement.cloud_in_world)
    sweep = result.sweep
    try:
        path = motion.path(sweep.frame, sweep.stamp_ns, np.zeros(1))
    except UnknownMotionError:
        return None
    if path.frame_in_world is None:
        return None
    world_in_map = motion.transform(MAP_FRAME, path.world, sweep.stamp_ns)
    return None if world_in_map is None else Frame(MAP_FRAME, world_in_map @ path.frame_in_world)
