"""Where autoware_perception_msgs is missing, a stand-in has the fields of its version 1 and refuses all else."""

import uuid
from dataclasses import field, make_dataclass, replace
from types import SimpleNamespace

import numpy as np
import pytest
from geometry_msgs.msg import AccelWithCovariance, Polygon, PoseWithCovariance, TwistWithCovariance, Vector3
from rclpy.serialization import deserialize_message, serialize_message
from scipy.spatial.transform import Rotation
from std_msgs.msg import Header
from unique_identifier_msgs.msg import UUID

from lidar_perception.core.class_map import ClassMap, OwnClass
from lidar_perception.core.classes import Label
from lidar_perception.nodes.autoware import objects as autoware
from lidar_perception.nodes.autoware.frames import Frame
from lidar_perception.stages.objects import no_objects

UPSTREAM = autoware.messages
UNKNOWN, CAR, TRUCK, BUS, TRAILER, MOTORCYCLE, BICYCLE, PEDESTRIAN = range(8)
SIGN_UNKNOWN, AVAILABLE = 1, 2
CLASSES = ClassMap([OwnClass(name="bus", kind="large_vehicle"), OwnClass(name="child", kind="person")])
BASE = Frame("base_link", np.eye(4))
RUN = uuid.UUID(int=1)


def strict(constants=(), **kinds):
    def assign(self, name, value):
        assert type(value) is kinds[name]
        object.__setattr__(self, name, value)

    fields = [(name, kind, field(default_factory=kind)) for name, kind in kinds.items()]
    return make_dataclass("Message", fields, namespace={"__setattr__": assign, **dict(constants)})


def stand_in():
    def kinematics(**more):
        both = {"pose_with_covariance": PoseWithCovariance, "twist_with_covariance": TwistWithCovariance}
        return strict({"SIGN_UNKNOWN": 1, "AVAILABLE": 2}, orientation_availability=int, **both, **more)

    names = ["UNKNOWN", "CAR", "TRUCK", "BUS", "TRAILER", "MOTORCYCLE", "BICYCLE", "PEDESTRIAN"]
    shape = strict({"BOUNDING_BOX": 0}, type=int, footprint=Polygon, dimensions=Vector3)
    common = {"existence_probability": float, "classification": list, "shape": shape}
    detected = kinematics(has_position_covariance=bool, has_twist=bool, has_twist_covariance=bool)
    tracked = kinematics(acceleration_with_covariance=AccelWithCovariance, is_stationary=bool)
    return SimpleNamespace(
        Shape=shape,
        ObjectClassification=strict(zip(names, range(8), strict=True), label=int, probability=float),
        DetectedObject=strict(kinematics=detected, **common),
        TrackedObject=strict(object_id=UUID, kinematics=tracked, **common),
        DetectedObjects=strict(header=Header, objects=list),
        TrackedObjects=strict(header=Header, objects=list),
    )


@pytest.fixture(autouse=True)
def messages(monkeypatch):
    monkeypatch.setattr(autoware, "messages", UPSTREAM or stand_in())


def scene(label=Label.SMALL_VEHICLE, velocity=(0, 5, 0), number=7):
    """A result with one box, 10 m ahead and 2 m to the left, whose length points to the left."""
    floats = {
        "centre": (10, 2, -1),
        "size": (4, 2, 1.5),
        "axes": Rotation.from_euler("z", 90, degrees=True).as_matrix(),
        "velocity": velocity,
        "confidence": 0.75,
        "existence": 0.5,
        "age_s": 1,
        "sigma_m": 0.2,
        "sigma_m_s": 0.5 if np.isfinite(velocity).all() else np.nan,
    }
    objects = replace(
        no_objects(),
        label=np.uint8([label]),
        id=np.uint32([number]),
        moving=np.array([np.linalg.norm(velocity) > 1]),
        **{name: np.float32([value]) for name, value in floats.items()},
    )
    return SimpleNamespace(sweep=SimpleNamespace(stamp_ns=3 * 10**9 + 5), objects=objects, classes=CLASSES)


def sent(array):
    return deserialize_message(serialize_message(array), type(array)) if UPSTREAM else array


def detected(result, frame=BASE):
    return sent(autoware.detected_objects(result, frame))


def tracked(result, frame=BASE, run=RUN):
    return sent(autoware.tracked_objects(result, frame, run))


def xyz(vector):
    return vector.x, vector.y, vector.z


@pytest.mark.parametrize("convert", [detected, tracked])
def test_a_box_keeps_its_millimetres_far_out_in_the_map_and_its_twist_is_in_its_own_axes(convert):
    cloud_in_map = np.array([[0, -1, 0, 81234.567], [1, 0, 0, 49876.543], [0, 0, 1, 40], [0, 0, 0, 1]])
    array = convert(scene(velocity=(-1, 5, 0)), Frame("map", cloud_in_map))
    (entry,) = array.objects
    (guess,) = entry.classification
    pose = entry.kinematics.pose_with_covariance
    twist = entry.kinematics.twist_with_covariance
    assert (array.header.stamp.sec, array.header.stamp.nanosec, array.header.frame_id) == (3, 5, "map")
    assert (guess.label, guess.probability, entry.existence_probability) == (CAR, 0.75, 0.5)
    assert (entry.shape.type, xyz(entry.shape.dimensions)) == (0, (4, 2, 1.5))
    assert xyz(pose.pose.position) == pytest.approx((81232.567, 49886.543, 39), abs=1e-4)
    turn = Rotation.from_quat([*xyz(pose.pose.orientation), pose.pose.orientation.w])
    assert turn.apply([1, 0, 0]) == pytest.approx([-1, 0, 0], abs=1e-6)
    assert xyz(twist.twist.linear) == pytest.approx((5, 1, 0), abs=1e-6)
    assert pose.covariance.reshape(6, 6) == pytest.approx(np.diag([0.04] * 3 + [0.01] * 3), abs=1e-3)
    assert twist.covariance.reshape(6, 6) == pytest.approx(np.diag([0.25] * 3 + [100] * 3))


@pytest.mark.parametrize(
    ("velocity", "has_twist", "stands", "orientation"),
    [
        ((0, 5, 0), True, False, AVAILABLE),
        ((0, -5, 0), True, False, SIGN_UNKNOWN),
        ((0, 0.1, 0), True, True, SIGN_UNKNOWN),
        ((np.nan,) * 3, False, False, SIGN_UNKNOWN),
    ],
)
def test_flags_say_what_is_known_and_nothing_is_nan(velocity, has_twist, stands, orientation):
    detection = detected(scene(velocity=velocity)).objects[0].kinematics
    track = tracked(scene(velocity=velocity)).objects[0].kinematics
    assert detection.has_position_covariance
    assert detection.has_twist == detection.has_twist_covariance == has_twist
    assert track.is_stationary == stands
    for each in (detection, track):
        twist = each.twist_with_covariance
        assert each.orientation_availability == orientation
        assert np.isfinite([*xyz(twist.twist.linear), *twist.covariance]).all()
        assert twist.covariance[0] == (0.25 if has_twist else 100)


@pytest.mark.parametrize(
    ("label", "speed_m_s", "wanted"),
    [
        (Label.PERSON, 1, PEDESTRIAN),
        (Label.RIDER, 5, BICYCLE),
        (Label.RIDER, 15, MOTORCYCLE),
        (Label.TWO_WHEELER, np.nan, BICYCLE),
        (Label.LARGE_VEHICLE, 15, TRUCK),
        (Label.VEHICLE, 0, CAR),
        (Label.DYNAMIC_OBSTACLE, 2, UNKNOWN),
        (32, 0, BUS),
        (33, 0, PEDESTRIAN),
    ],
)
def test_classes_become_autowares(label, speed_m_s, wanted):
    assert detected(scene(label, (0, speed_m_s, 0))).objects[0].classification[0].label == wanted


def test_a_uuid_stays_with_its_object_and_is_not_reused_after_a_restart():
    def of(result, run=RUN):
        return bytes(tracked(result, run=run).objects[0].object_id.uuid)

    assert of(scene()) == of(scene(Label.LARGE_VEHICLE, (0, 0, 0)))
    assert len({of(scene()), of(scene(number=8)), of(scene(), uuid.UUID(int=2))}) == 3


@pytest.mark.parametrize("convert", [detected, tracked])
def test_an_empty_street_is_an_empty_list(convert):
    result = scene()
    result.objects = no_objects()
    assert convert(result).objects == []
