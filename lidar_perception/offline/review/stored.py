"""A result on disk, read back sweep by sweep with all that was stored for each."""

from collections import defaultdict, deque
from collections.abc import Collection, Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from itertools import count
from pathlib import Path
from typing import Any

import numpy as np
from scipy.spatial.transform import Rotation

from lidar_perception.core.arrays import Array, Bytes, Doubles
from lidar_perception.core.class_map import ClassMap
from lidar_perception.core.errors import InputError
from lidar_perception.core.sweep import Sweep, frame_name
from lidar_perception.io.bag_reader import BagReader
from lidar_perception.io.bag_recording import BagRecording
from lidar_perception.io.bags.part import Entry
from lidar_perception.io.cloud import cloud_columns, stamp_of
from lidar_perception.io.outputs import POINTS_TOPIC, topic_for
from lidar_perception.io.recording import find_bag
from lidar_perception.offline.review.about import About, Lidar, read_about

_MOST_WAITING = 64  # Messages of one topic that were read ahead of their sweep.


@dataclass(frozen=True, eq=False)
class StoredSweep:
    """One sweep of a result. `columns` are the fields of `points`, and `messages` its other outputs by topic."""

    number: int  # From 0, over all LiDARs, as in the timeline.
    lidar: Lidar
    received_ns: int
    sweep: Sweep
    label: Bytes
    columns: dict[str, Array]
    messages: dict[str, Any]

    def records_of(self, topic: str) -> dict[str, Array] | None:
        """The fields of another cloud of this sweep, or None if it was not stored."""
        return _flat_columns(self.messages[topic]) if topic in self.messages else None

    def mean_confidence(self) -> float | None:
        """The mean confidence of the labelled points, or None if there is none."""
        labelled = self.label > 0
        if "confidence" not in self.columns or not labelled.any():
            return None
        return float(self.columns["confidence"][labelled].mean())


class StoredResult:
    """An open result. Its sweeps come with those of the `outputs` that it holds."""

    def __init__(self, bag: BagReader, about: About, outputs: Collection[str], base_frame: str) -> None:
        self.about = about
        self.classes = ClassMap(about.own_classes)
        self.lidars = [lidar for lidar in about.each_lidar() if lidar.points_topic in bag.topics]
        if not self.lidars:
            raise InputError(
                f"{bag.path} has no {POINTS_TOPIC}. Pass a result of `run` or `autolabel` that holds the topic points."
            )
        self.points_topics = list(dict.fromkeys(lidar.points_topic for lidar in self.lidars))
        self.recording = BagRecording(bag, ",".join(self.points_topics), base_frame, every_lidar=True, units="m")
        self._outputs = outputs
        self._numbers = count()
        self._waiting: defaultdict[str, deque[tuple[int, int, Any]]] = defaultdict(lambda: deque(maxlen=_MOST_WAITING))
        stored = {topic_for(output, lidar.name) for output in outputs for lidar in self.lidars}
        for topic in (*self.points_topics, *stored.intersection(bag.topics)):
            self.recording.listen(topic, self._hold)

    def sweeps(self, *, from_ns: int | None = None, first_number: int = 0) -> Iterator[StoredSweep]:
        """The sweeps in order, from the start or from a time of receipt. Only the newest such stream may be used."""
        self.recording.bag.skip_to_ns = from_ns
        self._numbers = count(first_number)
        self._waiting.clear()
        for sweep in self.recording.sweeps():
            topic = self.recording.lidar or self.points_topics[0]
            if sweep.label is None:
                raise InputError(f"{topic} in {self.recording.path} has no labels. Pass a result of `run`.")
            points = self._take(topic, sweep.stamp_ns)
            if points is None:
                continue
            number, cloud = points
            lidar = self._lidar_of(topic, sweep.frame)
            messages = self._messages(lidar, sweep.stamp_ns)
            columns = _flat_columns(cloud)
            yield StoredSweep(number, lidar, self.recording.received_ns, sweep, sweep.label, columns, messages)

    def frame_in_cloud(self, frame: str, sweep: Sweep) -> Doubles | None:
        """The pose of a frame in that of a recent sweep, or None if tf does not join them."""
        return self.recording.motion.transform(sweep.frame, frame, sweep.stamp_ns)

    def grid_in_cloud(self, grid: Any, sweep: Sweep) -> Doubles | None:
        """The pose of an OccupancyGrid's corner in the frame of the current sweep, or None if that is unknown."""
        frame_in_cloud = self.frame_in_cloud(frame_name(grid.header.frame_id), sweep)
        if frame_in_cloud is None:
            return None
        corner = grid.info.origin.position
        turn = grid.info.origin.orientation
        corner_in_frame = np.eye(4)
        corner_in_frame[:3, :3] = Rotation.from_quat([turn.x, turn.y, turn.z, turn.w]).as_matrix()
        corner_in_frame[:3, 3] = corner.x, corner.y, corner.z
        return frame_in_cloud @ corner_in_frame

    def _lidar_of(self, topic: str, frame: str) -> Lidar:
        """The LiDAR that a cloud is from. Several may share a topic."""
        on_topic = [lidar for lidar in self.lidars if lidar.points_topic == topic]
        return next((lidar for lidar in on_topic if lidar.frame == frame), on_topic[0])

    def _hold(self, entry: Entry) -> None:
        """Keep a message until its sweep comes. One without a header is known by its time of receipt."""
        number = next(self._numbers) if entry.topic in self.points_topics else 0
        content = entry.message()
        time_ns = stamp_of(content) if hasattr(content, "header") else entry.received_ns
        self._waiting[entry.topic].append((time_ns, number, content))

    def _messages(self, lidar: Lidar, stamp_ns: int) -> dict[str, Any]:
        messages = {}
        for output in self._outputs:
            topic = topic_for(output, lidar.name)
            if found := self._take(topic, stamp_ns) or self._take(topic, self.recording.received_ns):
                messages[output] = found[1]
        return messages

    def _take(self, topic: str, time_ns: int) -> tuple[int, Any] | None:
        """The first waiting message of that time, after its number. Those before it are dropped."""
        waiting = self._waiting[topic]
        if all(held[0] != time_ns for held in waiting):
            return None
        while waiting[0][0] != time_ns:
            waiting.popleft()
        return waiting.popleft()[1:]


@contextmanager
def open_result(path: Path, outputs: Collection[str] = (), *, base_frame: str = "base_link") -> Iterator[StoredResult]:
    """Open a result's folder, or its bag. `outputs` are the topics that are wanted beside the points."""
    if not path.exists():
        raise InputError(f"{path} does not exist. Check the path.")
    found = find_bag(path)
    if found is None:
        raise InputError(f"{path} is not a result. Pass the folder that `run` or `autolabel` wrote, which holds bag/.")
    bag = BagReader(found)
    try:
        yield StoredResult(bag, read_about(found), outputs, base_frame)
    finally:
        bag.close()


def grid_cells(grid: Any) -> Array:
    """An OccupancyGrid's values as (y, x)."""
    return np.asarray(grid.data, np.int8).reshape(grid.info.height, grid.info.width)


def _flat_columns(cloud: Any) -> dict[str, Array]:
    return {name: column.ravel() for name, column in cloud_columns(cloud).items()}
