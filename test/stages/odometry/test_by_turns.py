import numpy as np
import pytest

from lidar_perception import Settings, Sweep, open_recording
from lidar_perception.stages.odometry import TurnOdometry


def in_parts(sweep, count):
    number = np.clip(((sweep.time_s + 0.1) * 10 * count).astype(int), 0, count - 1)
    for part in range(count):
        own, early_s = number == part, 0.1 * (count - 1 - part) / count
        stamp_ns = sweep.stamp_ns - round(early_s * 1e9)
        yield Sweep(sweep.xyz[own], time_s=sweep.time_s[own] + early_s, stamp_ns=stamp_ns, frame_id=sweep.frame_id)


@pytest.mark.parametrize("count", [2, 6])
def test_parts_of_turns_get_the_motion_of_whole_turns(real_data, count):
    alone, checked = TurnOdometry(), TurnOdometry()
    with open_recording(real_data / "bags/kitti_08_skewed") as recording:
        for sweep, _ in zip(recording.sweeps(), range(4), strict=False):
            for part in in_parts(sweep, count):
                tracked = alone.track(part, None, Settings())
                assert checked.track(part, recording.motion, Settings()).motion is recording.motion
        when = sweep.frame, sweep.stamp_ns, np.array([-0.1])
        np.testing.assert_allclose(tracked.motion.path(*when).poses, recording.motion.path(*when).poses, atol=0.06)
