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

UNCORRECTED = "none"
LONGEST_POINT_TIME_S = 60  # A point's time that lies further from the stamp is a driver's mistake.

# Poses are blended linearly between this many knots: at 1 rad/s that errs by 0.1 mm in 100 m.
_KNOTS = 41
_KNOT_SHARES = np.linspace(0, 1, _KNOTS)

# Points that move are rounded. At a standstill the steps are finer than floats, so that points stay as they are.
_MOVING_STEPS_PER_M = 2**12
_STANDING_STEPS_PER_M = 2**40
_STANDING_TOLERANCE = 1e-7


@dataclass(frozen=True)
class Deskewed:
    """A sweep's points as they were at its stamp, with NaN for no-returns.

    `mode` names the motion's source. If it is "none", the points are as they came, and `reason` says why.
    """

    xyz: Floats
    mode: str
    reason: str = ""


def deskew(sweep: Sweep, motion: Motion | None, settings: DeskewSettings) -> Deskewed:
    """Correct a sweep for the motion. If its times or the motion are unknown, it comes back uncorrected."""
    if not settings.enabled:
        return uncorrected(sweep, "deskew.enabled is off")
    time_s = point_times(sweep, settings)
    if time_s is None:
        return uncorrected(sweep, "the cloud has no time per point; if it is raw, set deskew.time_from_azimuth")
    first_s, last_s = time_span(time_s, sweep.xyz)
    motion = motion or Motion()
    try:
        path = motion.path(sweep.frame, sweep.stamp_ns, first_s + (last_s - first_s) * _KNOT_SHARES)
    except UnknownMotionError as error:
        return uncorrected(sweep, str(error))

    knots = np.ascontiguousarray(path.poses[:, :3], np.float32)
    knots_per_s = (_KNOTS - 1) / max(last_s - first_s, 1e-9)
    moves = np.abs(path.poses - np.eye(4)).max() > _STANDING_TOLERANCE
    steps_per_m = _MOVING_STEPS_PER_M if moves else _STANDING_STEPS_PER_M
    mode = path.source if sweep.time_s is not None else f"{path.source}, times from azimuth"
    return Deskewed(_move(sweep.xyz, time_s, knots, first_s, knots_per_s, steps_per_m), mode)


def point_times(sweep: Sweep, settings: DeskewSettings) -> Floats | None:
    """The cloud's own times or, on request, those of one turn that ends at the stamp."""
    if sweep.time_s is not None or not settings.time_from_azimuth:
        return sweep.time_s
    return times_from_azimuth(sweep, settings.sweep_period_s)


@kernel
def time_span(time_s: Floats, xyz: Floats) -> tuple[float, float]:
    """The times of the first and the last return. Both are 0 if no return has a usable time."""
    earliest = splat(np.inf)
    latest = splat(-np.inf)
    for i in range(0, len(time_s), SIMD_WIDTH):
        times = load_within(time_s, i)
        usable = is_return(*load_points(xyz, i)) & (abs(times) < LONGEST_POINT_TIME_S)
        earliest = where(usable, min(times, earliest), earliest)
        latest = where(usable, max(times, latest), latest)
    first_s = smallest(earliest)
    last_s = largest(latest)
    if first_s <= last_s:
        return first_s, last_s
    return 0.0, 0.0


def uncorrected(sweep: Sweep, reason: str) -> Deskewed:
    """A sweep's points as they came."""
    xyz = sweep.xyz.copy()
    xyz[np.flatnonzero(~sweep.valid)] = np.nan
    return Deskewed(xyz, UNCORRECTED, reason)


@kernel
def _move(xyz: Floats, time_s: Floats, knots: Floats, first_s: float, knots_per_s: float, steps_per_m: int) -> Floats:
    """Each point moved by the pose at its time, which is a blend of the two knots around it.

    Neighbours in a cloud nearly always lie between the same two knots. So instead of gathering a pose for each lane of
    a vector, the lanes are served knot by knot, and that mostly takes one round.
    """
    moved = np.empty_like(xyz)
    slopes = knots[1:] - knots[:-1]
    for i in range(0, len(xyz), SIMD_WIDTH):
        x, y, z = load_points(xyz, i)
        place = min(max((load_within(time_s, i) - first_s) * knots_per_s, 0), len(slopes) - 1e-4)
        knot = floor(place)
        share = place - knot
        waiting = is_return(x, y, z)
        new_x = new_y = new_z = splat(np.nan)
        while bits(waiting):
            k = np.uint32(smallest(where(waiting, knot, _KNOTS)))
            here = waiting & (knot == k)
            new_x = where(here, _blended(knots, slopes, k, 0, share, x, y, z), new_x)
            new_y = where(here, _blended(knots, slopes, k, 1, share, x, y, z), new_y)
            new_z = where(here, _blended(knots, slopes, k, 2, share, x, y, z), new_z)
            waiting &= ~here
        store_points(moved, i, (rounded(new_x, steps_per_m), rounded(new_y, steps_per_m), rounded(new_z, steps_per_m)))
    return moved


@kernel
def _blended(
    knots: Floats, slopes: Floats, k: np.uint32, axis: int, share: Vector, x: Vector, y: Vector, z: Vector
) -> Vector:
    """One coordinate of the points, moved by the pose that lies `share` of the way from knot `k` to the next."""
    at_knot = knots[k, axis, 0] * x + knots[k, axis, 1] * y + knots[k, axis, 2] * z + knots[k, axis, 3]
    to_next = slopes[k, axis, 0] * x + slopes[k, axis, 1] * y + slopes[k, axis, 2] * z + slopes[k, axis, 3]
    return at_knot + share * to_next
