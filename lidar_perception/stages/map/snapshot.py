"""What the map stage gives for one sweep."""

from dataclasses import dataclass

import numpy as np

from lidar_perception.core.arrays import Array, Bools, Bytes, Doubles, Floats, Ints


@dataclass(frozen=True, eq=False)
class Map:
    """The remembered surroundings after one sweep, in the fixed frame `frame`.

    `cells[row, column]` is -1 for unknown, 100 for lethal, or else the ground's cost, and `label` is that ground's
    class. Columns run along x and rows along y from the 4 x 4 pose `corner_in_frame`. `ground_z` is the ground's
    height over that corner, or NaN where no beam has met it.
    """

    cells: Array
    label: Bytes
    ground_z: Floats
    cell_m: float
    frame: str
    corner_in_frame: Doubles
    cloud_in_frame: Doubles


@dataclass(frozen=True, eq=False)
class Mapped:
    """The map, and what it says of the sweep. Without a map, no point is `moving` or `settled`."""

    map: Map | None
    moving: Bools  # By point: whether it lies in space that was seen empty, or on the same thing as such points.
    settled: Bools  # By point: whether its cell has been occupied for a second.
    cell: Ints  # By point: its flat place in the map, or -1.
    remembered: Floats | None = None  # By bearing of `scan`: the nearest lethal cell that this sweep did not hit.
    lidar: str = ""  # The LiDAR under whose name this map is published.
    lacks_transform: bool = False  # Whether tf does not lead to the map's frame.
    warnings: tuple[str, ...] = ()


def unmapped(points: int) -> Mapped:
    """What holds for a sweep that no map takes."""
    return Mapped(None, np.zeros(points, np.bool_), np.zeros(points, np.bool_), np.full(points, -1, np.int32))
