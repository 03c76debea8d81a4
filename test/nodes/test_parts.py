import numpy as np
import pytest
from clouds import cloud, courtyard, records, xyz_columns
from ros_probe import node_command, restamped, to_rclpy
from sensor_msgs.msg import LaserScan

from lidar_perception import Sweep
from lidar_perception.io.bags.part import Entry
from lidar_perception.nodes.parts import PassedParts, of_newest_cloud

STEP_NS = 25_000_000


def taken(starts_deg, width_deg):
    """The sweep that is processed if all these clouds arrive while the node is busy, and the clouds themselves."""
    sweeps = [
        Sweep(courtyard([-20, -9], start + np.arange(width_deg)).reshape(-1, 3), stamp_ns=number * STEP_NS)
        for number, start in enumerate(starts_deg)
    ]
    entries = [Entry("/points", "", sweep.stamp_ns, b"", ros1=False) for sweep in sweeps]
    passed = PassedParts()
    for entry in entries:
        passed.note(entry)
    return passed.join(entries[-1], sweeps[-1], lambda entry: sweeps[entry.received_ns // STEP_NS]), sweeps


def test_waiting_parts_come_with_the_newest_up_to_one_turn():
    sweep, parts = taken(range(0, 540, 90), 90)
    np.testing.assert_array_equal(sweep.xyz, np.concatenate([part.xyz for part in parts[2:]]))
    np.testing.assert_allclose(sweep.time_s, np.repeat([-0.075, -0.05, -0.025, 0], 180), atol=1e-6)
    assert sweep.stamp_ns == parts[-1].stamp_ns
    np.testing.assert_array_equal(of_newest_cloud(sweep.xyz[None, :, 0], sweep), parts[-1].xyz[None, :, 0])


def test_of_whole_turns_and_of_a_fixed_view_only_the_newest_is_taken():
    for width_deg in (360, 120):
        sweep, clouds = taken([0, 0, 0], width_deg)
        assert sweep is clouds[-1]


@pytest.mark.slow
def test_a_node_that_falls_behind_still_scans_the_whole_circle(probe, start):
    node = start(node_command("perception_node", "/parts", realism__enabled=False, camera__enabled=False))
    probe.watched.append(node)
    scans = probe.listen("/parts/lidar_perception/scan", LaserScan)
    labelled = probe.listen("/parts/lidar_perception/points")
    lidar = probe.publisher("/parts/points")
    quarters = np.split(courtyard(np.linspace(-15, 15, 16), np.arange(0.1, 360, 0.2)), 4, axis=1)
    clouds = [to_rclpy(cloud(records("x:f4 y:f4 z:f4", **xyz_columns(xyz)))) for xyz in quarters]

    def publish_turn():
        now_ns = probe.node.get_clock().now().nanoseconds
        for number, each in enumerate(clouds):
            lidar.publish(restamped(each, now_ns + number * STEP_NS))

    probe.until(lambda: labelled and scans and np.isfinite(scans[-1].ranges).mean() > 0.95, publish_turn)
    assert {(each.height, each.width) for each in labelled} == {(16, 450)}
