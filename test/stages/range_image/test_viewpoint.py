from dataclasses import replace
from itertools import islice

import numpy as np
import pytest
from scipy.spatial.transform import Rotation

from lidar_perception import Pipeline, Settings, Sweep, open_recording
from lidar_perception.core.motion import Motion
from lidar_perception.core.poses import applied, pose_values
from lidar_perception.core.sensor_presets import PRESETS
from lidar_perception.offline.simulation.drive import simulate_sweeps
from lidar_perception.stages.preprocess import Preprocessor
from lidar_perception.stages.range_image import RangeImageBuilder


def pose_of(position, angles_deg=(0, 0, 0)):
    pose = np.eye(4)
    pose[:3, :3] = Rotation.from_euler("xyz", angles_deg, degrees=True).as_matrix()
    pose[:3, 3] = position
    return pose


def moved(sweep, pose, frame="map", *, rings=False):
    return Sweep(applied(pose, sweep.xyz), sweep.intensity, ring=sweep.ring if rings else None, frame_id=frame)


def first_sweep(path):
    with open_recording(path) as recording:
        return next(iter(recording.sweeps()))


@pytest.fixture(scope="module")
def street():
    (sweep,) = simulate_sweeps(PRESETS["VLP-32C"], 1, seed=3)
    return Sweep(sweep.xyz[sweep.valid], sweep.intensity[sweep.valid], ring=sweep.ring[sweep.valid])


@pytest.fixture(scope="module")
def kitti(real_data):
    return first_sweep(real_data / "bags/kitti_07_skewed")


@pytest.mark.parametrize("layout", ["rings", "no rings", "shuffled"])
@pytest.mark.parametrize("pose", [pose_of([1.2, 0, 1.8]), pose_of([900, -400, 30], [10, -25, 130])])
def test_the_rays_show_where_the_sensor_is(street, pose, layout):
    sweep = moved(street, pose, rings=layout == "rings")
    if layout == "shuffled":
        sweep = Sweep(np.random.default_rng(0).permutation(sweep.xyz))
    image, mounting = RangeImageBuilder().build(sweep, None)
    assert (image.sensor.name, mounting.located_by) == ("VLP-32C", "rays")
    np.testing.assert_allclose(mounting.sensor_in_cloud[:3, 2:], pose[:3, 2:], atol=0.05)


@pytest.mark.parametrize("on_tf", [True, False])
def test_a_sensor_is_followed_through_a_fixed_frame(street, on_tf):
    builder = RangeImageBuilder()
    motion = Motion()
    motion.add_transform("base_link", "top", None, pose_values(mount := pose_of([1, 0, 1.8])))
    motion.add_transform("base_link", "camera", None, pose_values(pose_of([1.5, 0.2, 1.6])))
    for n, x in enumerate((0, 1, 2.5, 80)):
        motion.add_transform("odom", "base_link", n * 10**8, pose_values(base := pose_of([x, 0, 0], [0, 0, x])))
        sweep = replace(moved(street, base @ mount, "odom"), stamp_ns=n * 10**8)
        mounting = builder.build(sweep, motion if on_tf else None)[1]
        assert mounting.located_by == ("tf" if on_tf else "rays")
        np.testing.assert_allclose(mounting.sensor_in_cloud[:3, 3], (base @ mount)[:3, 3], atol=0.05)


def test_a_sensor_without_cones_is_taken_from_tf_by_its_name():
    rays = np.random.default_rng(0).normal([1, 0, -0.3], [0, 0.4, 0.1], (5000, 3))
    sweep = Sweep(rays * np.minimum(-1.5 / rays[:, 2:], 30).clip(1) + [2, 0, 1.5], frame_id="base_link")
    motion = Motion()
    assert RangeImageBuilder().build(sweep, None)[1].located_by == "guess"
    motion.add_transform("base_link", "livox_frame", None, (2, 0, 1.5, 0, 0, 0, 1))
    np.testing.assert_array_equal(RangeImageBuilder().build(sweep, motion)[1].sensor_in_cloud[:3, 3], [2, 0, 1.5])


@pytest.mark.parametrize("rings", [True, False])
def test_each_lidar_of_a_concatenated_cloud_is_labelled_as_if_alone(street, rings):
    even = street.ring % 2 == 0
    second = Sweep(street.xyz[even], street.intensity[even], ring=street.ring[even] // 2)
    parts = moved(second, pose_of([4, 1, 1.8])), moved(street, pose_of([1, 0, 1.8]))
    xyz = np.vstack([each.xyz for each in parts])
    intensity = np.r_[second.intensity, street.intensity]
    cloud = Sweep(xyz, intensity, ring=np.r_[second.ring, street.ring] if rings else None, frame_id="base_link")
    with Pipeline(Settings(realism={"enabled": False})) as pipeline:
        alone = np.concatenate([pipeline.process(each).label for each in (second, street)])
        result = pipeline.process(cloud)
    assert (result.image.sensor.name, len(result.image.others)) == ("VLP-32C", 1)
    assert np.mean(result.label == alone) > 0.97
    assert np.mean(result.stixels.label[result.stixels.of_point] == result.label) > 0.9


@pytest.mark.parametrize("angles_deg", [(0, 45, 0), (180, 0, 0)])
@pytest.mark.parametrize("rings", [True, False])
def test_a_turned_frame_keeps_the_name_and_the_height_in_tf(kitti, angles_deg, rings):
    motion = Motion()
    motion.add_transform("base_link", "turned", None, pose_values(pose_of([0, 0, 1.73], angles_deg)))
    image, mounting = RangeImageBuilder().build(moved(kitti, pose_of(0, angles_deg).T, "turned", rings=rings), motion)
    assert (image.sensor.name, mounting.source, round(mounting.height_m, 2)) == ("HDL-64E", "tf", 1.73)


def test_beams_are_unfolded_under_any_heading_and_before_a_second_fan(kitti):
    ahead = (kitti.ring % 4 == 0) & (kitti.xyz[:, 0] > 3)
    sweep = Sweep(applied(pose_of([60, 20, 2], [0, 0, 40]), np.r_[kitti.xyz, kitti.xyz[ahead] + 0.02]))
    image, mounting = RangeImageBuilder().build(sweep, None)
    assert image.sensor.name == "HDL-64E"
    assert np.mean(image.pixel[: len(kitti)] // 2048 == 63 - kitti.ring) > 0.95
    np.testing.assert_allclose(mounting.sensor_in_cloud[:3, 3], [60, 20, 2], atol=0.05)


def test_a_real_cloud_that_was_corrected_for_motion_gets_a_row_per_beam(real_data):
    with open_recording(real_data / "bags/pandar64_labelled") as recording:
        builder = RangeImageBuilder()
        for sweep in recording.sweeps():
            image, mounting = builder.build(sweep, recording.motion)
            assert (image.point.shape, image.rows_from) == ((64, 1800), "cones")
            assert image.fill > 0.85
            assert 1.8 < mounting.height_m < 2.3


def test_a_fast_drive_that_was_corrected_for_motion_has_one_lidar(real_data):
    preprocessor = Preprocessor()
    with open_recording(real_data / "bags/drive") as recording:
        for sweep in islice(recording.sweeps(), 4):
            corrected = Sweep(preprocessor.prepare(sweep, recording.motion).xyz, ring=sweep.ring)
            assert len(RangeImageBuilder().viewpoints(corrected, None)) == 1


def test_an_at128_is_no_innoviz(real_data):
    image, _ = RangeImageBuilder().build(first_sweep(real_data / "users_files/hesai_at128.pcd"), None)
    assert image.sensor.name.startswith("unknown")
