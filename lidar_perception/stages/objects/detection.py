"""What one sweep shows of each object, in the level frame about the LiDAR.

Detection takes four steps. The obstacles that can move are clustered. Each cluster is measured. Clusters that are too
small, too flat or off the ground are dropped. And a cluster within a larger vehicle's box, such as a roof that is seen
apart, joins that vehicle.
"""

from typing import NamedTuple

import numpy as np

from lidar_perception.core.arrays import Array, Bools, Bytes, Doubles, Floats, Ints
from lidar_perception.kernels.jit import finite_kernel
from lidar_perception.stages.objects.boxes import fit_boxes, hosts_of, shapes_of
from lidar_perception.stages.objects.clusters import GROUPS, STATIC, WIDE, Clusters, find_clusters
from lidar_perception.stages.obstacles import Obstacles

_FEWEST_POINTS = 8
_LEAST_HEIGHT_M = 0.5
_MOST_CLEARANCE_M = 1.6
_SLIMMEST_VEHICLE_M = 0.6
_LEAST_VOTE = 0.01  # Even a point without any confidence votes for its label.


class Detections(NamedTuple):
    """The objects of one sweep. All arrays but the last have an entry for each object."""

    yaw: Doubles  # The direction of one of its sides.
    outline: Doubles  # (object, corner, x and y): its outermost spots.
    middle: Doubles  # The mean of its spots.
    bottom: Doubles  # The z of the ground below it.
    top: Doubles  # The z of its highest point.
    votes: Doubles  # (object, label): the label's share of its points, weighed by their confidence.
    points: Doubles  # How many points it has.
    of_point: Ints  # For each point of the sweep, its object or -1.


class _Measures(NamedTuple):
    """What the points of each cluster add up to."""

    votes: Doubles  # (cluster, label): the summed confidence. Classes that cannot move get none.
    points: Doubles
    bottom: Doubles  # The mean z of the ground below its points.
    top: Doubles
    clearance_m: Doubles  # The height of its lowest point over the ground.


def detect(obstacles: Obstacles, label: Bytes, confidence: Floats, kinds: Bytes) -> Detections:
    """Find the people, riders and vehicles among a sweep's obstacles. `kinds` has the built-in class of each label."""
    groups = GROUPS[kinds]
    clusters = find_clusters(obstacles.role, obstacles.x, obstacles.y, obstacles.above_m, label, groups)

    measures = _measure(clusters, obstacles.z, obstacles.above_m, label, confidence, groups)
    yaw, outline, middle = shapes_of(clusters)
    kind = kinds[measures.votes.argmax(axis=1)]
    is_vehicle = GROUPS[kind] == WIDE
    plausible = _is_plausible(measures, outline, is_vehicle)

    at_rest = np.zeros_like(middle)
    boxes = fit_boxes(yaw, outline, kind, at_rest)
    host = hosts_of(boxes, middle, measures.points, is_vehicle, plausible)
    top = measures.top.copy()
    np.maximum.at(top, host, measures.top)  # A vehicle is as high as the highest of its parts.

    is_own_host = host == np.arange(len(host))
    kept = np.flatnonzero(plausible & is_own_host)
    return Detections(
        yaw=yaw[kept],
        outline=outline[kept],
        middle=middle[kept],
        bottom=measures.bottom[kept],
        top=top[kept],
        votes=measures.votes[kept] / measures.points[kept, None],
        points=measures.points[kept],
        of_point=_object_of_points(clusters, kept, host, len(label)),
    )


def _is_plausible(measures: _Measures, outline: Doubles, is_vehicle: Bools) -> Bools:
    """Whether each cluster is large enough for an object, and near enough to the ground."""
    has_points = measures.points >= _FEWEST_POINTS
    is_tall = measures.top - measures.bottom > _LEAST_HEIGHT_M
    stands = measures.clearance_m < _MOST_CLEARANCE_M
    breadth_m = np.ptp(outline, axis=1).max(axis=1)
    is_broad = ~is_vehicle | (breadth_m > _SLIMMEST_VEHICLE_M)
    return np.asarray(has_points & is_tall & stands & is_broad)


@finite_kernel
def _measure(
    clusters: Clusters, z: Floats, above_m: Floats, label: Bytes, confidence: Floats, groups: Bytes
) -> _Measures:
    """Each cluster's votes, number of points and heights."""
    votes = np.zeros((clusters.total, 256))
    points = np.zeros(clusters.total)
    bottom = np.zeros(clusters.total)
    top = np.full(clusters.total, -1e9)
    clearance_m = np.full(clusters.total, 1e9)
    for n in range(len(clusters.points)):
        i = clusters.points[n]
        k = np.uint32(clusters.of_point[n])
        votes[k, label[i]] += max(confidence[i], _LEAST_VOTE) if groups[label[i]] != STATIC else 0
        points[k] += 1
        bottom[k] = bottom[k] + z[i] - above_m[i]
        top[k] = max(top[k], z[i])
        clearance_m[k] = min(clearance_m[k], above_m[i])
    for cluster in range(clusters.total):
        bottom[cluster] /= points[cluster]
    return _Measures(votes, points, bottom, top, clearance_m)


@finite_kernel
def _object_of_points(clusters: Clusters, kept: Array, host: Array, points: int) -> Ints:
    """For each of a sweep's points, the place of its cluster's host among the `kept` clusters, or -1."""
    object_of_cluster = np.full(clusters.total, -1, np.int32)
    for number, cluster in enumerate(kept):
        object_of_cluster[cluster] = number
    of_point = np.full(points, -1, np.int32)
    for n in range(len(clusters.points)):
        of_point[clusters.points[n]] = object_of_cluster[host[clusters.of_point[n]]]
    return of_point
