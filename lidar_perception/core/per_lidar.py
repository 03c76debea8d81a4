"""What is remembered of each LiDAR, and when it is forgotten."""

from collections import OrderedDict, deque
from collections.abc import Callable
from typing import Generic, Literal, TypeVar

from lidar_perception.core.sweep import Sweep

_MOST_LIDARS = 16
_State = TypeVar("_State")


class Timeline:
    """One LiDAR's last two stamps, which tell a replay that starts again from a pause or one stamp from the future."""

    def __init__(self) -> None:
        self._stamps_ns: deque[int] = deque(maxlen=2)

    def advance(self, stamp_ns: int) -> Literal["first", "same", "back", "on"]:
        """Take the next stamp, and say how it follows. Time has gone "back" only if it is after neither of the two."""
        before = list(self._stamps_ns)
        self._stamps_ns.append(stamp_ns)
        if not before:
            return "first"
        if stamp_ns == before[-1]:
            return "same"
        if stamp_ns > min(before):
            return "on"
        self._stamps_ns.popleft()
        return "back"


class PerLidar(Generic[_State]):
    """One state for each name and frame, made anew when that LiDAR's time goes back."""

    def __init__(self, make: Callable[[], _State]) -> None:
        self._make = make
        self._spare: _State | None = make()  # Wrong settings show now, not with the first sweep.
        self._states: OrderedDict[tuple[str, str], tuple[Timeline, _State]] = OrderedDict()

    def of(self, sweep: Sweep, lidar: str = "") -> _State:
        """The state of a sweep's LiDAR. Call it once for each sweep, as it also notes the stamp."""
        key = lidar, sweep.frame
        timeline, state = self._states.get(key, (Timeline(), None))
        if timeline.advance(sweep.stamp_ns) == "back" or state is None:
            state = self._spare or self._make()
            self._spare = None
        self._states[key] = timeline, state
        self._states.move_to_end(key)
        if len(self._states) > _MOST_LIDARS:
            self._states.popitem(last=False)
        return state

    def peek(self, sweep: Sweep, lidar: str = "") -> _State | None:
        """The state that a sweep's LiDAR has now, if any. Unlike `of`, this changes nothing."""
        _, state = self._states.get((lidar, sweep.frame), (None, None))
        return state

    def forget(self) -> None:
        """Drop the state of every LiDAR."""
        self._states.clear()
