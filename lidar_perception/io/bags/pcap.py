"""A network capture, pcap or pcapng, as a bag with a topic for each LiDAR's datagrams."""

from collections.abc import Collection, Iterator
from pathlib import Path
from typing import NamedTuple

from lidar_perception.core.errors import InputError
from lidar_perception.io.bags.datagrams import Capture, Datagram
from lidar_perception.io.bags.part import Entry, Part, Tally, Topic

MAGICS = (b"\xd4\xc3\xb2\xa1", b"\xa1\xb2\xc3\xd4", b"\x4d\x3c\xb2\xa1", b"\xa1\xb2\x3c\x4d", b"\n\r\r\n")

# The message types under which datagrams are presented.
VELODYNE_DATAGRAM = "udp/VelodynePacket"
OUSTER_DATAGRAM = "udp/OusterPacket"
_HESAI_DATAGRAM = "udp/HesaiPacket"

_VELODYNE_BYTES = 1206
_OUSTER_PORT = 7502
_OUSTER_LEAST_BYTES = 100
_HESAI_LEAST_BYTES = 500
_LONGEST_UNFRAGMENTED_BYTES = 1472
_STRAY_RATIO = 100  # A sender with this many times fewer datagrams than the busiest is stray traffic.


class _Sender(NamedTuple):
    """The kind of a LiDAR's datagrams, the address that they come from and the port that they go to."""

    kind: str
    address: bytes
    port: int


def open_pcap(path: Path) -> Part:
    """Read a capture once, to find its LiDARs and count their datagrams."""
    capture = Capture(path)
    tally: Tally[_Sender] = Tally()
    for sender, datagram in _from_lidars(capture):
        tally.add(sender, datagram.received_ns)
    if not tally.counts:
        raise InputError(f"{path} holds no whole Velodyne or Ouster packet. Capture the sensor's UDP data port.")
    most = max(tally.counts.values())
    senders = [sender for sender, count in tally.counts.items() if count * _STRAY_RATIO >= most]
    names = {sender: _topic_name(sender, senders) for sender in senders}

    def entries(topics: Collection[str]) -> Iterator[Entry]:
        for sender, datagram in _from_lidars(capture):
            if names.get(sender) in topics:
                yield Entry(names[sender], sender.kind, datagram.received_ns, datagram.content, ros1=False)

    topics = [Topic(name, sender.kind, tally.counts[sender]) for sender, name in names.items()]
    return Part(topics, tally.span_ns, entries, capture.cut_off)


def _from_lidars(capture: Capture) -> Iterator[tuple[_Sender, Datagram]]:
    for datagram in capture.datagrams():
        if kind := _kind(datagram.port, datagram.content):
            yield _Sender(kind, datagram.address, datagram.port), datagram


def _topic_name(sender: _Sender, senders: list[_Sender]) -> str:
    """A name after the vendor, with the address and the port if the capture has several LiDARs of that vendor."""
    vendor = sender.kind.removeprefix("udp/").removesuffix("Packet").lower()
    if sum(other.kind == sender.kind for other in senders) == 1:
        return f"/{vendor}_packets"
    address = "_".join(map(str, sender.address))
    return f"/{vendor}_{address}_{sender.port}_packets"


def _kind(port: int, content: bytes) -> str | None:
    """The message type of a LiDAR's datagram, or None for other traffic."""
    if len(content) == _VELODYNE_BYTES and content.startswith(b"\xff\xee"):
        return VELODYNE_DATAGRAM
    if len(content) > _LONGEST_UNFRAGMENTED_BYTES or (port == _OUSTER_PORT and len(content) > _OUSTER_LEAST_BYTES):
        return OUSTER_DATAGRAM
    if len(content) > _HESAI_LEAST_BYTES and content.startswith(b"\xee\xff"):
        return _HESAI_DATAGRAM
    return None
