"""The last seconds of a stamped quantity, such as a pose or a velocity, and its values between the samples.

Times are asked for as a stamp in nanoseconds and offsets from it in seconds, because a float cannot hold a whole
stamp exactly.
"""

from bisect import bisect_left, bisect_right
from collections import deque
from itertools import pairwise

import numpy as np

from lidar_perception.core.arrays import Doubles
from lidar_perception.core.pose_jumps import NEIGHBOUR_STEPS, has_jump
from lidar_perception.core.poses import interpolate

_KEPT_NS = 5_000_000_000
_MOST_SAMPLES = 10_000
_LATEST_ARRIVALS = 3  # So many samples in a row show what time it is. A single odd stamp does not.
_MOST_OUT_OF_ORDER_NS = 500_000_000
_LONGEST_EXTRAPOLATION_NS = 150_000_000
_WIDEST_GAP_NS = 1_100_000_000


class History:
    """The samples of one quantity, sorted by stamp. `varies` tells whether the values have ever changed.

    Samples may arrive a little out of order. One that lies far ahead of the latest arrivals has a wrong stamp, and is
    dropped. If several do, time has jumped back, as when a bag loops, and the history starts again.
    """

    def __init__(self) -> None:
        self.varies = False
        self._stamps_ns: list[int] = []
        self._values: list[tuple[float, ...]] = []
        self._arrivals: deque[tuple[int, tuple[float, ...]]] = deque(maxlen=_LATEST_ARRIVALS)

    def __len__(self) -> int:
        return len(self._stamps_ns)

    def copy(self) -> "History":
        """A history with the same samples, which later additions to this one do not change."""
        twin = History()
        twin.varies = self.varies
        twin._stamps_ns = self._stamps_ns.copy()
        twin._values = self._values.copy()
        twin._arrivals = self._arrivals.copy()
        return twin

    def add(self, stamp_ns: int, values: tuple[float, ...]) -> None:
        """Take a sample, which replaces one of the same stamp, and drop those that are too old or too new."""
        if self._arrivals:
            _, previous_values = self._arrivals[-1]
            self.varies |= values != previous_values
        self._arrivals.append((stamp_ns, values))
        self._insert(stamp_ns, values)

        arrivals_ns = self._arrival_stamps_ns()
        first_in_future = bisect_right(self._stamps_ns, arrivals_ns[-1] + _MOST_OUT_OF_ORDER_NS)
        if len(self) - first_in_future >= _LATEST_ARRIVALS:
            self._restart_from_arrivals()
            return
        self._drop(slice(first_in_future, None))

        too_old = bisect_left(self._stamps_ns, arrivals_ns[0] - _KEPT_NS)
        too_many = len(self) - _MOST_SAMPLES
        self._drop(slice(max(too_old, too_many)))

    def lead_s(self, stamp_ns: int) -> float:
        """How far the median stamp of the latest arrivals is ahead of this time."""
        arrivals_ns = self._arrival_stamps_ns()
        return (arrivals_ns[len(arrivals_ns) // 2] - stamp_ns) * 1e-9

    def reaches(self, stamp_ns: int) -> bool:
        """Whether this time lies between the first and the last sample, so that waiting for more would add nothing."""
        return bool(self._stamps_ns) and self._stamps_ns[0] <= stamp_ns <= self._stamps_ns[-1]

    def covers(self, stamp_ns: int, offsets_s: Doubles) -> bool:
        """Whether these times lie among samples without a wide gap, or close enough to them to extrapolate."""
        if len(self) < 2:
            return False
        start_ns, stop_ns = _span_ns(stamp_ns, offsets_s)
        near_ns = self._stamps_ns[self._enclosing(start_ns, stop_ns)]
        if any(later - earlier > _WIDEST_GAP_NS for earlier, later in pairwise(near_ns)):
            return False
        return near_ns[0] - _LONGEST_EXTRAPOLATION_NS <= start_ns and stop_ns <= near_ns[-1] + _LONGEST_EXTRAPOLATION_NS

    def jumps(self, stamp_ns: int, offsets_s: Doubles) -> bool:
        """Whether the pose jumps within these times: a step between two samples is unlike all the steps around it."""
        inner = self._enclosing(*_span_ns(stamp_ns, offsets_s))
        with_neighbours = slice(max(inner.start - NEIGHBOUR_STEPS, 0), inner.stop + NEIGHBOUR_STEPS)
        times_s, poses = self._as_arrays(with_neighbours, stamp_ns)
        first = inner.start - with_neighbours.start
        last = min(inner.stop, len(self)) - 1 - with_neighbours.start
        return bool(has_jump(times_s, poses, first, last))

    def poses(self, stamp_ns: int, offsets_s: Doubles) -> Doubles:
        """The 4 x 4 poses at these times. They are extrapolated a little beyond the samples, and then hold still."""
        times_s, values = self._as_arrays(self._enclosing(*_span_ns(stamp_ns, offsets_s)), stamp_ns)
        earliest_s = times_s[0] - _LONGEST_EXTRAPOLATION_NS * 1e-9
        latest_s = times_s[-1] + _LONGEST_EXTRAPOLATION_NS * 1e-9
        return interpolate(times_s, values, np.minimum(np.maximum(offsets_s, earliest_s), latest_s))

    def vectors(self, stamp_ns: int, offsets_s: Doubles) -> Doubles:
        """The values at these times, a row for each. They are interpolated linearly, and hold beyond the samples."""
        times_s, values = self._as_arrays(self._enclosing(*_span_ns(stamp_ns, offsets_s)), stamp_ns)
        return np.stack([np.interp(offsets_s, times_s, column) for column in values.T], axis=1)

    def _insert(self, stamp_ns: int, values: tuple[float, ...]) -> None:
        same_stamp = slice(bisect_left(self._stamps_ns, stamp_ns), bisect_right(self._stamps_ns, stamp_ns))
        self._stamps_ns[same_stamp] = [stamp_ns]
        self._values[same_stamp] = [values]

    def _drop(self, samples: slice) -> None:
        del self._stamps_ns[samples]
        del self._values[samples]

    def _restart_from_arrivals(self) -> None:
        by_stamp = dict(sorted(self._arrivals))
        self._stamps_ns = list(by_stamp)
        self._values = list(by_stamp.values())

    def _arrival_stamps_ns(self) -> list[int]:
        """The stamps of the latest arrivals, oldest first."""
        return sorted(stamp_ns for stamp_ns, _ in self._arrivals)

    def _enclosing(self, start_ns: int, stop_ns: int) -> slice:
        """The samples from the last one before a span to the first one after it: at least two, where there are two."""
        before = bisect_right(self._stamps_ns, start_ns) - 1
        after = bisect_left(self._stamps_ns, stop_ns)
        first = max(min(before, len(self) - 2), 0)
        return slice(first, max(after + 1, first + 2))

    def _as_arrays(self, samples: slice, origin_ns: int) -> tuple[Doubles, Doubles]:
        """Some samples' times in seconds from `origin_ns`, and their values."""
        times_s = np.array([(stamp_ns - origin_ns) * 1e-9 for stamp_ns in self._stamps_ns[samples]])
        return times_s, np.array(self._values[samples], np.float64)


def _span_ns(stamp_ns: int, offsets_s: Doubles) -> tuple[int, int]:
    """The earliest and the latest of these times."""
    return stamp_ns + int(offsets_s.min() * 1e9), stamp_ns + int(offsets_s.max() * 1e9)
