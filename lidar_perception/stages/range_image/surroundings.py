"""The points all round a LiDAR that sends each turn in parts. A plane through one part follows each local slope."""

import numpy as np

from lidar_perception.core.arcs import Arc, arc_of_sweep
from lidar_perception.core.joined_sweep import LONGEST_TURN_NS
from lidar_perception.core.sweep import Sweep

_MOST_PARTS = 64


class Surroundings:
    """Keeps one LiDAR's latest parts. They are not moved, as driving on the ground hardly changes where that lies."""

    def __init__(self) -> None:
        self._parts: list[tuple[Sweep, Arc]] = []

    def around(self, sweep: Sweep) -> Sweep:
        """The next sweep's points, in the LiDAR's frame, with those of the other parts of its turn."""
        arc = arc_of_sweep(sweep)
        others = [
            (part, its_arc)
            for part, its_arc in self._parts[:_MOST_PARTS]
            if 0 <= sweep.stamp_ns - part.stamp_ns <= LONGEST_TURN_NS and arc.moves_on_from(its_arc)
        ]
        self._parts = [] if arc.is_whole else [(sweep, arc), *others]
        return Sweep(np.concatenate([part.xyz for part, _ in self._parts])) if others else sweep
