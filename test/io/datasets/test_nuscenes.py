import json

import numpy as np
import pytest
from data_sets import IS_CAR, IS_GROUND, START_US, XYZ, write_nuscenes

from lidar_perception import InputError, Label, open_recording
from lidar_perception.io.datasets.finding import credits_of
from lidar_perception.io.datasets.nuscenes_paths import validation_scenes


@pytest.fixture
def root(tmp_path):
    return write_nuscenes(tmp_path / "nuscenes")


def seconds_of(path, **options):
    with open_recording(path, **options) as recording:
        return [(sweep.stamp_ns // 1000 - START_US) / 1e6 for sweep in recording.sweeps()]


def test_a_path_names_the_whole_set_a_split_or_a_scene(root):
    assert seconds_of(root) == seconds_of(root / "v1.0-trainval") == [-100, -99.5, 0, 0.5]
    assert seconds_of(root / "train") == seconds_of(root / "scene-0001") == [0, 0.5]
    assert seconds_of(root / "val") == seconds_of(root / "v1.0-trainval/scene-0003") == [-100, -99.5]
    assert seconds_of(root / "train", lidar_topic="sweeps") == [0, 0.25, 0.5]
    with pytest.raises(InputError, match="no scene or split 'scene-0002'"):
        seconds_of(root / "scene-0002")


def test_the_splits_have_their_official_sizes_and_the_mini_set_has_its_own(tmp_path):
    assert (len(validation_scenes()), len(validation_scenes(mini=True))) == (150, 2)
    write_nuscenes(tmp_path, ("scene-0553", "scene-0103"), "v1.0-mini")
    assert seconds_of(tmp_path / "train") == [0, 0.5]


def test_a_sweep_has_its_rings_labels_and_pose(root):
    with open_recording(root / "scene-0001") as recording:
        for north_m, sweep in zip((0, 2), recording.sweeps(), strict=True):
            np.testing.assert_array_equal(sweep.xyz, XYZ)
            assert (sweep.ring.max(), sweep.time_s) == (15, None)
            expected = np.select([IS_GROUND, IS_CAR], [Label.ROAD, Label.SMALL_VEHICLE], Label.CONSTRUCTION)
            np.testing.assert_array_equal(sweep.label, expected)
            lidar_in_world = recording.motion.transform("odom", sweep.frame, sweep.stamp_ns)
            np.testing.assert_allclose(lidar_in_world[:3], np.c_[np.eye(3), [500, 901 + north_m, 1.8]], atol=1e-6)
    assert "NC" in credits_of(root / "val")[0].licence


def test_boxes_are_in_the_clouds_frame_with_length_along_their_yaw(root):
    with open_recording(root / "scene-0001") as recording:
        boxes = recording.boxes()
    assert len(boxes) == 2
    for rider, car in map(sorted, boxes.values()):
        assert car == pytest.approx((Label.SMALL_VEHICLE, 10.9, 0, -0.9, 4.4, 2.0, 1.7, np.pi / 2))
        assert rider[:3] == pytest.approx((Label.RIDER, 0, 5))


def test_scenes_that_were_not_downloaded_are_left_out_and_counted(root):
    for file in sorted((root / "samples/LIDAR_TOP").iterdir())[:2]:
        file.unlink()
    with open_recording(root) as recording:
        assert recording.sweep_count == 2
        assert "1 scene(s) are left out" in next(iter(recording.warnings))
    with pytest.raises(InputError, match="holds no sweep of val"):
        seconds_of(root / "val")


@pytest.mark.parametrize("table", ["scene", "sample", "sensor", "calibrated_sensor", "sample_data", "ego_pose"])
@pytest.mark.parametrize("damage", [lambda text: text[:-20], lambda text: json.dumps([{"token": "x"}])])
def test_a_damaged_table_is_named(root, table, damage):
    file = root / f"v1.0-trainval/{table}.json"
    file.write_text(damage(file.read_text()))
    with pytest.raises(InputError, match=rf"/{table}\.json"):
        seconds_of(root)
