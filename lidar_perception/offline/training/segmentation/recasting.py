"""A scan as other beams would see it from another height."""

from dataclasses import replace

import numpy as np

from lidar_perception.core.arrays import Doubles, Floats
from lidar_perception.kernels.jit import kernel
from lidar_perception.offline.training.segmentation.scan import Scan
from lidar_perception.stages.segmentation.planes import RANGE, X, Y, Z

_SAME_SURFACE = 0.1  # Neighbours are joined if their distances differ by less than this share.
_GROUND_SLOPE = 0.15  # Neighbours on a slope below this are joined at any distance, as on the ground.
_LEAST_DISTANCE_M = 1e-6  # Keeps the slope of a point straight above or below the sensor finite.


def recast(scan: Scan, elevations_deg: Doubles, height_m: float) -> Scan:
    """The scan that beams with these elevations would give from this height. What was hidden stays empty."""
    old_slopes = np.tan(np.radians(scan.elevations_deg))
    new_slopes = np.tan(np.radians(elevations_deg))
    fringes = np.abs(np.gradient(old_slopes)) / 2
    planes = _recast(np.ascontiguousarray(scan.planes), fringes, new_slopes, height_m)
    return replace(scan, planes=planes, elevations_deg=elevations_deg, height_m=height_m)


@kernel
def _recast(planes: Floats, fringes: Doubles, slopes: Doubles, height_m: float) -> Floats:
    """The planes for new beams with these `slopes`, which fall from row to row.

    Each column is a vertical cut through the scene, in which a point is a distance and a height over the new sensor.
    A point and the one below it are joined into a line if they lie on one surface, and the beams that cross the line
    get values between theirs. A point also covers its row's fringe: the slopes up to halfway to the next old beam.
    """
    _, rows, columns = planes.shape
    out = np.zeros((len(planes), len(slopes), columns), np.float32)
    rising = -slopes  # A binary search needs rising values.
    for column in range(columns):
        for row in range(rows):
            if planes[RANGE, row, column] == 0:
                continue
            below = min(row + 1, rows - 1)
            distance = np.hypot(planes[X, row, column], planes[Y, row, column]) + _LEAST_DISTANCE_M
            z = planes[Z, row, column] - height_m
            distance_below = np.hypot(planes[X, below, column], planes[Y, below, column]) + _LEAST_DISTANCE_M
            z_below = planes[Z, below, column] - height_m
            slope = z / distance
            slope_below = z_below / distance_below

            gap = distance - distance_below
            one_surface = abs(gap) < _SAME_SURFACE * distance or abs(z - z_below) < _GROUND_SLOPE * gap
            joined = below > row and planes[RANGE, below, column] > 0 and one_surface and slope > slope_below
            highest = slope + fringes[row]
            lowest = slope_below if joined else slope - fringes[row]

            for beam in range(np.searchsorted(rising, -highest), np.searchsorted(rising, -lowest)):
                over = z - slopes[beam] * distance
                under = slopes[beam] * distance_below - z_below
                share = over / (over + under) if joined and over > 0 else 0.0  # Of the way to the point below.
                range_m = np.hypot(distance + share * (distance_below - distance), z + share * (z_below - z))
                # The nearer return stays, but a line that is met outranks the fringe above its own lower end.
                tolerance = _SAME_SURFACE if share == 0 else 0.0
                if 0 < out[RANGE, beam, column] < range_m * (1 + tolerance):
                    continue
                for axis in range(RANGE):
                    upper = planes[axis, row, column]
                    out[axis, beam, column] = upper + share * (planes[axis, below, column] - upper)
                out[RANGE, beam, column] = range_m
                nearer_row = below if share > 0.5 else row  # Intensity and labels are not blended.
                for plane in range(RANGE + 1, len(planes)):
                    out[plane, beam, column] = planes[plane, nearer_row, column]
    return out
