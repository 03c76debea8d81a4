"""Flags that do not flicker."""

import numpy as np

from lidar_perception.core.arrays import Bools

LONGEST_PAUSE_NS = 2 * 10**9


class Debounce:
    """Flags that follow their input once it has differed for a while."""

    def __init__(self, shape: tuple[int, ...], state: bool = False) -> None:
        self._state = np.full(shape, state)
        self._differs = np.zeros(shape, np.bool_)
        self._differs_since_ns = np.zeros(shape, np.int64)
        self._stamp_ns = 0

    def __call__(self, flags: Bools, stamp_ns: int, hold_ns: int) -> Bools:
        """Take the next input, and return the flags. Each flips once its input has differed for `hold_ns`."""
        differs = flags != self._state
        without_pause = 0 < stamp_ns - self._stamp_ns <= LONGEST_PAUSE_NS  # A pause proves nothing.
        differed_before = self._differs & without_pause
        self._differs_since_ns[differs & ~differed_before] = stamp_ns
        self._stamp_ns = stamp_ns
        flips = differs & (stamp_ns - self._differs_since_ns >= hold_ns)
        self._state = self._state ^ flips
        self._differs = differs & ~flips
        return np.array(self._state)
