from dataclasses import replace
from types import SimpleNamespace

import numpy as np
import pytest
from scipy.spatial.transform import Rotation

from lidar_perception.core.class_map import OUR_CLASSES
from lidar_perception.core.classes import Label
from lidar_perception.io.messages import serialise, typestore
from lidar_perception.stages.objects import marker_message, no_objects


def car_and_rider():
    return replace(
        no_objects(),
        centre=np.array([[10, 5, -1], [3, 0, -1]], np.float32),
        size=np.array([[4, 2, 1.5], [2, 0.5, 2]], np.float32),
        axes=Rotation.from_euler("z", [[0.5], [-2]]).as_matrix().astype(np.float32),
        velocity=np.array([[0, 0, 0], [3, 4, 0]], np.float32),
        label=np.array([Label.SMALL_VEHICLE, Label.RIDER], np.uint8),
        confidence=np.array([0.9, 0.75], np.float32),
        id=np.array([7, 9], np.uint32),
        moving=np.array([False, True]),
        of_point=np.array([-1, 0, 1, 1, 1], np.int32),
    )


def test_the_orientation_is_that_of_the_axes():
    half_turns = Rotation.from_rotvec(np.pi * np.eye(3))
    rotations = Rotation.concatenate([Rotation.random(50, 0), half_turns])
    objects = replace(no_objects(), axes=rotations.as_matrix().astype(np.float32), id=np.arange(53))
    assert (Rotation.from_quat(objects.orientation) * rotations.inv()).magnitude().max() < 1e-5
    assert np.linalg.norm(objects.orientation, axis=1) == pytest.approx(1, abs=1e-6)


def test_points_get_their_objects_values():
    objects = car_and_rider()
    assert objects.for_points(objects.id, 5).tolist() == [0, 7, 9, 9, 9]
    assert no_objects().for_points(no_objects().moving, 2).tolist() == [False, False]


def test_only_a_moving_object_corrects_its_points_and_a_rider_keeps_the_bicycle():
    label = np.array([Label.ROAD, Label.VEGETATION, Label.PERSON, Label.POLE, Label.TWO_WHEELER], np.uint8)
    labels = SimpleNamespace(label=label, confidence=np.full(5, 0.5, np.float32), classes=OUR_CLASSES)
    corrected, confidence = car_and_rider().corrected(labels)
    assert corrected.tolist() == [Label.ROAD, Label.VEGETATION, Label.RIDER, Label.RIDER, Label.TWO_WHEELER]
    assert confidence.tolist() == [0.5, 0.5, 0.75, 0.75, 0.5]
    assert label[2] == Label.PERSON


def test_markers_clear_the_old_boxes_and_show_id_and_speed():
    sent = serialise(marker_message(car_and_rider(), OUR_CLASSES, 10**9, "lidar"))
    clear, box, text, _, moving_text = typestore().deserialize_cdr(sent, "visualization_msgs/msg/MarkerArray").markers
    assert (clear.action, box.type, text.type) == (clear.DELETEALL, box.CUBE, text.TEXT_VIEW_FACING)
    assert (box.header.frame_id, box.pose.position.x, box.scale.x) == ("lidar", 10, 4)
    assert box.pose.orientation.z == pytest.approx(np.sin(0.25))
    assert (text.text, moving_text.text) == ("7", "9\n5.0m/s")
