"""Which cells of one sweep make up one thing, before any track has a say.

Labels part a car from the hedge that it touches, but also cut up a lorry that is partly taken for a wall. So each blob
of touching cells is looked at both whole and in its parts, and the likelier reading is kept.
"""

from typing import NamedTuple

import numpy as np

from lidar_perception.core.arrays import Array, Bools, Ints
from lidar_perception.stages.objects import features
from lidar_perception.stages.objects.ballot import LARGE_VEHICLE, NOTHING, SLIM, STATIC
from lidar_perception.stages.objects.clusters import Clusters, link, renumbered, summed
from lidar_perception.stages.objects.cuts import cut_up
from lidar_perception.stages.objects.movement import Glimpse, have_arrived
from lidar_perception.stages.objects.survey import Survey, Things

_FEWEST_POINTS = 6
_LEAST_HEIGHT_M = 0.25
_MOST_CLEARANCE_M = 1.6
_BESIDE_M = 3.5  # Nearer than this, what floats and is flat is taken for a mirror or an antenna of the vehicle.
_FLOATING_M = 0.5
_LEAST_SPAN_M = 0.3
_MOST_STATIC_CELLS = 500
_FARTHEST_STATIC_M = 50.0
_MOST_COVERED = 0.8
_LEAST_PROBABILITY = 0.2  # Of being something, for a part with static labels.
_WHOLE_PROBABILITY = 0.6  # The same for a blob that is to replace its parts.
_MOST_GROWTH = 0.3  # A part that is surely a thing of its own gains no more than this share from its blob.
_SURE = 0.9
_LEAST_INTRUDING = 0.2
_WIDEST_MOVER_M = 3.0
_SURE_IF_SLIM = 0.4
_LEAST_BYSTANDER_M = 1.3  # A sure slim part of this height does not join the lorry beside it.


class Pieces(NamedTuple):
    """All of a sweep's cells, in sets that may be things or parts of them."""

    of_cell: Ints
    clusters: Clusters
    group: Array
    is_candidate: Bools  # It is worth a track.


def detect(survey: Survey, glimpses: list[Glimpse]) -> Pieces:
    """The pieces of a sweep. Those with static labels are candidates if they look like a thing, or have just come."""
    cells = survey.cells
    part_of_cell, blob_of_cell = link(cells)
    cut_up(cells, part_of_cell)
    parts = summed(cells, part_of_cell)
    group = _by_cluster(part_of_cell, cells.group)
    blob_of_part = _by_cluster(part_of_cell, blob_of_cell)

    looked_at = np.flatnonzero(is_worth_a_look(parts, group))
    of_parts = survey.things(renumbered(part_of_cell, looked_at))
    probability = np.zeros(len(group))
    probability[looked_at] = 1 - of_parts.probabilities[:, NOTHING]
    is_candidate = np.zeros(len(group), np.bool_)
    is_candidate[looked_at] = (group[looked_at] != STATIC) | (probability[looked_at] > _LEAST_PROBABILITY)
    if glimpses:
        is_candidate[looked_at] |= have_arrived(of_parts.xyz, of_parts.counts, glimpses[-1])

    is_sure = probability > np.where(group == SLIM, _SURE_IF_SLIM, _SURE)
    is_whole = _are_whole(survey, blob_of_cell, blob_of_part, group, parts.cells * is_sure)

    # A whole blob takes the number and the group of its largest part that is not static.
    leader = np.zeros(len(is_whole), np.int32)
    by_rank = np.lexsort((parts.cells, group != STATIC))
    leader[blob_of_part[by_rank]] = by_rank
    is_bystander = is_sure & (group == SLIM) & (parts.top - parts.bottom > _LEAST_BYSTANDER_M)
    piece_of_part = np.where(is_whole[blob_of_part] & ~is_bystander, leader[blob_of_part], np.arange(len(group)))
    is_candidate[leader[is_whole]] = True
    kept = np.unique(piece_of_part)
    of_cell = renumbered(np.append(piece_of_part, -1)[part_of_cell], kept)
    return Pieces(of_cell, summed(cells, of_cell), group[kept], is_candidate[kept])


def is_worth_a_look(clusters: Clusters, group: Array) -> Bools:
    """Whether each cluster is large enough for an object and near the ground. Static ones must also be of a size."""
    has_points = clusters.points >= _FEWEST_POINTS
    is_tall = clusters.top - clusters.bottom > _LEAST_HEIGHT_M
    stands = clusters.clearance_m < _MOST_CLEARANCE_M
    distance_m = np.hypot(*clusters.middle.T)
    span_m = clusters.top - clusters.bottom - clusters.clearance_m
    stands &= (distance_m > _BESIDE_M) | (clusters.clearance_m < _FLOATING_M) | (span_m > _LEAST_SPAN_M)
    is_near = distance_m < _FARTHEST_STATIC_M
    is_bounded = is_near & (clusters.cells < _MOST_STATIC_CELLS) & (clusters.covered < _MOST_COVERED)
    return np.asarray(has_points & is_tall & stands & ((group != STATIC) | is_bounded))


def _by_cluster(of_cell: Ints, values: Array) -> Array:
    """For each cluster, a value that all of its cells share."""
    shared = np.zeros(of_cell.max() + 1, values.dtype)
    shared[of_cell[1:]] = values[1:]
    return shared


def _are_whole(survey: Survey, blob_of_cell: Ints, blob_of_part: Array, group: Array, sure_cells: Array) -> Bools:
    """Whether each blob replaces its parts. By part, `sure_cells` counts the cells of those that surely are things."""
    blobs = summed(survey.cells, blob_of_cell)
    total = len(blobs.cells)
    is_mixed = (np.bincount(blob_of_part, minlength=total) > 1) & (np.bincount(blob_of_part, group, total) > 0)
    mixed = np.flatnonzero(is_mixed & is_worth_a_look(blobs, np.full(total, STATIC)))
    sure_parts = np.bincount(blob_of_part, sure_cells > 0, total)
    most_sure_cells = np.zeros(total)
    np.maximum.at(most_sure_cells, blob_of_part, sure_cells)
    of_blobs = survey.things(renumbered(blob_of_cell, mixed))
    is_whole = np.zeros(total, np.bool_)
    is_whole[mixed] = _is_one_thing(of_blobs, sure_parts[mixed], most_sure_cells[mixed])
    return is_whole


def _is_one_thing(blobs: Things, sure_parts: Array, sure_cells: Array) -> Bools:
    """Whether each blob is one thing, given how many of its parts surely are, and the cells of the largest of them."""
    is_thing = 1 - blobs.probabilities[:, NOTHING] > _WHOLE_PROBABILITY
    is_large = blobs.probabilities[:, LARGE_VEHICLE] > _WHOLE_PROBABILITY
    adds_little = (sure_parts == 1) & (blobs.clusters.cells < (1 + _MOST_GROWTH) * sure_cells)
    is_compact = blobs.features[:, features.WIDTH] < _WIDEST_MOVER_M
    intrudes = (blobs.clusters.intruding > _LEAST_INTRUDING) & is_compact
    return np.asarray(is_large | (is_thing & adds_little) | ((is_thing | intrudes) & (sure_parts == 0)))
