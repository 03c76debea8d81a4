"""The objects in message types that only a live node offers."""

from typing import Any

import numpy as np
from geometry_msgs.msg import Point, Pose, Quaternion, Vector3
from std_msgs.msg import ColorRGBA, Header
from visualization_msgs.msg import Marker, MarkerArray

from lidar_perception.core.poses import quaternion_of
from lidar_perception.result import Result

try:
    from vision_msgs import msg as vision  # type: ignore[import-not-found,import-untyped,unused-ignore]
except ImportError:
    vision = None

DETECTION_ARRAY = vision and vision.Detection3DArray  # None where vision_msgs is not installed.
_BOX_OPACITY = 0.4
_TEXT_ABOVE_BOX_M = 0.4
_TEXT_HEIGHT_M = 0.5
_LEAST_SHOWN_SPEED_M_S = 1.0


def detections(result: Result) -> Any:
    """The objects as a Detection3DArray, whose `class_id`s are the classes' names."""
    header = _header(result)
    objects = result.objects
    array = vision.Detection3DArray(header=header)
    for index in range(len(objects)):
        pose = _pose(result, index)
        guess = vision.ObjectHypothesisWithPose()
        guess.pose.pose = pose
        guess.hypothesis.class_id = result.classes.name_of(int(objects.label[index]))
        guess.hypothesis.score = float(objects.confidence[index])
        detection = vision.Detection3D(header=header, id=str(objects.id[index]))
        detection.bbox.center = pose
        detection.bbox.size = _xyz(Vector3, objects.size[index])
        detection.results.append(guess)
        array.detections.append(detection)
    return array


def object_markers(result: Result) -> MarkerArray:
    """A translucent box for each object, with its id and speed above it."""
    header = _header(result)
    markers = [Marker(header=header, action=Marker.DELETEALL)]
    for index in range(len(result.objects)):
        markers.append(_box_marker(result, index, header))
        markers.append(_text_marker(result, index, header))
    return MarkerArray(markers=markers)


def _box_marker(result: Result, index: int, header: Header) -> Marker:
    red, green, blue = (result.classes.colours[result.objects.label[index]] / 255).tolist()
    box = Marker(header=header, ns="boxes", id=index, type=Marker.CUBE, pose=_pose(result, index))
    box.scale = _xyz(Vector3, result.objects.size[index])
    box.color = ColorRGBA(r=red, g=green, b=blue, a=_BOX_OPACITY)
    return box


def _text_marker(result: Result, index: int, header: Header) -> Marker:
    objects = result.objects
    up = objects.axes[index, :, 2]
    above_centre_m = objects.size[index, 2] / 2 + _TEXT_ABOVE_BOX_M
    marker = Marker(header=header, ns="ids", id=index, type=Marker.TEXT_VIEW_FACING, color=ColorRGBA(a=1.0))
    marker.pose.position = _xyz(Point, objects.centre[index] + up * above_centre_m)
    marker.scale.z = _TEXT_HEIGHT_M
    marker.text = str(objects.id[index])
    speed_m_s = np.linalg.norm(objects.velocity[index])
    if speed_m_s > _LEAST_SHOWN_SPEED_M_S:
        marker.text += f"\n{speed_m_s:.1f}m/s"
    return marker


def _header(result: Result) -> Header:
    header = Header(frame_id=result.sweep.frame_id)
    header.stamp.sec, header.stamp.nanosec = divmod(result.sweep.stamp_ns, 10**9)
    return header


def _pose(result: Result, index: int) -> Pose:
    x, y, z, w = quaternion_of(result.objects.axes[index].astype(np.float64)).tolist()
    return Pose(position=_xyz(Point, result.objects.centre[index]), orientation=Quaternion(x=x, y=y, z=z, w=w))


def _xyz(kind: type, values: Any) -> Any:
    """A Point or a Vector3 of three values."""
    x, y, z = values.tolist()
    return kind(x=x, y=y, z=z)
