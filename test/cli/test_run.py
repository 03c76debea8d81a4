import json
import subprocess
import sys

import numpy as np
import pytest
from clouds import TYPES, cloud, read_clouds, records, small_cloud, write_bag, xyz_columns

POINTS, STIXELS, REALISM = (f"/lidar_perception/{name}" for name in ("points", "stixels", "realism"))


def test_the_demo_is_simulated_run_and_scored(command, tmp_path):
    done = command("demo", "--out", tmp_path, "--sweeps", 2, "--sensor", "VLP-32C")
    assert "warning" not in done.err
    for words in ("VLP-32C on /velodyne_points", "road ", "(used in 2 of 2)", "ms per sweep", "Stixels"):
        assert done.out.count(words) == 1
    for page in (tmp_path / "report.html", tmp_path / "autolabel/drive/report.html"):
        assert str(page) in done.out
        assert page.stat().st_size < 3e6
    way_on = done.out.partition("Next:")[2]
    assert way_on.index(str(tmp_path / "report.html")) < way_on.index(f"lidar-perception view {tmp_path}")
    summary = json.loads((tmp_path / "summary.json").read_text())
    assert (summary["sensor"], summary["deskew"], summary["mounting"]["source"]) == ("VLP-32C", {"odometry": 2}, "tf")
    outputs = [read_clouds(tmp_path / "bag", topic) for topic in (POINTS, STIXELS, REALISM)]
    for truth, points, stixels, realism in zip(read_clouds(tmp_path / "truth", "/ground_truth"), *outputs, strict=True):
        assert {(one.stamp_ns, one.frame) for one in (points, stixels, realism)} == {(truth.stamp_ns, truth.frame)}
        np.testing.assert_allclose(points.xyz, truth.xyz, atol=0.01)
        assert points.points["stixel"].max() == stixels.points.size - 1
        np.testing.assert_allclose(
            sum(realism.points[name] for name in ("real", "syn", "misc")), np.ones((1, 256)), 0.02
        )
    scores = json.loads(command("evaluate", tmp_path, tmp_path / "truth", "--json").out)
    assert scores["miou"] > 50
    assert scores["stixels"]["covered_percent"] == 100
    assert f"mIoU {scores['miou']:.1f}" in command("evaluate", tmp_path / "bag", tmp_path / "truth").out
    assert "from odometry" in command("inspect", tmp_path / "drive").out
    assert "--overwrite" in command("run", tmp_path / "drive", "--out", tmp_path).err


def test_the_back_end_is_named_once_for_all_networks(tmp_path):
    bag = write_bag(tmp_path / "in", [("/points", small_cloud())])
    program = "from lidar_perception.cli.app import main; main()"
    arguments = "run", bag, "--out", tmp_path / "out", "--backend", "cpu"
    done = subprocess.run([sys.executable, "-c", program, *arguments], capture_output=True, text=True, check=True)
    assert [line for line in done.stderr.splitlines() if "cpu" in line] == ["Back end: cpu, as set."]


def test_shape_order_and_empty_clouds_are_kept(command, tmp_path):
    xyz = np.random.default_rng(0).uniform(-20, 20, (30, 8, 3)).astype(np.float32)
    xyz[3, 2] = 0
    organised = records("x:f4 y:f4 z:f4", **xyz_columns(xyz))
    bag = write_bag(tmp_path / "in", [("/points", cloud(organised[0, :0])), ("/points", cloud(organised))])
    done = command("run", bag, "--out", tmp_path / "out")
    assert done.code == 0
    assert "Not corrected for motion" in done.err
    empty, full = read_clouds(tmp_path / "out/bag", POINTS)
    assert (empty.points.size, full.points.shape) == (0, (30, 8))
    xyz[3, 2] = np.nan
    np.testing.assert_array_equal(full.xyz, xyz.reshape(-1, 3))
    assert full.points[["label", "stixel"]][3, 2].tolist() == (0, -1)


@pytest.mark.parametrize("name", ["run", "inspect"])
@pytest.mark.parametrize(
    ("messages", "words"),
    [
        (None, "does not exist"),
        ([("/chatter", TYPES.types["std_msgs/msg/String"]("hello"))], "has no PointCloud2"),
        ([("/points", cloud(records("range:f4 azimuth:f4", range=np.ones(3))))], "x, y and z, but has range, azimuth"),
    ],
)
def test_unusable_input_gets_exit_2_and_one_line(command, tmp_path, name, messages, words):
    bag = write_bag(tmp_path / "in", messages) if messages else tmp_path / "in"
    refused = command(name, bag, *(["--out", tmp_path / "out"] if name == "run" else []))
    assert (refused.code, len(refused.err.splitlines())) == (2, 1)
    assert words in refused.err
    assert not (tmp_path / "out").exists()


def test_a_wrong_topic_is_named_without_torch_or_a_traceback(tmp_path):
    bag = write_bag(tmp_path / "in", [("/front", small_cloud()), ("/rear", small_cloud())])
    program = "import sys; sys.modules['torch'] = None; from lidar_perception.cli.app import main; main()"
    done = subprocess.run(
        [sys.executable, "-c", program, "run", bag, "--lidar-topic", "/font", "--out", tmp_path],
        capture_output=True,
        text=True,
    )
    assert done.returncode == 2
    assert done.stderr == f"error: {bag} has no clouds on /font. Did you mean '/front'?\n"


def test_the_targets_on_semantickitti_08(command, real_data, tmp_path):
    sequence = real_data / "semantickitti/sequences/08"
    assert command("run", sequence, "--out", tmp_path, "--no-camera").code == 0
    scores = json.loads(command("evaluate", tmp_path, sequence, "--json").out)
    assert scores["miou"] >= 62
    assert min(scores["iou"][name] for name in ("person", "pole", "traffic_sign")) >= 30
    assert scores["stixels"]["covered_percent"] == scores["labelled_percent"] > 99.99
    assert not any(row[0] for row in scores["confusion"])  # Only the car's own mirrors lack a label, as in the truth.
    assert scores["stixels"]["outlier_percent"] <= 0.95
    assert scores["stixels"]["compression_percent"] >= 75


@pytest.mark.parametrize(
    "name", ["carla", "innoviz_two", "pandar64_hesai", "vlp16_dual_return", "vlp32c_organised", "vls128_nebula"]
)
def test_other_drivers_run_without_flags(command, real_data, tmp_path, name):
    assert command("run", real_data / "bags" / name, "--out", tmp_path).code == 0
    topic = json.loads((tmp_path / "summary.json").read_text())["lidar_topic"]
    for given, made in zip(
        read_clouds(real_data / "bags" / name, topic), read_clouds(tmp_path / "bag", POINTS), strict=True
    ):
        assert made.points.shape == given.points.shape
        np.testing.assert_array_equal(made.points["label"].ravel() > 0, np.nan_to_num(given.xyz).any(axis=1))
