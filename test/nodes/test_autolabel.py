from contextlib import closing

from ros_probe import assert_same_cloud, node_command

from lidar_perception.core.settings import InferenceSettings, Settings
from lidar_perception.io.bag_reader import BagReader
from lidar_perception.io.cloud import cloud_columns
from lidar_perception.offline.autolabel.job import autolabel
from lidar_perception.offline.autolabel.options import AutolabelOptions


def clouds(folder):
    with closing(BagReader(folder / "bag")) as bag:
        return [each.message() for each in bag.entries(["/lidar_perception/points"])]


def test_the_node_equals_the_command_and_a_broken_bag_does_not_stop_it(start, drive, tmp_path):
    broken = tmp_path / "broken.mcap"
    broken.write_bytes(b"no bag")
    recordings = f"[{broken},{drive.bag}]"
    out = tmp_path / "live"
    node = start(node_command("autolabel_node", recordings=recordings, out=out, autolabel__camera_model="small"))
    settings = Settings(inference=InferenceSettings(threads=1))
    options = AutolabelOptions(camera_model="small")
    (offline,) = autolabel([drive.bag], tmp_path / "offline", options, settings=settings)

    assert node.wait() == 2
    assert "1 of 2 recordings failed" in node.log
    assert "Traceback" not in node.log
    live = clouds(out / drive.bag.name)
    assert any(cloud_columns(each)["label"].any() for each in live)
    for ours, theirs in zip(live, clouds(offline.folder), strict=True):
        assert_same_cloud(ours, theirs)
