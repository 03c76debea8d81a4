"""The objects in message types that only a live node offers."""

from typing import Any

from geometry_msgs.msg import Point, Pose, Quaternion, Vector3
from std_msgs.msg import Header

from lidar_perception.io.messages import serialise
from lidar_perception.result import Result
from lidar_perception.stages.objects import marker_message

try:
    from vision_msgs import msg as vision  # type: ignore[import-not-found,import-untyped,unused-ignore]
except ImportError:
    vision = None

DETECTION_ARRAY = vision and vision.Detection3DArray  # None where vision_msgs is not installed.


def detections(result: Result) -> Any:
    """The objects as a Detection3DArray, whose `class_id`s are the classes' names."""
    header = _header(result)
    objects = result.objects
    array = vision.Detection3DArray(header=header)
    for index, (x, y, z, w) in enumerate(objects.orientation.tolist()):
        pose = Pose(position=_xyz(Point, objects.centre[index]), orientation=Quaternion(x=x, y=y, z=z, w=w))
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


def object_markers(result: Result) -> bytes:
    """A serialised MarkerArray with a box for each object."""
    sweep = result.sweep
    return bytes(serialise(marker_message(result.objects, result.classes, sweep.stamp_ns, sweep.frame_id)))


def _header(result: Result) -> Header:
    header = Header(frame_id=result.sweep.frame_id)
    header.stamp.sec, header.stamp.nanosec = divmod(result.sweep.stamp_ns, 10**9)
    return header


def _xyz(kind: type, values: Any) -> Any:
    """A Point or a Vector3 of three values."""
    x, y, z = values.tolist()
    return kind(x=x, y=y, z=z)
