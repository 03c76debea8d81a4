import numpy as np
from clouds import STAMP_NS

from lidar_perception import open_recording
from lidar_perception.io.bag_writer import BagWriter
from lidar_perception.io.messages import cloud_message, transforms_message


def test_each_lidar_moves_with_its_own_robot(tmp_path):
    speeds_m_s = {"a": 2.0, "b": -5.0}
    with BagWriter(tmp_path / "bag") as bag:
        for step in range(4):
            stamp_ns = STAMP_NS + step * 10**8
            for robot, speed_m_s in speeds_m_s.items():
                lidar_in_odom = np.eye(4)
                lidar_in_odom[0, 3] = speed_m_s * step / 10
                bag.write(f"/{robot}/tf", stamp_ns, transforms_message(stamp_ns, [("odom", "lidar", lidar_in_odom)]))
                if step == 2:
                    points = np.full(4, speed_m_s, [(axis, "f4") for axis in "xyz"])
                    bag.write(f"/{robot}/points", stamp_ns, cloud_message(points, stamp_ns, "lidar"))
    found = {}
    with open_recording(tmp_path / "bag", every_lidar=True) as recording:
        for sweep in recording.sweeps():
            path = recording.motion.path(sweep.frame, sweep.stamp_ns, np.zeros(1))
            found[recording.motion.vehicle] = round(path.frame_in_world[0, 3], 6)
    assert found == {"": 0.4, "b": -1.0}
