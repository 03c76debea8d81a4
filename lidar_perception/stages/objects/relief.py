"""How far a slim thing's front differs from an upright post or box, which has the same outline at every height.

A pay station or a bollard can have a person's size and be labelled as one. But a person's legs, chest and head lie at
different depths.
"""

import numpy as np

from lidar_perception.core.arrays import Array, Doubles, Floats
from lidar_perception.stages.objects.ballot import GROUP_OF_CLASS, NOTHING, PERSON, SLIM
from lidar_perception.stages.objects.tracks import Tracks

_FEWEST_POINTS = 16
_LEAST_SPAN_M = 0.4
_DEEPEST_STEP_M = 0.1  # A larger step is an edge or a stray point, and counts only as this much.
_TINY_M = 1e-6
_LEAST_PROBABILITY = 0.02
_RELIEFS_M = (0.031, 0.044)  # Nearly all people have more than the first, and most have more than the second.
_KEPT_IF_SMOOTH = 0.01
_GAIN = 0.3


def with_relief(tracks: Tracks, samples: Floats, count: Array, by_shape: Doubles) -> Tracks:
    """The tracks with the relief of their new `samples` taken in, if they have the shape of a person."""
    measured_m = _relief_m(samples, count * (by_shape[:, PERSON] > _LEAST_PROBABILITY))
    earlier_m = np.where(tracks.relief_m > 0, tracks.relief_m, measured_m)
    relief = np.where(np.isnan(measured_m), tracks.relief_m, earlier_m + _GAIN * (measured_m - earlier_m))
    return tracks._replace(relief_m=relief)


def without_posts(by_shape: Doubles, tracks: Tracks) -> Doubles:
    """Each class's probability by shape, in which a standing thing that is smooth is nothing rather than slim."""
    smoothness = np.interp(tracks.relief_m, _RELIEFS_M, (1, 0)) * (tracks.relief_m > 0) * ~tracks.moving
    is_slim = GROUP_OF_CLASS == SLIM
    result = by_shape.copy()
    result[:, is_slim] *= _KEPT_IF_SMOOTH ** smoothness[:, None]
    result[:, NOTHING] += 1 - result.sum(axis=1)
    return result


def _relief_m(samples: Floats, count: Array) -> Doubles:
    """For each set in (set, axis, point), the mean step in depth between points that lie above each other.

    It is NaN where there are too few points to tell.
    """
    relief = np.full(len(count), np.nan)
    for n in np.flatnonzero(count >= _FEWEST_POINTS):
        x, y, z = samples[n, :, : count[n]]
        if np.ptp(z) > _LEAST_SPAN_M:
            distance_m = np.hypot(x, y)
            by_bearing = np.argsort((x * y[0] - y * x[0]) / (distance_m + _TINY_M), kind="stable")
            steps_m = np.abs(np.diff(distance_m[by_bearing]))
            relief[n] = np.minimum(steps_m, _DEEPEST_STEP_M).mean()
    return relief
