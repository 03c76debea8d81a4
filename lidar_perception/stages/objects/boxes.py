"""Oriented boxes as seen from above, in the level frame about the LiDAR.

A cluster's shape is the yaw of its sides and a small outline. Its box is fitted to these, and then grown to the least
size of its class, because a LiDAR often sees only one side.
"""

import numpy as np

from lidar_perception.core.arrays import Array, Bools, Bytes, Doubles, Floats
from lidar_perception.core.classes import Label
from lidar_perception.kernels.jit import finite_kernel, inlined_kernel
from lidar_perception.stages.objects.clusters import Clusters

_F = np.float32
_TRIAL_YAWS = np.radians(np.arange(0, 90, 90 / 48))
_TRIAL_COS = np.cos(_TRIAL_YAWS).astype(_F)
_TRIAL_SIN = np.sin(_TRIAL_YAWS).astype(_F)
_ON_EDGE_M = _F(0.05)

# An outline is a cluster's outermost spot in each of these directions.
_OUTLINE_CORNERS = 16
_OUTWARD_RAD = np.arange(_OUTLINE_CORNERS) * 2 * np.pi / _OUTLINE_CORNERS
_OUTWARD_X = np.cos(_OUTWARD_RAD).astype(_F)
_OUTWARD_Y = np.sin(_OUTWARD_RAD).astype(_F)

_LEAST_SIZE_M = np.full((256, 2), 0.4)  # Length and width, by class.
_LEAST_SIZE_M[[Label.SMALL_VEHICLE, Label.VEHICLE]] = 4.0, 1.7
_LEAST_SIZE_M[Label.LARGE_VEHICLE] = 5.0, 2.0
_WIDEST_END_M = np.zeros(256)  # By class. A shorter outline is taken for a vehicle's front or rear.
_WIDEST_END_M[[Label.SMALL_VEHICLE, Label.VEHICLE]] = 2.2
_WIDEST_END_M[Label.LARGE_VEHICLE] = 2.9
_MARGIN_M = 0.1
_MOVING_M_S = 2.0  # From this speed on, the length lies along the velocity.
_REVERSING_M_S = 0.5  # A box that moves backwards faster than this is turned round.


@inlined_kernel
def extent(outline: Doubles, cos: float, sin: float) -> tuple[float, float]:
    """From where to where an outline reaches in a direction."""
    low = 1e9
    high = -1e9
    for corner in range(len(outline)):
        along = outline[corner, 0] * cos + outline[corner, 1] * sin
        low = min(low, along)
        high = max(high, along)
    return low, high


@finite_kernel
def fit_boxes(yaw: Doubles, outline: Doubles, kind: Bytes, velocity: Doubles) -> Doubles:
    """Rows of x, y, length, width and heading. A box that is too small for its class grows away from the LiDAR."""
    boxes = np.empty((len(yaw), 5))
    for n in range(len(yaw)):
        cos = np.cos(yaw[n])
        sin = np.sin(yaw[n])
        vx = velocity[n, 0]
        vy = velocity[n, 1]
        back, front = extent(outline[n], cos, sin)
        right, left = extent(outline[n], -sin, cos)

        # The yaw is that of either side. So the length lies along it, or across it.
        if vx * vx + vy * vy > _MOVING_M_S**2:
            across = abs(vy * cos - vx * sin) > abs(vx * cos + vy * sin)
        elif max(front - back, left - right) < _WIDEST_END_M[kind[n]]:  # The rest hides behind this end.
            across = abs(left + right) > abs(front + back)
        else:
            across = left - right > front - back

        middle_along, along_m = _grown(back, front, _LEAST_SIZE_M[kind[n], int(across)])
        middle_across, across_m = _grown(right, left, _LEAST_SIZE_M[kind[n], 1 - int(across)])
        heading = yaw[n] + np.pi / 2 * across
        reverses = vx * np.cos(heading) + vy * np.sin(heading) < -_REVERSING_M_S
        boxes[n, 0] = middle_along * cos - middle_across * sin
        boxes[n, 1] = middle_along * sin + middle_across * cos
        boxes[n, 2] = across_m if across else along_m
        boxes[n, 3] = along_m if across else across_m
        boxes[n, 4] = heading - np.pi * reverses
    return boxes


@inlined_kernel
def _grown(low: float, high: float, least_m: float) -> tuple[float, float]:
    """The middle and the size of a span, once it has grown away from 0 to its least size."""
    missing_m = max(least_m - (high - low + _MARGIN_M), 0.0)
    away = int(low > 0) - int(high < 0)
    return (low + high + missing_m * away) / 2, high - low + _MARGIN_M + missing_m


@finite_kernel
def hosts_of(boxes: Doubles, middle: Doubles, points: Doubles, wide: Bools, plausible: Bools) -> Array:
    """The cluster that each one is a part of: the largest vehicle whose box holds its middle, or else itself."""
    host = np.arange(len(boxes))
    for n in range(len(boxes)):
        if wide[n] and plausible[n]:
            cos = np.cos(boxes[n, 4])
            sin = np.sin(boxes[n, 4])
            for part in range(len(boxes)):
                x = middle[part, 0] - boxes[n, 0]
                y = middle[part, 1] - boxes[n, 1]
                inside = 2 * abs(x * cos + y * sin) < boxes[n, 2] and 2 * abs(y * cos - x * sin) < boxes[n, 3]
                if inside and wide[part] and points[n] > points[host[part]]:
                    host[part] = n
    for n in range(len(boxes)):  # A host may itself be a part of another.
        while host[host[n]] != host[n]:
            host[n] = host[host[n]]
    return host


@finite_kernel
def shapes_of(clusters: Clusters) -> tuple[Doubles, Doubles, Doubles]:
    """Each cluster's yaw, outline and middle."""
    # A counting sort brings each cluster's spots together. Those of no cluster, -1, come first, and `starts` is
    # shifted so that filling advances it into place: cluster n then runs from starts[n + 1] to starts[n + 2].
    spots = np.empty_like(clusters.spots)
    starts = np.zeros(clusters.total + 3, np.int64)
    for k in clusters.of_spot:
        starts[k + 3] += 1
    for k in range(1, len(starts)):
        starts[k] += starts[k - 1]
    for s, k in enumerate(clusters.of_spot):
        spots[starts[k + 2], 0] = clusters.spots[s, 0]
        spots[starts[k + 2], 1] = clusters.spots[s, 1]
        starts[k + 2] += 1

    yaw = np.empty(clusters.total)
    outline = np.empty((clusters.total, _OUTLINE_CORNERS, 2))
    middle = np.zeros((clusters.total, 2))
    for n in range(clusters.total):
        own = spots[starts[n + 1] : starts[n + 2]]
        furthest = np.full(_OUTLINE_CORNERS, _F(-1e9))
        yaw[n] = _closest_yaw(own)
        for s in range(len(own)):
            middle[n, 0] += own[s, 0] / len(own)
            middle[n, 1] += own[s, 1] / len(own)
            for corner in range(_OUTLINE_CORNERS):
                reach = own[s, 0] * _OUTWARD_X[corner] + own[s, 1] * _OUTWARD_Y[corner]
                if reach > furthest[corner]:
                    furthest[corner] = reach
                    outline[n, corner, 0] = own[s, 0]
                    outline[n, corner, 1] = own[s, 1]
    return yaw, outline, middle


@finite_kernel
def _closest_yaw(spots: Floats) -> float:
    """The yaw of the rectangle whose edges the spots lie closest to (Zhang et al., Efficient L-Shape Fitting, 2017).

    The trial yaws are the inner loop, so that it vectorises.
    """
    edges = np.full((4, len(_TRIAL_YAWS)), _F(-1e9))
    front, back, left, right = edges[0], edges[1], edges[2], edges[3]
    for s in range(len(spots)):
        x = spots[s, 0]
        y = spots[s, 1]
        for a in range(len(_TRIAL_YAWS)):
            along = x * _TRIAL_COS[a] + y * _TRIAL_SIN[a]
            across = y * _TRIAL_COS[a] - x * _TRIAL_SIN[a]
            front[a] = max(front[a], along)
            back[a] = max(back[a], -along)
            left[a] = max(left[a], across)
            right[a] = max(right[a], -across)

    score = np.zeros(len(_TRIAL_YAWS), _F)
    for s in range(len(spots)):
        x = spots[s, 0]
        y = spots[s, 1]
        for a in range(len(_TRIAL_YAWS)):
            along = x * _TRIAL_COS[a] + y * _TRIAL_SIN[a]
            across = y * _TRIAL_COS[a] - x * _TRIAL_SIN[a]
            to_edge_m = min(min(front[a] - along, back[a] + along), min(left[a] - across, right[a] + across))
            score[a] += _F(1) / (to_edge_m + 2 * _ON_EDGE_M)
    return float(_TRIAL_YAWS[np.argmax(score)])
