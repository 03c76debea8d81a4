"""How far a thing's points have moved: the shift that lays its gathered points onto its new ones.

A box's centre would not do, since it also moves when more of a thing comes into view. Each new point is drawn to the
gathered ones around it, but only in the directions in which they are thin. So a flat side says nothing about sliding
along it, and the result's covariance shows that.
"""

from typing import NamedTuple

import numpy as np

from lidar_perception.core.arrays import Array, Doubles, Floats
from lidar_perception.kernels.jit import finite_kernel, inlined_kernel

_F = np.float32
_RADII_M = (0.9, 0.6, 0.45, 0.45, 0.45)  # Of the surroundings of a point, from step to step.
_SETTLED_M = 0.01
_HEIGHT_WEIGHT = _F(0.15)  # Beams meet a thing at other heights in each sweep, so height counts little.
_MOST_POINTS = 40
_POINT_NOISE_M = 0.04
_INDEPENDENT_POINTS = 6.0  # Neighbours err alike, so all points together count as so many at most.
_LEAST_SIGMA_M = 0.03
_MOST_SIGMA_M = 0.6
_GOOD_FIT = 0.75  # From here on, no other start is tried.
_CLEARLY_BETTER = 0.08


class Shifts(NamedTuple):
    """For each track, how far it lies from where it was expected."""

    shift: Doubles
    noise: Doubles  # The shift's 2 x 2 covariance.
    fit: Doubles  # From 0 to 1: how well the new points then lie on the gathered ones.


@finite_kernel
def register(gathered: Floats, gathered_count: Array, samples: Floats, count: Array, starts: Doubles) -> Shifts:
    """Each track's shift, found from the best of its `starts`. Those that come first are preferred."""
    shift = np.zeros((len(count), 2))
    noise = np.zeros((len(count), 2, 2))
    fit = np.zeros(len(count))
    for n in range(len(count)):
        noise[n, 0, 0] = noise[n, 1, 1] = _MOST_SIGMA_M**2
        for number in range(starts.shape[1] if gathered_count[n] else 0):
            x, y = starts[n, number, 0], starts[n, number, 1]
            if number and (fit[n] > _GOOD_FIT or abs(x - shift[n, 0]) + abs(y - shift[n, 1]) < _RADII_M[-1] / 2):
                continue
            x, y, xx, xy, yy, quality = _descend(gathered[n], gathered_count[n], samples[n], count[n], x, y)
            if number == 0 or quality > fit[n] + _CLEARLY_BETTER:
                determinant = xx * yy - xy * xy
                shift[n, 0], shift[n, 1] = x, y
                noise[n, 0, 0] = yy / determinant + _LEAST_SIGMA_M**2
                noise[n, 1, 1] = xx / determinant + _LEAST_SIGMA_M**2
                noise[n, 0, 1] = noise[n, 1, 0] = -xy / determinant
                fit[n] = quality
    return Shifts(shift, noise, fit)


@finite_kernel
def _descend(
    gathered: Floats, gathered_count: int, samples: Floats, count: int, x: float, y: float
) -> tuple[float, float, float, float, float, float]:
    """The shift nearest to (x, y), the three entries of its information matrix, and its fit."""
    used = min(count, _MOST_POINTS)
    weight = min(_INDEPENDENT_POINTS / used, 1.0)
    xx = xy = yy = fit = 0.0
    for radius_m in _RADII_M:
        xx = yy = 1 / _MOST_SIGMA_M**2
        xy = pull_x = pull_y = fit = 0.0
        for k in range(used):
            s = k * count // used
            at = _F(samples[0, s] - x), _F(samples[1, s] - y), samples[2, s]
            nearest, dx, dy, of_xx, of_xy, of_yy = _surface_near(gathered, gathered_count, at, _F(radius_m))
            share = weight * nearest
            fit += nearest / used
            xx += share * of_xx
            xy += share * of_xy
            yy += share * of_yy
            pull_x += share * (of_xx * dx + of_xy * dy)
            pull_y += share * (of_xy * dx + of_yy * dy)
        determinant = xx * yy - xy * xy
        step_x = (yy * pull_x - xy * pull_y) / determinant
        step_y = (xx * pull_y - xy * pull_x) / determinant
        x += step_x
        y += step_y
        if radius_m == _RADII_M[-1] and abs(step_x) + abs(step_y) < _SETTLED_M:
            break
    return x, y, xx, xy, yy, fit


@inlined_kernel
def _surface_near(
    gathered: Floats, count: int, at: tuple[np.float32, np.float32, np.float32], radius_m: np.float32
) -> tuple[float, float, float, float, float, float]:
    """How near the gathered points come to a place, from 0 to 1, its offset from their mean, and their thinness.

    The thinness is the inverse of their covariance, less what an even spread within the radius would give.
    """
    nearest = total = sum_x = sum_y = sum_xx = sum_xy = sum_yy = _F(0)
    scale = _F(1) / (radius_m * radius_m)
    for g in range(count):
        dx = at[0] - gathered[0, g]
        dy = at[1] - gathered[1, g]
        dz = at[2] - gathered[2, g]
        closeness = max(_F(1) - scale * (dx * dx + dy * dy + _HEIGHT_WEIGHT * dz * dz), _F(0))
        weight = closeness * closeness
        nearest = max(nearest, weight)
        total += weight
        sum_x += weight * dx
        sum_y += weight * dy
        sum_xx += weight * dx * dx
        sum_xy += weight * dx * dy
        sum_yy += weight * dy * dy
    if total < _F(1e-3):
        return 0.0, 0.0, 0.0, 0.0, 0.0, 0.0

    mean_x = sum_x / total
    mean_y = sum_y / total
    even = radius_m**2 / 7.0
    blur = _POINT_NOISE_M**2 + even / (1 + total) ** 2  # Few points seem thinner than they are.
    xx = sum_xx / total - mean_x * mean_x + blur
    xy = sum_xy / total - mean_x * mean_y
    yy = sum_yy / total - mean_y * mean_y + blur
    middle = (xx + yy) / 2
    half_difference = float(np.sqrt((xx - middle) ** 2 + xy**2)) + 1e-9
    thin = max(float(1 / (middle - half_difference) - 1 / even), 0.0)
    thick = max(float(1 / (middle + half_difference) - 1 / even), 0.0)
    slant = (thick - thin) / (2 * half_difference)
    both = (thin + thick) / 2
    of_xx = both + slant * float(xx - middle)
    of_yy = both + slant * float(yy - middle)
    return float(nearest), float(mean_x), float(mean_y), of_xx, slant * float(xy), of_yy
