"""However the work is spread, the results are those of one pipeline that takes one sweep after the other."""

import json
import tracemalloc

import pytest
from camera_world import Car
from clouds import cloud, read_clouds, small_cloud, write_bag
from mcap.reader import make_reader

from lidar_perception import Pipeline, Settings, open_recording
from lidar_perception.core.sensor_presets import PRESETS
from lidar_perception.offline.run import run
from lidar_perception.offline.simulation.bag import write_drive
from lidar_perception.result import point_records
from lidar_perception.stages.camera.recorded import attach_cameras


@pytest.fixture(scope="module")
def bags(tmp_path_factory):
    """One with odometry and a camera, and one whose motion must be estimated, which needs the last sweep's labels."""
    root = tmp_path_factory.mktemp("bags")
    Car().write(root / "equipped", 8)
    write_drive(root / "drive", sensor=PRESETS["VLP-16"], sweeps=6, seed=0)
    clouds = read_clouds(root / "drive", "/velodyne_points")
    write_bag(root / "bare", [("/points", cloud(each.points, each.stamp_ns)) for each in clouds])
    return {name: root / name for name in ("equipped", "bare")}


def stored(out):
    """As MCAP's own library reads it: each topic's messages, and how the chunks are compressed."""
    with (out / "bag/bag.mcap").open("rb") as file:
        reader, messages = make_reader(file), {}
        for _, channel, message in reader.iter_messages():
            messages.setdefault(channel.topic, []).append((message.log_time, message.data))
        return messages, {chunk.compression for chunk in reader.get_summary().chunk_indexes}


@pytest.mark.parametrize(("name", "motion"), [("equipped", "odometry"), ("bare", "sweeps")])
def test_sweeps_in_work_at_once_change_nothing(bags, tmp_path, name, motion):
    one = run([bags[name]], tmp_path / "one", Settings(inference={"threads": 1}))
    many = run([bags[name]], tmp_path / "many", Settings(inference={"threads": 4}))
    assert one["deskew"][motion] >= 5
    assert one | {"timings_ms": None} == many | {"timings_ms": None}
    assert stored(tmp_path / "one") == stored(tmp_path / "many")
    with open_recording(bags[name]) as recording, Pipeline() as pipeline:
        cameras = attach_cameras(recording, pipeline.settings.camera)
        plain = [point_records(pipeline.process(each, recording.motion, cameras)) for each in recording.sweeps()]
    for made, expected in zip(read_clouds(tmp_path / "many/bag", "/lidar_perception/points"), plain, strict=True):
        assert made.points.tobytes() == expected.tobytes()


def test_several_bags_get_a_folder_each_and_a_broken_one_stops_no_other(command, bags, tmp_path):
    (broken := tmp_path / "broken.mcap").write_bytes(b"not a bag")
    done = command("run", broken, bags["equipped"], "--out", tmp_path / "out", "--workers", 1)
    assert (done.code, done.out.startswith("equipped: 8 sweeps")) == (2, True)
    assert "1 of 2 recordings failed.\n  broken: Cannot read the bag" in done.err
    assert [path.name for path in (tmp_path / "out").iterdir()] == ["equipped"]
    run([bags["equipped"]], tmp_path / "alone", Settings())
    assert stored(tmp_path / "out/equipped") == stored(tmp_path / "alone")
    assert "--overwrite" in command("run", bags["equipped"], "--each", "--out", tmp_path / "out").err


def test_topics_are_chosen_and_chunks_compressed_as_rosbag2_expects(command, bags, tmp_path):
    done = command("run", bags["equipped"], "--out", tmp_path, "--topics", "scan, /lidar_perception/objects")
    messages, compressions = stored(tmp_path)
    assert done.code == 0
    assert set(messages) - {"/tf"} == {"/tf_static", "/lidar_perception/scan", "/lidar_perception/objects"}
    assert compressions == {"zstd"}
    assert "compression_mode: ''" in (tmp_path / "bag/metadata.yaml").read_text()  # Or rosbag2 would unpack twice.
    assert json.loads((tmp_path / "summary.json").read_text())["class_percent"]
    refused = command("run", bags["equipped"], "--out", tmp_path / "other", "--topics", "stixel")
    assert (refused.code, "Did you mean 'stixels'?" in refused.err) == (2, True)


def test_memory_does_not_grow_with_the_recording(tmp_path):
    class Probe(list):
        def add(self, _result, _record):
            self.append(tracemalloc.get_traced_memory()[0])

        def write(self, *_):
            pass

    clouds, used = [("/points", small_cloud(number * 10**8)) for number in range(40)], Probe([0])
    settings = Settings(realism={"enabled": False}, odometry={"enabled": False})
    run([write_bag(tmp_path / "short", clouds[:2])], tmp_path / "warm", settings)
    bag = write_bag(tmp_path / "long", clouds)
    tracemalloc.start()
    try:
        run([bag], tmp_path / "out", settings, report=lambda _: used)
    finally:
        tracemalloc.stop()
    assert min(used[30:]) - min(used[10:20]) < 7e5  # Holding only these twenty sweeps would take 1.3 MB.
