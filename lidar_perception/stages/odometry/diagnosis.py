"""The likely cause of a motion that the sweeps contradict: a unit, a sign, a frame, a delay or a scale."""

import math
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from lidar_perception.core.arrays import Doubles
from lidar_perception.core.motion import Motion, UnknownMotionError
from lidar_perception.stages.odometry.comparison import Comparison, excess, level_part

_LEAST_SPEED_M_S = 0.2  # Slower motion has no direction worth naming.
_LEAST_YAW_RAD_S = 0.015
_DEGREES_ABOVE = 12.0  # A rate of turn that is so many times too high is in degrees.
_SPEED_UNITS = {"km/h": 3.6, "miles an hour": 2.237, "cm/s": 100.0}
_UNIT_WITHIN = 0.07
_TURNED_ABOVE_DEG = 12.0
_REVERSED_ABOVE_DEG = 150.0
_SCALED_BEYOND = 0.08
_DELAYS_S = (0.1, 0.15, 0.2, 0.3, 0.4, 0.5, 0.75, 1.0)
_DELAY_TRIED_ON = 4  # Comparisons.
_EXPLAINED_SHARE = 0.4  # A delay leaves at most this share of the error.
_RIGHT_FRAME = "check the LiDAR's rotation in tf"


def likely_cause(comparisons: Sequence[Comparison], motion: Motion) -> str:
    """The fault that best explains these comparisons, with its remedy, as the end of a sentence about the source."""
    worst = max(comparisons, key=lambda each: excess([each]))
    alike = [each for each in comparisons if each.error @ worst.error > 0] or [worst]
    claimed = np.mean([each.claimed for each in alike], axis=0)
    measured = np.mean([each.measured for each in alike], axis=0)
    return (
        _wrong_unit(claimed, measured)
        or _wrong_direction(claimed[:3], measured[:3], worst.up)
        or _delay(comparisons, motion)
        or _wrong_turn(claimed[3:] @ worst.up, measured[3:] @ worst.up)
        or _wrong_speed(claimed[:3], measured[:3])
        or "it turns or tilts otherwise than the LiDAR; check its axes, and the IMU's and the LiDAR's rotation in tf"
    )


def _wrong_unit(claimed: Doubles, measured: Doubles) -> str:
    claimed_m_s, claimed_rad_s = np.linalg.norm(claimed.reshape(2, 3), axis=1)
    speed_m_s, turn_rad_s = np.linalg.norm(measured.reshape(2, 3), axis=1)
    if claimed_rad_s > _DEGREES_ABOVE * max(turn_rad_s, _LEAST_YAW_RAD_S):
        return "its rate of turn seems to have the wrong unit, degrees a second; publish radians a second"
    for unit, factor in _SPEED_UNITS.items():
        if speed_m_s > _LEAST_SPEED_M_S and abs(claimed_m_s / speed_m_s / factor - 1) < _UNIT_WITHIN:
            return f"its speed seems to have the wrong unit, {unit}; publish metres a second"
    return ""


def _wrong_direction(claimed: Doubles, measured: Doubles, up: Doubles) -> str:
    lengths = np.linalg.norm([claimed, measured], axis=1)
    if lengths.min() < _LEAST_SPEED_M_S:
        return ""
    angle_deg = math.degrees(math.acos(np.clip(claimed @ measured / lengths.prod(), -1, 1)))
    if angle_deg > _REVERSED_ABOVE_DEG:
        return (
            "its speed has the wrong sign, or the LiDAR's frame is half a turn off; publish a negative speed in "
            f"reverse, and {_RIGHT_FRAME}"
        )
    # A wrong rate of turn also swings a LiDAR that is mounted off the axle, which would look like a turned frame.
    if np.linalg.norm(level_part(claimed - measured, up)) > 2 * _LEAST_SPEED_M_S and angle_deg > _TURNED_ABOVE_DEG:
        return f"the LiDAR's frame seems to be about {5 * round(angle_deg / 5)} degrees off; {_RIGHT_FRAME}"
    return ""


def _delay(comparisons: Sequence[Comparison], motion: Motion) -> str:
    """The source's delay, if one explains comparisons from all over the time that they cover."""
    tried = comparisons[:: math.ceil(len(comparisons) / _DELAY_TRIED_ON)]
    shares = {}
    for delay_s in (sign * each for each in _DELAYS_S for sign in (1, -1)):
        pairs = [(each, delayed) for each in tried if (delayed := _with_delay(each, motion, delay_s))]
        if len(pairs) >= 2:
            before, after = np.mean([[excess([each]) for each in pair] for pair in pairs], axis=0)
            shares[delay_s] = after / max(before, 1e-9)
    delay_s = min(shares, key=lambda each: shares[each], default=0.0)
    if not delay_s or shares[delay_s] > _EXPLAINED_SHARE:
        return ""
    side = "late" if delay_s > 0 else "early"
    return f"there seems to be a delay, with its stamps about {abs(delay_s):g} s too {side}; stamp both from one clock"


def _with_delay(comparison: Comparison, motion: Motion, delay_s: float) -> Comparison | None:
    try:
        return replace(comparison, claimed=comparison.span.claim(motion, delay_s))
    except UnknownMotionError:
        return None


def _wrong_turn(claimed_rad_s: float, measured_rad_s: float) -> str:
    if abs(measured_rad_s) < _LEAST_YAW_RAD_S or abs(claimed_rad_s - measured_rad_s) < 2 * _LEAST_YAW_RAD_S:
        return ""
    scale = claimed_rad_s / measured_rad_s
    if scale < -0.5:
        return (
            "its rate of turn has the wrong sign, as if one frame were left-handed or upside down; give the cloud, "
            "the odometry and the IMU x forward, y to the left and z up"
        )
    if abs(scale - 1) > 2 * _SCALED_BEYOND:
        return f"its rate of turn has the wrong scale, about {scale:.1f} times the true one; check its calibration"
    return ""


def _wrong_speed(claimed: Doubles, measured: Doubles) -> str:
    claimed_m_s, speed_m_s = np.linalg.norm([claimed, measured], axis=1)
    if speed_m_s < _LEAST_SPEED_M_S < claimed_m_s:
        return "it moves while the LiDAR stands; check that the wheels grip, and that it belongs to this vehicle"
    if claimed_m_s < _LEAST_SPEED_M_S < speed_m_s:
        return "it stands while the LiDAR moves; check its publisher, and that it belongs to this vehicle"
    if speed_m_s > _LEAST_SPEED_M_S and abs(claimed_m_s / speed_m_s - 1) > _SCALED_BEYOND:
        scale = claimed_m_s / speed_m_s
        return f"its speed has the wrong scale, about {scale:.1f} times the true one; check its unit and the wheel size"
    return ""
