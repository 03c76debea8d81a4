"""Finding a bag's files, and opening each by its content."""

import re
import tempfile
from collections.abc import Collection, Iterator
from contextlib import ExitStack
from functools import partial
from pathlib import Path

from rosbags import rosbag1, rosbag2
from rosbags.rosbag1.reader import decompressors as ros1_decompressors
from rosbags.rosbag2.storage_mcap import DECOMPRESSORS

from lidar_perception.core.errors import InputError
from lidar_perception.io.bags import pcap, sqlite
from lidar_perception.io.bags.compression import OversizedError, check_chunk_size, decompressed_chunk, unpack_file
from lidar_perception.io.bags.part import Entry, Part, Topic
from lidar_perception.io.bags.scanning import MCAP_MAGIC, ROS1_MAGIC, scan_mcap, scan_ros1

_ENDINGS = (".mcap", ".db3", ".bag", ".bag.active", ".mcap.zstd", ".db3.zstd")
_CAPTURES = (".pcap", ".pcapng")
_SCANS = (".bin", ".pcd")


def bag_files(path: Path) -> list[Path]:
    """The files that make the bag at `path`, in order, or none if it is no bag.

    metadata.yaml is not read: it is often stale, incomplete or missing.
    """
    path = path.parent if path.name == "metadata.yaml" else path
    present = list(path.iterdir()) if path.is_dir() else [path]
    files = {file for file in present if file.name.endswith(_ENDINGS)}
    has_scans = any(file.suffix.lower() in _SCANS or file.name == "velodyne" for file in present)
    if not files and not has_scans:
        files = {file for file in present if file.suffix.lower() in _CAPTURES}  # Beside scans, it is their source.
    half_compressed = {file.with_name(file.name + ".zstd") for file in files}
    hidden = {file for file in files if file.name.startswith("._") or file.is_dir()}  # macOS leaves these.
    return sorted(files - half_compressed - hidden, key=natural_order)


def natural_order(path: Path) -> list[str]:
    """A sort key under which part_2 comes before part_10."""
    return [piece.zfill(30) if piece.isdigit() else piece for piece in re.split(r"(\d+)", path.name)]


def open_part(file: Path, stack: ExitStack) -> Part:
    """Open one file of a bag, until `stack` closes. Without a usable index, its records are read one by one."""
    if file.suffix == ".zstd":
        scratch = stack.enter_context(tempfile.TemporaryDirectory(prefix="lidar_perception-"))
        file = _unpacked(file, Path(scratch))
    with file.open("rb") as opened:
        start = opened.read(len(sqlite.MAGIC)).rstrip(b"\0")
    if start == sqlite.MAGIC.rstrip(b"\0"):
        return sqlite.open_sqlite(file, stack)
    if start.startswith(pcap.MAGICS):
        return pcap.open_pcap(file)
    if file.suffix.lower() in _CAPTURES:
        raise InputError(f"{file} is not a pcap or pcapng capture. Copy it again, or save it anew with Wireshark.")
    for magic, scan in ((MCAP_MAGIC, scan_mcap), (ROS1_MAGIC, scan_ros1)):
        if start.startswith(magic):
            try:
                return _indexed(file, stack, ros1=magic == ROS1_MAGIC)
            except OversizedError:
                raise
            except Exception:  # A missing or damaged index fails in many ways, as by a size that no memory holds.
                return scan(file)
    if not any(magic.startswith(start) for magic in (sqlite.MAGIC, MCAP_MAGIC, ROS1_MAGIC)):
        raise ValueError("it is neither MCAP, SQLite nor a ROS 1 bag of version 2.0")
    return Part((), (0, 0), lambda _: iter(()), cut_off=True)  # It ends within its first few bytes.


def _unpacked(file: Path, folder: Path) -> Path:
    plain = folder / (file.stem if file.stem.strip(".") else file.name)
    try:
        unpack_file(file, plain)
    except OSError as error:
        raise InputError(
            f"Cannot unpack {file} into {folder.parent}: {error.strerror}. Set TMPDIR to a folder with more room."
        ) from error
    return plain


def _limit_chunks() -> None:
    """Have rosbags decompress through us. It would expand a chunk whole, and only then compare its size."""
    DECOMPRESSORS.update({method: partial(decompressed_chunk, method) for method in ("lz4", "zstd")})
    ros1_decompressors.update({method: partial(decompressed_chunk, method) for method in ("lz4", "bz2")})


def _indexed(file: Path, stack: ExitStack, *, ros1: bool) -> Part:
    """Open a whole MCAP or ROS 1 file through its index."""
    _limit_chunks()
    reader = stack.enter_context(rosbag1.Reader(file)) if ros1 else stack.enter_context(rosbag2.Reader(file))
    if isinstance(reader, rosbag1.Reader):
        sizes = [chunk.datasize for chunk in reader.chunks.values()]
    else:
        sizes = [chunk.uncompressed_size for chunk in getattr(reader.storage, "chunks", ())]
    check_chunk_size(max(sizes, default=0))

    def entries(topics: Collection[str], start_ns: int | None = None) -> Iterator[Entry]:
        links = [link for link in reader.connections if link.topic in topics]
        if not links:  # rosbags would take that for all topics.
            return
        for link, received_ns, raw in reader.messages(links, start_ns):
            yield Entry(link.topic, link.msgtype, received_ns, raw, ros1)

    topics = [Topic(link.topic, link.msgtype, link.msgcount) for link in reader.connections]
    return Part(topics, (reader.start_time, reader.end_time), entries, entries_from=entries)
