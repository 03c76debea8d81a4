"""These tests need ROS 2: `tools/with-ros python -m pytest test/nodes`."""

import os
from contextlib import ExitStack, closing
from importlib.util import find_spec
from types import SimpleNamespace

import pytest

if find_spec("rclpy") is None:
    collect_ignore_glob = ["test_*.py"]

SWEEPS = 4


@pytest.fixture(scope="session")
def ros():
    """rclpy, started in a domain of its own."""
    import rclpy
    from rclpy.signals import SignalHandlerOptions

    with pytest.MonkeyPatch.context() as patch:
        patch.setenv("ROS_DOMAIN_ID", str(1 + os.getpid() % 100))  # Apart from other runs and from a user's nodes.
        rclpy.init(args=[], signal_handler_options=SignalHandlerOptions.NO)
        yield rclpy
        rclpy.shutdown()


@pytest.fixture
def probe(ros):
    """A node with which a test talks to the others."""
    from ros_probe import Probe

    with closing(Probe(ros.create_node("probe"))) as probe:
        yield probe


def _starter(folder):
    from ros_probe import Process

    def start(command, **options):
        process = Process(folder, command, **options)
        stack.callback(process.end)
        return process

    with ExitStack() as stack:
        yield start


@pytest.fixture
def start(ros, tmp_path):
    """Starts a process that ends with the test."""
    yield from _starter(tmp_path)


@pytest.fixture(scope="module")
def start_for_module(ros, tmp_path_factory):
    """Starts a process that ends with the test module."""
    yield from _starter(tmp_path_factory.mktemp("logs"))


@pytest.fixture(scope="session")
def drive(tmp_path_factory):
    """A simulated drive, its ground truth and the result of `run --no-camera`, as paths and as messages by topic."""
    from lidar_perception.core.sensor_presets import PRESETS
    from lidar_perception.core.settings import CameraSettings, InferenceSettings, Settings
    from lidar_perception.io.bag_reader import BagReader
    from lidar_perception.offline.run import run
    from lidar_perception.offline.simulation.bag import write_drive

    folder = tmp_path_factory.mktemp("drive")
    bag = folder / "bag"
    truth = folder / "truth"
    result = folder / "result"
    write_drive(bag, sensor=PRESETS["VLP-16"], sweeps=SWEEPS, seed=1, truth=truth, camera=True)
    run([bag], result, Settings(inference=InferenceSettings(threads=1), camera=CameraSettings(enabled=False)))
    messages = {}
    for path in (result / "bag", truth, bag):
        with closing(BagReader(path)) as reader:
            messages |= {topic: [each.message() for each in reader.entries([topic])] for topic in reader.topics}
    return SimpleNamespace(bag=bag, truth=truth, result=result, messages=messages)
