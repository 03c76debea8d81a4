import json

import numpy as np
import pytest
from clouds import STAMP_NS, cloud, courtyard, records, write_bag, xyz_columns

from lidar_perception import InputError, open_recording

PLAIN, RINGS, TIMES = "x:f4 y:f4 z:f4", "x:f4 y:f4 z:f4 ring:u2", "x:f4 y:f4 z:f4 ring:u2 time:f4"
XYZ = courtyard(np.linspace(-15, 15, 16), np.linspace(180, -180, 256, endpoint=False)).reshape(-1, 3)


def topic(layout=TIMES, xyz=XYZ, *, frame="lidar", late_ns=0, sweeps=range(3)):
    index = np.arange(len(xyz))
    points = records(layout, **xyz_columns(xyz), ring=index // 256, time=index % 256 / 2560)
    return {n: cloud(points, STAMP_NS + n * 10**8 + late_ns, frame) for n in sweeps}


def bag_of(folder, topics):
    return write_bag(folder / "in", [(name, each[n]) for n in range(12) for name, each in topics.items() if n in each])


@pytest.mark.parametrize(
    ("topics", "taken"),
    [
        ({"/aw_points": topic(RINGS), "/aw_points_ex": topic(), "/velodyne_points": topic()}, ["/velodyne_points"]),
        ({"/a": topic(PLAIN), "/b": topic(RINGS, late_ns=10**6)}, ["/b"]),
        ({"/points": topic(), "/points2": topic(xyz=XYZ[::30] * 1.5)}, ["/points"]),
        ({"/points": topic(), "/points2": topic(xyz=XYZ * np.nan)}, ["/points"]),
        ({"/cropped": topic(xyz=XYZ[:900]), "/raw": topic(PLAIN)}, ["/raw"]),
        ({"/late": topic(sweeps=range(7, 12)), "/whole": topic(RINGS, sweeps=range(12))}, ["/whole"]),
        (
            {
                "/reflection_0": topic(PLAIN, frame="base_link"),
                "/reflection_1": topic(PLAIN, XYZ[::9] * 2, frame="base_link"),
                "/summation": topic(PLAIN, np.r_[XYZ, XYZ[::9] * 2], frame="base_link"),
            },
            ["/summation"],
        ),
        ({"/a": topic(RINGS), "/b": topic(), "/c": topic(frame="rear")}, ["/b", "/c"]),
        ({"/a": topic(), "/b": topic(late_ns=4 * 10**7)}, ["/a", "/b"]),
        ({"/a": topic(xyz=XYZ[XYZ[:, 0] > 0]), "/b": topic(xyz=XYZ[XYZ[:, 0] < 0])}, ["/a", "/b"]),
        (
            {"/one/points": topic(), "/two/points": topic(xyz=np.r_[XYZ[99:], XYZ[:99] / 2])},
            ["/one/points", "/two/points"],
        ),
        ({"/raw/points": topic(), "/cropped/points": topic(xyz=XYZ[99:])}, ["/raw/points"]),
        ({"/a": topic(), "/b": topic(xyz=XYZ / 2)}, ["/a", "/b"]),
        ({"/a": topic(frame="base_link"), "/b": topic(xyz=XYZ + 0.3, frame="base_link")}, ["/a", "/b"]),
    ],
)
def test_of_each_lidar_only_the_best_topic_is_taken_and_no_lidar_is_lost(tmp_path, topics, taken):
    with open_recording(bag_of(tmp_path, topics), every_lidar=True) as recording:
        assert recording.lidar_topics == taken
        said = " ".join(recording.warnings)
    assert all(name in said for name in topics.keys() - taken)
    assert bool(said) == (len(taken) < len(topics))


def test_what_reads_one_lidar_takes_the_best_twin_and_refuses_two_names(tmp_path):
    bag = bag_of(tmp_path, {"/a": topic(RINGS), "/b": topic()})
    with open_recording(bag) as recording:
        assert recording.lidar_topic == "/b"
    with pytest.raises(InputError, match="reads one LiDAR"), open_recording(bag, lidar_topic="/a,/b"):
        pass


def test_a_repeated_flag_takes_both_topics(command, tmp_path):
    bag = bag_of(tmp_path, {name: topic() for name in ("/a", "/b", "/c")})
    described = json.loads(command("inspect", bag, "--lidar-topic", "/c", "--lidar-topic=/a", "--json").out)
    assert [each["topic"] for each in described["lidars"]] == ["/c", "/a"]
