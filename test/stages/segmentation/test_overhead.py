import numpy as np
import pytest

from lidar_perception.stages.segmentation import features
from lidar_perception.stages.segmentation.street import street_direction


def street(turn_deg, boxes):
    """Planes of level ground with upright boxes (x, y, length, width, height), cast ray by ray, and each hit's box."""
    elevation, azimuth = np.radians(np.meshgrid(np.linspace(6, -24, 64), np.linspace(180, -180, 1024), indexing="ij"))
    rays = np.stack([np.cos(elevation) * np.cos(azimuth), np.cos(elevation) * np.sin(azimuth), np.sin(elevation)])
    distance = np.where(rays[2] < -0.03, -1.8 / rays[2], np.inf)
    hit = np.full(elevation.shape, -1)
    for number, (x, y, length, width, height) in enumerate(boxes):
        corners = np.array([[x - length / 2, y - width / 2, -1.8], [x + length / 2, y + width / 2, height - 1.8]])
        crossings = corners[..., None, None] / rays
        near = crossings.min(axis=0).max(axis=0)
        far = crossings.max(axis=0).min(axis=0)
        nearer = (near > 0) & (near < far) & (near < distance)
        distance[nearer] = near[nearer]
        hit[nearer] = number
    seen = np.isfinite(distance)
    x, y, z = rays * np.where(seen, distance, 0)
    turned = (x + 1j * y) * np.exp(1j * np.radians(turn_deg))
    planes = np.array([turned.real, turned.imag, z + 1.8, np.where(seen, distance, 0), seen]) * seen
    return planes.astype(np.float32), hit, abs(y)


def channels_of(planes):
    out = np.empty((len(features.CHANNELS), *planes.shape[1:]), np.float32)
    features.write_features(planes, out, 0)
    return dict(zip(features.CHANNELS, out, strict=True))


def unsquashed(value):
    return value / (1 - abs(value))


@pytest.mark.parametrize("turn_deg", [0, 31, 90, 164])
def test_the_distance_from_the_street_does_not_depend_on_the_axes(turn_deg):
    planes, hit, across_m = street(turn_deg, [(0, 8, 70, 1, 3), (0, -6, 70, 1, 3)])
    assert abs(street_direction(planes) - np.exp(2j * np.radians(turn_deg))) < 0.06
    found_m = unsquashed((channels_of(planes)["across_street"] + 2) / 4) * 5
    assert np.median(abs(found_m - across_m)[hit >= 0]) < 0.2


def test_an_open_field_has_no_street():
    assert abs(street_direction(street(0, [])[0])) < 0.5
    assert abs(street_direction(np.zeros((5, 4, 32), np.float32))) < 1e-6


@pytest.mark.parametrize("turn_deg", [0, 40])
def test_objects_have_their_size_and_the_ground_its_clearance(turn_deg):
    boxes = [(0, 7, 11, 2.5, 2.4), (0, -6, 4.4, 1.8, 1.5), (9, 0, 0.4, 0.4, 1.8)]
    planes, hit, _ = street(turn_deg, boxes)
    channels = channels_of(planes)
    length_m = 4 * unsquashed(channels["object_length"] / 3)
    for number, (_, _, length, _, _) in enumerate(boxes):
        assert np.median(length_m[hit == number]) == pytest.approx(length, abs=0.6)
    ground = (hit < 0) & (planes[3] > 0) & (planes[3] < 12)
    places = (planes[0] + 1j * planes[1])[ground][::50]
    things = (planes[0] + 1j * planes[1])[hit >= 0]
    nearest_m = abs(places[:, None] - things).min(axis=1)
    found_m = unsquashed(channels["clearance"] / 2) / 0.6
    assert abs(found_m[ground][::50] - nearest_m)[nearest_m > 1].max() < 0.6


@pytest.mark.parametrize("seed", range(5))
def test_any_points_give_bounded_channels(seed):
    rng = np.random.default_rng(seed)
    planes = (rng.normal(size=(5, 9, 40)) * 10.0 ** rng.integers(-2, 4, (9, 40))).astype(np.float32)
    planes[3:] = abs(planes[3:]) * (rng.random((9, 40)) < seed / 4)
    assert max(abs(channel).max() for channel in channels_of(planes).values()) <= 6  # The widest is 4 * squash - 2.


def test_a_wide_sidewalk_stays_above_the_road():
    planes, hit, across_m = street(0, [(0, 7, 60, 8, 0.15)])
    channels = channels_of(planes)
    far_in = (hit == 0) & (across_m > 6.5) & (across_m < 7.5) & (planes[3] < 15)
    assert np.median(unsquashed((channels["kerb_height"][far_in] + 1.5) / 3) / 8) < 0.01
    assert np.median(unsquashed((channels["height_over_road"][far_in] + 2) / 4) / 6) == pytest.approx(0.07, abs=0.02)
