"""What is remembered of each LiDAR, and when it is forgotten."""

from collections import OrderedDict, deque
from collections.abc import Callable
from typing import Generic, Literal, TypeVar

from lidar_perception.core.sweep import Sweep

_MOST_LIDARS = 16
_State = TypeVar("_State")


class Timeline:
    """Tells a replay that starts again from a pause, and from one stamp out of the future."""

    def __init__(self) -> None:
        self._stamps_ns: deque[int] = deque(maxlen=2)

    def advance(self, stamp_ns: int) -> Literal["first", "same", "back", "on"]:
        before = list(self._stamps_ns)
        self._stamps_ns.append(stamp_ns)
        if not before or stamp_ns == before[-1]:
            return "same" if before else "first"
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
        """Call it once for each sweep."""
        key = lidar, sweep.frame
        timeline, state = self._states.get(key, (Timeline(), None))
        if timeline.advance(sweep.stamp_ns) == "back" or state is None:
            state, self._spare = self._spare or self._make(), None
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
        self._states.clear()
