"""A model of how Nav2's obstacle layer marks and clears cells, as of Nav2 1.1.20 (Humble) and 1.3.13 (Jazzy).

Each update first clears along a Bresenham line from the sensor's cell to each point's, and then marks the points.
Nothing else ever frees a cell. Jazzy marks up to a cell less far than this, and clears alike.
"""

import numpy as np
import yaml

from lidar_perception.core.installation import shipped

SCAN_RANGE_MAX_M = 200.0


def shipped_costmap():
    """The parameters in config/nav2_costmap.yaml."""
    document = yaml.safe_load(shipped("config/nav2_costmap.yaml").read_text())
    return document["local_costmap"]["local_costmap"]["ros__parameters"]


def sources_of(layer):
    """The parameters of each observation source of an obstacle layer."""
    return [layer[name] for name in layer["observation_sources"].split()]


def bearings(count):
    """The unit vectors of a `scan`'s bearings."""
    angle = np.linspace(-np.pi, np.pi, count, endpoint=False)
    return np.stack([np.cos(angle), np.sin(angle)], axis=1)


class Costmap:
    """A rolling window. `lethal` holds the marked cells, as whole numbers of cells from the origin of odom."""

    def __init__(self, parameters):
        self.lethal = np.empty((0, 2), int)
        self._cell_m = parameters["resolution"]
        self._size_m = np.array([parameters["width"], parameters["height"]], float)
        self._sources = sources_of(parameters["obstacle_layer"])

    def lethal_xy(self):
        """The middle of each marked cell, in odom."""
        return (self.lethal + 0.5) * self._cell_m

    def update(self, sensor_xy, scan, obstacles_xy=()):
        """Take one sweep's `scan` and `obstacles`, which are about the sensor and along the axes of odom."""
        low = np.floor((sensor_xy - self._size_m / 2) / self._cell_m) * self._cell_m
        high = low + self._size_m
        observations = [(source, sensor_xy + _points(source, scan, obstacles_xy)) for source in self._sources]
        start = self._cell(sensor_xy)
        for source, points in observations:
            if source["clearing"]:
                ends = self._cell(_clipped(sensor_xy, points, low, high))
                shortest = self._in_cells(source.get("raytrace_min_range", 0.0))
                longest = self._in_cells(source["raytrace_max_range"])
                self.lethal = self.lethal[~np.isin(_keys(self.lethal), _keys(_lines(start, ends, shortest, longest)))]
        for source, points in observations:
            if source["marking"]:
                cells = self._cell(points[((points >= low) & (points < high)).all(axis=1)])
                distance = np.hypot(*(cells - start).T).astype(int)
                marked = cells[distance <= self._in_cells(source["obstacle_max_range"])]
                together = np.concatenate([self.lethal, marked])
                _, firsts = np.unique(_keys(together), return_index=True)
                self.lethal = together[firsts]

    def _cell(self, xy):
        return np.floor(xy / self._cell_m).astype(int)

    def _in_cells(self, distance_m):
        return np.ceil(distance_m / self._cell_m)


def _points(source, scan, obstacles_xy):
    """What a source makes of a sweep. NaN bearings give no point, and so clear nothing."""
    if source["data_type"] == "PointCloud2":
        return np.reshape(obstacles_xy, (-1, 2))
    if source.get("inf_is_valid"):
        scan = np.where(scan == np.inf, SCAN_RANGE_MAX_M - 1e-4, scan)
    known = scan < SCAN_RANGE_MAX_M
    return bearings(len(scan))[known] * scan[known, None]


def _clipped(origin, points, low, high):
    """The points, each drawn back along its ray until it lies in the window."""
    offsets = points - origin
    room = np.where(offsets > 0, high - 1e-3 - origin, origin - low - 1e-9)
    with np.errstate(divide="ignore"):
        share = np.minimum((room / np.abs(offsets)).min(axis=1), 1.0)
    return origin + offsets * share[:, None]


def _lines(sensor, ends, shortest, longest):
    """The cells on the lines from the sensor's cell to many, between two distances in cells, both ends included."""
    length = np.hypot(*(ends - sensor).T)
    ends = ends[length >= shortest]
    length = np.maximum(length[length >= shortest], 1)
    starts = np.floor(sensor + (ends - sensor) / length[:, None] * shortest).astype(int)
    offsets = ends - starts
    major = np.abs(offsets).max(axis=1)
    last_step = (np.minimum(1.0, longest / length) * major).astype(int)
    line, step = np.nonzero(np.arange(last_step.max(initial=0) + 1) <= last_step[:, None])
    # Bresenham's error term starts at half the major extent, and each overflow is one cell along an axis.
    major = np.maximum(major[line, None], 1)
    travelled = (major // 2 + step[:, None] * np.abs(offsets[line])) // major
    return starts[line] + np.sign(offsets[line]) * travelled


def _keys(cells):
    """One number for each cell."""
    return cells[:, 0] * 4096 + cells[:, 1]
