import numpy as np
import pytest

from lidar_perception.io.outputs import POINT_RECORD, packed_points


@pytest.mark.parametrize("count", [0, 1, 37])
def test_points_are_packed_as_numpy_would(count):
    random = np.random.default_rng(count)
    expected = np.zeros(count, POINT_RECORD)
    xyz = random.random((count, 3), np.float32)
    intensity, confidence = random.random((2, count), np.float32)
    label = random.integers(0, 256, count, np.uint8)
    stixel = random.integers(-1, 9, count, np.int32)
    object_id = random.integers(0, 2**32, count, np.uint32)
    moving = random.random(count) < 0.5
    xyz[::5] = np.nan
    columns = intensity, label, confidence, stixel, object_id, moving
    for name, column in zip(POINT_RECORD.names, (*xyz.T, *columns), strict=True):
        expected[name] = column
    assert packed_points(xyz, *columns).tobytes() == expected.tobytes()
