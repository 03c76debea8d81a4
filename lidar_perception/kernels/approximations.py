"""Functions of float32 or vectors. Unlike the C library's, they vectorise."""

import numpy as np
from numpy.typing import NDArray

from lidar_perception.kernels.jit import finite_kernel, inlined_kernel, kernel
from lidar_perception.kernels.simd import Vector, floor, where

_F = np.float32
CONFIDENCE_STEPS = 2**10


@kernel
def rounded(value: Vector, steps: int) -> Vector:
    """A value rounded to whole `steps` per unit, a power of two.

    That zeroes the lowest bits, whose noise no bag could compress.
    """
    return floor(value * steps + _F(0.5)) * _F(1 / steps)


def all_rounded(values: NDArray[np.float32], steps: int) -> NDArray[np.float32]:
    """An array's values rounded to whole `steps` per unit, a power of two."""
    return np.asarray(np.rint(values * _F(steps)) * _F(1 / steps))


@finite_kernel
def exp_of_negative(value: Vector) -> Vector:
    """exp(value) for value <= 0, within 0.0001."""
    # A short series is exact enough for a 32nd of the value, and squaring five times takes the 32nd power.
    x = max(value, _F(-20)) * _F(1 / 32)
    power = _F(1) + x * (_F(1) + x * (_F(1 / 2) + x * _F(1 / 6)))
    for _ in range(5):
        power *= power
    return power


@inlined_kernel
def arctan2_deg(y: Vector, x: Vector) -> Vector:
    """The angle of (x, y) in degrees, within 0.001 (Abramowitz and Stegun, 4.4.47)."""
    # The series holds up to 45 degrees, and mirroring gives the other seven octants.
    ratio = min(abs(x), abs(y)) / max(max(abs(x), abs(y)), _F(1e-20))
    square = ratio * ratio
    series = _F(0.1801410) + square * (_F(-0.0851330) + square * _F(0.0208351))
    angle = ratio * (_F(0.9998660) + square * (_F(-0.3302995) + square * series)) * _F(180 / np.pi)
    angle = where(abs(y) > abs(x), _F(90) - angle, angle)
    angle = where(x < 0, _F(180) - angle, angle)
    return where(y < 0, _F(0) - angle, angle)
