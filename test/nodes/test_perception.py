"""Most tests share one running node, which is part of the point: nothing that one of them does may hurt it."""

import itertools
import signal

import numpy as np
import pytest
from nav_msgs.msg import OccupancyGrid, Odometry
from ros_probe import BEST_EFFORT, LATCHED, assert_same_cloud, node_command, restamped, to_rclpy, with_data
from scipy.spatial.transform import Rotation
from sensor_msgs.msg import Image, LaserScan, PointCloud2
from std_msgs.msg import Float32
from tf2_msgs.msg import TFMessage
from visualization_msgs.msg import MarkerArray

from lidar_perception.core.classes import COLOURS
from lidar_perception.core.settings import StixelSettings
from lidar_perception.io.cloud import cloud_columns, decode_cloud, stamp_of
from lidar_perception.io.messages import cloud_message
from lidar_perception.nodes.diagnostics import ERROR, OK, WARN

NODE = "/front/perception_node"
OUT = "/front/lidar_perception"
INPUT, MOTION, PIPELINE = (f"front/perception_node: {part}" for part in ("input", "motion", "pipeline"))
NAV2_WAITS_NS = 50_000_000
_fresh_stamps = itertools.count(10**18, 10**8)


@pytest.fixture(scope="module")
def process(start_for_module, drive):
    command = node_command("perception_node", "/front", realism__rate_hz=0, use_sim_time=True, camera__enabled=False)
    return start_for_module(command)


@pytest.fixture
def node(process, probe):
    probe.watched.append(process)
    probe.until(lambda: "Active." in process.log)
    yield process
    assert "Traceback" not in process.log


@pytest.fixture
def cloud(drive):
    """Makes clouds whose stamps no other test uses."""
    return lambda: restamped(to_rclpy(drive.messages["/velodyne_points"][0]), next(_fresh_stamps))


class Vehicle:
    """Publishes the drive, shifted in time."""

    def __init__(self, probe, drive):
        self.probe = probe
        self.messages = drive.messages
        self.results = probe.listen(f"{OUT}/points")
        self.static = probe.publisher("/tf_static", TFMessage, LATCHED)
        self.static.publish(to_rclpy(self.messages["/tf_static"][0], TFMessage))
        self.odometry = probe.publisher("/front/odom", Odometry)
        self.lidar = probe.publisher("/front/points")

    def move(self, shift_ns=0, samples=slice(None)):
        for each in self.messages["/odom"][samples]:
            self.odometry.publish(restamped(to_rclpy(each, Odometry), stamp_of(each) + shift_ns))

    def cloud(self, index, shift_ns=0):
        stored = self.messages["/velodyne_points"][index]
        return restamped(to_rclpy(stored), stamp_of(stored) + shift_ns)

    def settle(self, shift_ns=0):
        """Return once the node deskews with this drive's motion."""

        def send():
            self.move(shift_ns)
            self.lidar.publish(self.cloud(0, shift_ns))

        def deskewed():
            wanted_ns = stamp_of(self.messages["/velodyne_points"][0]) + shift_ns
            return any(stamp_of(each) == wanted_ns and self.is_deskewed(each, 0) for each in self.results)

        self.results.clear()
        self.probe.until(deskewed, repeat=send)

    def is_deskewed(self, result, index):
        true = decode_cloud(self.messages["/ground_truth"][index])
        return np.abs(decode_cloud(result).xyz - true.xyz)[true.valid].max() < 0.02


@pytest.fixture
def vehicle(node, probe, drive):
    return Vehicle(probe, drive)


def test_silence_is_an_error_that_names_the_topic_though_simulated_time_stands_still(node, probe):
    status, values = probe.status(INPUT, lambda status, _: status.level == ERROR)
    assert "/front/points" in status.message
    assert "no publisher" in status.message
    assert float(values["silent_s"]) > 1


def test_a_blocked_sector_is_named_in_the_diagnostics(probe, vehicle, cloud):
    def blocked():
        message = cloud()
        xyz = decode_cloud(message).xyz
        points = np.frombuffer(bytes(message.data), np.uint8).reshape(len(xyz), -1).copy()
        points[(xyz[:, 0] > xyz[:, 1]) & (xyz[:, 1] > 0)] = 0
        return with_data(message, points.tobytes())

    name = "front/perception_node: health"
    status, values = probe.status(
        name, lambda status, _: status.level == WARN, lambda: vehicle.lidar.publish(blocked())
    )
    assert "from 0° to 45°" in status.message
    assert values == {"blockage": "0..45"}
    probe.status(name, lambda status, _: status.level == OK, lambda: vehicle.lidar.publish(cloud()))


def test_results_equal_those_of_run(probe, drive, vehicle):
    received = {name: probe.listen(f"{OUT}/{name}") for name in ("points", "stixels", "realism")}
    scores = probe.listen(f"{OUT}/realism_score", Float32)
    vehicle.settle()
    for messages in received.values():
        probe.exchange(vehicle.lidar, vehicle.cloud(0), messages)
    for index in range(1, len(drive.messages["/velodyne_points"])):
        sent = vehicle.cloud(index)
        vehicle.lidar.publish(sent)  # Once only: a repeated stamp makes stages start afresh.
        for name, messages in received.items():
            (live,) = probe.until(lambda m=messages, sent=sent: [one for one in m if stamp_of(one) == stamp_of(sent)])
            # The node has given ids to the objects of earlier sweeps.
            assert_same_cloud(live, drive.messages[f"/lidar_perception/{name}"][index], without=["object"])
    expected = drive.messages["/lidar_perception/realism_score"][-1].data
    probe.until(lambda: scores and scores[-1].data == pytest.approx(expected, abs=1e-5))

    _, values = probe.status(PIPELINE, lambda _, values: values.get("deskew_mode") == "odometry")
    assert (values["backend"], values["sensor"]) in (("cpu", "VLP-16"), ("tensorrt", "VLP-16"))
    assert 0.3 < float(values["image_fill"]) <= 1
    assert float(values["delay_ms"]) > float(values["segmentation_ms"]) > 0
    assert float(probe.status("front/perception_node: realism")[1]["score"]) == pytest.approx(expected, abs=1e-3)


def test_a_jump_back_in_time_is_survived(probe, vehicle):
    vehicle.settle(shift_ns=3600 * 10**9)
    vehicle.settle()
    assert vehicle.is_deskewed(probe.exchange(vehicle.lidar, vehicle.cloud(2), vehicle.results), 2)


def test_a_sweep_waits_for_late_motion_but_not_for_ever(probe, vehicle):
    shift_ns = 7200 * 10**9
    vehicle.settle(shift_ns)
    assert probe.set(NODE, "input.motion_wait_s", 10).successful
    shift_ns += 60 * 10**9
    received = int(probe.status(INPUT)[1]["received"])
    vehicle.lidar.publish(vehicle.cloud(3, shift_ns))
    probe.status(INPUT, lambda _, values: int(values["received"]) > received)
    vehicle.move(shift_ns)
    wanted_ns = stamp_of(vehicle.cloud(3, shift_ns))
    (late,) = probe.until(lambda: [each for each in vehicle.results if stamp_of(each) == wanted_ns])
    assert vehicle.is_deskewed(late, 3)

    assert probe.set(NODE, "input.motion_wait_s", 0.05).successful
    assert not vehicle.is_deskewed(probe.exchange(vehicle.lidar, vehicle.cloud(3, 2 * shift_ns), vehicle.results), 3)
    status, _ = probe.status(PIPELINE, lambda _, values: values["deskew_mode"] == "none")
    assert status.level == WARN
    probe.status(MOTION, lambda status, _: status.level == WARN and "/front/odom" in status.message)


def test_the_estimate_takes_over_from_dead_odometry(probe, vehicle):
    shift_ns = 9000 * 10**9
    estimates = probe.listen(f"{OUT}/odometry", Odometry)
    vehicle.settle(shift_ns)
    shift_ns += 60 * 10**9
    probe.exchange(vehicle.lidar, vehicle.cloud(0, shift_ns), vehicle.results)
    assert probe.set(NODE, "input.motion_wait_s", 10).successful
    estimate = probe.exchange(vehicle.lidar, vehicle.cloud(1, shift_ns), estimates)
    assert probe.set(NODE, "input.motion_wait_s", 0.05).successful
    true = vehicle.messages["/odom"][0].twist.twist.linear.x
    assert estimate.twist.twist.linear.x == pytest.approx(true, abs=1)


def test_planners_get_their_topics(probe, drive, vehicle):
    kinds = {"obstacles": PointCloud2, "objects": PointCloud2, "scan": LaserScan, "grid": OccupancyGrid}
    received = {name: probe.listen(f"{OUT}/{name}", kind, BEST_EFFORT) for name, kind in kinds.items()}
    markers = probe.listen(f"{OUT}/object_markers", MarkerArray)
    vehicle.settle()
    live = {name: probe.exchange(vehicle.lidar, vehicle.cloud(0), messages) for name, messages in received.items()}
    stored = {name: drive.messages[f"/lidar_perception/{name}"][0] for name in kinds}
    assert_same_cloud(live["obstacles"], stored["obstacles"])
    assert_same_cloud(live["objects"], stored["objects"], without=["id"])
    np.testing.assert_allclose(live["scan"].ranges, stored["scan"].ranges, atol=1e-3)
    np.testing.assert_array_equal(live["grid"].data, stored["grid"].data)
    probe.until(lambda: markers and len(markers[-1].markers) == 1 + 2 * live["objects"].width)


def test_a_tilted_lidars_scan_has_a_level_frame_on_tf_for_as_long_as_nav2_waits(node, probe, cloud):
    sweep = decode_cloud(cloud())
    tilt = Rotation.from_euler("y", 15, degrees=True)
    xyz = np.ascontiguousarray(tilt.inv().apply(sweep.xyz[sweep.valid]), "f4").view([(axis, "f4") for axis in "xyz"])
    tilted = to_rclpy(cloud_message(xyz.ravel(), next(_fresh_stamps), "tilted"))
    lidar = probe.publisher("/front/points")
    scans = probe.listen(f"{OUT}/scan", LaserScan)
    scan = probe.exchange(lidar, tilted, scans)
    sent = probe.listen("/tf", TFMessage)

    def links_by_stamp():
        return {stamp_of(link): link for message in sent for link in message.transforms}

    probe.until(lambda: len(links_by_stamp()) == 2, repeat=lambda: lidar.publish(tilted))
    (_, link), (later_ns, later) = sorted(links_by_stamp().items())
    assert later_ns >= stamp_of(scan) + NAV2_WAITS_NS  # All that was sent has one stamp, so no next sweep has helped.
    assert (later.child_frame_id, later.transform) == (link.child_frame_id, link.transform)
    assert (link.header, link.child_frame_id, scan.header.frame_id) == (tilted.header, "tilted_level", "tilted_level")
    level = Rotation.from_quat([getattr(link.transform.rotation, axis) for axis in "xyzw"])
    assert (tilt * level).apply([0, 0, 1]) == pytest.approx([0, 0, 1], abs=0.03)


def test_a_restarted_driver_may_change_its_qos_and_its_layout(node, probe, cloud):
    results = probe.listen(f"{OUT}/points", qos=BEST_EFFORT)
    reliable = probe.publisher("/front/points")
    organised = probe.exchange(reliable, cloud(), results)
    assert (organised.height, organised.width) == (cloud().height, cloud().width)
    probe.node.destroy_publisher(reliable)

    sweep = decode_cloud(cloud())
    bare = np.ascontiguousarray(sweep.xyz[sweep.valid], "f8").view([(axis, "f8") for axis in "xyz"]).ravel()
    lossy = probe.publisher("/front/points", qos=BEST_EFFORT)
    flat = probe.exchange(lossy, to_rclpy(cloud_message(bare, next(_fresh_stamps), "other")), results)
    assert (flat.header.frame_id, flat.height, flat.width) == ("other", 1, len(bare))
    assert cloud_columns(flat)["label"].all()


def test_a_bad_cloud_costs_only_itself(node, probe, cloud):
    results = probe.listen(f"{OUT}/points")
    lidar = probe.publisher("/front/points")
    without_x = cloud()
    outside = cloud()
    without_x.fields[0].name = "range"
    outside.fields[1].offset = 1000
    bad = {"holds 100 bytes": with_data(cloud(), bytes(100)), "x, y and z": without_x, "ends outside": outside}
    for cause, message in bad.items():
        probe.status(
            INPUT,
            lambda status, _, cause=cause: status.level == ERROR and cause in status.message,
            repeat=lambda message=message: lidar.publish(message),
        )
        probe.exchange(lidar, cloud(), results)
    assert not {stamp_of(each) for each in bad.values()} & {stamp_of(each) for each in results}
    _, values = probe.status(INPUT, lambda status, _: status.level == OK, repeat=lambda: lidar.publish(cloud()))
    assert int(values["unusable"]) > node.log.count("Skipped a cloud") >= len(bad)


@pytest.mark.parametrize("kind", ["empty", "no returns", "noise"])
def test_odd_clouds_get_an_answer_of_their_size(node, probe, cloud, kind):
    results = probe.listen(f"{OUT}/points")
    lidar = probe.publisher("/front/points")
    markers = probe.listen(f"{OUT}/stixel_markers", MarkerArray)
    colours = probe.listen(f"{OUT}/realism_colours")
    odd = cloud()
    if kind == "empty":
        odd = restamped(PointCloud2(), stamp_of(odd))
    else:
        with_data(odd, np.random.default_rng(0).bytes(len(odd.data)) if kind == "noise" else bytes(len(odd.data)))
    answer = probe.exchange(lidar, odd, results)
    assert answer.height * answer.width == odd.height * odd.width
    probe.exchange(lidar, odd, colours)
    probe.until(lambda: markers, repeat=lambda: lidar.publish(odd))


def test_the_newest_sweep_wins_and_drops_are_counted(node, probe, cloud):
    results = probe.listen(f"{OUT}/points")
    lidar = probe.publisher("/front/points")
    probe.exchange(lidar, cloud(), results)
    before = int(probe.status(INPUT)[1]["dropped"])
    burst = [cloud() for _ in range(30)]
    for each in burst:
        lidar.publish(each)
    probe.until(lambda: stamp_of(results[-1]) == stamp_of(burst[-1]))
    stamps = [stamp_of(each) for each in results if stamp_of(each) >= stamp_of(burst[0])]
    assert stamps == sorted(stamps)
    assert len(stamps) < len(burst)
    probe.status(INPUT, lambda _, values: int(values["dropped"]) > before)
    probe.status(INPUT, lambda _, v: int(v["received"]) == sum(int(v[k]) for k in ("processed", "dropped", "unusable")))


def test_weights_change_while_running_and_wrong_values_are_refused(node, probe, cloud):
    stixels = probe.listen(f"{OUT}/stixels")
    lidar = probe.publisher("/front/points")
    memories = ("fusion.temporal", "deskew.enabled")  # Earlier sweeps give labels, and the estimated motion.
    assert all(probe.set(NODE, name, False).successful for name in memories)
    usual = probe.exchange(lidar, cloud(), stixels).width
    assert probe.set(NODE, "stixels.stixel_cost", 500).successful
    assert probe.exchange(lidar, cloud(), stixels).width < 0.8 * usual
    for name, value in [("stixels.stixel_cost", -1.0), ("stixels.lidar_weight", "much"), ("sensor", "VLS-128")]:
        refusal = probe.set(NODE, name, value)
        assert not refusal.successful
        assert name in refusal.reason
    assert probe.set(NODE, "stixels.stixel_cost", StixelSettings().stixel_cost).successful
    assert probe.exchange(lidar, cloud(), stixels).width == usual
    assert all(probe.set(NODE, name, True).successful for name in memories)


def test_removed_points_are_counted_by_their_cause(node, probe, cloud):
    lidar = probe.publisher("/front/points")
    sweep = decode_cloud(cloud())
    near = (np.linalg.norm(sweep.xyz[sweep.valid], axis=1) < 8).sum()
    assert near > 1000

    def await_body_points(count):
        def counted(_, values):
            return int(values.get("removed_body", -1)) == pytest.approx(count, rel=0.01)

        return probe.status(PIPELINE, counted, repeat=lambda: lidar.publish(cloud()))

    assert probe.set(NODE, "body.min_range_m", 8).successful
    _, values = await_body_points(near)
    assert "removed_weather" in values
    assert probe.set(NODE, "body.min_range_m", 0).successful
    await_body_points(0)


def test_pictures_show_the_results(node, probe, cloud):
    lidar = probe.publisher("/front/points")
    clouds = ("points", "stixels", "class_colours", "realism_colours")
    received = {name: probe.listen(f"{OUT}/{name}") for name in clouds}
    received["range_image"] = probe.listen(f"{OUT}/range_image", Image)
    arrays = probe.listen(f"{OUT}/stixel_markers", MarkerArray)
    probe.until(lambda: arrays and all(received.values()), repeat=lambda: lidar.publish(cloud()))
    sent = cloud()
    lidar.publish(sent)  # Once only, so that all pictures are of one result.

    def answer(messages):
        return next((each for each in messages if stamp_of(each) == stamp_of(sent)), None)

    probe.until(lambda: all(map(answer, received.values())))
    points, stixels, coloured, realism = (cloud_columns(answer(received[name])) for name in clouds)
    labels = points["label"][np.isfinite(points["x"])]
    packed = coloured["rgb"].ravel().copy().view(np.uint32)
    np.testing.assert_array_equal(np.stack([packed >> 16, packed >> 8 & 255, packed & 255], 1), COLOURS[labels])
    np.testing.assert_array_equal(realism["x"], coloured["x"])

    image = answer(received["range_image"])
    ranges, classes = np.frombuffer(image.data, np.uint8).reshape(2, 16, image.width, 3)
    assert ranges[-1].mean() > ranges[7].mean()  # The lowest beam is the nearest.
    assert {tuple(pixel) for pixel in classes.reshape(-1, 3)} <= {tuple(c) for c in COLOURS[[0, *set(labels)]]}

    (marker,) = probe.until(lambda: [array for array in arrays if answer(array.markers)])[0].markers
    corners = np.array([(each.x, each.y, each.z) for each in marker.points]).reshape(-1, 6, 3)
    np.testing.assert_allclose(corners[:, :2].mean(1), np.stack([stixels[a][0] for a in "xyz"], 1), atol=1e-4)
    np.testing.assert_allclose(np.linalg.norm(corners[:, 1] - corners[:, 0], axis=1), stixels["width"][0], atol=1e-4)
    colours = [(each.r, each.g, each.b) for each in marker.colors[::2]]
    np.testing.assert_allclose(colours, COLOURS[stixels["label"][0]] / 255, atol=1e-6)


@pytest.mark.parametrize("name", ["points", "stixels", "realism", "class_colours", "realism_colours"])
def test_sensor_msgs_py_reads_every_cloud(node, probe, cloud, name):
    point_cloud2 = pytest.importorskip("sensor_msgs_py.point_cloud2", reason="sensor_msgs_py is not on PyPI")
    message = probe.exchange(probe.publisher("/front/points"), cloud(), probe.listen(f"{OUT}/{name}"))
    records = point_cloud2.read_points(message)
    for field, column in cloud_columns(message).items():
        np.testing.assert_array_equal(records[field].ravel(), column.ravel())


def test_a_second_node_finds_both_lidars_in_its_own_namespace(node, probe, cloud, start):
    lidars = {"front": probe.publisher("/front/points")}
    lidars["rear"] = probe.node.create_publisher(PointCloud2, "/rear/cloud", 10)
    twin = probe.node.create_publisher(PointCloud2, "/rear/twin", 10)
    rear = start(node_command("perception_node", "/rear", realism__enabled=False))
    probe.watched.append(rear)
    further = []  # Its topics appear with the first clouds, which tell whether it is a LiDAR of its own.
    probe.node.create_subscription(PointCloud2, "/rear/lidar_perception/rear_twin/points", further.append, 10)
    probe.exchange(twin, cloud(), further)
    probe.status("rear/perception_node: input /rear/twin")
    probe.status("rear/perception_node: output /rear/twin")
    probe.status("rear/perception_node: health /rear/twin (velodyne)")

    results = {side: probe.listen(f"/{side}/lidar_perception/points") for side in lidars}
    sent = {side: cloud() for side in lidars}
    for side, lidar in lidars.items():
        probe.exchange(lidar, sent[side], results[side])
    for side in lidars:
        assert {stamp_of(each) for each in results[side]} == {stamp_of(sent[side])}
    assert not probe.node.count_publishers("/rear/lidar_perception/realism")
    assert rear.stop(signal.SIGTERM) == 0
    assert "Traceback" not in rear.log


def test_ctrl_c_exits_cleanly_in_the_middle_of_work(node, probe, cloud):
    results = probe.listen(f"{OUT}/points")
    lidar = probe.publisher("/front/points")
    probe.exchange(lidar, cloud(), results)
    for _ in range(5):
        lidar.publish(cloud())
    node.popen.send_signal(signal.SIGINT)
    assert node.stop(signal.SIGINT) == 0
