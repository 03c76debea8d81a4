"""One reader for ROS 1 and ROS 2 bags and for captures, streamed in the order of receipt."""

import heapq
from collections.abc import Collection, Iterable, Iterator
from contextlib import ExitStack, contextmanager
from functools import cached_property
from itertools import chain, pairwise
from pathlib import Path

from lidar_perception.core.errors import InputError, is_lack_of_memory
from lidar_perception.io.bag_twins import twins_in_bag
from lidar_perception.io.bags.compression import OversizedError
from lidar_perception.io.bags.files import bag_files, open_part
from lidar_perception.io.bags.part import Entry, Part, Topic
from lidar_perception.io.decoders.topics import decoded, find_decodings
from lidar_perception.io.messages import CLOUD
from lidar_perception.io.motion_messages import may_stand_in

_SPLIT_OVERLAP_NS = 10**9  # Files that overlap by less are taken to follow each other.


class BagReader:
    """An open bag of one or more files. It decodes with the standard definitions, so a bag needs none of its own.

    `topics` and `entries` present packets as clouds and video as images. `stored_topics` and `stored_entries` do not.
    In a bag that has clouds too, only the packets on the comma-separated `lidar_topic` are decoded.
    `cut_off` names the unfinished files. A stream leaves out what came before `skip_to_ns`, if that is set by then.
    """

    def __init__(self, path: Path, lidar_topic: str | None = None) -> None:
        self.path = path
        self.skip_to_ns: int | None = None
        parts: dict[Path, Part] = {}
        with ExitStack() as stack:
            for file in bag_files(path):
                with _blaming(file):
                    parts[file] = open_part(file, stack)
            self._stack = stack.pop_all()
        self.cut_off = [file.name for file, part in parts.items() if part.cut_off]
        self.stored_topics = _joined_topics(parts.values())
        self._filled = {file: part for file, part in parts.items() if any(topic.count for topic in part.topics)}
        self.start_ns = min((part.span_ns[0] for part in self._filled.values()), default=0)
        self.end_ns = max((part.span_ns[1] for part in self._filled.values()), default=0)
        self.decodings = find_decodings(path, self.stored_topics, self.stored_entries, lidar_topic)
        self.topics = {name: topic for name, topic in self.stored_topics.items() if name not in self.decodings}
        for stored, decoding in self.decodings.items():
            count = decoding.count or sum(1 for _ in self.entries([decoding.name]))
            self.topics[decoding.name] = Topic(decoding.name, decoding.type, count, self.stored_topics[stored].type)

    def close(self) -> None:
        """Close the files, and delete any that had to be unpacked."""
        self._stack.close()

    @cached_property
    def twins(self) -> dict[str, str]:
        """For each cloud topic whose LiDAR is shown better by another, that other one.

        Each topic of packets is a sensor of its own, however much two sensors side by side may see the same.
        """
        of_packets = {decoding.name for stored, decoding in self.decodings.items() if stored.endswith("packets")}
        clouds = [topic for topic in self.topics_of(CLOUD) if topic.name not in of_packets]
        counts = {topic.name: topic.count for topic in clouds if may_stand_in(topic.name)}
        return twins_in_bag(counts, self.entries)

    def topics_of(self, *types: str) -> list[Topic]:
        """The topics of these types that hold messages."""
        return [topic for _, topic in sorted(self.topics.items()) if topic.type in types and topic.count]

    def entries(self, topics: Collection[str], *, stored: Collection[str] = ()) -> Iterator[Entry]:
        """The messages of these topics in the order of receipt. The topics in `stored` come undecoded as well."""
        decodings = {name: decoding for name, decoding in self.decodings.items() if decoding.name in topics}
        kept = (set(topics) - {decoding.name for decoding in decodings.values()}) | set(stored)
        return decoded(self.stored_entries(kept | set(decodings)), decodings, kept)

    def stored_entries(self, topics: Collection[str]) -> Iterator[Entry]:
        """The messages of these topics as they are stored, in the order of receipt."""
        start_ns = self.skip_to_ns

        def stream(file: Path) -> Iterator[Entry]:
            part = self._filled[file]
            with _blaming(file):
                if start_ns is None:
                    yield from part.entries(topics)
                elif part.entries_from:
                    yield from part.entries_from(topics, start_ns)
                else:
                    yield from (entry for entry in part.entries(topics) if entry.received_ns >= start_ns)

        spans = [part.span_ns for part in self._filled.values()]
        if all(start_ns > end_ns - _SPLIT_OVERLAP_NS for (_, end_ns), (start_ns, _) in pairwise(spans)):
            return chain.from_iterable(map(stream, self._filled))  # The parts of a split bag need not all be in memory.
        return heapq.merge(*map(stream, self._filled), key=lambda entry: entry.received_ns)


def _joined_topics(parts: Iterable[Part]) -> dict[str, Topic]:
    """The topics of all files by name, with their counts added up."""
    joined: dict[str, Topic] = {}
    for part in parts:
        for topic in part.topics:
            earlier = joined[topic.name].count if topic.name in joined else 0
            joined[topic.name] = Topic(topic.name, topic.type, earlier + topic.count)
    return joined


@contextmanager
def _blaming(file: Path) -> Iterator[None]:
    """Raise any failure in reading again as an InputError that names the file."""
    try:
        yield
    except OversizedError as error:
        raise InputError(
            f"Cannot read the bag {file}: {error}. Write it again with smaller chunks, as `mcap compress` does."
        ) from error
    except (InputError, PermissionError):
        raise
    except Exception as error:  # Damaged files fail in many ways.
        if is_lack_of_memory(error):
            raise
        raise InputError(
            f"Cannot read the bag {file}: {str(error).rstrip('.') or type(error).__name__}. Copy it again, or repair "
            "it with `mcap recover`, SQLite's `.recover` or, for ROS 1, `rosbag reindex`."
        ) from error
