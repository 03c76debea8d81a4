"""The objects as markers, which RViz and Foxglove draw."""

from typing import Any

import numpy as np

from lidar_perception.core.class_map import ClassMap
from lidar_perception.io.messages import header, message
from lidar_perception.stages.objects.objects import Objects

_CUBE = 1
_TEXT_VIEW_FACING = 9
_ADD = 0
_DELETE_ALL = 3
_BOX_OPACITY = 0.4
_TEXT_ABOVE_BOX_M = 0.4
_TEXT_HEIGHT_M = 0.5
_LEAST_SHOWN_SPEED_M_S = 1.0
_NO_BYTES = np.empty(0, np.uint8)


def marker_message(objects: Objects, classes: ClassMap, stamp_ns: int, frame_id: str) -> Any:
    """A MarkerArray with a translucent box for each object, and its id and speed above it."""
    stamped = header(stamp_ns, frame_id)
    markers = [_marker(stamped, action=_DELETE_ALL)]
    above_centre_m = objects.size[:, 2:] / 2 + _TEXT_ABOVE_BOX_M
    text_places = objects.centre + objects.axes[:, :, 2] * above_centre_m
    speeds_m_s = np.linalg.norm(objects.velocity, axis=1)
    for index, orientation in enumerate(objects.orientation):
        box = _marker(stamped, ns="boxes", id=index, type=_CUBE, pose=_pose(objects.centre[index], orientation))
        box.scale = message("geometry_msgs/Vector3", *objects.size[index])
        box.color = message("std_msgs/ColorRGBA", *classes.colours[objects.label[index]] / 255, _BOX_OPACITY)
        text = _marker(stamped, ns="ids", id=index, type=_TEXT_VIEW_FACING, pose=_pose(text_places[index]))
        text.scale.z = _TEXT_HEIGHT_M
        text.text = str(objects.id[index])
        if speeds_m_s[index] > _LEAST_SHOWN_SPEED_M_S:
            text.text += f"\n{speeds_m_s[index]:.1f}m/s"
        markers += [box, text]
    return message("visualization_msgs/MarkerArray", markers)


def _pose(place: Any = (0.0, 0.0, 0.0), orientation: Any = (0.0, 0.0, 0.0, 1.0)) -> Any:
    point = message("geometry_msgs/Point", *place)
    return message("geometry_msgs/Pose", point, message("geometry_msgs/Quaternion", *orientation))


def _marker(stamped: Any, **fields: Any) -> Any:
    """A black Marker with these fields. All others are empty."""
    empty = {
        "ns": "",
        "id": 0,
        "type": 0,
        "action": _ADD,
        "pose": _pose(),
        "scale": message("geometry_msgs/Vector3", 0.0, 0.0, 0.0),
        "color": message("std_msgs/ColorRGBA", 0.0, 0.0, 0.0, 1.0),
        "lifetime": message("builtin_interfaces/Duration", 0, 0),
        "frame_locked": False,
        "points": [],
        "colors": [],
        "texture_resource": "",
        "texture": message("sensor_msgs/CompressedImage", header(0, ""), "", _NO_BYTES),
        "uv_coordinates": [],
        "text": "",
        "mesh_resource": "",
        "mesh_file": message("visualization_msgs/MeshFile", "", _NO_BYTES),
        "mesh_use_embedded_materials": False,
    }
    return message("visualization_msgs/Marker", header=stamped, **empty | fields)
