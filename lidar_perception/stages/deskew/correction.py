"""Ego-motion compensation: each point moves to where it was at the sweep's stamp."""

from dataclasses import dataclass

import numpy as np

from lidar_perception.core.arrays import Floats
from lidar_perception.core.motion import Motion, UnknownMotionError
from lidar_perception.core.settings import DeskewSettings
from lidar_perception.core.sweep import Sweep, is_return
from lidar_perception.kernels.approximations import rounded
from lidar_perception.kernels.jit import kernel
from lidar_perception.kernels.simd import SIMD_WIDTH, Vector, bits, floor, largest, smallest, splat, where
from lidar_perception.kernels.simd_memory import load_points, load_within, store_points
from lidar_perception.stages.deskew.azimuth import times_from_azimuth

# Poses are blended linearly between this many knots: at 1 rad/s that errs by 0.1 mm in 100 m.
_KNOTS = 41
_SHARES = np.linspace(0, 1, _KNOTS)
_STEPS_PER_M, _FINER_THAN_FLOATS = 2**12, 2**40  # Points that move are rounded. At a standstill they stay as they are.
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
    first_s, last_s = time_span(time_s, sweep.xyz)
    try:
        motion = motion or Motion()
        path = motion.path(sweep.frame, sweep.stamp_ns, first_s + (last_s - first_s) * _SHARES)
    except UnknownMotionError as error:
        return _uncorrected(sweep, str(error))
    knots = np.ascontiguousarray(path.poses[:, :3], np.float32)
    steps = _STEPS_PER_M if np.abs(path.poses - np.eye(4)).max() > 1e-7 else _FINER_THAN_FLOATS
    moved = _move(sweep.xyz, time_s, knots, first_s, (_KNOTS - 1) / max(last_s - first_s, 1e-9), steps)
    return Deskewed(moved, path.source + ("" if sweep.time_s is not None else ", times from azimuth"))


def point_times(sweep: Sweep, settings: DeskewSettings) -> Floats | None:
    """The cloud's own times or, on request, those of one turn that ends at the stamp."""
    if sweep.time_s is not None or not settings.time_from_azimuth:
        return sweep.time_s
    return times_from_azimuth(sweep, settings.sweep_period_s)


@kernel
def time_span(time_s: Floats, xyz: Floats) -> tuple[float, float]:
    """Of the returns."""
    earliest, latest = splat(np.inf), splat(-np.inf)
    for i in range(0, len(time_s), SIMD_WIDTH):
        times = load_within(time_s, i)
        usable = is_return(*load_points(xyz, i)) & (abs(times) < 60)
        earliest, latest = where(usable, min(times, earliest), earliest), where(usable, max(times, latest), latest)
    first, last = smallest(earliest), largest(latest)
    return (first, last) if first <= last else (0.0, 0.0)


def _uncorrected(sweep: Sweep, reason: str) -> Deskewed:
    xyz = sweep.xyz.copy()
    xyz[np.flatnonzero(~sweep.valid)] = np.nan
    return Deskewed(xyz, UNCORRECTED, reason)


@kernel
def _move(xyz: Floats, time_s: Floats, knots: Floats, first_s: float, knots_per_s: float, steps: int) -> Floats:
    moved, slopes = np.empty_like(xyz), knots[1:] - knots[:-1]
    for i in range(0, len(xyz), SIMD_WIDTH):
        x, y, z = load_points(xyz, i)
        place = min(max((load_within(time_s, i) - first_s) * knots_per_s, 0), len(slopes) - 1e-4)
        knot, waiting = floor(place), is_return(x, y, z)
        share, new_x = place - knot, splat(np.nan)
        new_y = new_z = new_x
        while bits(waiting):  # Neighbours in a cloud nearly always lie between the same two knots.
            k = np.uint32(smallest(where(waiting, knot, _KNOTS)))
            here = waiting & (knot == k)
            new_x = where(here, _blended(knots, slopes, k, 0, share, x, y, z), new_x)
            new_y = where(here, _blended(knots, slopes, k, 1, share, x, y, z), new_y)
            new_z = where(here, _blended(knots, slopes, k, 2, share, x, y, z), new_z)
            waiting &= ~here
        new_x, new_y = rounded(new_x, steps), rounded(new_y, steps)
        store_points(moved, i, (new_x, new_y, rounded(new_z, steps)))
    return moved


@kernel
def _blended(
    knots: Floats, slopes: Floats, k: np.uint32, axis: int, share: Vector, x: Vector, y: Vector, z: Vector
) -> Vector:
    at_knot = knots[k, axis, 0] * x + knots[k, axis, 1] * y + knots[k, axis, 2] * z + knots[k, axis, 3]
    return at_knot + share * (
        slopes[k, axis, 0] * x + slopes[k, axis, 1] * y + slopes[k, axis, 2] * z + slopes[k, axis, 3]
    )
