"""Writing MCAP bags."""

import threading
from pathlib import Path
from types import TracebackType
from typing import Any

from rosbags.interfaces import Connection, Qos, QosDurability, QosHistory, QosLiveliness, QosReliability, QosTime
from rosbags.rosbag2 import CompressionFormat, CompressionMode, StoragePlugin, Writer

from lidar_perception.io.bags.compression import chunk_compressor
from lidar_perception.io.messages import serialise, typestore
from lidar_perception.io.provenance import BAG_KEY, Provenance

_UNSET = QosTime(0, 0)
_LATCHED = Qos(
    history=QosHistory.KEEP_LAST,
    depth=100,
    reliability=QosReliability.RELIABLE,
    durability=QosDurability.TRANSIENT_LOCAL,
    deadline=_UNSET,
    lifespan=_UNSET,
    liveliness=QosLiveliness.AUTOMATIC,
    liveliness_lease_duration=_UNSET,
    avoid_ros_namespace_conventions=False,
)


class BagWriter:
    """A new bag in the folder `path`, to use in a `with`. Its metadata has version 8, which Humble and Jazzy read.

    With `compression_threads`, MCAP's own chunks are compressed, which rosbag2 and Foxglove undo unasked.
    """

    def __init__(self, path: Path, *, compression_threads: int = 0) -> None:
        self._writer = Writer(path, version=8, storage_plugin=StoragePlugin.MCAP)
        self._compression_threads = compression_threads
        if compression_threads:
            self._writer.set_compression(CompressionMode.STORAGE, CompressionFormat.ZSTD)
        self._lock = threading.Lock()
        self._connections: dict[str, Connection] = {}

    def __enter__(self) -> "BagWriter":
        self._writer.open()
        if self._compression_threads:  # rosbags has no setting for the level.
            self._writer.storage.compressor = chunk_compressor(self._compression_threads)  # type: ignore[union-attr]
        self._writer.set_custom_data("lidar_perception_format_version", "1")
        return self

    def __exit__(
        self, kind: type[BaseException] | None, error: BaseException | None, trace: TracebackType | None
    ) -> None:
        self._writer.__exit__(kind, error, trace)

    def record_provenance(self, provenance: Provenance) -> None:
        """Store where the bag's labels come from. It goes into the MCAP file as well as into metadata.yaml."""
        self._writer.set_custom_data(BAG_KEY, provenance.model_dump_json())

    def write(self, topic: str, time_ns: int, content: Any) -> None:
        """Store a message from `messages` as received at `time_ns`. Any thread may call this."""
        with self._lock:
            if topic not in self._connections:
                self._connections[topic] = self._writer.add_connection(
                    topic,
                    content.__msgtype__,
                    typestore=typestore(),
                    offered_qos_profiles=[_LATCHED] if topic.endswith("tf_static") else [],
                )
            self._writer.write(self._connections[topic], max(int(time_ns), 0), serialise(content))
