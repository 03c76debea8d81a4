"""point_cloud_transport's CompressedPointCloud2, in the formats of its plug-ins zstd, zlib and draco."""

import zlib
from collections.abc import Collection
from functools import partial
from typing import Any

import numpy as np

from lidar_perception.core.arrays import Bytes
from lidar_perception.core.errors import InputError, is_lack_of_memory
from lidar_perception.core.memory import check_points
from lidar_perception.io.bags.compression import MAX_RECORD_BYTES, ZSTD_MAGIC, OversizedError, decompressed
from lidar_perception.io.bags.part import Entry
from lidar_perception.io.decoders.decoder import Decoded
from lidar_perception.io.decoders.wire import Wire
from lidar_perception.io.extras import library
from lidar_perception.io.messages import CLOUD, cloud_message, header, message

COMPRESSED_CLOUD = "point_cloud_interfaces/msg/CompressedPointCloud2"
_FORMATS = ("zstd", "zlib", "draco")  # The best first: Draco may round the points, and change their order.
_MAGICS = {"zstd": ZSTD_MAGIC, "zlib": b"\x1f\x8b", "draco": b"DRACO"}
_GZIP_OR_ZLIB = zlib.MAX_WBITS + 32  # The plug-in that is called zlib writes gzip.
_FLOAT64 = 8  # A PointField's datatype.
_LARGEST_EXACT_FLOAT = 2.0**12  # Up to here, a float32 keeps a time in seconds to the millisecond.


def plain_topic(topic: str) -> str:
    """The name of the cloud topic that a transport's topic stands for, such as /points for /points/zstd."""
    base, _, transport = topic.rpartition("/")
    return base if base and transport in _FORMATS else topic


def is_redundant(topic: str, cloud_topics: Collection[str]) -> bool:
    """Whether a compressed topic's clouds are on another of these topics too: plain, or in a better format."""
    base, _, transport = topic.rpartition("/")
    better = _FORMATS[: _FORMATS.index(transport)] if transport in _FORMATS else _FORMATS
    return any(name in cloud_topics for name in (base, *(f"{base}/{each}" for each in better)))


def as_plain_cloud(entry: Entry) -> Entry:
    """A compressed cloud's entry as that of a PointCloud2. Any other entry stays as it is."""
    if entry.type != COMPRESSED_CLOUD:
        return entry
    return Decoded(entry.topic, CLOUD, entry.received_ns, b"", ros1=False, build=partial(decompressed_cloud, entry))


def decompressed_cloud(entry: Entry) -> Any:
    """A CompressedPointCloud2 as a PointCloud2. Raises InputError if it is damaged or in another format."""
    wire = Wire(entry)
    stamp_ns, frame = wire.header()
    height = wire.number("I")
    width = wire.number("I")
    fields = [_field(wire) for _ in range(wire.number("I"))]
    is_bigendian = bool(wire.number("B"))
    point_step = wire.number("I")
    row_step = wire.number("I")
    packed = wire.blob()
    is_dense = bool(wire.number("B"))
    named = "" if wire.is_at_end else wire.text()  # The first releases had no such field.
    form = next((name for name, magic in _MAGICS.items() if packed.startswith(magic)), named.lower())
    if form not in _FORMATS:
        raise InputError(
            f"Its clouds are compressed as '{named or 'an unnamed format'}', and only zstd, zlib and draco are read. "
            "Use one of those, or convert the topic with point_cloud_transport's republish."
        )
    check_points(height * width, "A compressed cloud")
    size = min(height * max(row_step, width * point_step), MAX_RECORD_BYTES)
    if form == "draco" and size:
        return cloud_message(_draco_records(packed, fields, (height, width)), stamp_ns, frame)
    data = _expanded(packed, form, size) if size else np.empty(0, np.uint8)
    layout = height, width, fields, is_bigendian, point_step, row_step
    return message("sensor_msgs/PointCloud2", header(stamp_ns, frame), *layout, data, is_dense)


def _field(wire: Wire) -> Any:
    """The next PointField: its name, offset, datatype and count."""
    return message("sensor_msgs/PointField", wire.text(), wire.number("I"), wire.number("B"), wire.number("I"))


def _expanded(packed: bytes, form: str, size: int) -> Bytes:
    """The points' bytes, of which there may be at most `size`. Too few show when the cloud is decoded."""
    try:
        if form == "zstd":
            return np.frombuffer(decompressed(packed, form, size), np.uint8)
        return np.frombuffer(zlib.decompressobj(_GZIP_OR_ZLIB).decompress(packed, size), np.uint8)
    except (OversizedError, zlib.error) as error:
        raise InputError(f"A cloud's {form} data is damaged: {error}. Check its source.") from error


def _draco_records(packed: bytes, fields: list[Any], shape: tuple[int, int]) -> Any:
    """The points of a Draco cloud, which has one attribute for each field, in the fields' order.

    DracoPy narrows float64 to float32, so such a field is left out if that spoils it, as it does absolute times.
    """
    draco = library("DracoPy", "Reading Draco clouds")
    try:
        attributes = {each["unique_id"]: each["data"] for each in draco.decode(packed).attributes}
        columns = {field.name: attributes[number][:, 0] for number, field in enumerate(fields)}
        for field in fields:
            is_narrowed = field.datatype == _FLOAT64 and columns[field.name].dtype != np.float64
            if is_narrowed and field.name not in ("x", "y", "z") and _is_large(columns[field.name]):
                del columns[field.name]
        records = np.rec.fromarrays(list(columns.values()), [(name, each.dtype) for name, each in columns.items()])
    except Exception as error:  # Damaged data fails in many ways.
        if is_lack_of_memory(error):
            raise
        raise InputError("A cloud's draco data is damaged, or does not match its fields. Check its source.") from error
    if "x" not in columns:
        raise InputError(f"The cloud needs the fields x, y and z, but has {', '.join(columns)}. Choose another topic.")
    return records.reshape(shape) if len(records) == shape[0] * shape[1] else records


def _is_large(values: Any) -> bool:
    """Whether values lie so far from zero, compared with their span, that float32 cannot tell them apart well."""
    return bool(np.abs(values).min() > max(_LARGEST_EXACT_FLOAT, np.ptp(values) * _LARGEST_EXACT_FLOAT))
