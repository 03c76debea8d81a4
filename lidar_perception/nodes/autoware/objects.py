"""The objects as Autoware's DetectedObjects and TrackedObjects."""

import math
import uuid
from dataclasses import replace
from typing import Any

import numpy as np

from lidar_perception.core.class_map import ClassMap
from lidar_perception.core.classes import Label
from lidar_perception.core.poses import applied
from lidar_perception.nodes.autoware.frames import Frame
from lidar_perception.result import Result
from lidar_perception.stages.objects import Objects

try:
    from autoware_perception_msgs import msg as messages  # type: ignore[import-not-found,import-untyped,unused-ignore]
except ImportError:
    messages = None

DETECTED_OBJECTS = messages and messages.DetectedObjects  # None where autoware_perception_msgs is not installed.
TRACKED_OBJECTS = messages and messages.TrackedObjects

_CLASS_BY_KIND: dict[int, str] = {
    Label.PERSON: "PEDESTRIAN",
    Label.HUMAN: "PEDESTRIAN",
    Label.RIDER: "BICYCLE",
    Label.TWO_WHEELER: "BICYCLE",
    Label.SMALL_VEHICLE: "CAR",
    Label.VEHICLE: "CAR",
    Label.LARGE_VEHICLE: "TRUCK",
}
_CLASS_NAMES = {"CAR", "TRUCK", "BUS", "TRAILER", "MOTORCYCLE", "BICYCLE", "PEDESTRIAN"}
_FASTEST_BICYCLE_M_S = 10.0
_UNKNOWN_SIGMA_M_S = 10.0
_UNMEASURED_VARIANCE = 100.0  # For the rates of turn and the accelerations, where 0 would claim certainty.
_TILT_SIGMA_RAD = 0.1
_DIAGONAL = slice(None, None, 7)  # Of a flat 6 x 6 covariance.


def detected_objects(result: Result, frame: Frame) -> Any:
    """The objects as DetectedObjects in this frame."""
    objects = _placed(result.objects, frame)
    array = _stamped(messages.DetectedObjects(), result, frame)
    for index, orientation in enumerate(objects.orientation.tolist()):
        entry = _filled(messages.DetectedObject(), objects, index, orientation, result.classes)
        entry.kinematics.has_position_covariance = True
        entry.kinematics.has_twist = _has_velocity(objects, index)
        entry.kinematics.has_twist_covariance = entry.kinematics.has_twist
        array.objects.append(entry)
    return array


def tracked_objects(result: Result, frame: Frame, tracker_id: uuid.UUID) -> Any:
    """The objects as TrackedObjects in this frame. Each UUID follows from `tracker_id` and the object's id."""
    objects = _placed(result.objects, frame)
    array = _stamped(messages.TrackedObjects(), result, frame)
    for index, orientation in enumerate(objects.orientation.tolist()):
        entry = _filled(messages.TrackedObject(), objects, index, orientation, result.classes)
        entry.object_id.uuid[:] = list(uuid.uuid5(tracker_id, str(objects.id[index])).bytes)
        entry.kinematics.is_stationary = _has_velocity(objects, index) and not objects.moving[index]
        entry.kinematics.acceleration_with_covariance.covariance[_DIAGONAL] = _UNMEASURED_VARIANCE
        array.objects.append(entry)
    return array


def _placed(objects: Objects, frame: Frame) -> Objects:
    """The objects in this frame. Their centres are float64, since map coordinates reach 100 km."""
    turn = frame.cloud_in_frame[:3, :3].astype(np.float32)
    centre: Any = applied(frame.cloud_in_frame, objects.centre)
    return replace(objects, centre=centre, axes=turn @ objects.axes, velocity=objects.velocity @ turn.T)


def _stamped(array: Any, result: Result, frame: Frame) -> Any:
    array.header.frame_id = frame.name
    array.header.stamp.sec, array.header.stamp.nanosec = divmod(result.sweep.stamp_ns, 10**9)
    return array


def _has_velocity(objects: Objects, index: int) -> bool:
    return bool(np.isfinite(objects.velocity[index]).all())


def _filled(entry: Any, objects: Objects, index: int, orientation: list[float], classes: ClassMap) -> Any:
    """A DetectedObject or TrackedObject, after filling in what the two have in common."""
    guess = messages.ObjectClassification()
    guess.label = getattr(messages.ObjectClassification, _class_name(objects, index, classes))
    guess.probability = float(objects.confidence[index])
    entry.classification.append(guess)
    entry.existence_probability = float(objects.existence[index])
    entry.shape.type = messages.Shape.BOUNDING_BOX
    size = entry.shape.dimensions
    size.x, size.y, size.z = objects.size[index].tolist()
    kinematics = entry.kinematics
    _fill_pose(kinematics.pose_with_covariance, objects, index, orientation)
    _fill_twist(kinematics.twist_with_covariance, objects, index)
    linear = kinematics.twist_with_covariance.twist.linear
    drives_forward = objects.moving[index] and linear.x > abs(linear.y)  # Only its motion tells a box's front.
    kinematics.orientation_availability = kinematics.AVAILABLE if drives_forward else kinematics.SIGN_UNKNOWN
    return entry


def _class_name(objects: Objects, index: int, classes: ClassMap) -> str:
    """The name of an object's class in Autoware. A user's own class may have one of these names already."""
    label = int(objects.label[index])
    own_name = classes.name_of(label).upper()
    if own_name in _CLASS_NAMES:
        return own_name
    name = _CLASS_BY_KIND.get(int(classes.kinds[label]), "UNKNOWN")
    if name == "BICYCLE" and np.linalg.norm(objects.velocity[index]) > _FASTEST_BICYCLE_M_S:
        return "MOTORCYCLE"
    return name


def _fill_pose(target: Any, objects: Objects, index: int, orientation: list[float]) -> None:
    """Fill a PoseWithCovariance. The yaw's deviation is the turn that shifts the box's ends by that of its centre."""
    position = target.pose.position
    position.x, position.y, position.z = objects.centre[index].tolist()
    turn = target.pose.orientation
    turn.x, turn.y, turn.z, turn.w = orientation
    sigma_m = float(objects.sigma_m[index])
    yaw_sigma_rad = math.atan2(sigma_m, objects.size[index, 0] / 2)
    target.covariance[_DIAGONAL] = np.square([*[sigma_m] * 3, _TILT_SIGMA_RAD, _TILT_SIGMA_RAD, yaw_sigma_rad])


def _fill_twist(target: Any, objects: Objects, index: int) -> None:
    """Fill a TwistWithCovariance, in the object's own axes. A velocity that is not known is zero, and very unsure."""
    sigma_m_s = _UNKNOWN_SIGMA_M_S
    if _has_velocity(objects, index):
        linear = target.twist.linear
        linear.x, linear.y, linear.z = (objects.velocity[index] @ objects.axes[index]).tolist()
        sigma_m_s = float(np.fmin(objects.sigma_m_s[index], _UNKNOWN_SIGMA_M_S))
    target.covariance[_DIAGONAL] = [sigma_m_s**2] * 3 + [_UNMEASURED_VARIANCE] * 3
