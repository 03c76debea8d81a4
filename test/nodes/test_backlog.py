"""Nothing queues without bound, and what is late or lost is said. One running node serves these tests."""

import itertools
import sys
import time

import numpy as np
import pytest
from ros_probe import node_command, restamped, to_rclpy
from sensor_msgs.msg import CameraInfo, Image

from lidar_perception.io.cloud import decode_cloud, stamp_of
from lidar_perception.io.messages import cloud_message
from lidar_perception.nodes.camera_inputs import MOST_DEAD_TOPICS
from lidar_perception.nodes.diagnostics import ERROR, OK, WARN
from lidar_perception.nodes.sources import MOST_FRAMES

NODE = "/late/perception_node"
INPUT = "late/perception_node: input"
OUTPUT = "late/perception_node: output"
OLD_BAG_NS = 10**18
SLOW_S = 0.3
# The last stage is slow or fails for some frames, so that no test depends on the machine's speed.
WITH_A_TROUBLED_STAGE = f"""
import time
from lidar_perception.core.errors import InputError
from lidar_perception.nodes.perception_node import main
from lidar_perception.stages.objects import ObjectStage

track = ObjectStage.track
def troubled(self, prepared, *others):
    if prepared.sweep.frame == "broken":
        raise InputError("The tracker broke.")
    if prepared.sweep.frame.startswith("slow"):
        time.sleep({SLOW_S})
    return track(self, prepared, *others)

ObjectStage.track = troubled
main()
"""
_old_stamps = itertools.count(OLD_BAG_NS, 10**8)


@pytest.fixture(scope="module")
def process(start_for_module):
    _, *arguments = node_command("perception_node", "/late", odometry__enabled=False, input__stale_after_s=5)
    return start_for_module([sys.executable, "-c", WITH_A_TROUBLED_STAGE, *arguments])


class Lidar:
    """Publishes a thinned sweep in any frame, with an old bag's stamps unless told otherwise."""

    def __init__(self, probe, drive):
        sweep = decode_cloud(drive.messages["/velodyne_points"][0])
        xyz = np.ascontiguousarray(sweep.xyz[sweep.valid][::7])
        self._records = xyz.view([(axis, "f4") for axis in "xyz"]).ravel()
        self.results = probe.listen("/late/lidar_perception/points")
        self.publisher = probe.publisher("/late/points")
        probe.exchange(self.publisher, self.cloud("lidar"), self.results)

    def cloud(self, frame):
        return to_rclpy(cloud_message(self._records, next(_old_stamps), frame))

    def send(self, frame="lidar", stamp_ns=None):
        cloud = self.cloud(frame)
        self.publisher.publish(cloud if stamp_ns is None else restamped(cloud, stamp_ns))
        return stamp_of(cloud)

    def has_result(self, stamp_ns):
        return any(stamp_of(each) == stamp_ns for each in self.results)


@pytest.fixture
def lidar(process, probe, drive):
    probe.watched.append(process)
    probe.until(lambda: "Active." in process.log)
    yield Lidar(probe, drive)
    assert "Traceback" not in process.log


def await_output(probe, severity, counted_from, repeat):
    def matches(status, values):
        return status.level == severity and values.get("counted_from") == counted_from

    return probe.status(OUTPUT, matches, repeat)


def test_a_failure_after_segmentation_is_logged_without_a_further_sweep(process, probe, lidar):
    lidar.send("broken")
    probe.until(lambda: "Skipped a cloud. The tracker broke." in process.log)
    probe.status(INPUT, lambda status, _: status.level == ERROR and "The tracker broke." in status.message)


def test_an_old_bag_is_judged_by_its_delay_alone(probe, lidar):
    assert probe.set(NODE, "input.max_age_s", 30).successful
    status, _ = await_output(probe, OK, "arrival", lidar.send)
    assert "another clock" in status.message

    assert probe.set(NODE, "input.max_age_s", SLOW_S / 2).successful
    status, values = await_output(probe, ERROR, "arrival", lambda: lidar.send("slow"))
    assert "too old to act on" in status.message
    assert float(values["oldest_ms"]) > 1e3 * SLOW_S / 2


def test_a_cloud_that_was_old_on_arrival_is_an_error_and_so_are_outputs_that_stop(probe, lidar):
    assert probe.set(NODE, "input.max_age_s", 20).successful
    await_output(probe, OK, "stamp", lambda: lidar.send(stamp_ns=time.time_ns()))
    _, values = await_output(probe, ERROR, "stamp", lambda: lidar.send(stamp_ns=time.time_ns() - 28 * 10**9))
    assert float(values["oldest_ms"]) > 28_000
    await_output(probe, OK, "stamp", lambda: lidar.send(stamp_ns=time.time_ns()))
    probe.status(OUTPUT, lambda status, _: status.level == ERROR and "Nothing has been published" in status.message)


def test_lidars_that_share_a_topic_all_get_their_turn(probe, lidar):
    stamps_ns = [lidar.send(f"slow_{side}") for side in ("left", "middle", "right", "rear")]
    probe.until(lambda: all(map(lidar.has_result, stamps_ns)))


def test_a_frame_that_keeps_changing_is_named_and_builds_no_backlog(process, probe, lidar):
    frames = (f"slow_{number}" for number in itertools.count())

    def send_one_and_see_it_arrive():
        witnessed = len(sent)
        stamp_ns = lidar.send(next(frames))
        probe.until(lambda: len(sent) > witnessed)
        time.sleep(SLOW_S / 10)
        return stamp_ns

    sent = probe.listen("/late/points")
    probe.exchange(lidar.publisher, lidar.cloud("lidar"), sent)
    for _ in range(6 * MOST_FRAMES):
        last_ns = send_one_and_see_it_arrive()
    done_at_the_end = len(lidar.results)
    probe.until(lambda: lidar.has_result(last_ns))
    assert len(lidar.results) - done_at_the_end <= 5  # The newest, three in work, and one on its way here.

    status, values = probe.status(
        INPUT, lambda status, _: "keeps changing" in status.message, repeat=lambda: lidar.send(next(frames))
    )
    assert status.level == WARN
    assert int(values["frames"]) == MOST_FRAMES
    assert int(values["dropped"]) > MOST_FRAMES
    assert "keeps changing" in process.log
    assert sum(name.startswith("late/perception_node: pipeline") for name in probe.statuses) <= MOST_FRAMES + 2
    probe.status(INPUT, lambda status, _: status.level == OK, repeat=lidar.send)


def test_cameras_that_come_and_go_are_forgotten_in_the_end(probe, lidar):
    excess = 4
    cameras = [f"/camera_{number}" for number in range((MOST_DEAD_TOPICS + excess) // 2)]
    kinds = {"image_raw": Image, "camera_info": CameraInfo}
    topics = {f"{camera}/{name}": kind for camera in cameras for name, kind in kinds.items()}
    publishers = [probe.node.create_publisher(kind, topic, 1) for topic, kind in topics.items()]
    probe.until(lambda: all(each.get_subscription_count() for each in publishers))
    for each in publishers:
        probe.node.destroy_publisher(each)
    status, _ = probe.status("late/perception_node: cameras", lambda _, got: int(got["forgotten_topics"]) == excess)
    assert status.level == WARN
    probe.until(lambda: 0 < sum(map(probe.node.count_subscribers, topics)) <= MOST_DEAD_TOPICS)
