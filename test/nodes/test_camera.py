import signal
from contextlib import closing

import numpy as np
from nav_msgs.msg import Odometry
from ros_probe import LATCHED, assert_same_cloud, node_command, restamped, to_rclpy, with_data
from sensor_msgs.msg import CameraInfo, CompressedImage, Image
from tf2_msgs.msg import TFMessage

from lidar_perception.core.settings import Settings
from lidar_perception.io.bag_reader import BagReader
from lidar_perception.io.cloud import stamp_of
from lidar_perception.nodes.diagnostics import ERROR, OK, WARN
from lidar_perception.offline.run import run
from lidar_perception.stages.camera.images import decode_image
from lidar_perception.stages.camera.segmenter import ImageSegmenter

IMAGES = "/camera/image_raw/compressed"
INFO = "/camera/camera_info"
CAMERA = "perception_node: camera /camera"
# The node gets one sweep over and over, so `run` must not know the sweep before either.
ALIKE = {"inference": {"threads": 1}, "realism": {"enabled": False}, "fusion": {"temporal": False}}
ALIKE["camera"] = {"reduce": False}  # As `camera_node`, which does not know the LiDAR's view.
SETTINGS = Settings(**ALIKE)


def second_stixels(bag, out, settings):
    run([bag], out, settings)
    with closing(BagReader(out / "bag")) as result:
        return [each.message() for each in result.entries(["/lidar_perception/stixels"])][1]


def test_cameras_are_fused_as_in_run_with_or_without_camera_node_and_may_die(probe, start, drive, tmp_path):
    node = start(node_command("perception_node", realism__enabled=False, fusion__temporal=False, camera__reduce=False))
    probe.watched.append(node)
    fused = second_stixels(drive.bag, tmp_path / "fused", SETTINGS)
    alone = second_stixels(drive.bag, tmp_path / "alone", Settings(**ALIKE | {"camera": {"enabled": False}}))
    assert bytes(fused.data) != bytes(alone.data)

    stixels = probe.listen("/lidar_perception/stixels")
    lidar = probe.publisher("/points")
    cloud = to_rclpy(drive.messages["/velodyne_points"][1])
    probe.exchange(lidar, cloud, stixels)  # The camera starts late.
    kinds = {"/tf_static": TFMessage, "/odom": Odometry, INFO: CameraInfo, IMAGES: CompressedImage}
    publishers = {
        topic: probe.node.create_publisher(kind, topic, LATCHED if kind is TFMessage else 100)
        for topic, kind in kinds.items()
    }
    messages = {topic: [to_rclpy(each, kind) for each in drive.messages[topic]] for topic, kind in kinds.items()}
    messages[IMAGES] = messages[IMAGES][1:2]

    def send():
        for topic, publisher in publishers.items():
            for message in messages[topic]:
                publisher.publish(message)
        lidar.publish(cloud)

    def fuses_from(topic):
        def fusing(status, values):
            return status.level == OK and float(values.get(f"{topic} rate_hz", 0)) > 0 and int(values["points"]) > 500

        probe.status(CAMERA, fusing, repeat=send)
        stixels.clear()
        probe.until(lambda: stixels and stixels[-1].width == fused.width, repeat=send)
        assert_same_cloud(stixels[-1], fused)

    fuses_from(IMAGES)
    segmenter = start(node_command("camera_node"))
    probe.watched.append(segmenter)
    labels = probe.listen("/camera/image_raw/labels", Image)
    fuses_from("/camera/image_raw/labels")
    with closing(ImageSegmenter(SETTINGS)) as offline:
        expected = offline.segment(decode_image(messages[IMAGES][0])).label
    assert (labels[-1].header, labels[-1].encoding) == (messages[IMAGES][0].header, "mono8")
    np.testing.assert_array_equal(np.frombuffer(labels[-1].data, np.uint8).reshape(expected.shape), expected)

    broken = with_data(to_rclpy(drive.messages[IMAGES][0], CompressedImage), b"no picture")
    probe.status(
        "camera_node: camera /camera",
        lambda status, _: status.level == ERROR and "Skipped an image" in status.message,
        repeat=lambda: publishers[IMAGES].publish(broken),
    )
    probe.watched.remove(segmenter)
    assert segmenter.stop(signal.SIGTERM) == 0
    assert probe.exchange(lidar, restamped(cloud, stamp_of(cloud) + 10**10), stixels).width
    probe.status(CAMERA, lambda status, _: status.level == WARN and "/camera/image_raw/labels" in status.message)
    assert "Traceback" not in node.log + segmenter.log


def test_camera_node_waits_for_a_named_camera_whatever_its_transport(probe, start, drive):
    probe.watched.append(start(node_command("camera_node", camera__topics="/side/image_raw")))
    confidence = probe.listen("/side/image_raw/confidence", Image)
    camera = probe.publisher("/side/image_raw/compressed", CompressedImage)
    answer = probe.exchange(camera, to_rclpy(drive.messages[IMAGES][0], CompressedImage), confidence)
    assert np.frombuffer(answer.data, np.uint8).max() > 128
