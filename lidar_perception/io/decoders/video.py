"""H.264 and H.265 in foxglove's CompressedVideo and in ffmpeg_image_transport's packets."""

from collections.abc import Callable, Iterator
from functools import partial
from typing import Any

import numpy as np

from lidar_perception.core.errors import InputError
from lidar_perception.io.bags.part import Entry
from lidar_perception.io.decoders.decoder import Decoder, failing
from lidar_perception.io.decoders.wire import Wire
from lidar_perception.io.extras import library
from lidar_perception.io.messages import header, message

FOXGLOVE_VIDEO = "foxglove_msgs/msg/CompressedVideo"
FFMPEG_PACKET = "ffmpeg_image_transport_msgs/msg/FFMPEGPacket"
VIDEO_TYPES = (FOXGLOVE_VIDEO, FFMPEG_PACKET)
MAX_PIXELS = 80_000_000
_CODECS = {"264": "h264", "265": "hevc", "hevc": "hevc"}  # Messages name a codec or an encoder, such as libx264.
_MOST_DELAYED = 64  # The packets by which a picture may come out later than it went in.


class Video(Decoder):
    """A decoder of video into Images.

    Every packet is decoded, as pictures build on each other. Only those asked for are converted to RGB.
    """

    def __init__(self) -> None:
        self._codec: Any = None
        self._headers: dict[int, tuple[int, str]] = {}
        self._count = 0

    def feed(self, entry: Entry) -> Iterator[Callable[[], Any]]:
        """Take a packet, and yield a builder for each picture that the codec then releases."""
        try:
            av = library("av", "Reading video")
            stamp_ns, frame, encoding, data = _fields(entry)
            name = next((codec for word, codec in _CODECS.items() if word in encoding.lower()), None)
            if name is None:
                raise InputError(f"The video on {entry.topic} is '{encoding[:40]}'. Record H.264 or H.265.")
        except InputError as error:
            yield failing(error)
            return
        if self._codec is None or self._codec.name != name:
            self._codec = av.CodecContext.create(name, "r")
            self._codec.options = {"max_pixels": str(MAX_PIXELS)}
        if data:  # An empty packet would end the stream.
            packet = av.Packet(data)
            self._count += 1
            packet.pts = self._count  # By this number a picture finds its header again.
            self._headers[self._count] = stamp_ns, frame
            self._headers.pop(self._count - _MOST_DELAYED, None)
            yield from self._pictures(packet)

    def finish(self) -> Iterator[Callable[[], Any]]:
        """Yield a builder for each picture that the codec still holds back."""
        return self._pictures(None) if self._codec else iter(())

    def _pictures(self, packet: Any) -> Iterator[Callable[[], Any]]:
        try:
            pictures = self._codec.decode(packet)
        except library("av", "Reading video").FFmpegError:
            cause = f"is damaged, precedes the first key frame or has over {MAX_PIXELS:,} pixels"
            yield failing(InputError(f"A video packet {cause}. If many do, check the encoder."))
            return
        for picture in pictures:
            if picture.pts in self._headers:
                yield partial(_image, picture, *self._headers[picture.pts])


def _fields(entry: Entry) -> tuple[int, str, str, bytes]:
    """The stamp, the frame, the encoding and the data of a video message."""
    if entry.type == FOXGLOVE_VIDEO:
        return _foxglove_fields(Wire(entry))
    try:
        return _ffmpeg_fields(Wire(entry))
    except InputError:
        if not entry.ros1:
            raise
    return _ros1_ffmpeg_fields(Wire(entry))


def _foxglove_fields(wire: Wire) -> tuple[int, str, str, bytes]:
    stamp_ns = wire.stamp()
    frame = wire.text()
    data = wire.blob()
    encoding = wire.text()
    return stamp_ns, frame, encoding, data


def _ffmpeg_fields(wire: Wire) -> tuple[int, str, str, bytes]:
    stamp_ns, frame = wire.header()
    wire.number("i")  # The width.
    wire.number("i")  # The height.
    encoding = wire.text()
    wire.number("Q")  # The presentation time.
    wire.take(2)  # Flags and the byte order.
    return stamp_ns, frame, encoding, wire.blob()


def _ros1_ffmpeg_fields(wire: Wire) -> tuple[int, str, str, bytes]:
    """The fields in the order of the ROS 1 package, which puts the data first."""
    stamp_ns, frame = wire.header()
    data = wire.blob()
    wire.take(8)  # The width and the height.
    return stamp_ns, frame, wire.text(), data


def _image(picture: Any, stamp_ns: int, frame: str) -> Any:
    pixels = np.ascontiguousarray(picture.to_ndarray(format="rgb24"))
    height, width, _ = pixels.shape
    return message("sensor_msgs/Image", header(stamp_ns, frame), height, width, "rgb8", 0, 3 * width, pixels.ravel())
