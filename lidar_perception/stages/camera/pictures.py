"""Pictures that tell nothing of the street: dark, blinded or frozen ones."""

from typing import NamedTuple

import numpy as np

from lidar_perception.core.arrays import Bytes, Floats
from lidar_perception.kernels.jit import finite_kernel
from lidar_perception.stages.camera.exposures import NoExposureError

_SAMPLED_PIXELS = 1000
_MOST_ROWS_SKIPPED = 0.5
_OUTLIERS_ONE_IN = 50  # So many of the darkest and of the brightest pixels do not count.
_MOST_GLARING_SHARE = 0.75

# These are grey values, from 0 to 255.
_DARK_BELOW = 28
_GLARING_ABOVE = 235
_LEAST_CONTRAST = 24

# The scene has changed if the mean range has, in a few cells of a coarse grid over the image.
_CELLS = (16, 8)
_FEWEST_POINTS_IN_CELL = 10
_CHANGED_RANGE_SHARE = 0.15
_FEWEST_CHANGED_CELLS = 3


def check_light(rgb: Bytes, above: float) -> None:
    """Raise NoExposureError if an image is too dark or too blank to use.

    The share `above` of the rows, where no points fall, does not count: a bright sky would hide a dark street.
    """
    below = rgb[int(min(above, _MOST_ROWS_SKIPPED) * len(rgb)) :]
    step = max(round(np.sqrt(below[..., 0].size / _SAMPLED_PIXELS)), 1)
    grey = np.sort(below[::step, ::step].sum(axis=2), axis=None) / 3
    outliers = len(grey) // _OUTLIERS_ONE_IN
    darkest = grey[outliers]
    brightest = grey[-1 - outliers]
    if brightest < _DARK_BELOW:
        raise NoExposureError("dark", "Its image is too dark to use. Check its exposure, and that nothing covers it.")
    if np.mean(grey > _GLARING_ABOVE) > _MOST_GLARING_SHARE or brightest - darkest < _LEAST_CONTRAST:
        raise NoExposureError("blinded", "It is blinded: its image is nearly blank. Clean or shade its lens.")


class _Still(NamedTuple):
    """A picture, with the ranges and the stamp at which it first came."""

    pixels: Bytes
    ranges_m: Floats
    stamp_ns: int
    frozen: bool = False


class FreezeWatch:
    """Notices a camera that repeats one picture while the scene changes.

    Only the LiDAR can tell that it changes: a simulated camera has no noise, and rightly repeats itself at rest.
    """

    def __init__(self) -> None:
        self._still: _Still | None = None

    def check(self, pixels: Bytes, stamp_ns: int, xyz: Floats, place: Floats) -> None:
        """Raise NoExposureError if the picture is frozen. `xyz` are the points in view, and `place` where they fall."""
        still = self._still
        ranges_m = _mean_ranges_m(xyz, place)
        if still is None or not np.array_equal(pixels, still.pixels) or not pixels.any():
            self._still = _Still(pixels, ranges_m, stamp_ns)
            return
        measured_twice = ranges_m * still.ranges_m > 0
        changed = measured_twice & (abs(ranges_m - still.ranges_m) > _CHANGED_RANGE_SHARE * still.ranges_m)
        if still.frozen or (stamp_ns != still.stamp_ns and changed.sum() >= _FEWEST_CHANGED_CELLS):
            self._still = still._replace(frozen=True)
            raise NoExposureError("frozen", "It is frozen: it repeats one image with new stamps. Restart its driver.")


@finite_kernel
def _mean_ranges_m(xyz: Floats, place: Floats) -> Floats:
    """The mean range of the points in each cell of the image, or 0 where it holds few."""
    total = np.zeros(_CELLS, np.float32)
    count = np.zeros(_CELLS, np.float32)
    for i in range(len(xyz)):
        cell = int(place[i, 0] * _CELLS[0]), int(place[i, 1] * _CELLS[1])
        total[cell] += np.sqrt(xyz[i, 0] ** 2 + xyz[i, 1] ** 2 + xyz[i, 2] ** 2)
        count[cell] += 1
    for cell in np.ndindex(_CELLS):
        total[cell] = total[cell] / count[cell] if count[cell] >= _FEWEST_POINTS_IN_CELL else 0
    return total
