"""The UDP datagrams in a network capture, pcap or pcapng, with IPv4's fragments joined."""

import struct
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path
from typing import NamedTuple

from lidar_perception.core.errors import InputError
from lidar_perception.io.extras import library

_ETHERNET = 1
_LINK_HEADER_BYTES = {0: 4, _ETHERNET: 14, 12: 0, 101: 0, 113: 16, 228: 0, 276: 20}  # By the capture's link type.
_VLAN_TAGS = (b"\x81\x00", b"\x88\xa8")
_VLAN_TAG_BYTES = 4
_STAMP_LIMIT_S = 2**31

# The header of an IPv4 packet.
_SHORTEST_IP_HEADER_BYTES = 20
_PACKET_LENGTH = slice(2, 4)
_DATAGRAM_NUMBER = slice(4, 6)
_FRAGMENT = slice(6, 8)
_PROTOCOL = 9
_SOURCE = slice(12, 16)
_DESTINATION = slice(16, 20)

_UDP = 17
_UDP_HEADER_BYTES = 8
_MORE_FRAGMENTS = 0x2000
_FRAGMENT_OFFSET = 0x1FFF  # It counts units of eight bytes.
_MOST_UNFINISHED = 64
_SHORTEST_LIDAR_PACKET_BYTES = 1200


class Datagram(NamedTuple):
    """When a datagram arrived, the address that it came from, the port that it went to, and its content."""

    received_ns: int
    address: bytes
    port: int
    content: bytes


class Capture:
    """A capture's file. Once it has been read, `cut_off` tells whether it or a long packet in it lacks its end."""

    def __init__(self, path: Path) -> None:
        self._path = path
        self.cut_off = False

    def datagrams(self) -> Iterator[Datagram]:
        """The whole datagrams, in the order in which they were complete."""
        fragments = _Fragments()
        for received_ns, packet in self._ip_packets():
            data = fragments.completed_by(packet)
            if len(data) <= _UDP_HEADER_BYTES:
                continue
            port, length = struct.unpack_from(">2xHH", data)
            if len(data) >= length:
                yield Datagram(received_ns, packet[_SOURCE], port, data[_UDP_HEADER_BYTES:length])
            elif int.from_bytes(packet[_PACKET_LENGTH], "big") > max(len(packet), _SHORTEST_LIDAR_PACKET_BYTES):
                self.cut_off = True

    def _ip_packets(self) -> Iterator[tuple[int, bytes]]:
        """The packets that carry UDP over IPv4, each with its time in nanoseconds."""
        dpkt = library("dpkt", "Reading a capture")
        read_to_end = False
        with self._path.open("rb") as file, suppress(dpkt.Error, ValueError, struct.error, MemoryError):
            reader = dpkt.pcap.UniversalReader(file)
            link = reader.datalink()
            if link not in _LINK_HEADER_BYTES:
                raise InputError(f"{self._path} has the link type {link}. Capture on the sensor's Ethernet interface.")
            for seconds, frame in reader:
                packet = _without_link_header(frame, link)
                if _is_udp(packet) and seconds < _STAMP_LIMIT_S:
                    yield round(seconds * 10**6) * 1000, packet
            read_to_end = True
        if not read_to_end:
            self.cut_off = True


class _Fragments:
    """The pieces of the long datagrams that have not wholly arrived. The oldest are given up when there are many."""

    def __init__(self) -> None:
        self._unfinished: dict[bytes, dict[int, tuple[bytes, bool]]] = {}

    def completed_by(self, packet: bytes) -> bytes:
        """The datagram that an IPv4 packet holds or completes, with its UDP header, or else nothing."""
        header_bytes = (packet[0] & 0xF) * 4
        length = int.from_bytes(packet[_PACKET_LENGTH], "big") or len(packet)  # Some network cards leave it at 0.
        data = packet[header_bytes:length]
        fragment = int.from_bytes(packet[_FRAGMENT], "big")
        offset = (fragment & _FRAGMENT_OFFSET) * 8
        is_last = not fragment & _MORE_FRAGMENTS
        if is_last and not offset:
            return data

        key = packet[_DATAGRAM_NUMBER] + packet[_SOURCE] + packet[_DESTINATION]
        pieces = self._unfinished.setdefault(key, {})
        pieces[offset] = data, is_last
        whole = _joined(pieces)
        if whole:
            del self._unfinished[key]
        elif len(self._unfinished) > _MOST_UNFINISHED:
            del self._unfinished[next(iter(self._unfinished))]
        return whole


def _without_link_header(frame: bytes, link: int) -> bytes:
    start = _LINK_HEADER_BYTES[link]
    while link == _ETHERNET and frame[start - 2 : start] in _VLAN_TAGS:
        start += _VLAN_TAG_BYTES
    return frame[start:]


def _is_udp(packet: bytes) -> bool:
    """Whether a packet is of IP's version 4 and carries UDP."""
    return len(packet) > _SHORTEST_IP_HEADER_BYTES and packet[0] >> 4 == 4 and packet[_PROTOCOL] == _UDP


def _joined(pieces: dict[int, tuple[bytes, bool]]) -> bytes:
    """The pieces as one, or nothing until all are there. Each stands at its offset, and says whether it is the last."""
    parts = []
    offset = 0
    while offset in pieces:
        data, is_last = pieces[offset]
        if not data:
            break
        parts.append(data)
        if is_last:
            return b"".join(parts)
        offset += len(data)
    return b""
