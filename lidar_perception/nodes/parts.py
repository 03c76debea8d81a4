"""Parts of a turn that come faster than they are processed. Importable without ROS.

Of whole turns, a node takes only the newest. With parts that would leave some directions unseen, so those that have
waited are put before the newest, as one sweep.
"""

from collections import deque
from collections.abc import Callable, Iterable, Iterator
from contextlib import suppress

from lidar_perception.core.arcs import arc_of_sweep
from lidar_perception.core.arrays import Records
from lidar_perception.core.errors import InputError
from lidar_perception.core.joined_sweep import LONGEST_TURN_NS, JoinedSweep, joined_sweep
from lidar_perception.core.sweep import Sweep
from lidar_perception.io.bags.part import Entry

_MOST_WAITING = 64
_SWEEPS_BETWEEN_LOOKS = 20  # For a fixed field of view, decoding a passed cloud is wasted time.


class PassedParts:
    """The clouds of one LiDAR that have arrived and were not taken yet. One thread notes them, and another joins."""

    def __init__(self) -> None:
        self._waiting: deque[Entry] = deque(maxlen=_MOST_WAITING)
        self._sweeps_until_look = 0

    def note(self, entry: Entry) -> None:
        """Keep a cloud for as long as a turn may take."""
        self._waiting.append(entry)
        with suppress(IndexError):  # The other thread may have taken them all.
            while entry.received_ns - self._waiting[0].received_ns > LONGEST_TURN_NS:
                self._waiting.popleft()

    def join(self, entry: Entry, sweep: Sweep, decode: Callable[[Entry], Sweep]) -> Sweep:
        """The sweep of `entry`, after those clouds before it that are other parts of its turn."""
        passed = self._take_before(entry)
        self._sweeps_until_look -= 1
        if not passed or self._sweeps_until_look > 0:
            return sweep
        earlier = _rest_of_turn(sweep, _decoded(reversed(passed), decode))
        if not earlier:
            self._sweeps_until_look = _SWEEPS_BETWEEN_LOOKS
            return sweep
        return joined_sweep([*reversed(earlier), sweep])

    def _take_before(self, entry: Entry) -> list[Entry]:
        taken = []
        with suppress(IndexError):
            while self._waiting[0].received_ns <= entry.received_ns:
                taken.append(self._waiting.popleft())
        return [each for each in taken if each is not entry]


def of_newest_cloud(records: Records, sweep: Sweep) -> Records:
    """Of a sweep's records, those of the cloud whose stamp it bears, in that cloud's shape."""
    if not isinstance(sweep, JoinedSweep):
        return records
    count = len(sweep.newest)
    return records.ravel()[len(sweep) - count :].reshape(sweep.newest.shape or (1, count))


def _decoded(entries: Iterable[Entry], decode: Callable[[Entry], Sweep]) -> Iterator[Sweep]:
    for entry in entries:
        with suppress(InputError):
            yield decode(entry)


def _rest_of_turn(newest: Sweep, passed: Iterator[Sweep]) -> list[Sweep]:
    """Of the clouds before the newest, latest first, those that show other directions, until the turn is whole."""
    arcs = [arc_of_sweep(newest)]
    parts = []
    for sweep in () if arcs[0].is_whole else passed:
        arc = arc_of_sweep(sweep)
        if not arc.length:
            continue
        is_recent = 0 <= newest.stamp_ns - sweep.stamp_ns <= LONGEST_TURN_NS and sweep.frame == newest.frame
        if not is_recent or not all(later.moves_on_from(arc) for later in arcs if later.length):
            break
        arcs.append(arc)
        parts.append(sweep)
    return parts
