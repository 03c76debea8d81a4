import signal
import subprocess
from contextlib import ExitStack

import numpy as np
import pytest
from ros_probe import LATCHED, assert_same_cloud
from rosbags.convert import convert
from rosbags.typesys import Stores, get_typestore
from rosgraph_msgs.msg import Clock
from sensor_msgs.msg import PointCloud2
from tf2_msgs.msg import TFMessage

from lidar_perception.io.cloud import decode_cloud, stamp_of
from lidar_perception.io.messages import CLOUD, typestore
from lidar_perception.nodes.playlist import open_playlist


def test_a_bag_loops_with_its_clock_its_truth_and_latched_transforms(probe, start, drive):
    player = start(
        ["lidar-perception", "replay", drive.bag, "--truth", drive.truth, "--loop", "--wait-for", "probe"],
        preexec_fn=lambda: signal.signal(signal.SIGINT, signal.SIG_IGN),  # As in a script's background job.
    )
    probe.watched.append(player)
    clock = probe.listen("/clock", Clock)
    clouds = []
    truth = []
    probe.node.create_subscription(PointCloud2, "/ground_truth", truth.append, 100)
    probe.node.create_subscription(PointCloud2, "/velodyne_points", clouds.append, 100)
    stored = {stamp_of(each): each for each in drive.messages["/velodyne_points"]}
    probe.until(lambda: min(len(clouds), len(truth)) > 2 * len(stored))

    assert {stamp_of(each) for each in clouds} == {stamp_of(each) for each in truth} == set(stored)
    for cloud in clouds:
        assert_same_cloud(cloud, stored[stamp_of(cloud)])
    times_ns = np.array([each.clock.sec * 10**9 + each.clock.nanosec for each in clock])
    assert min(stored) - 2e8 < times_ns.min() < times_ns.max() < max(stored) + 2e8
    assert (np.diff(times_ns) < 0).any()
    static = probe.listen("/tf_static", TFMessage, LATCHED)
    assert probe.until(lambda: static)[0].transforms[0].header.frame_id == "base_link"
    assert player.stop() == 0
    assert "Traceback" not in player.log


def cloud_of(path, topic):
    with ExitStack() as stack:
        playlist = open_playlist([path], stack)
        assert playlist.types[topic] == CLOUD
        return next(typestore().deserialize_cdr(cue.raw, CLOUD) for cue in playlist.cues() if cue.topic == topic)


def test_a_ros_1_bag_is_played_as_ros_2(drive, tmp_path):
    convert(
        srcs=[drive.bag],
        dst=tmp_path / "old.bag",
        dst_storage=None,
        dst_version=None,
        compress=None,
        compress_mode="file",
        default_typestore=None,
        typestore=get_typestore(Stores.ROS1_NOETIC),
        exclude_topics=[],
        include_topics=[],
        exclude_msgtypes=[],
        include_msgtypes=[],
    )
    assert_same_cloud(cloud_of(tmp_path / "old.bag", "/velodyne_points"), drive.messages["/velodyne_points"][0])


def test_scan_files_are_played_on_points(tmp_path):
    scan = np.random.default_rng(0).random((100, 4), np.float32)
    scan.tofile(tmp_path / "0.bin")
    sweep = decode_cloud(cloud_of(tmp_path, "/points"))
    np.testing.assert_array_equal(np.column_stack([sweep.xyz, sweep.intensity]), scan)


@pytest.mark.parametrize(("arguments", "named"), [(["nowhere"], "does not exist"), ([".", "--rate", "0"], "--rate")])
def test_mistakes_get_one_message(arguments, named):
    done = subprocess.run(["lidar-perception", "replay", *arguments], capture_output=True, text=True)
    assert done.returncode == 2
    assert named in done.stderr
    assert len(done.stderr.splitlines()) == 1
