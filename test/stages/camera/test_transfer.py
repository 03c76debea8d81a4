"""Labels from perfect label images, so every wrong point is the transfer's fault."""

import threading
from dataclasses import replace

import numpy as np
import pytest
from camera_world import INFO, LABELS, PROJECTION, SIZE, Car, image_message, stamp

from lidar_perception.core.classes import Label
from lidar_perception.core.settings import Settings
from lidar_perception.pipeline import Pipeline
from lidar_perception.stages.camera.heading import find_spin
from lidar_perception.stages.camera.recorded import info_message
from lidar_perception.stages.camera.segmenter import BlindSegmenter
from lidar_perception.stages.camera.topics import CameraTopics
from lidar_perception.stages.camera.transfer import LabelTransfer
from lidar_perception.stages.deskew import deskew


def transfer(car, rig, sweep=None, *, deskewing=True, **camera):
    settings = Settings(camera=camera, deskew={"enabled": deskewing})
    motion = car.motion()
    sweep = sweep or car.sweep(0)
    return LabelTransfer(BlindSegmenter)(sweep, deskew(sweep, motion, settings.deskew).xyz, rig, motion, settings)


def wrong(car, found):
    assert np.count_nonzero(found.label) > 2500
    return int(((found.label > 0) & (found.label != car.sweep(0).label)).sum())


def flat(label, time_s=-0.05):
    return image_message(np.full((16, 32), label, np.uint8), "mono8", time_s)


def test_points_move_to_the_time_of_the_image():
    car = Car(speed_m_s=3, yaw_rate=0.8)
    errors = [wrong(car, transfer(car, car.rig(0.02), deskewing=on, occlusion_handling=False)) for on in (True, False)]
    assert errors[0] < 40
    assert errors[1] > 4 * errors[0]


def test_each_row_of_a_rolling_shutter_has_its_own_time():
    car = Car(speed_m_s=0, yaw_rate=2.0, shutter_s=0.1)
    rolling = transfer(car, car.rig(-0.1), rolling_shutter_s=0.1, occlusion_handling=False)
    at_the_middle = car.rig()
    at_the_middle.add(LABELS, image_message(car.labels(-0.1), "mono8", -0.05))
    assert wrong(car, rolling) < 0.6 * wrong(car, transfer(car, at_the_middle, occlusion_handling=False))


def test_points_hidden_from_the_camera_get_no_label_and_open_ground_keeps_its_own():
    car = Car(camera_y_m=1.0)
    plain, careful = (transfer(car, car.rig(-0.05), occlusion_handling=on) for on in (False, True))
    things = [
        np.isin(found.label, (Label.POLE, Label.PERSON)) & (found.label != car.sweep(0).label)
        for found in (plain, careful)
    ]
    assert things[0].sum() > 50
    assert things[1].sum() < things[0].sum() / 5
    for label in (Label.ROAD, Label.PERSON):
        right = car.sweep(0).label == label
        assert (careful.label[right] == label).sum() > 0.7 * (plain.label[right] == label).sum()


def test_the_image_nearest_to_the_lidars_heading_is_taken():
    (state,) = transfer(Car(), Car().rig(-0.12, -0.06, 0.0)).states
    assert state.offset_ms == pytest.approx(-10, abs=1)


def test_a_sensor_that_scans_row_by_row_has_no_heading():
    sweep = Car().sweep(0)
    assert find_spin(sweep.xyz, sweep.time_s).rate_rad_s == pytest.approx(-20 * np.pi, rel=0.02)
    ahead = sweep.xyz[:, 0] > np.abs(sweep.xyz[:, 1])
    assert find_spin(sweep.xyz[ahead], np.float32(sweep.ring[ahead] / 200)).rate_rad_s == 0


@pytest.mark.parametrize("order", [1, -1])
@pytest.mark.parametrize(("other", "lowest", "highest"), [(Label.ROAD, 0.94, 0.96), (Label.TERRAIN, 0.7, 0.92)])
def test_overlapping_cameras_are_fused_by_confidence(order, other, lowest, highest):
    rig = Car().rig()
    rig.expect([CameraTopics(name, INFO, labels=name, confidence=f"{name}/c") for name in "ab"][::order])
    for topic, value in {"a": Label.ROAD, "a/c": 242, "b": other, "b/c": 153}.items():
        rig.add(topic, flat(value))
    found = transfer(Car(), rig, occlusion_handling=False)
    assert set(found.label.tolist()) == {0, Label.ROAD}
    assert lowest < found.confidence.max() < highest


@pytest.mark.parametrize(
    ("ids", "sent", "ours"),
    [
        ("cityscapes_train_ids", 15, Label.LARGE_VEHICLE),
        ("cityscapes_train_ids", 6, Label.CONSTRUCTION),
        ("cityscapes_train_ids", 4, 0),
        ("cityscapes_label_ids", 26, Label.SMALL_VEHICLE),
        ("lidar_perception", Label.SKY, 0),
        ("lidar_perception", 255, 0),
    ],
)
def test_other_nodes_ids_follow_the_papers_map(ids, sent, ours):
    rig = Car().rig()
    rig.add(LABELS, flat(sent))
    assert transfer(Car(), rig, label_ids=ids).label.max() == ours


def test_a_camera_is_late_then_silent_then_back():
    car = Car(speed_m_s=0)
    rig = Car().rig(-0.05)
    states = []
    for time_s in (0, 0.3, 1.5, 5):
        states.append(transfer(car, rig, car.sweep(time_s)).states[0].state)
    rig.add(LABELS, flat(1, 4.95))
    assert [*states, transfer(car, rig, car.sweep(5)).states[0].state] == ["ok", "late", "silent", "silent", "ok"]


def test_an_image_of_another_size_or_frame_is_named():
    rig = Car().rig()
    rig.expect([CameraTopics("/cam", INFO, image="/image")])
    rig.add("/image", image_message(np.zeros((80, 160, 3), np.uint8), "rgb8"))
    assert "160 x 80, but the CameraInfo on /cam/camera_info is for 320 x 160" in transfer(Car(), rig).warnings()[0]
    rig.add(INFO, info_message(0, "base_link", SIZE, PROJECTION))
    assert "optical" in transfer(Car(), rig).warnings()[0]


def test_the_rig_is_bounded_and_forgets_the_future_only_after_a_real_jump():
    rig = Car().rig()
    for tick in (*range(100, 200), 0, 200):
        rig.add(LABELS, flat(1, tick / 10))
    assert 20 < len(rig.feeds(0)[0].pictures) <= 32
    for tick in range(3):
        rig.add(LABELS, flat(1, tick / 10))
    assert max(picture.stamp_ns for picture in rig.feeds(0)[0].pictures) == stamp(0.2)


def test_the_rig_may_be_fed_while_it_is_asked():
    rig = Car().rig()
    feeder = threading.Thread(target=lambda: [rig.add(LABELS, flat(1, tick / 10)) for tick in range(3000)])
    feeder.start()
    while feeder.is_alive():
        rig.expect(rig.cameras)
        stamps = [picture.stamp_ns for picture in rig.feeds(0)[0].pictures]
        assert stamps == sorted(set(stamps), reverse=True)
    assert rig.feeds(0)[0].pictures[0].stamp_ns == stamp(299.9)


def test_the_camera_changes_the_stixels_and_a_dead_one_leaves_the_lidars():
    car = Car()
    sweep = replace(car.sweep(0), label=None)
    motion = car.motion()
    pipeline = Pipeline(Settings(realism={"enabled": False}, stixels={"camera_weight": 20}))
    alone = pipeline.process(sweep, motion)
    dead = pipeline.process(sweep, motion, car.rig())
    np.testing.assert_array_equal(dead.stixels.label, alone.stixels.label)
    assert dead.cameras[0].state == "silent"
    assert dead.cameras[0].detail in dead.warnings
    rig = car.rig()
    rig.add(LABELS, image_message(np.where(car.labels(-0.05) == Label.PERSON, 4, 0).astype("u1"), "mono8", -0.05))
    fused = pipeline.process(sweep, motion, rig)
    person = car.sweep(0).label == Label.PERSON
    assert np.mean(fused.stixels.label[fused.stixels.of_point[person]] == Label.RIDER) > 0.7
    behind = [result.stixels.label[result.stixels.of_point[sweep.xyz[:, 0] < 0]] for result in (fused, alone)]
    np.testing.assert_array_equal(*behind)
