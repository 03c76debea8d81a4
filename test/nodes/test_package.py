import os
import shutil
import socket
import subprocess
import sys
from pathlib import Path

import pytest
import yaml

from lidar_perception.nodes import topics

ROOT = Path(__file__).parents[2]
EXECUTABLES = {
    "lidar-perception",
    *(f"{n}_node" for n in ("perception", "camera", "realism", "autolabel", "evaluation")),
}


@pytest.fixture
def checkout(tmp_path):
    """What a build reads, apart from the working tree."""
    target = tmp_path / "src" / "lidar_perception"
    for folder in ("lidar_perception", "launch", "config", "models", "resource"):
        shutil.copytree(ROOT / folder, target / folder, ignore=shutil.ignore_patterns("__pycache__"))
    for file in ("setup.py", "setup.cfg", "package.xml", "README.md", "LICENSE"):
        if (ROOT / file).exists():
            shutil.copy(ROOT / file, target)
    return target


def test_colcon_builds_a_package_that_finds_its_files(checkout, tmp_path):
    subprocess.run([sys.executable, "-m", "colcon", "build"], cwd=tmp_path, check=True)
    shutil.rmtree(checkout)
    prefix = tmp_path / "install" / "lidar_perception"
    assert {path.name for path in (prefix / "lib" / "lidar_perception").iterdir()} == EXECUTABLES
    for folder in ("launch", "config"):
        wanted = {path.name for path in (ROOT / folder).glob("*.*")}
        assert wanted <= {path.name for path in (prefix / "share" / "lidar_perception" / folder).iterdir()}

    def sourced(*command):
        script = '. install/setup.sh && exec "$@"'
        return subprocess.run(["sh", "-c", script, "sh", *command], cwd=tmp_path, capture_output=True, text=True)

    code = (
        "from ament_index_python import get_package_share_path;"
        "from lidar_perception.core.installation import shipped;"
        "print(get_package_share_path('lidar_perception')); print(shipped('models/lilanet/model.onnx'))"
    )
    share, model = map(Path, sourced(sys.executable, "-c", code).stdout.splitlines())
    assert share == prefix / "share" / "lidar_perception"
    assert model == share / "models" / "lilanet" / "model.onnx"
    refused = sourced(prefix / "lib/lidar_perception/perception_node", "--ros-args", "-p", "inference.threads:=-1")
    assert refused.returncode == 2
    assert "inference.threads" in refused.stderr


def test_pip_still_puts_the_commands_in_bin(checkout, tmp_path):
    options = ["--no-deps", "--no-build-isolation", "--no-index", "--no-compile", "--ignore-installed"]
    subprocess.run([sys.executable, "-m", "pip", "install", *options, "--prefix", tmp_path, checkout], check=True)
    assert {path.name for path in tmp_path.glob("**/bin/*")} == EXECUTABLES


def test_the_rviz_layout_shows_every_picture():
    displays = yaml.safe_load((ROOT / "config/perception.rviz").read_text())["Visualization Manager"]["Displays"]
    assert {each["Topic"]["Value"]: each["Class"].rpartition("/")[2] for each in displays if "Topic" in each} == {
        topics.CLASS_COLOURS: "PointCloud2",
        topics.REALISM_COLOURS: "PointCloud2",
        topics.STIXEL_MARKERS: "MarkerArray",
        topics.RANGE_IMAGE: "Image",
        topics.OBSTACLES: "PointCloud2",
        topics.SCAN: "LaserScan",
        topics.GRID: "Map",
        topics.MAP: "Map",
        topics.OBJECT_MARKERS: "MarkerArray",
    }


def test_with_ros_keeps_to_loopback():
    if "WITH_ROS" not in os.environ:
        pytest.skip("This is another ROS 2 than that of tools/with-ros")
    only_loopback = [name for _, name in socket.if_nameindex()] == ["lo"]
    assert only_loopback or os.environ["FASTRTPS_DEFAULT_PROFILES_FILE"].endswith("fastdds-loopback.xml")
