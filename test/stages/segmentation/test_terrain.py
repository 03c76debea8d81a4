import numpy as np
import pytest

from lidar_perception.stages.segmentation.planes import RANGE, Z
from lidar_perception.stages.segmentation.terrain import flatten

HEIGHT_M = 1.7


def scene(land, thing=lambda x, y: 0 * x):
    """The planes that 48 beams see of a height field, and the height of each return over `land`."""
    up, turn = np.meshgrid(np.radians(np.linspace(12, -24, 48)), np.linspace(np.pi, -np.pi, 300), indexing="ij")
    way = np.arange(1, 45, 0.05)[:, None, None]
    x, y, z = way * np.cos(turn[:1]), way * np.sin(turn[:1]), HEIGHT_M + way * np.tan(up[:, :1])
    is_under = z < land(x, y) + thing(x, y)
    way = way.ravel()[is_under.argmax(axis=0)]
    x, y, z = way * np.cos(turn), way * np.sin(turn), HEIGHT_M + way * np.tan(up)
    planes = np.array([x, y, z, way / np.cos(up), np.ones_like(x)], np.float32) * is_under.any(axis=0)
    return planes, z - land(x, y)


def car(x, y):
    return 1.5 * ((np.abs(x - 14) < 2.2) & (np.abs(y - 3) < 0.9))


@pytest.mark.parametrize("grade", [0.0, 0.1, 0.2, -0.08])
def test_on_a_ramp_the_ground_becomes_level_and_a_car_keeps_its_height(grade):
    planes, over_land_m = scene(lambda x, _: grade * np.clip(x - 5, 0, 20), car)
    flatten(planes)
    near = (planes[RANGE] > 0) & (planes[RANGE] < 22)
    on_car = near & (over_land_m > 0.3)
    assert on_car.sum() > 20
    assert np.quantile(np.abs(planes[Z] - over_land_m)[near], 0.99) < 0.2
    assert np.abs(planes[Z] - over_land_m)[on_car].max() < 0.25
    assert not planes[Z, planes[RANGE] == 0].any()


def test_a_kerb_stays_a_step():
    planes, _ = scene(lambda x, y: 0.12 * (y > 4))
    flatten(planes)
    along = (planes[RANGE] > 0) & (np.abs(planes[0]) < 5)
    road, sidewalk = (planes[Z, along & (np.abs(planes[1] - y) < 0.2)].mean() for y in (3.7, 4.4))
    assert sidewalk - road > 0.09


def test_a_low_roof_is_not_taken_for_the_ground():
    planes, over_land_m = scene(lambda x, _: 0 * x, lambda x, y: 1.0 * ((x > 6) & (x < 14) & (np.abs(y) < 4)))
    flatten(planes)
    assert planes[Z, (planes[RANGE] > 0) & (over_land_m > 0.95)].min() > 0.85


@pytest.mark.parametrize("seed", range(5))
def test_any_planes_stay_finite(seed):
    rng = np.random.default_rng(seed)
    planes = rng.normal(0, 10.0**seed, (5, *rng.integers(1, 30, 2))).astype(np.float32)
    planes *= planes[RANGE] > 0
    flatten(planes)
    assert np.isfinite(planes).all()
