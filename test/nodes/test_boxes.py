"""The tests' ROS has no vision_msgs, so a stand-in has the fields of its version 4 and refuses all else."""

from dataclasses import field, make_dataclass
from types import SimpleNamespace

import numpy as np
import pytest
from geometry_msgs.msg import Pose, PoseWithCovariance, Vector3
from lots import HEIGHT_M, block, cast, view_of
from scipy.spatial.transform import Rotation
from std_msgs.msg import Header

from lidar_perception.core.class_map import OUR_CLASSES
from lidar_perception.core.settings import ObjectSettings
from lidar_perception.nodes import boxes
from lidar_perception.stages.objects import Tracker


def strict(**kinds):
    def assign(self, name, value):
        assert type(value) is kinds[name]
        object.__setattr__(self, name, value)

    fields = [(name, kind, field(default_factory=kind)) for name, kind in kinds.items()]
    return make_dataclass("Message", fields, namespace={"__setattr__": assign})


VISION = SimpleNamespace(
    Detection3DArray=strict(header=Header, detections=list),
    Detection3D=strict(header=Header, results=list, bbox=strict(center=Pose, size=Vector3), id=str),
    ObjectHypothesisWithPose=strict(hypothesis=strict(class_id=str, score=float), pose=PoseWithCovariance),
)


def test_a_detection_has_its_objects_box_class_and_id(monkeypatch):
    monkeypatch.setattr(boxes, "vision", boxes.vision or VISION)
    sweep = cast([block(-8, 7, (4.4, 1.8, 1.5), yaw=0.6)], sensor="VLP-32C", stamp_ns=3 * 10**9 + 5)
    objects = Tracker().track(view_of(sweep, sensor="VLP-32C"), ObjectSettings())
    array = boxes.detections(SimpleNamespace(sweep=sweep, objects=objects, classes=OUR_CLASSES))
    (detection,) = array.detections
    (guess,) = detection.results
    size = detection.bbox.size
    pose = detection.bbox.center
    assert (array.header.stamp.sec, array.header.stamp.nanosec, array.header.frame_id) == (3, 5, sweep.frame_id)
    assert (detection.header, detection.id, guess.pose.pose) == (array.header, "1", pose)
    assert (guess.hypothesis.class_id, guess.hypothesis.score) == ("small_vehicle", objects.confidence[0])
    assert (size.x, size.y, size.z) == pytest.approx((4.4, 1.8, 1.5), abs=0.4)
    assert (pose.position.x, pose.position.y, pose.position.z) == pytest.approx((-8, 7, 0.75 - HEIGHT_M), abs=0.35)
    yaw = Rotation.from_quat([getattr(pose.orientation, axis) for axis in "xyzw"]).as_rotvec()[2]
    assert abs(np.sin(yaw - 0.6)) < 0.07
