"""Inputs that are too large are refused before they are read."""

import struct
import tracemalloc
from contextlib import closing

import numpy as np
import pytest
from backports import zstd
from clouds import STAMP_NS, TYPES, small_cloud
from rosbags import rosbag1, rosbag2
from rosbags.typesys import Stores, get_typestore

from lidar_perception import InputError, open_recording
from lidar_perception.core import memory
from lidar_perception.io.bag_reader import BagReader
from lidar_perception.io.bags import compression
from lidar_perception.offline.workers.task import result_folders

MANY = 15_000_000
HEADERS = {
    "pcd": f"FIELDS x y z\nSIZE 4 4 4\nTYPE F F F\nWIDTH {MANY}\nDATA binary\n",
    "ply": f"ply\nformat binary_little_endian 1.0\nelement vertex {MANY}\n"
    + "".join(f"property float {axis}\n" for axis in "xyz")
    + "end_header\n",
    "bin": "",
}


def refusal(file, **options):
    """The message with which a file is refused, having taken next to no memory."""
    tracemalloc.start()
    try:
        with pytest.raises(InputError) as caught, open_recording(file, **options) as recording:
            list(recording.sweeps())
        assert tracemalloc.get_traced_memory()[1] < 2**24
    finally:
        tracemalloc.stop()
    return str(caught.value)


@pytest.mark.parametrize("shape", [(80_000_000, 5), (5, 80_000_000), (10_000, 8_000, 5)])
def test_an_array_over_the_limit_is_refused_by_its_header(tmp_path, shape):
    with (tmp_path / "map.npy").open("wb") as file:
        np.lib.format.write_array_header_1_0(file, {"descr": "<f4", "fortran_order": False, "shape": shape})
    assert "80,000,000 points, over the limit" in refusal(tmp_path / "map.npy")


@pytest.mark.parametrize("ending", HEADERS)
def test_a_file_within_the_limit_is_refused_if_the_memory_is_not_there(tmp_path, monkeypatch, ending):
    monkeypatch.setattr(memory, "free_bytes", lambda: 10**9)
    with (tmp_path / f"sweep.{ending}").open("wb") as file:
        file.truncate(file.write(HEADERS[ending].encode()) + 12 * MANY)
    assert "GB of memory, and 1.0 GB are free" in refusal(tmp_path / f"sweep.{ending}", bin_width=3)


def packed_bag(folder, storage):
    """A bag with one compressed chunk, of about 57 kB."""
    types = get_typestore(Stores.ROS1_NOETIC) if storage == "ros1" else TYPES
    cloud = small_cloud(types=types)
    if storage == "ros1":
        writer = rosbag1.Writer(folder / "in.bag")
        writer.set_compression(writer.CompressionFormat.LZ4)
    else:
        writer = rosbag2.Writer(folder / "in", version=8, storage_plugin=rosbag2.StoragePlugin.MCAP)
        writer.set_compression(rosbag2.CompressionMode.STORAGE, rosbag2.CompressionFormat.ZSTD)
    with writer:
        raw = (types.serialize_ros1 if storage == "ros1" else types.serialize_cdr)(cloud, cloud.__msgtype__)
        writer.write(writer.add_connection("/points", cloud.__msgtype__, typestore=types), STAMP_NS, raw)
    return folder / "in.bag" if storage == "ros1" else next((folder / "in").glob("*.mcap"))


@pytest.mark.parametrize("storage", ["mcap", "ros1"])
@pytest.mark.parametrize("indexed", [True, False])
def test_a_chunk_over_the_limit_is_refused(tmp_path, monkeypatch, storage, indexed):
    file = packed_bag(tmp_path, storage)
    if not indexed:
        file.write_bytes(file.read_bytes()[:-30])
    with closing(BagReader(file)) as bag:
        assert len(list(bag.entries(["/points"]))) == 1
    monkeypatch.setattr(compression, "MAX_RECORD_BYTES", 50_000)
    assert "smaller chunks" in refusal(file)


def test_a_chunk_is_not_expanded_beyond_the_size_that_it_declares(tmp_path):
    file = packed_bag(tmp_path, "mcap")
    content = file.read_bytes()
    start = content.index(compression.ZSTD_MAGIC)
    (length,) = struct.unpack("<Q", content[start - 8 : start])
    larger = zstd.compress(bytes(2**25)).ljust(length, b"\0")
    file.write_bytes(content[:start] + larger + content[start + length :])
    assert "expands to over" in refusal(file)


@pytest.mark.parametrize("name", ["...bin", "..bin", ".bin", "....pcd", "a.bin"])
def test_a_recordings_name_keeps_its_result_within_the_folder(tmp_path, name):
    (folder,) = result_folders([tmp_path / "in" / name], tmp_path / "out")
    assert folder.resolve().parent == tmp_path / "out"
