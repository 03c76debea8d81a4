import numpy as np
import pytest
from clouds import courtyard

from lidar_perception.offline.training.segmentation import mountings
from lidar_perception.offline.training.segmentation.scan import ALLOWED, Scan
from lidar_perception.stages.segmentation.planes import RANGE, X, Y, Z

GROUND, WALL = 1, 128
WALL_M = 20


def yard():
    elevations_deg = np.linspace(8, -25, 64)
    x, y, z = np.moveaxis(courtyard(elevations_deg, -np.arange(360.0), 1.8, wall_m=WALL_M), -1, 0).reshape(3, 64, 360)
    planes = [x, y, z + 1.8, np.sqrt(x * x + y * y + z * z), np.ones_like(x), np.where(z < -1.79, GROUND, WALL)]
    return Scan(np.array(planes, np.float32), elevations_deg, 0.0, 1.0, 1.8)


@pytest.mark.parametrize("seed", range(4))
@pytest.mark.parametrize("change", [mountings.from_low_down, mountings.scattered])
def test_the_same_yard_is_seen_from_a_robots_height(change, seed):
    scan = change(yard(), np.random.default_rng(seed))
    x, y, z, range_m, _, label = scan.planes[:, scan.planes[RANGE] > 0]
    assert scan.height_m <= 1.4
    assert len(scan.elevations_deg) == scan.planes.shape[1]
    assert len(x) > 500
    np.testing.assert_allclose(range_m, np.sqrt(x * x + y * y + (z - scan.height_m) ** 2), atol=0.01)
    assert np.quantile(np.abs(z[label == GROUND]), 0.99) < 0.05
    assert np.quantile(np.abs(np.hypot(x, y)[label == WALL] - WALL_M), 0.95) < 0.5


def test_without_rings_a_rows_points_differ_in_elevation():
    scan = mountings.scattered(yard(), np.random.default_rng(0))
    row = scan.planes[:, (scan.planes[RANGE] > 0).sum(axis=1).argmax()]
    row = row[:, row[RANGE] > 0]
    assert np.median(np.abs(np.diff(np.degrees(np.arcsin((row[Z] - scan.height_m) / row[RANGE]))))) > 0.2


@pytest.mark.parametrize("seed", range(4))
def test_a_ramp_leaves_the_near_ground_level_and_the_beams_as_they_were(seed):
    scan = mountings.on_a_ramp(yard(), np.random.default_rng(seed))
    way_m = np.hypot(scan.planes[X], scan.planes[Y])
    ground = scan.planes[ALLOWED] == GROUND
    assert 0.1 < np.abs(scan.planes[Z, ground]).max() < 0.25 * WALL_M
    assert np.median(np.abs(scan.planes[Z, ground & (way_m < 5)])) < 0.02
    missed_deg = np.degrees(np.arctan2(scan.planes[Z] - 1.8, way_m)) - scan.elevations_deg[:, None]
    assert np.abs(missed_deg[ground]).max() < 0.5
