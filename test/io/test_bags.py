"""Bags as recorders leave them: split, compressed, renamed, or cut off."""

import shutil
import sqlite3
from contextlib import closing
from random import Random

import pytest
from clouds import STAMP_NS, TYPES, small_cloud, write_bag
from mcap.writer import CompressionType
from mcap.writer import Writer as McapWriter
from rosbags import rosbag1, rosbag2
from rosbags.typesys import Stores, get_typestore

from lidar_perception.core.errors import InputError
from lidar_perception.io.recording import open_recording

ROS1_TYPES = get_typestore(Stores.ROS1_NOETIC)
CLOUD = "sensor_msgs/msg/PointCloud2"
COUNT = 60
POINTS = small_cloud().data.tobytes()


def read(path):
    """Each sweep's number, and the warnings."""
    with open_recording(path) as recording:
        sweeps = list(recording.sweeps())
    assert all((sweep.xyz == sweeps[0].xyz).all() and sweep.ring[-1] == 15 for sweep in sweeps)
    assert len(sweeps) == recording.sweep_count
    return [sweep.stamp_ns - STAMP_NS for sweep in sweeps], list(recording.warnings)


def serialised(ros1):
    for number in range(COUNT):
        message = small_cloud(STAMP_NS + number, types=ROS1_TYPES if ros1 else TYPES)
        message.header.frame_id = Random(number).randbytes(10_000).hex()  # Keeps the clouds from packing into one.
        raw = ROS1_TYPES.serialize_ros1(message, CLOUD) if ros1 else TYPES.serialize_cdr(message, CLOUD)
        yield STAMP_NS + number * 10**8, bytes(raw)


def by_rosbags(folder, storage, compression):
    if storage == "ros1":
        folder.mkdir()
        writer = rosbag1.Writer(folder / "drive.bag")
        if compression:
            writer.set_compression(rosbag1.Writer.CompressionFormat[compression])
    else:
        writer = rosbag2.Writer(folder, version=8, storage_plugin=rosbag2.StoragePlugin[storage.upper()])
        if compression:
            writer.set_compression(rosbag2.CompressionMode[compression], rosbag2.CompressionFormat.ZSTD)
    with writer:
        link = writer.add_connection("/points", CLOUD, typestore=ROS1_TYPES if storage == "ros1" else TYPES)
        for time_ns, raw in serialised(storage == "ros1"):
            writer.write(link, time_ns, raw)


def by_mcap(folder, profile, compression):
    folder.mkdir()
    with (folder / "drive.mcap").open("wb") as file:
        writer = McapWriter(file, chunk_size=200_000, compression=CompressionType[compression])
        writer.start(profile)
        ros1 = profile == "ros1"
        schema = writer.register_schema(CLOUD.replace("/msg", "") if ros1 else CLOUD, f"ros{2 - ros1}msg", b"")
        channel = writer.register_channel("/points", "ros1" if ros1 else "cdr", schema)
        for time_ns, raw in serialised(ros1):
            writer.add_message(channel, time_ns, raw, time_ns)
        writer.finish()


KINDS = [
    *((by_rosbags, storage, mode) for storage in ("mcap", "sqlite3") for mode in (None, "MESSAGE", "FILE")),
    *((by_rosbags, "ros1", method) for method in (None, "BZ2", "LZ4")),
    (by_mcap, "ros2", "ZSTD"),
    (by_mcap, "ros1", "LZ4"),
    (by_mcap, "", "NONE"),
]


@pytest.fixture(params=KINDS, ids=lambda kind: f"{kind[0].__name__}-{kind[1]}-{kind[2]}")
def file(request, tmp_path):
    write, *options = request.param
    write(tmp_path / "bag", *options)
    folder = (tmp_path / "bag").rename(tmp_path / "Straße #1 at 50% ?")
    return next(each for each in folder.iterdir() if each.name != "metadata.yaml")


def test_a_whole_bag_reads_alike_as_folder_or_file_and_without_metadata(file):
    expected = (list(range(COUNT)), [])
    assert read(file.parent) == read(file) == expected
    (file.parent / "metadata.yaml").unlink(missing_ok=True)
    (file.parent / f"._{file.name}").write_bytes(b"\0\5\x16\7")
    assert read(file.parent) == expected


@pytest.mark.parametrize("zeros", [0, 5000])
def test_a_cut_off_bag_gives_its_whole_sweeps_and_a_warning(file, zeros):
    content = file.read_bytes()
    file.write_bytes(content[: len(content) * 7 // 10] + bytes(zeros))
    numbers, warnings = read(file.parent)
    assert numbers == list(range(len(numbers)))
    assert COUNT // 4 < len(numbers) < COUNT
    assert "cut off" in warnings[0]


@pytest.mark.parametrize("keeps_its_length", [False, True])
def test_an_sqlite_bag_may_be_cut_anywhere(tmp_path, keeps_its_length):
    by_rosbags(tmp_path / "bag", "sqlite3", "MESSAGE")
    file = tmp_path / "bag/bag.db3"
    content = file.read_bytes()
    for length in range(200_000, 340_000, 1499):  # Hits every page, among them those that list the rows.
        file.write_bytes(content[:length].ljust(len(content) * keeps_its_length, b"\0"))
        numbers, warnings = read(file)
        assert numbers == list(range(len(numbers)))
        assert len(numbers) >= COUNT * length // len(content) - 3
        assert "cut off" in warnings[0]


def test_a_ros1_bag_that_is_still_active_is_read(tmp_path):
    by_rosbags(tmp_path / "bag", "ros1", None)
    content = (tmp_path / "bag/drive.bag").read_bytes()
    index = content.index(b"index_pos=") + 10
    (tmp_path / "a.bag.active").write_bytes(
        content[:index] + bytes(8) + content[index + 8 : 10 * (len(POINTS) + 20_000)]
    )
    assert read(tmp_path / "a.bag.active")[0] == list(range(9))


def test_messages_in_sqlites_log_are_read_and_the_folder_stays_as_it_is(tmp_path):
    by_rosbags(tmp_path / "live", "sqlite3", None)
    with closing(sqlite3.connect(tmp_path / "live/live.db3", isolation_level=None)) as database:
        database.execute("PRAGMA journal_mode = WAL")
        raw = TYPES.serialize_cdr(small_cloud(STAMP_NS + COUNT), CLOUD)
        database.execute("INSERT INTO messages (topic_id, timestamp, data) VALUES (1, ?, ?)", (2 * STAMP_NS, raw))
        left = shutil.copytree(tmp_path / "live", tmp_path / "left", ignore=shutil.ignore_patterns("*-shm"))
    before = {each: each.read_bytes() for each in left.iterdir()}
    assert read(left)[0] == list(range(COUNT + 1))
    assert {each: each.read_bytes() for each in left.iterdir()} == before


@pytest.mark.parametrize(("storage", "suffix"), [("mcap", ".mcap"), ("sqlite3", ".db3")])
def test_a_split_bag_is_read_in_order_even_if_its_last_part_is_empty(tmp_path, storage, suffix):
    (tmp_path / "split").mkdir()
    for number in range(11):
        part = write_bag(tmp_path / f"part_{number}", [("/points", small_cloud(STAMP_NS + number))], storage)
        shutil.move(part / f"part_{number}{suffix}", tmp_path / "split")
    (tmp_path / f"split/part_11{suffix}").touch()
    numbers, (warning,) = read(tmp_path / "split")
    assert (numbers, warning.split()[0]) == (list(range(11)), f"part_11{suffix}")


@pytest.mark.parametrize(("content", "words"), [(b"", "cut off before"), (b"<html>", "neither MCAP")])
def test_a_file_without_messages_is_told_why(tmp_path, content, words):
    (tmp_path / "drive.mcap").write_bytes(content)
    with pytest.raises(InputError, match=words):
        read(tmp_path / "drive.mcap")
