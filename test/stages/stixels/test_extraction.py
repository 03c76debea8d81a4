import numpy as np
import pytest
from clouds import courtyard
from scipy.spatial.transform import Rotation

from lidar_perception.core.class_map import OUR_CLASSES
from lidar_perception.core.classes import Label
from lidar_perception.core.sensor import Sensor
from lidar_perception.core.settings import StixelSettings
from lidar_perception.core.sweep import Sweep
from lidar_perception.stages.range_image import RangeImageBuilder
from lidar_perception.stages.segmentation import Logits, Segmentation
from lidar_perception.stages.segmentation.labels import label_points
from lidar_perception.stages.stixels.extraction import extract_stixels

SENSOR = Sensor(elevations_deg=tuple(np.linspace(-25, 6, 32)), columns=360)
XYZ = courtyard(SENSOR.row_elevations_deg, SENSOR.column_azimuths_deg).reshape(-1, 3)
CLASS_IDS = np.arange(1, 13, dtype=np.uint8)


def logits_for(image, wall, certainty):
    label = np.where(XYZ[image.point, 2] < -1.79, Label.ROAD, wall)
    return Logits(np.float32(certainty) * (CLASS_IDS[:, None, None] == label))


def stixels_of(xyz, camera=None, threads=1, **settings):
    image, mounting = RangeImageBuilder(SENSOR).build(Sweep(xyz), None)
    logits = logits_for(image, Label.CONSTRUCTION, 2)
    classes = Segmentation(*label_points(logits, CLASS_IDS, image), logits, CLASS_IDS, OUR_CLASSES, logits, None)
    seen = None if camera is None else Logits(logits_for(image, camera, 4).values[..., 100:250].copy(), 100)
    return extract_stixels(
        xyz, image, mounting, classes, StixelSettings(**settings), camera_logits=seen, threads=threads
    )


@pytest.mark.parametrize("threads", [1, 3])
@pytest.mark.parametrize("roll_deg", [0, 180])
def test_a_yard_is_one_support_and_one_object_in_each_column(threads, roll_deg):
    roll = Rotation.from_euler("x", roll_deg, degrees=True)
    stixels = stixels_of(roll.apply(XYZ).astype(np.float32), threads=threads)
    assert stixels.structure.tolist() == [0, 1] * 360
    assert stixels.label.tolist() == [Label.ROAD, Label.CONSTRUCTION] * 360
    assert stixels.column.tolist() == np.repeat(range(360), 2).tolist()
    foot = roll.apply(stixels.foot)
    head = roll.apply(stixels.head)
    np.testing.assert_allclose([foot[::2, 2], head[::2, 2]], -1.8, atol=0.02)
    np.testing.assert_allclose(np.hypot(*foot[::2, :2].T), 1.8 / np.tan(np.radians(25)), atol=0.02)
    np.testing.assert_allclose(np.hypot(*head[1::2, :2].T), 20, atol=0.02)
    np.testing.assert_allclose(head[1::2, 2], 20 * np.tan(np.radians(6)), atol=0.02)
    np.testing.assert_allclose(stixels.width_m[1::2], 2 * np.pi * 20 / 360, atol=0.001)
    np.testing.assert_array_equal(stixels.structure[stixels.of_point], XYZ[:, 2] > -1.79)
    np.testing.assert_allclose(stixels.confidence, np.exp(2) / (np.exp(2) + 11), atol=0.001)


def test_a_dense_cloud_gets_the_stixels_of_its_pixels_nearest_points_for_all_points():
    usual = stixels_of(XYZ)
    dense = stixels_of(np.concatenate([XYZ, *[XYZ * np.float32(1.002)] * 3]))
    np.testing.assert_allclose([dense.foot, dense.head], [usual.foot, usual.head], atol=0.005)
    np.testing.assert_array_equal(dense.of_point, np.tile(usual.of_point, 4))


@pytest.mark.parametrize(("weight", "label"), [(1, Label.VEGETATION), (0.2, Label.CONSTRUCTION)])
def test_the_camera_counts_by_its_weight(weight, label):
    stixels = stixels_of(XYZ, camera=Label.VEGETATION, camera_weight=weight)
    expected = [Label.CONSTRUCTION] * 100 + [label] * 150 + [Label.CONSTRUCTION] * 110
    assert stixels.label[stixels.structure == 1].tolist() == expected
