"""Labels of the ground, continued into what no camera saw, as far as the surface stays smooth.

The points near the LiDAR are gathered into voxels, and smooth neighbours are linked into a graph. An unlabelled voxel
takes the class that is clearly the nearest along those links. A lowered kerb does not stop that, so it is off unless
asked for.
"""

from dataclasses import replace
from typing import Any

import numpy as np
from scipy.sparse import coo_array
from scipy.sparse.csgraph import dijkstra
from scipy.spatial import cKDTree

from lidar_perception.core.arrays import Array, Bools, Doubles, Floats
from lidar_perception.core.classes import Label
from lidar_perception.offline.autolabel.ground import height_over_ground
from lidar_perception.offline.autolabel.voting import Labelled

_VOXEL_M = (0.2, 0.2, 0.4)
_NEAR_M = 25
_FEWEST_VOXELS = 50
_NEIGHBOURS = 16
_LINK_M = 0.8
_HEIGHT_WEIGHT = 0.3  # In the distance between neighbours, since beams lie further apart than the points of one.
_STEP_M = 0.025  # With the slope, the most that smooth neighbours differ. More is a kerb, or the foot of a thing.
_SLOPE = 0.05
_STANDING_M = 0.3  # A voxel so far above the lowest one around it is no ground.
_GROUND_RADIUS_M = 1.0
_BRIGHTER_M = 2.0  # What a change by the sweep's median intensity adds to a way.
_SHORTEST_LINK_M = 1e-6  # A sparse graph would take a length of 0 for no link.
_LEAD = 2.0  # Every other class must be so many times as far as the nearest.
_GROUND = np.array([Label.ROAD, Label.SIDEWALK, Label.TERRAIN], np.uint8)


class _Voxels:
    """The voxels that some points fall into."""

    def __init__(self, xyz: Floats) -> None:
        keys = np.floor(xyz / _VOXEL_M).astype(np.int64) @ (2**32, 2**16, 1)
        _, self.of_point, self.counts = np.unique(keys, return_inverse=True, return_counts=True)

    def means(self, values: Array) -> Doubles:
        """Each voxel's mean of its points' values."""
        return np.asarray(np.bincount(self.of_point, values) / self.counts)


def spread(one: Labelled, reach_m: float, least_confidence: float) -> Labelled:
    """The sweep in which unlabelled ground has the class that is clearly the nearest, within `reach_m` along it."""
    points = np.flatnonzero(one.sweep.valid & (np.abs(one.xyz) < _NEAR_M).all(axis=1))
    voxels = _Voxels(one.xyz[points])
    if len(voxels.counts) < _FEWEST_VOXELS:
        return one
    intensity = np.zeros(len(points)) if one.sweep.intensity is None else np.nan_to_num(one.sweep.intensity[points])
    links, rough = _smooth_links(voxels, one.xyz[points], intensity)

    sure = one.label[points] * (one.confidence[points] >= least_confidence)
    seeds = [np.flatnonzero(voxels.means(sure == kind) > 0.5) for kind in _GROUND]
    ways_m = [dijkstra(links, directed=False, indices=each, limit=_LEAD * reach_m, min_only=True) for each in seeds]
    nearest_m, second_m = np.sort(ways_m, axis=0)[:2]
    clear = ~rough & (nearest_m < reach_m) & (second_m > _LEAD * nearest_m)
    nearest_class = _GROUND[np.argmin(ways_m, axis=0)]

    filled = clear[voxels.of_point] & (one.label[points] == 0)
    label = one.label.copy()
    confidence = one.confidence.copy()
    label[points[filled]] = nearest_class[voxels.of_point[filled]]
    confidence[points[filled]] = least_confidence
    return replace(one, label=label, confidence=confidence)


def _smooth_links(voxels: _Voxels, xyz: Floats, intensity: Array) -> tuple[Any, Bools]:
    """The sparse matrix of the ways' lengths between smooth neighbours, and which voxels are too rough for any."""
    centres = np.stack([voxels.means(axis) for axis in xyz.T], axis=1)
    squeezed = centres * (1, 1, _HEIGHT_WEIGHT)
    distances_m, neighbours = cKDTree(squeezed).query(squeezed, _NEIGHBOURS, distance_upper_bound=_LINK_M)
    near = np.isfinite(distances_m)
    own = np.nonzero(near)[0]
    other = neighbours[near]
    distance_m = distances_m[near]

    height_m = centres[:, 2]
    rough = voxels.means((xyz[:, 2] - height_m[voxels.of_point]) ** 2) > _STEP_M**2
    stepped = np.abs(height_m[own] - height_m[other]) > _STEP_M + _SLOPE * distance_m
    rough[own[stepped]] = True
    rough |= height_over_ground(centres.astype(np.float32), _GROUND_RADIUS_M) > _STANDING_M

    brightness = voxels.means(intensity / (np.median(intensity) or 1))
    length_m = distance_m + _BRIGHTER_M * np.abs(brightness[own] - brightness[other]) + _SHORTEST_LINK_M
    smooth = ~(rough[own] | rough[other])
    links = coo_array((length_m[smooth], (own[smooth], other[smooth])), shape=(len(centres), len(centres)))
    return links.tocsr(), rough
