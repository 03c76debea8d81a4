"""The only body that a sweep proves to be the vehicle's own: a solid roof right below the sensor, and its bonnet."""

from typing import NamedTuple

import cv2
import numpy as np

from lidar_perception.core.arrays import Array, Bools, Floats, Ints
from lidar_perception.stages.body.surroundings import Surroundings

_CELL_M = 0.1
_REACH_M = 3.0
_SIDE = round(2 * _REACH_M / _CELL_M)
_MIDDLES_M = (np.mgrid[:_SIDE, :_SIDE] + 0.5) * _CELL_M - _REACH_M
_DISTANCES_M = np.hypot(*_MIDDLES_M)
_BEARING_STEP_DEG = 10
_BEARINGS = (np.degrees(np.arctan2(*_MIDDLES_M)) // _BEARING_STEP_DEG).astype(np.int32)

# The span of heights in a cell that is flat, that shows shoulders, and that shows something tall.
_FLAT_M = 0.07
_SHOULDER_M = 0.2
_TALL_M = 0.3

# A roof's height, counted from the sensor.
_DEEPEST_M = -0.65
_HIGHEST_M = -0.05

_STARTS_WITHIN_M = 1.8
_MIDDLE_M = 1.1  # Further out, a roof rises no more.
_RACK_M = 0.7  # Nearer than this, upright things are the sensor's own mount.
_FEWEST_POINTS = 50
_LEAST_AROUND_DEG = 90
_WIDER_THAN_A_PERSON_M = 0.65
_WIDEST_VEHICLE_M = 2.8
_BELOW_ROOF_M = 0.15
_MOST_SEEN_THROUGH = 0.01  # Of the roof's points.

_BONNET_WITHIN_M = 2.75
_BONNET_DROP_M = 0.2
_BONNET_WIDTH = 0.6  # Of the roof's, at least.
_BONNET_OFF_AXIS_M = 0.25


class _Heights(NamedTuple):
    """Each point's `cell`, as a flat index, and each cell's lowest and highest z. These are infinite if it is empty."""

    cell: Ints
    low: Floats
    high: Floats


def roof_points(around: Surroundings) -> Ints:
    """The numbers of the points on the vehicle's roof and bonnet. There are none unless the roof is beyond doubt."""
    near = around.within(_REACH_M - 0.01)
    if len(near.within(_STARTS_WITHIN_M).point) < _FEWEST_POINTS:
        return near.point[:0]
    heights = _heights(near.xyz)
    span_m = heights.high - heights.low
    upright = (span_m > _FLAT_M) & (_DISTANCES_M > _RACK_M)
    heads = _grown(upright, 2) | _grown(upright & (span_m > _SHOULDER_M), 4)  # A head's top is flat too.
    flat = (span_m >= 0) & (span_m <= _FLAT_M) & ~heads & (heights.high < _HIGHEST_M)

    roof = _roof_cells(flat, heights)
    outline = _outline_around_sensor(roof)
    if outline is None or _is_seen_through(outline, roof, heights, around.xyz):
        return near.point[:0]

    # What stands tall, looms beside the roof or reaches in from outside is someone else's.
    roof_z = np.median(heights.high[roof])
    tall = (span_m > _TALL_M) & (_DISTANCES_M > _RACK_M)
    looms = ~outline & (heights.high > roof_z + 2 * _FLAT_M)
    foreign = _grown(_pieces_at(upright, tall | looms | ~_grown(outline, 1)), 1)
    own = (_grown(outline, 1) & ~foreign) | _bonnet_cells(flat & (heights.high < roof_z - _BONNET_DROP_M), roof)
    return near.point[own.ravel()[heights.cell] & (near.xyz[:, 2] < -_HIGHEST_M)]


def _heights(xyz: Floats) -> _Heights:
    cell = _cells_of(xyz[:, :2])
    low = np.full(_SIDE * _SIDE, np.inf, np.float32)
    high = np.full(_SIDE * _SIDE, -np.inf, np.float32)
    z = np.ascontiguousarray(xyz[:, 2])
    np.minimum.at(low, cell, z)
    np.maximum.at(high, cell, z)
    return _Heights(cell, low.reshape(_SIDE, _SIDE), high.reshape(_SIDE, _SIDE))


def _cells_of(xy: Floats) -> Ints:
    row, column = ((xy + _REACH_M) / _CELL_M).astype(np.int32).clip(0, _SIDE - 1).T
    return np.asarray(row * _SIDE + column)


def _roof_cells(flat: Bools, heights: _Heights) -> Bools:
    """The wide, flat pieces that start near the sensor and just below it."""
    roof = _pieces_at(_wider_than_a_person(flat & (heights.low > _DEEPEST_M)), _DISTANCES_M < _STARTS_WITHIN_M)
    if roof.any():
        roof &= (_DISTANCES_M < _MIDDLE_M) | (heights.high < np.median(heights.high[roof]) + _FLAT_M)
    return roof


def _outline_around_sensor(roof: Bools) -> Bools | None:
    """The cells in the roof's convex hull, if that holds the sensor and is no wider than a vehicle."""
    if len(np.unique(_BEARINGS[roof])) * _BEARING_STEP_DEG < _LEAST_AROUND_DEG:
        return None
    hull = cv2.convexHull(np.argwhere(roof)[:, ::-1].astype(np.int32))
    sensor = _REACH_M / _CELL_M - 0.5
    cells_inside = cv2.pointPolygonTest(hull, (sensor, sensor), measureDist=True)
    if cells_inside < 2 or min(cv2.minAreaRect(hull)[1]) * _CELL_M > _WIDEST_VEHICLE_M:
        return None
    return np.asarray(cv2.fillConvexPoly(np.zeros(roof.shape, np.uint8), hull, (1,)) > 0)


def _is_seen_through(outline: Bools, roof: Bools, heights: _Heights, xyz: Floats) -> bool:
    """Whether beams pass down through the outline, as they do between two vehicles. An own roof is solid."""
    under_roof_z = float(heights.low[roof].min())  # Beams pass close over the rim of a curved roof.
    below = xyz[xyz[:, 2] < under_roof_z - _BELOW_ROOF_M]
    crossings = below[:, :2] * (under_roof_z / below[:, 2:])
    inner = ~_grown(~outline, 1)
    passing = np.count_nonzero(inner.ravel()[_cells_of(crossings)])
    return bool(passing > _MOST_SEEN_THROUGH * np.count_nonzero(roof.ravel()[heights.cell]))


def _bonnet_cells(lower: Bools, roof: Bools) -> Bools:
    """Of the flat cells `lower` than the roof, those of a bonnet or a boot. The windows hide the way to them.

    They must be nearly as wide as the roof, lie in line with it, and end where a car does.
    """
    cross_axis, long_axis = np.linalg.eigh(np.cov(_MIDDLES_M[:, roof]))[1].T
    across_m = np.tensordot(cross_axis, _MIDDLES_M, 1)
    along_m = np.tensordot(long_axis, _MIDDLES_M, 1)
    right_m = across_m[roof].min()
    left_m = across_m[roof].max()
    in_line = lower & (across_m > right_m - 2 * _CELL_M) & (across_m < left_m + 2 * _CELL_M)
    bonnet = np.zeros_like(roof)
    for end in (in_line & (along_m > 0), in_line & (along_m < 0)):
        if not end.any() or _DISTANCES_M[end].max() > _BONNET_WITHIN_M:
            continue
        off_axis_m = abs(across_m[end].min() + across_m[end].max() - right_m - left_m) / 2
        if np.ptp(across_m[end]) > _BONNET_WIDTH * (left_m - right_m) and off_axis_m < _BONNET_OFF_AXIS_M:
            bonnet |= _wider_than_a_person(end, gap=2)
    return bonnet


def _wider_than_a_person(cells: Bools, gap: int = 1) -> Bools:
    """The `cells` in wide pieces. A piece goes on over twice `gap` empty cells."""
    _, piece, boxes, _ = cv2.connectedComponentsWithStats(_grown(cells, gap).view(np.uint8))
    is_wide = (boxes[:, 2:4].max(axis=1) - 2 * gap) * _CELL_M > _WIDER_THAN_A_PERSON_M
    return np.asarray(cells & is_wide[np.asarray(piece, np.int32)])


def _pieces_at(cells: Bools, seeds: Bools) -> Bools:
    """The `cells` that hang together with one in `seeds`, over gaps of two cells."""
    count, numbers = cv2.connectedComponents(_grown(cells, 1).view(np.uint8))
    piece = np.asarray(numbers, np.int32)
    is_seeded = np.bincount(piece[cells & seeds], minlength=count) > 0
    return np.asarray(cells & is_seeded[piece])


def _grown(cells: Array, by: int) -> Bools:
    return np.asarray(cv2.dilate(cells.view(np.uint8), np.ones((2 * by + 1, 2 * by + 1), np.uint8)) > 0)
