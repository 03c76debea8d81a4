"""Ouster's packets, from a PacketMsg or from a capture. The sensor's JSON says how they are laid out."""

from collections.abc import Callable, Iterator, Sequence
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from lidar_perception.core.documents import read_text
from lidar_perception.core.errors import InputError
from lidar_perception.core.sweep import MAX_BEAMS
from lidar_perception.io.bags.part import Entry
from lidar_perception.io.bags.pcap import OUSTER_DATAGRAM
from lidar_perception.io.decoders.decoder import Decoder, failing
from lidar_perception.io.decoders.wire import Wire
from lidar_perception.io.extras import library
from lidar_perception.io.messages import cloud_message

_POINT = np.dtype([*((name, "<f4") for name in ("x", "y", "z", "intensity")), ("t", "<u4"), ("ring", "<u2")])
_INTENSITY_FIELDS = ("SIGNAL", "REFLECTIVITY")
_SAME_CLOCK_NS = 10**9
_MOST_COLUMNS = 8192
_LARGEST_METADATA_BYTES = 2**20
_FRAME_NUMBERS = 2**16  # Then they start again.


def is_ouster(name: str, kind: str) -> bool:
    """Whether a topic of this name and type holds an Ouster's LiDAR packets, and not those of its IMU."""
    is_packet_message = kind.startswith("ouster") and kind.endswith("/PacketMsg")
    return kind == OUSTER_DATAGRAM or (is_packet_message and "imu" not in name)


def metadata_beside(path: Path) -> str:
    """The text of the sensor's JSON whose name starts most like the recording's, in its folder or next to it."""
    files = [file for folder in (path, path.parent) if folder.is_dir() for file in sorted(folder.glob("*.json"))]

    def likeness(file: Path) -> tuple[bool, int]:
        alike = sum(file.stem[:end] == path.stem[:end] for end in range(1, len(path.stem) + 2))
        return file.parent == path, alike

    for file in sorted(files, key=likeness, reverse=True):
        if file.stat().st_size >= _LARGEST_METADATA_BYTES:
            continue
        if b"beam_altitude_angles" in file.read_bytes().replace(b"\0", b""):  # UTF-16 has zeros between the letters.
            return read_text(file)
    raise InputError(f"Ouster packets need the sensor's metadata. Put its JSON file beside {path}.")


class Ouster:
    """One sensor, as its JSON describes it. `format` is the layout of its packets."""

    def __init__(self, metadata: str) -> None:
        self._sdk = library("ouster.sdk.core", "Reading Ouster packets")
        self._sdk.init_logger("off")  # It would print among a command's JSON.
        try:
            self._info = self._sdk.SensorInfo(metadata)
            if self._info.h > MAX_BEAMS or self._info.w > _MOST_COLUMNS:
                raise ValueError(f"it has over {MAX_BEAMS:,} beams or {_MOST_COLUMNS:,} columns")
            self.format = self._sdk.PacketFormat(self._info)
            self._to_xyz = self._sdk.XYZLut(self._info)
        except (RuntimeError, ValueError, IndexError, TypeError) as error:
            detail = " ".join(str(error).split())[:200]
            raise InputError(f"The Ouster metadata is unusable: {detail}. Save it from the sensor again.") from error

    def cloud(self, packets: Sequence[bytes], received_ns: int) -> Any:
        """A PointCloud2 of one frame's first returns, with a row for each beam, as the driver lays them out.

        `received_ns` is the first packet's. It becomes the stamp if the sensor's clock is another.
        """
        frame = self._batched(packets)
        filled = (frame.status & 1).astype(bool)
        if not filled.any():
            raise InputError("Ouster packets hold no valid column. Check that the JSON is theirs.")
        start_ns = int(frame.timestamp[filled].min())
        ranges = np.where(filled, frame.field("RANGE"), 0).astype(np.uint32)
        xyz = np.where(ranges[..., None] > 0, self._to_xyz(ranges), np.nan)
        points = np.empty(ranges.shape, _POINT)
        points["x"], points["y"], points["z"] = np.moveaxis(xyz, -1, 0)
        points["intensity"] = next((frame.field(name) for name in _INTENSITY_FIELDS if frame.has_field(name)), 0)
        points["t"] = np.where(filled, frame.timestamp - np.uint64(start_ns), 0)
        points["ring"] = np.arange(len(points))[:, None]
        for row, shift in zip(points, self._info.format.pixel_shift_by_row, strict=False):
            row[:] = np.roll(row, shift)  # Beams that fire together look in different directions.
        stamp_ns = start_ns if abs(start_ns - received_ns) < _SAME_CLOCK_NS else received_ns
        return cloud_message(points, stamp_ns, "os_sensor")

    def _batched(self, packets: Sequence[bytes]) -> Any:
        """The SDK's frame of these packets."""
        frame = self._sdk.LidarFrame(self._info)
        batcher = self._sdk.FrameBatcher(self._info)
        try:
            for content in packets:
                packet = self._sdk.LidarPacket(self.format)
                packet.buf[:] = np.frombuffer(content, np.uint8)
                batcher.batch(packet, frame)
        except (RuntimeError, ValueError, IndexError) as error:
            raise InputError(f"Ouster packets cannot be decoded: {error}. Check that the JSON is theirs.") from error
        return frame


class Frames(Decoder):
    """Gathers the packets that bear one frame's number."""

    def __init__(self, sensor: Ouster) -> None:
        self._sensor = sensor
        self._packets: list[bytes] = []
        self._number = 0
        self._first_ns = 0
        self._fault: InputError | None = None

    def feed(self, entry: Entry) -> Iterator[Callable[[], Any]]:
        """Take a packet. The first of a new frame completes the frame before."""
        size = self._sensor.format.lidar_packet_size
        try:
            content = entry.stored if entry.type == OUSTER_DATAGRAM else Wire(entry).blob()
            if len(content) not in (size, size + 1):  # Old ROS 1 drivers add a byte.
                raise InputError(
                    f"An Ouster packet has {len(content):,} bytes, but the metadata describes {size:,}. "
                    "Use the JSON that was saved with this recording."
                )
        except InputError as error:
            self._fault = error
            return
        number = self._sensor.format.frame_id(np.frombuffer(content, np.uint8, size).copy())
        if self._packets and (self._number - number) % _FRAME_NUMBERS == 1:
            return  # It came after its frame was closed.
        if number != self._number or len(self._packets) == _MOST_COLUMNS:
            yield from self.finish()
        if not self._packets:
            self._number = number
            self._first_ns = entry.received_ns
        self._packets.append(content[:size])

    def finish(self) -> Iterator[Callable[[], Any]]:
        """Close the frame. Its unusable packets, if any, count as one fault."""
        packets = self._packets
        fault = self._fault
        self._packets = []
        self._fault = None
        if fault:
            yield failing(fault)
        if packets:
            yield partial(self._sensor.cloud, packets, self._first_ns)
