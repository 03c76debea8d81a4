"""Telling a jump in a series of poses, as when a localiser corrects itself, from the vehicle's own motion.

A step leads from one pose to the next. A real step goes on at about the velocity of a step near it. A jump is a step
that none of its neighbours predicts.
"""

import math

from lidar_perception.core.arrays import Doubles
from lidar_perception.kernels.jit import kernel

NEIGHBOUR_STEPS = 2  # On either side.

# A step may miss its prediction by the poses' noise, by the error of a stamp, and by the hardest acceleration.
_NOISE_M = 0.15
_NOISE_RAD = 0.03
_STAMP_JITTER_S = 0.02
_HARDEST_ACCELERATION_M_S2 = 10.0
_HARDEST_ACCELERATION_RAD_S2 = 5.0


@kernel
def has_jump(times_s: Doubles, poses: Doubles, first: int, last: int) -> bool:
    """Whether any step between the poses `first` and `last` is a jump. Each pose is a row of seven values."""
    steps = len(times_s) - 1
    for step in range(first, last):
        has_neighbour = False
        is_predicted = False
        for neighbour in range(max(step - NEIGHBOUR_STEPS, 0), min(step + NEIGHBOUR_STEPS + 1, steps)):
            if neighbour != step:
                has_neighbour = True
                is_predicted |= _predicts(times_s, poses, neighbour, step)
        if has_neighbour and not is_predicted:
            return True
    return False


@kernel
def _predicts(times_s: Doubles, poses: Doubles, neighbour: int, step: int) -> bool:
    """Whether `step` shifts and turns about as far as the velocity of `neighbour` would take it."""
    step_s = times_s[step + 1] - times_s[step]
    neighbour_s = times_s[neighbour + 1] - times_s[neighbour]
    apart_s = abs(times_s[step + 1] + times_s[step] - times_s[neighbour + 1] - times_s[neighbour]) / 2

    miss_squared = 0.0
    speed_squared = 0.0
    for axis in range(3):
        velocity_m_s = (poses[neighbour + 1, axis] - poses[neighbour, axis]) / neighbour_s
        miss_squared += (poses[step + 1, axis] - poses[step, axis] - velocity_m_s * step_s) ** 2
        speed_squared += velocity_m_s**2
    allowed_m = _NOISE_M + _STAMP_JITTER_S * speed_squared**0.5 + _HARDEST_ACCELERATION_M_S2 * apart_s * step_s

    rate_rad_s = _turn_rad(poses, neighbour) / neighbour_s
    miss_rad = abs(_turn_rad(poses, step) - rate_rad_s * step_s)
    allowed_rad = _NOISE_RAD + _STAMP_JITTER_S * rate_rad_s + _HARDEST_ACCELERATION_RAD_S2 * apart_s * step_s
    return bool(miss_squared**0.5 <= allowed_m and miss_rad <= allowed_rad)


@kernel
def _turn_rad(poses: Doubles, step: int) -> float:
    """The angle through which a step turns, from the dot product of its two quaternions."""
    dot = 0.0
    before_squared = 0.0
    after_squared = 0.0
    for k in range(3, 7):
        dot += poses[step, k] * poses[step + 1, k]
        before_squared += poses[step, k] ** 2
        after_squared += poses[step + 1, k] ** 2
    return 2 * math.acos(min(abs(dot) / math.sqrt(before_squared * after_squared), 1.0))
