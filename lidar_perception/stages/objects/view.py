"""What the tracker is told of one sweep."""

from collections.abc import Hashable
from typing import NamedTuple

from lidar_perception.core.arrays import Bools, Bytes, Doubles, Floats
from lidar_perception.core.class_map import ClassMap
from lidar_perception.stages.obstacles import Obstacles


class View(NamedTuple):
    """One sweep's obstacles, with each point's label and what the map knows of its place."""

    stamp_ns: int
    obstacles: Obstacles
    label: Bytes
    confidence: Floats
    classes: ClassMap
    intruding: Bools  # The point lies in space that was seen empty.
    settled: Bools  # The point's place has been occupied for a while.
    cloud_in_earlier_cloud: Doubles | None = None  # The pose in the sweep before, if that is known.
    source: Hashable = ""  # It changes when the motion comes from elsewhere, which may shift all that is seen.
