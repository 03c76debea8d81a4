import numpy as np
import pytest

from lidar_perception.io.messages import cloud_message, serialise, serialised_cloud
from lidar_perception.io.outputs import POINT_RECORD


@pytest.mark.parametrize(("shape", "frame", "x"), [((0,), "", 0), ((5,), "lidar", np.nan), ((2, 3), "os_top", 1)])
def test_a_spliced_cloud_is_what_rosbags_serialises(shape, frame, x):
    records = np.zeros(shape, POINT_RECORD)
    records["x"] = x
    records["stixel"] = 7
    assert serialised_cloud(records, 12345, frame) == bytes(serialise(cloud_message(records, 12345, frame)))
