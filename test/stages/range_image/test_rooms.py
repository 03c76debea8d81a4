import numpy as np
import pytest

from lidar_perception import Sweep, open_recording
from lidar_perception.core.motion import Motion
from lidar_perception.stages.range_image import RangeImageBuilder, levelled, range_image_warnings

HALF_ROLL = np.diag([1.0, -1, -1])


def office(height_m, elevations_deg, *, azimuths_deg=(-180, 180), seed=0, cupboards=14, tall_m=1.3):
    """A room of 9 by 7 by 3.2 m with cupboards on its floor, as a level LiDAR at that height sees it."""
    random = np.random.default_rng(seed)
    azimuth, elevation = np.radians(np.meshgrid(np.arange(*azimuths_deg, 0.2) + 0.05, elevations_deg, indexing="ij"))
    rays = np.stack([np.cos(elevation) * np.cos(azimuth), np.cos(elevation) * np.sin(azimuth), np.sin(elevation)], -1)
    rays = rays.reshape(-1, 3) + 1e-9
    reach = (np.where(rays > 0, [3, 3, 3.2 - height_m], [-6, -4, -height_m]) / rays).min(axis=1)
    for bearing in random.uniform(-2.2, 2.2, cupboards):
        middle = random.uniform(0.9, 2.5) * np.array([np.cos(bearing), np.sin(bearing)])
        corners = np.array([[*(middle - 0.35), -height_m], [*(middle + 0.35), tall_m - height_m]])
        near, far = np.sort(corners[:, None] / rays, axis=0)
        hit = (near.max(axis=1) < far.min(axis=1)) & (near.max(axis=1) > 0)
        reach[hit] = np.minimum(reach, near.max(axis=1))[hit]
    return rays * (reach + random.normal(0, 0.005, len(rays)))[:, None]


def view(xyz, lidar_in_base=None):
    motion = Motion()
    if lidar_in_base:
        motion.add_transform("base_link", "lidar", None, lidar_in_base)
    image, mounting = RangeImageBuilder().build(Sweep(xyz), motion)
    return mounting, " ".join(range_image_warnings(image, mounting, "base_link"))


@pytest.mark.parametrize("seed", range(4))
def test_the_floor_is_found_among_furniture(seed):
    mounting, _ = view(office(0.9, np.linspace(-15, 15, 16), seed=seed))
    assert mounting.height_m == pytest.approx(0.9, abs=0.03)
    assert mounting.sensor_to_level[2, 2] > np.cos(np.radians(1))


def test_without_a_floor_in_view_no_return_is_taken_for_ground_and_tf_settles_it():
    xyz = office(0.9, np.linspace(-3, 15, 16))
    mounting, warning = view(xyz)
    assert mounting.source == "assumed"
    assert "Publish the transform from base_link" in warning
    assert levelled(xyz.astype(np.float32), mounting)[:, 2].min() > 0.25
    assert mounting.height_m < 1
    mounting, warning = view(xyz, (0, 0, 0.9, 0, 0, 0, 1))
    assert (mounting.height_m, mounting.sensor_to_level[2, 2], warning) == (0.9, 1, "")


def test_a_ceiling_is_doubted_until_tf_says_which_way_is_up():
    xyz = office(0.75, np.linspace(-3, 40, 32) ** 3 / 1600, cupboards=40) @ HALF_ROLL
    assert "may be a ceiling" in view(xyz)[1]
    mounting, warning = view(xyz, (0, 0, 0.75, 1, 0, 0, 0))
    assert (mounting.upside_down, mounting.height_m, warning) == (True, 0.75, "")


@pytest.mark.parametrize(
    ("up", "axes"), [("x", [[0, 0, 1], [0, -1, 0], [1, 0, 0]]), ("-y", [[0, -1, 0], [0, 0, -1], [1, 0, 0]])]
)
def test_a_cloud_whose_z_points_forward_is_turned_upright(up, axes):
    upright = office(0.6, np.linspace(-25, 15, 150), azimuths_deg=(-55, 55), cupboards=0)
    xyz = np.random.default_rng(0).permutation(upright)[::5].astype(np.float32)
    cloud = xyz @ np.array(axes, np.float32).T
    mounting, warning = view(cloud)
    assert f"so {up} is taken for up" in warning
    np.testing.assert_allclose(levelled(cloud, mounting)[:, 2], xyz[:, 2] + 0.6, atol=0.05)


def test_the_noise_in_a_real_innoviz_frame_is_no_ground(real_data):
    with open_recording(real_data / "bags/innoviz_two") as recording:
        mounting, warning = view(next(recording.sweeps()).xyz)
    assert (mounting.source, "No ground is visible" in warning) == ("assumed", True)
