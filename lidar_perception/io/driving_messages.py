"""The messages that planners take, in rosbags' types."""

from typing import Any

import numpy as np

from lidar_perception.core.arrays import Array, Doubles, Floats
from lidar_perception.core.poses import quaternion_of
from lidar_perception.io.messages import header, message


def scan_message(ranges: Floats, range_max_m: float, stamp_ns: int, frame_id: str) -> Any:
    """A LaserScan of a whole turn from -pi. Its points are deskewed, so no time passes between them."""
    step_rad = 2 * np.pi / len(ranges)
    return message(
        "sensor_msgs/LaserScan",
        header=header(stamp_ns, frame_id),
        angle_min=-np.pi,
        angle_max=np.pi - step_rad,
        angle_increment=step_rad,
        time_increment=0.0,
        scan_time=0.0,
        range_min=0.0,
        range_max=range_max_m,
        ranges=ranges,
        intensities=np.empty(0, np.float32),
    )


def grid_message(cells: Array, cell_m: float, corner_in_frame: Doubles, stamp_ns: int, frame_id: str) -> Any:
    """An OccupancyGrid whose first cell lies at a 4 x 4 pose. Nav2 takes only that pose's position."""
    stamped = header(stamp_ns, frame_id)
    rows, columns = cells.shape
    position = message("geometry_msgs/Point", *corner_in_frame[:3, 3].tolist())
    orientation = message("geometry_msgs/Quaternion", *quaternion_of(corner_in_frame).tolist())
    origin = message("geometry_msgs/Pose", position, orientation)
    info = message("nav_msgs/MapMetaData", stamped.stamp, cell_m, columns, rows, origin)
    return message("nav_msgs/OccupancyGrid", stamped, info, cells.ravel())
