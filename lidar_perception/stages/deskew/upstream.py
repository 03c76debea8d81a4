"""Whether a cloud has been corrected for motion upstream, though it still has its times.

Each beam of a raw cloud lies on a cone about the LiDAR. In a corrected cloud it does so only once the motion is put
back in. A LiDAR without such beams passes each surface many times, and a second correction blurs what was sharp.
"""

import math
from dataclasses import replace
from itertools import product
from typing import NamedTuple

import numpy as np

from lidar_perception.core.arrays import Array, Doubles, Floats, Ints
from lidar_perception.core.motion import Motion, UnknownMotionError
from lidar_perception.core.poses import applied, inverse
from lidar_perception.core.settings import DeskewSettings
from lidar_perception.core.sweep import Sweep
from lidar_perception.stages.deskew.correction import Deskewed, deskew, point_times, time_span, uncorrected

_FIRST_SWEEPS = 3  # So many are judged at the start.
_ROUTINE_NS = 950_000_000
_LEAST_TRAVEL_M = 0.05  # During the sweep.
_KNOTS = 129
_SAME_INSTANT_S = 0.01
_CLEARLY_BETTER = 0.8

_COLUMNS = 48
_FEWEST_POINTS = 300
_CORRECTED_SHARES = (0.6, 1.6)  # Of the motion that has to be put back in.
_RAW_SHARES = (-0.4, 0.4)
_BETTER_FIT = 0.87

_BLURRED_POINTS = 20_000
_VOXELS_M = (0.1, 0.5)
_FEWER_VOXELS = 0.97
_CORRECTED = "the cloud has been corrected upstream, though it has times per point; if so, turn deskew.enabled off"


class _Verdict(NamedTuple):
    """What one sweep shows: the time from the stamp to which it was corrected, or None if it is raw."""

    instant_s: float | None


class Deskewer:
    """Corrects one LiDAR's sweeps, given in order, unless two in a row have shown that this was done upstream."""

    def __init__(self) -> None:
        self._share_of_span: float | None = None  # Where in its time span a cloud is corrected to, if not its stamp.
        self.is_corrected = False
        self._is_suspected = False
        self._first_left = _FIRST_SWEEPS
        self._judged_ns = 0

    def deskew(
        self, sweep: Sweep, motion: Motion, settings: DeskewSettings, beams: Ints | None, lidar_in_cloud: Doubles
    ) -> Deskewed:
        """The next sweep as it was at its stamp. `beams` has a row of points' numbers for each beam, if it has any."""
        is_due = self._first_left or self._is_suspected or abs(sweep.stamp_ns - self._judged_ns) > _ROUTINE_NS
        time_s = point_times(sweep, settings) if settings.enabled and (is_due or self.is_corrected) else None
        if time_s is None:
            return deskew(sweep, motion, settings)
        first_s, last_s = time_span(time_s, sweep.xyz)
        if is_due and first_s < last_s:
            self._judge(sweep, time_s, np.linspace(first_s, last_s, _KNOTS), motion, beams, lidar_in_cloud)
        if not self.is_corrected:
            return deskew(sweep, motion, settings)
        if self._share_of_span is None:
            return uncorrected(sweep, _CORRECTED)
        instant_s = first_s + self._share_of_span * (last_s - first_s)
        shifted = deskew(replace(sweep, time_s=np.full(len(sweep), instant_s, np.float32)), motion, settings)
        return shifted if shifted.reason else replace(shifted, mode=f"{shifted.mode}, corrected upstream")

    def _judge(
        self, sweep: Sweep, time_s: Floats, knots_s: Doubles, motion: Motion, beams: Ints | None, lidar: Doubles
    ) -> None:
        """Let a sweep vote, if it was taken in motion."""
        try:
            poses = motion.path(sweep.frame, sweep.stamp_ns, knots_s).poses
        except UnknownMotionError:
            return
        if np.linalg.norm((poses[-1] @ lidar - poses[0] @ lidar)[:3, 3]) < _LEAST_TRAVEL_M:
            return
        self._first_left = max(self._first_left - 1, 0)
        self._judged_ns = sweep.stamp_ns
        if beams is None:
            verdict = _by_blur(sweep, time_s, knots_s, poses)
        else:
            verdict = _by_cones(sweep, time_s, knots_s, poses, beams, lidar)
        differs = verdict is not None and (verdict.instant_s is not None) != self.is_corrected
        if verdict and differs and self._is_suspected:
            self.is_corrected = not self.is_corrected
            self._share_of_span = (verdict.instant_s - knots_s[0]) / np.ptp(knots_s) if verdict.instant_s else None
        self._is_suspected = differs and not self._is_suspected


def _by_cones(
    sweep: Sweep, time_s: Floats, knots_s: Doubles, poses: Doubles, beams: Ints, lidar_in_cloud: Doubles
) -> _Verdict | None:
    """The verdict of the beams' cones, if it is clear. A cloud may be corrected to its stamp, an end or its middle."""
    sampled = beams[:, :: max(beams.shape[1] // _COLUMNS, 1)]
    beam, _ = np.nonzero(sampled >= 0)
    index = sampled[sampled >= 0]
    if len(index) < _FEWEST_POINTS:
        return None
    xyz = sweep.xyz[index].astype(np.float64)
    seen = applied(inverse(lidar_in_cloud), xyz)
    off_cone = _off_cones(_elevations(seen), beam, seen)
    knot = _nearest_knots(time_s[index], knots_s)

    instants = {0.0: np.eye(4)}
    instants |= {knots_s[n]: poses[n] for n in (0, _KNOTS // 2, -1) if abs(knots_s[n]) > _SAME_INSTANT_S}
    # A LiDAR that was located by the rays of a corrected cloud may in truth be at the origin.
    lidars = [lidar_in_cloud, np.eye(4)] if lidar_in_cloud[:3, 3].any() else [lidar_in_cloud]
    fits = []
    for lidar, (instant_s, then_in_cloud) in product(lidars, instants.items()):
        as_measured = _each_moved((inverse(poses @ lidar) @ then_in_cloud)[knot], xyz)
        put_back = _off_cones(_elevations(as_measured), beam, seen)
        change = off_cone - put_back
        misfit = np.median(np.abs(put_back)) / (np.median(np.abs(off_cone)) + 1e-12)
        share = off_cone @ change / (change @ change + 1e-24)
        fits.append((misfit / (_CLEARLY_BETTER if instant_s else 1), share, instant_s))
    misfit, share, instant_s = min(fits)
    if misfit < _BETTER_FIT and _CORRECTED_SHARES[0] < share < _CORRECTED_SHARES[1]:
        return _Verdict(float(instant_s))
    if misfit > 1 / _BETTER_FIT and _RAW_SHARES[0] < share < _RAW_SHARES[1]:
        return _Verdict(None)
    return None


def _off_cones(elevation_rad: Doubles, beam: Array, xyz: Doubles) -> Doubles:
    """How far each elevation lies off its beam's best cone. The tip may lie above the origin, as lasers do."""

    def beam_sums(values: Doubles) -> Doubles:
        return np.asarray(np.bincount(beam, values)[beam], np.float64)

    count = beam_sums(np.ones(len(beam)))
    parallax = np.hypot(xyz[:, 0], xyz[:, 1]) / np.maximum(np.einsum("ij,ij->i", xyz, xyz), 1e-6)
    parallax -= beam_sums(parallax) / count
    off = elevation_rad - beam_sums(elevation_rad) / count
    return np.asarray(off - parallax * beam_sums(off * parallax) / (beam_sums(parallax**2) + 1e-9))


def _by_blur(sweep: Sweep, time_s: Floats, knots_s: Doubles, poses: Doubles) -> _Verdict | None:
    """The verdict of the voxels that the points fill as they are, and once corrected. Sharp surfaces fill fewer."""
    returns = np.flatnonzero(sweep.valid)
    index = returns[:: math.ceil(len(returns) / _BLURRED_POINTS)]
    xyz = sweep.xyz[index].astype(np.float64)
    moved = _each_moved(poses[_nearest_knots(time_s[index], knots_s)], xyz)
    voxel_m = np.clip(np.median(np.linalg.norm(moved - xyz, axis=1)), *_VOXELS_M)
    ratio = _filled_voxels(xyz, voxel_m) / _filled_voxels(moved, voxel_m)
    if ratio < _FEWER_VOXELS:
        return _Verdict(0.0)
    return _Verdict(None) if ratio > 1 / _FEWER_VOXELS else None


def _filled_voxels(xyz: Doubles, voxel_m: float) -> int:
    """How many voxels hold a point. The grid is skewed, so that no level or upright surface runs along its faces."""
    skewed = xyz + 0.3 * xyz[:, [1, 2, 0]]
    return len(np.unique(np.floor(skewed / voxel_m).astype(np.int64) @ np.array([1 << 40, 1 << 20, 1])))


def _nearest_knots(time_s: Floats, knots_s: Doubles) -> Array:
    return np.rint(np.interp(np.nan_to_num(time_s), knots_s, np.arange(len(knots_s)))).astype(np.intp)


def _each_moved(poses: Doubles, xyz: Doubles) -> Doubles:
    return np.asarray(np.einsum("nij,nj->ni", poses[:, :3, :3], xyz) + poses[:, :3, 3])


def _elevations(xyz: Doubles) -> Doubles:
    return np.asarray(np.arctan2(xyz[:, 2], np.hypot(xyz[:, 0], xyz[:, 1])))
