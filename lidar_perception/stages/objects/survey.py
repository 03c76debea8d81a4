"""One sweep, made ready for looking at any set of its cells as a thing."""

from typing import NamedTuple

import numpy as np

from lidar_perception.core.arrays import Array, Doubles, Floats, Ints
from lidar_perception.core.sensor import Sensor
from lidar_perception.stages.objects.ballot import ballot_of
from lidar_perception.stages.objects.belief import class_probabilities
from lidar_perception.stages.objects.cells import find_cells
from lidar_perception.stages.objects.classifier import Classifier, probabilities_by_size
from lidar_perception.stages.objects.clusters import Clusters, sampled, summed
from lidar_perception.stages.objects.features import Scene, features_of
from lidar_perception.stages.objects.outlines import Outlines, closest_yaws, outlines_of
from lidar_perception.stages.objects.sight import sight_of
from lidar_perception.stages.objects.view import View

_MEETING_DEG = (-8.0, 4.0)  # Most things are met by the beams between these elevations.
_LONE_BEAM_GAP_DEG = 2.0


class Things(NamedTuple):
    """Sets of cells, each with what it looks like. `of_cell` is each cell's set, or -1."""

    of_cell: Ints
    clusters: Clusters
    xyz: Floats  # (thing, axis, point): the points that it is judged by.
    counts: Array
    outlines: Outlines
    features: Floats
    by_shape: Doubles  # (thing, class)
    probabilities: Doubles  # The same, with the points' labels too.


class Survey:
    """A sweep's cells and its sight. Without a classifier, things are judged by their size."""

    def __init__(self, view: View, classifier: Classifier | None) -> None:
        self.ballot = ballot_of(view.classes)
        beam_gap_rad = _beam_gap_rad(view.obstacles.sensor)
        self.cells = find_cells(view, self.ballot, beam_gap_rad)
        self.sight = sight_of(view.obstacles)
        self._scene = Scene(self.cells, self.sight, beam_gap_rad)
        self._by_shape = classifier.probabilities if classifier else probabilities_by_size

    def things(self, of_cell: Ints) -> Things:
        """The things that `of_cell` numbers from 0, as this sweep alone shows them."""
        return self.things_from(of_cell, summed(self.cells, of_cell), *sampled(self.cells, of_cell))

    def things_from(self, of_cell: Ints, clusters: Clusters, xyz: Floats, count: Array) -> Things:
        """The same from any points, given as (thing, axis, point), of which each thing has `count`."""
        outlines = outlines_of(xyz, count, closest_yaws(xyz, count), clusters.bottom, clusters.top, self.sight)
        features = features_of(xyz, count, outlines, clusters, of_cell, self._scene)
        by_shape = self._by_shape(features)
        probabilities = class_probabilities(self.ballot.by_class(clusters.votes), by_shape)
        return Things(of_cell, clusters, xyz, count, outlines, features, by_shape, probabilities)


def _beam_gap_rad(sensor: Sensor) -> float:
    """The mean angle between the beams that meet things."""
    elevations_deg = sensor.row_elevations_deg
    near_horizon = elevations_deg[(elevations_deg > _MEETING_DEG[0]) & (elevations_deg < _MEETING_DEG[1])]
    beams = near_horizon if len(near_horizon) > 1 else elevations_deg
    return float(np.radians(np.ptp(beams) / (len(beams) - 1) if len(beams) > 1 else _LONE_BEAM_GAP_DEG))
