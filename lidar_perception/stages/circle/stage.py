"""The stage that keeps the latest parts of each LiDAR's turn."""

from collections import deque
from dataclasses import dataclass, field
from statistics import median

from lidar_perception.core.arcs import Arc, arc_of
from lidar_perception.core.arrays import Bools
from lidar_perception.core.joined_sweep import LONGEST_TURN_NS
from lidar_perception.core.per_lidar import PerLidar
from lidar_perception.core.poses import inverse
from lidar_perception.stages.circle.circle import Circle
from lidar_perception.stages.circle.parts import EarlierPart, Seen, cloud_in_later_cloud, joined
from lidar_perception.stages.map import Mapped
from lidar_perception.stages.obstacles import Obstacles
from lidar_perception.stages.preprocess import PreparedSweep
from lidar_perception.stages.segmentation import Segmentation

_OLDEST_S = LONGEST_TURN_NS * 1e-9
_OLDEST_TURNS = 1.4
_TIMED_TURNS = 7
_MOST_PARTS = 64


@dataclass
class _Part:
    """A cloud that is kept, and whether the tracker has had it."""

    seen: Seen
    arc: Arc
    is_tracked: bool = False

    def age_s(self, newest: Seen) -> float:
        return (newest.prepared.sweep.stamp_ns - self.seen.prepared.sweep.stamp_ns) * 1e-9


@dataclass
class _Turn:
    """One LiDAR's latest parts, the newest first, and the ages at which the last few were replaced."""

    parts: list[_Part] = field(default_factory=list)
    periods_s: deque[float] = field(default_factory=lambda: deque(maxlen=_TIMED_TURNS))

    @property
    def oldest_s(self) -> float:
        """The age from which a part is stale, because the one to replace it is overdue."""
        return min(_OLDEST_TURNS * median(self.periods_s), _OLDEST_S) if self.periods_s else _OLDEST_S


class CircleStage:
    """Joins each cloud with the earlier parts of its turn. A whole turn, or a fixed field of view, stays as it is."""

    def __init__(self) -> None:
        self._turns = PerLidar(_Turn)

    def join(self, prepared: PreparedSweep, obstacles: Obstacles, labels: Segmentation, mapped: Mapped) -> Circle:
        """The circle as it is known with the next cloud. The tracker gets each part once, a whole turn at a time."""
        turn = self._turns.of(prepared.sweep, prepared.lidar)
        seen = Seen(prepared, obstacles, labels, mapped)
        newest = _Part(seen, arc_of(obstacles.x, obstacles.y, obstacles.distance_m >= 0))
        kept = _still_needed(turn, newest)
        turn.parts = [] if newest.arc.is_whole else [newest, *(part for part, _ in kept)]
        earlier = tuple(each for _, each in kept)
        if any(part.is_tracked for part in turn.parts):
            return Circle(seen, earlier, None)
        for part in turn.parts:
            part.is_tracked = True
        return Circle(seen, earlier, joined(seen, earlier) if earlier else seen)

    def forget(self) -> None:
        """Start every LiDAR afresh."""
        self._turns.forget()


def _still_needed(turn: _Turn, newest: _Part) -> list[tuple[_Part, EarlierPart]]:
    """The earlier parts that are neither stale nor replaced by later ones."""
    if len(turn.parts) == 1 and not newest.arc.moves_on_from(turn.parts[0].arc):
        return []
    touched = newest.arc.bins
    covered = newest.arc.core
    kept = []
    for part in turn.parts[:_MOST_PARTS]:
        age_s = part.age_s(newest.seen)
        if not (part.arc.core & ~touched).any():
            if part.arc.length and 0 < age_s <= _OLDEST_S:
                turn.periods_s.append(age_s)
        elif 0 <= age_s <= turn.oldest_s:
            kept.append((part, _placed(part.seen, newest.seen, ~covered)))
            touched = touched | part.arc.bins
            covered = covered | part.arc.core
    return kept


def _placed(part: Seen, newest: Seen, own: Bools) -> EarlierPart:
    cloud_in_newest = cloud_in_later_cloud(part.prepared, newest.prepared)
    level_in_cloud = part.obstacles.pose if cloud_in_newest is None else cloud_in_newest @ part.obstacles.pose
    return EarlierPart(part, own, inverse(newest.obstacles.pose) @ level_in_cloud, cloud_in_newest is not None)
