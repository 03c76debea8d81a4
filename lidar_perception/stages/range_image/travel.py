"""Beams of a cloud without rings that was corrected for motion: its cones are sharp only from the moving sensor.

So the sensor's path during the sweep is fitted to the cloud. It has ten numbers: a shift in x, y and z, a roll and a
pitch, and how much each of these five changes during the sweep. The fit first levels pairs of neighbours on one beam,
and then draws the points to the cones that have appeared.
"""

from dataclasses import replace

import numpy as np

from lidar_perception.core.arrays import Array, Doubles
from lidar_perception.core.sweep import Sweep
from lidar_perception.stages.range_image.cones import nearest_beams
from lidar_perception.stages.range_image.directions import directions_of
from lidar_perception.stages.range_image.rays import neighbour_pairs

_PATH_NUMBERS = 10
_DAMPING = 1e-3
_CLEAR_M = 2.0  # Nearer points are left out.
_SAMPLED_POINTS = 4500
_SAMPLED_PAIRS = 1500
_PAIR_TOLERANCES_DEG = (2.0, 1.0, 0.6, 0.4, 0.3, 0.3)  # One for each round of the fit.
_CONE_BLURS_DEG = (0.06, 0.04, 0.04, 0.03, 0.02)

_PROGRESS_MARKS = 300
_SMOOTHED_MARKS = 9
_BIN_DEG = 0.005
_WEAKEST_PEAK = 0.02  # As a share of the strongest.

_ON_CONE_DEG = 0.04
_LEAST_SHARE_ON_CONES = 0.85
_FEWEST_BEAMS = 8
_MOST_BEAMS = 128


def with_beams_of_travel(sweep: Sweep) -> Sweep | None:
    """The points as the moving sensor saw them, with rings. None if they lie on no thin cones."""
    clear = np.flatnonzero(directions_of(sweep).range_m > _CLEAR_M)
    if len(clear) < _SAMPLED_POINTS / 2:
        return None
    progress = _progress(sweep, clear)
    path = _fitted_to_pairs(sweep, progress)
    sample = np.random.default_rng(0).choice(clear, _SAMPLED_POINTS)
    path = _fitted_to_cones(sweep.xyz[sample], progress[sample], path)

    seen = replace(sweep, xyz=_seen_from_path(sweep.xyz, progress.astype(np.float32), path.astype(np.float32)))
    elevation_deg = directions_of(seen).elevation_deg
    table = _peaks(elevation_deg[clear], _CONE_BLURS_DEG[-1])
    ring = nearest_beams(table, elevation_deg)
    share_on_cones = np.mean(np.abs(elevation_deg - table[ring])[clear] < _ON_CONE_DEG)
    if share_on_cones > _LEAST_SHARE_ON_CONES and _FEWEST_BEAMS <= len(table) <= _MOST_BEAMS:
        return replace(seen, ring=ring.astype(np.int32))
    return None


def _progress(sweep: Sweep, clear: Array) -> Doubles:
    """Each point's moment in the sweep, from -0.5 to 0.5: by its time, or by how far the sensor has turned."""
    marks = clear[:: len(clear) // _PROGRESS_MARKS]
    if sweep.time_s is not None and np.isfinite(sweep.time_s).all():
        moment = sweep.time_s.astype(np.float64)
    else:
        turned = np.unwrap(np.arctan2(sweep.xyz[marks, 1], sweep.xyz[marks, 0]))
        smoothed = np.convolve(np.pad(turned, _SMOOTHED_MARKS // 2, "edge"), np.ones(_SMOOTHED_MARKS), "valid")
        moment = np.interp(np.arange(len(sweep)), marks, smoothed)
    share = (moment - moment[marks].min()) / max(np.ptp(moment[marks]), 1e-9)
    return np.asarray(np.clip(share, 0, 1) - 0.5)


def _fitted_to_pairs(sweep: Sweep, progress: Doubles) -> Doubles:
    """A rough path, from which neighbours on one beam have the same elevation."""
    pairs = neighbour_pairs(sweep, _SAMPLED_PAIRS)
    range_over_length = np.linalg.norm(pairs.first, axis=1) / np.linalg.norm(pairs.second - pairs.first, axis=1)
    path = np.zeros(_PATH_NUMBERS)
    for tolerance_deg in _PAIR_TOLERANCES_DEG:
        first = _elevations(pairs.first, progress[pairs.place], path)
        second = _elevations(pairs.second, progress[pairs.partner], path)
        path += _robust_step((first - second) * range_over_length[:, None], tolerance_deg)
    return path


def _fitted_to_cones(xyz: Array, progress: Doubles, path: Doubles) -> Doubles:
    """The path refined, so that each point's elevation comes near the mean of its cone."""
    for blur_deg in _CONE_BLURS_DEG:
        rows = _elevations(xyz, progress, path)
        elevation_deg = rows[:, -1]
        beam = nearest_beams(_peaks(elevation_deg, blur_deg), elevation_deg)
        counts = np.maximum(np.bincount(beam), 1)
        beam_means = np.array([np.bincount(beam, column) / counts for column in rows.T]).T
        path = path + _robust_step(rows - beam_means[beam], blur_deg)
    return path


def _seen_from_path(xyz: Array, progress: Array, path: Array) -> Array:
    """Each point in the frame that the sensor had at its moment. The angles are taken to be small."""
    *shift, roll, pitch = (path[n] + progress * path[n + 5] for n in range(5))
    x, y, z = (xyz[:, axis] - shift[axis] for axis in range(3))
    return np.stack([x - pitch * z, y + roll * z, z + pitch * x - roll * y], axis=1)


def _elevations(xyz: Array, progress: Doubles, path: Doubles) -> Doubles:
    """For each point, how its elevation changes with each number of the path, and last the elevation, in degrees."""
    x, y, z = _seen_from_path(xyz, progress, path).T
    across = np.hypot(x, y) + 1e-9
    square = across**2 + z**2
    slopes = np.array([z * x / across / square, z * y / across / square, -across / square, -y / across, x / across])
    return np.asarray(np.degrees(np.vstack([slopes, slopes * progress, np.arctan2(z, across)]).T))


def _robust_step(rows: Doubles, tolerance_deg: float) -> Doubles:
    """A Gauss-Newton step for rows of slopes that end in a residual. Residuals beyond the tolerance count little."""
    weighted = rows.T / (1 + (rows[:, -1] / tolerance_deg) ** 2) ** 2
    sums = weighted @ rows
    return np.asarray(np.linalg.solve(sums[:-1, :-1] + _DAMPING * np.eye(_PATH_NUMBERS), -sums[:-1, -1]))


def _peaks(elevation_deg: Array, blur_deg: float) -> Doubles:
    """The elevations at which points gather, rising. They are the peaks of a blurred histogram."""
    low_deg = elevation_deg.min() - 1
    high_deg = elevation_deg.max() + 1
    bins = ((elevation_deg - low_deg) / _BIN_DEG).astype(np.int32)
    counts = np.bincount(bins, minlength=int((high_deg - low_deg) / _BIN_DEG))
    reach = round(3 * blur_deg / _BIN_DEG)
    gaussian = np.exp(-0.5 * np.linspace(-3, 3, 2 * reach + 1) ** 2)
    density = np.convolve(counts, gaussian, "same")

    rises = np.diff(density) > 0
    peaks = np.flatnonzero(rises[:-1] & ~rises[1:]) + 1
    peaks = peaks[density[peaks] >= _WEAKEST_PEAK * density.max()]
    highest_nearby = np.array([density[peak - reach : peak + reach + 1].max() for peak in peaks])
    peaks = peaks[density[peaks] >= highest_nearby]
    return np.asarray((peaks + 0.5) * _BIN_DEG + low_deg, np.float64)
