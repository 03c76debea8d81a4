import json
from contextlib import closing

import numpy as np
import pytest
from camera_world import stamp
from clouds import STAMP_NS, cloud, records, small_cloud, write_bag
from results import POINTS, write_recording, write_result

from lidar_perception import InputError, Settings
from lidar_perception.io.bag_reader import BagReader
from lidar_perception.offline.review.about import chosen_lidar
from lidar_perception.offline.review.origin import open_origin
from lidar_perception.offline.review.stored import open_result

OBJECTS = "/lidar_perception/objects"


@pytest.mark.parametrize("storage", ["mcap", "sqlite3"])
def test_a_bag_can_be_read_from_any_time(tmp_path, storage):
    with closing(BagReader(write_bag(tmp_path / "a", [("/points", small_cloud())] * 4, storage))) as bag:
        bag.skip_to_ns = STAMP_NS + 2 * 10**8
        assert [entry.received_ns - STAMP_NS for entry in bag.entries(["/points"])] == [2 * 10**8, 3 * 10**8]


def test_sweeps_and_their_originals_are_found_in_any_order(tmp_path):
    recording = write_recording(tmp_path / "in", 5, camera="image")
    folder = write_result(tmp_path / "a", range(5), recording=recording.name)
    with open_result(folder / "bag", [OBJECTS]) as result, open_origin(result, None, Settings()) as origin:
        for number in (3, 0, 4, 4):
            stored = next(result.sweeps(from_ns=stamp(number / 10), first_number=number))
            assert (stored.number, stored.sweep.stamp_ns) == (number, stamp(number / 10))
            assert stored.records_of(OBJECTS)["x"] == pytest.approx([9.3 - number])
            assert abs(origin.exposures(stored)["/cam"].stamp_ns - stored.sweep.stamp_ns) <= 10**8


def test_another_recording_gives_no_images(tmp_path, caplog):
    other = write_recording(tmp_path / "in", 1, camera="image")
    with open_result(write_result(tmp_path / "a", [3])) as result, open_origin(result, other, Settings()) as origin:
        assert origin.exposures(next(result.sweeps())) == {}
    assert "lacks sweeps of the result" in caplog.text


def test_lidars_are_told_apart_by_topic_and_by_frame(tmp_path):
    points = records("x:f4 y:f4 z:f4 label:u1", x=np.ones(3), label=1)
    rear = "/lidar_perception/rear/points"
    places = [(POINTS, "left"), (POINTS, "right"), (rear, "rear")]
    write_bag(tmp_path / "bag", [(topic, cloud(points, frame=frame)) for topic, frame in places])
    lidars = [{"points_topic": topic, "frame": frame, "lidar_topic": "/front"} for topic, frame in places]
    lidars[2]["lidar_topic"] = "/rear"
    (tmp_path / "summary.json").write_text(json.dumps({"lidars": lidars}))
    with open_result(tmp_path) as result:
        assert [(each.number, each.lidar.frame) for each in result.sweeps()] == [*enumerate(("left", "right", "rear"))]
        wishes = None, "front", "right", "/rear"
        assert [chosen_lidar(result.lidars, wish).frame for wish in wishes] == ["left", "left", "right", "rear"]
        with pytest.raises(InputError, match="Did you mean 'right'"):
            chosen_lidar(result.lidars, "rihgt")


def test_sweeps_with_one_stamp_each_find_their_own_original(tmp_path):
    clouds = [cloud(records("x:f4 y:f4 z:f4 label:u1", x=np.full(3, x), label=1)) for x in (1, 2, 3)]
    recording = write_bag(tmp_path / "in", [("/points", each) for each in clouds])
    bag = write_bag(tmp_path / "result", [(POINTS, each) for each in clouds])
    with open_result(bag) as result, open_origin(result, recording, Settings()) as origin:
        assert [origin.original(stored).xyz[0, 0] for stored in result.sweeps()] == [1, 2, 3]
