"""The obstacles in the layout of Autoware's PointXYZIRC. Its point cloud filters refuse any other."""

import numpy as np

from lidar_perception.core.poses import applied
from lidar_perception.io.messages import serialised_cloud
from lidar_perception.nodes.autoware.frames import Frame
from lidar_perception.result import Result

_RECORD = np.dtype(
    [("x", "<f4"), ("y", "<f4"), ("z", "<f4"), ("intensity", "u1"), ("return_type", "u1"), ("channel", "<u2")]
)
_BRIGHTEST = 255


def obstacle_cloud(result: Result, frame: Frame) -> bytes:
    """A serialised PointCloud2 of the obstacles in this frame. `return_type` is 0, and `channel` is the ring."""
    sweep = result.sweep
    points = result.obstacles.points
    records = np.zeros(len(points), _RECORD)
    records["x"], records["y"], records["z"] = applied(frame.cloud_in_frame, result.xyz.take(points, axis=0)).T
    if sweep.intensity is not None:
        scale = 1 if (sweep.intensity > 1).any() else _BRIGHTEST
        intensity = np.nan_to_num(sweep.intensity.take(points)) * scale
        records["intensity"] = intensity.round().clip(0, _BRIGHTEST)
    if sweep.ring is not None:
        records["channel"] = sweep.ring.take(points)
    return serialised_cloud(records, sweep.stamp_ns, frame.name)
