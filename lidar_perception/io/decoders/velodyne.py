"""Velodyne's packets, from a VelodyneScan or from a capture.

A packet holds twelve blocks of 100 bytes. Each starts with a flag that names its bank of 32 lasers, and an azimuth.
"""

import logging
import warnings
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import suppress
from functools import partial
from itertools import islice
from typing import Any

import numpy as np
import yaml

from lidar_perception.core.arrays import Array
from lidar_perception.core.errors import InputError
from lidar_perception.core.sweep import MAX_POINTS, MAX_RANGE_M
from lidar_perception.io.bags.part import Entry
from lidar_perception.io.decoders.decoder import Decoded, Decoder
from lidar_perception.io.decoders.wire import Wire
from lidar_perception.io.extras import library
from lidar_perception.io.messages import CLOUD, cloud_message

VELODYNE_SCAN = "velodyne_msgs/msg/VelodyneScan"
_PACKET = np.dtype([("sec", "<i4"), ("nanosec", "<u4"), ("data", "V1206")])
_BLOCKS = 12
_BLOCK_BYTES = 100
_LASERS_PER_BLOCK = 32
_MOST_PACKETS = MAX_POINTS // (_BLOCKS * _LASERS_PER_BLOCK)
_STATUS_PACKETS = 13_000  # Three rounds of the calibration that an HDL-64E sends, a byte at a time.
_TURN = 36_000  # Azimuths count hundredths of a degree.
_LARGEST_STEP_BACK = 1000  # A late packet steps back a little.
_BANKS = (0xEEFF, 0xDDFF, 0xCCFF, 0xBBFF)
_LONGEST_TURN_NS = 500_000_000
_TYPICAL_CALIBRATIONS = {"HDL64E_S2": "HDL-64E_S2.1-sztaki.yml", "HDL64E_S3": "HDL-64E_S3-VeloView.yml"}
_log = logging.getLogger(__name__)

Packet = tuple[int, bytes]  # When it arrived in nanoseconds, and its content.


class Velodyne:
    """One sensor, whose model the packets tell. `earliest` gives its first packets, for an HDL-64E's calibration."""

    def __init__(self, earliest: Callable[[], Iterable[bytes]] = tuple) -> None:
        self._earliest = earliest
        self._hdl64e: dict[str, Any] | None = None

    def as_cloud(self, entry: Entry) -> Entry:
        """A VelodyneScan's entry as that of a cloud. Any other entry stays as it is."""
        if entry.type != VELODYNE_SCAN:
            return entry
        return Decoded(entry.topic, CLOUD, entry.received_ns, b"", ros1=False, build=partial(self.scan_cloud, entry))

    def scan_cloud(self, entry: Entry) -> Any:
        """A VelodyneScan as a PointCloud2."""
        wire = Wire(entry)
        stamp_ns, frame = wire.header()
        return self.cloud(_packets(wire), stamp_ns, frame)

    def cloud(self, packets: Sequence[Packet], stamp_ns: int, frame: str) -> Any:
        """A PointCloud2 of one sweep's packets, less the damaged ones. Its points' times count from the stamp."""
        decoder = library("velodyne_decoder", "Reading Velodyne packets")
        checked = ((time_ns, _checked(data)) for time_ns, data in packets)
        packets = [(time_ns, data) for time_ns, data in checked if data]
        if not 0 < len(packets) <= _MOST_PACKETS:
            raise InputError(
                f"A Velodyne scan holds {len(packets):,} sound packets, not 1 to {_MOST_PACKETS:,}. Check its driver."
            )
        unit = self._unit_settings(decoder, packets)
        try:
            config = decoder.Config(max_range=MAX_RANGE_M, **unit)
            scan = decoder.PacketVector([decoder.VelodynePacket(time_ns * 1e-9, data) for time_ns, data in packets])
            end, points = decoder.ScanDecoder(config).decode(scan, True)
        except (RuntimeError, ValueError, IndexError) as error:
            raise InputError(
                f"Velodyne packets cannot be decoded: {str(error).rstrip('.')}. "
                "Play them into velodyne_pointcloud with the sensor's calibration, and record its cloud."
            ) from error
        end_after_stamp_s = end.host - stamp_ns * 1e-9
        if abs(end_after_stamp_s) < _LONGEST_TURN_NS * 1e-9:  # Else they are on another clock.
            points["time"] += end_after_stamp_s
        return cloud_message(points, stamp_ns, frame)

    def _unit_settings(self, decoder: Any, packets: Sequence[Packet]) -> dict[str, Any]:
        """What the decoder must be told of this unit. Only an HDL-64E, whose two banks take turns, needs anything."""
        _, first = packets[0]
        flags, _ = _flags_and_azimuths(first)
        if flags[1] != _BANKS[1] or flags[2] != _BANKS[0]:
            return {}
        if self._hdl64e is None:
            self._hdl64e = _hdl64e_unit(decoder, self._earliest(), packets)
        return self._hdl64e


class Turns(Decoder):
    """Cuts captured packets into sweeps: after each full turn, or at the gap that a narrowed view leaves."""

    def __init__(self, sensor: Velodyne) -> None:
        self._sensor = sensor
        self._packets: list[Packet] = []
        self._azimuth = 0
        self._turned = 0

    def feed(self, entry: Entry) -> Iterator[Callable[[], Any]]:
        """Take a packet. The first of a new turn completes the sweep before."""
        azimuth = int.from_bytes(entry.stored[2:4], "little")
        if self._packets:
            step = (azimuth - self._azimuth + _LARGEST_STEP_BACK) % _TURN - _LARGEST_STEP_BACK
            self._turned += step
            first_ns, _ = self._packets[0]
            late = abs(entry.received_ns - first_ns) > _LONGEST_TURN_NS
            if step > _TURN // 4 or late or len(self._packets) == _MOST_PACKETS:
                self._turned = _TURN
            if self._turned >= _TURN:
                self._turned -= _TURN
                yield from self.finish()
        self._azimuth = azimuth
        self._packets.append((entry.received_ns, entry.stored))

    def finish(self) -> Iterator[Callable[[], Any]]:
        """Close the sweep, which is stamped with its last packet's arrival."""
        packets = self._packets
        self._packets = []
        if packets:
            last_ns, _ = packets[-1]
            yield partial(self._sensor.cloud, packets, last_ns, "velodyne")


def scan_contents(entries: Iterable[Entry]) -> Iterator[bytes]:
    """The content of each packet in these VelodyneScans. Damaged messages are passed over."""
    for entry in entries:
        with suppress(InputError):
            wire = Wire(entry)
            wire.header()
            yield from (data for _, data in _packets(wire))


def _packets(wire: Wire) -> list[Packet]:
    return [(seconds * 10**9 + nanoseconds, data) for seconds, nanoseconds, data in wire.records(_PACKET).tolist()]


def _flags_and_azimuths(data: bytes | bytearray) -> Array:
    """A view of a packet as two rows, with a column for each block."""
    return np.ndarray((2, _BLOCKS), "<u2", data, 0, (2, _BLOCK_BYTES))


def _checked(data: bytes) -> bytes | None:
    """A packet that is safe to decode, or None if it is damaged.

    The decoder looks azimuths up in a table, and sensors also send a whole turn for 0.
    """
    copy = bytearray(data)
    flags, azimuths = _flags_and_azimuths(copy)
    used = slice(8 if flags[4] == _BANKS[2] else _BLOCKS)  # A VLS-128 pads dual returns with four blocks.
    has_sound_flags = flags[0] == _BANKS[0] and set(flags[used].tolist()).issubset(_BANKS)
    if not has_sound_flags or azimuths[used].max() > _TURN:
        return None
    azimuths %= _TURN
    return bytes(copy)


def _hdl64e_unit(decoder: Any, earliest: Iterable[bytes], packets: Sequence[Packet]) -> dict[str, Any]:
    """An HDL-64E's model and calibration, which differs from unit to unit. Failing that, a typical calibration."""
    with warnings.catch_warnings(), suppress(ValueError, LookupError, RuntimeError):
        warnings.simplefilter("ignore")
        status = decoder.hdl64e.read_status_info(islice(earliest, _STATUS_PACKETS))
        unit = decoder.hdl64e.status_info_to_calib_dict(status)
        model = decoder.Model["HDL64E_" + unit["status"]["Model"]]
        return {"model": model, "calibration": decoder.Calibration.from_string(yaml.dump(unit))}
    _log.warning(
        "The HDL-64E's own calibration was not found in its packets, so a typical one is used and points may be "
        "decimetres off. Record two seconds or more, or record the driver's cloud."
    )
    is_s3 = any(data[-2] == ord("W") for _, data in packets)
    name = "HDL64E_S3" if is_s3 else "HDL64E_S2"
    return {"model": decoder.Model[name], "calibration": decoder.get_bundled_calibration(_TYPICAL_CALIBRATIONS[name])}
