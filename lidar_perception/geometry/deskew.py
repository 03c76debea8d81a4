"""Ego-motion compensation: each point moves to where it was at the sweep's stamp."""

from dataclasses import dataclass

import numpy as np

from lidar_perception.arrays import Bools, Floats
from lidar_perception.compiled import kernel
from lidar_perception.geometry.motion import Motion, UnknownMotionError
from lidar_perception.settings import DeskewSettings
from lidar_perception.sweep import Sweep

# Poses are blended linearly between this many knots: at 1 rad/s that errs by 0.1 mm in 100 m.
_KNOTS = 41
UNCORRECTED = "none"


@dataclass(frozen=True)
class Deskewed:
    """`xyz` is NaN for no-returns. `mode` names the motion's source, or is "none", for which `reason` says why."""

    xyz: Floats
    mode: str
    reason: str = ""


def deskew(sweep: Sweep, motion: Motion | None, settings: DeskewSettings) -> Deskewed:
    time_s = point_times(sweep, settings)
    if not settings.enabled:
        return _uncorrected(sweep, "deskew.enabled is off")
    if time_s is None:
        return _uncorrected(sweep, "the cloud has no time per point; if it is raw, set deskew.time_from_azimuth")
    first_s, last_s = time_span(time_s, sweep.valid)
    try:
        motion = motion or Motion()
        path = motion.path(sweep.frame_id.lstrip("/"), sweep.stamp_ns, np.linspace(first_s, last_s, _KNOTS))
    except UnknownMotionError as error:
        return _uncorrected(sweep, str(error))
    knots = np.ascontiguousarray(path.poses[:, :3].reshape(-1, 12), np.float32)
    moved = _move(sweep.xyz, sweep.valid, time_s, knots, first_s, (_KNOTS - 1) / max(last_s - first_s, 1e-9))
    return Deskewed(moved, path.source + ("" if sweep.time_s is not None else ", times from azimuth"))


def point_times(sweep: Sweep, settings: DeskewSettings) -> Floats | None:
    """The cloud's own times or, on request, those of a clockwise turn that starts and ends at the rear."""
    if sweep.time_s is not None or not settings.time_from_azimuth:
        return sweep.time_s
    turns = np.arctan2(sweep.xyz[:, 1], sweep.xyz[:, 0]) / (2 * np.pi)
    return np.asarray(-(turns + 0.5) * settings.sweep_period_s, np.float32)


@kernel
def time_span(time_s: Floats, valid: Bools) -> tuple[float, float]:
    first, last = np.inf, -np.inf
    for i in range(len(time_s)):
        if valid[i] and abs(time_s[i]) < 60:
            first, last = min(first, time_s[i]), max(last, time_s[i])
    return (first, last) if first <= last else (0.0, 0.0)


def _uncorrected(sweep: Sweep, reason: str) -> Deskewed:
    xyz = sweep.xyz.copy()
    xyz[~sweep.valid] = np.nan
    return Deskewed(xyz, UNCORRECTED, reason)


@kernel
def _move(xyz: Floats, valid: Bools, time_s: Floats, knots: Floats, first_s: float, knots_per_s: float) -> Floats:
    moved, slopes = np.empty_like(xyz), knots[1:] - knots[:-1]
    start, rate, last = np.float32(first_s), np.float32(knots_per_s), np.float32(len(slopes) - 1e-4)
    for i in range(len(xyz)):
        place = (time_s[i] - start) * rate
        place = min(place, last) if place > 0 else np.float32(0)
        k = np.uint32(place)
        share, x, y, z = place - np.float32(k), xyz[i, 0] if valid[i] else np.float32(np.nan), xyz[i, 1], xyz[i, 2]
        for axis in range(3):
            a = 4 * axis
            at_knot = knots[k, a] * x + knots[k, a + 1] * y + knots[k, a + 2] * z + knots[k, a + 3]
            slope = slopes[k, a] * x + slopes[k, a + 1] * y + slopes[k, a + 2] * z + slopes[k, a + 3]
            moved[i, axis] = at_knot + share * slope
    return moved
