"""The twins among a bag's cloud topics, judged by a few sweeps from where all of them have begun."""

from collections import defaultdict
from collections.abc import Callable, Collection, Iterator, Mapping
from contextlib import suppress
from itertools import dropwhile, islice

from lidar_perception.core.errors import InputError
from lidar_perception.core.sweep import Sweep
from lidar_perception.io.bags.part import Entry
from lidar_perception.io.cloud import decode_cloud
from lidar_perception.io.twins import COMPARED_SWEEPS, find_twins

_RECEIVED_APART_NS = 50_000_000  # One sweep's twins are recorded within about this time.
_Stream = Callable[[Collection[str]], Iterator[Entry]]


def twins_in_bag(counts: Mapping[str, int], stream: _Stream) -> dict[str, str]:
    """For each topic that has a better twin, the best one. `counts` has each cloud topic's number of messages."""
    if len(counts) < 2:
        return {}
    starts_by_frame: defaultdict[str, dict[str, int]] = defaultdict(dict)
    for topic in counts:
        for received_ns, sweep in islice(_usable(stream([topic])), 1):
            starts_by_frame[sweep.frame][topic] = received_ns
    best_of: dict[str, str] = {}
    for starts_ns in starts_by_frame.values():
        if len(starts_ns) > 1:
            from_ns = max(starts_ns.values()) - _RECEIVED_APART_NS
            best_of |= find_twins({topic: _sweeps_from(stream([topic]), from_ns) for topic in starts_ns}, counts)
    return best_of


def _sweeps_from(entries: Iterator[Entry], from_ns: int) -> list[Sweep]:
    later = dropwhile(lambda entry: entry.received_ns < from_ns, entries)
    return [sweep for _, sweep in _usable(later)]


def _usable(entries: Iterator[Entry]) -> Iterator[tuple[int, Sweep]]:
    """Those of the next few clouds that can be decoded, each with its time of receipt."""
    for entry in islice(entries, COMPARED_SWEEPS):
        with suppress(InputError):  # It is reported when the topic is read.
            yield entry.received_ns, decode_cloud(entry.message(), entry.received_ns)
