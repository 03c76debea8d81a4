"""Which cells of a sweep belong to which track.

The box of an established track claims the cells within it. That keeps a lorry in one piece, and keeps two people
apart while they touch. What is left is matched by distance.
"""

from typing import NamedTuple

import numpy as np

from lidar_perception.core.arrays import Array, Bools, Doubles, Ints
from lidar_perception.kernels.jit import finite_kernel
from lidar_perception.stages.objects.ballot import INTRUDING, LARGE_VEHICLE, PERSON, SLIM, STATIC, WIDE
from lidar_perception.stages.objects.cells import SIDE_CELLS, Cells, line_of
from lidar_perception.stages.objects.clusters import Clusters, renumbered, summed
from lidar_perception.stages.objects.detection import Pieces, is_worth_a_look
from lidar_perception.stages.objects.kalman import largest_deviations
from lidar_perception.stages.objects.tracks import Tracks

_NONE = -1
_MARGIN_M = 0.2  # A box claims this far beyond its sides, and further while it moves.
_MOVING_MARGIN_M = 0.35
_LARGE_END_MARGIN_M = 1.5
_MOSTLY = 0.5  # Shares of a piece's cells that lie in a box.
_WHOLLY = 0.85
_STAKE = 0.3  # A track has a stake in a piece that holds this share of its usual cells.
_HIGHER_M = 0.3
_TALL_M = 2.2
_ONE_PERSON_M = 0.35  # Tracks that touch are one thing if their middles are nearer than this.
_ONE_RIDER_M = 0.7
_ONE_CAR_M = 2.0
_SAME_VELOCITY_M_S = 1.5

_GATE_M = np.array([0.8, 0.7, 1.8])  # By group: how far from its expected place a match may lie.
_FASTEST_M_S = np.array([15.0, 8.0, 35.0])  # The gate grows at most at this rate.
_GATE_DEVIATIONS = 3.0
_WIDEST_GATE_M = 6.0
_OTHER_GROUP_GATE_M = 0.9
_MOST_GROWTH = 12.0  # The ratio of a track's cells and its match's.
_OTHER_GROUP_GROWTH = 2.7
_UNSHOWN_COST = 0.7
_NO_MATCH = 1e9


class Matches(NamedTuple):
    """The things of a sweep, each with the index of its track or -1."""

    of_cell: Ints
    clusters: Clusters
    track: Array
    absorbed: Bools  # By track: its cells went to another one.


def associate(cells: Cells, pieces: Pieces, tracks: Tracks) -> Matches:
    """Sort a sweep's pieces into the expected tracks, and into new things."""
    total = len(tracks.id)
    margins_m = np.repeat(np.where(tracks.moving, _MOVING_MARGIN_M, _MARGIN_M)[:, None], 2, axis=1)
    margins_m[tracks.of_class == LARGE_VEHICLE, 0] = _LARGE_END_MARGIN_M
    claim = _claims(cells, tracks, tracks.established, margins_m)
    thing_of_cell, absorbed = _sorted_by_claims(cells, pieces, tracks, tracks.group, claim)

    things = summed(cells, thing_of_cell)
    group = np.append(tracks.group, np.where(pieces.group == INTRUDING, STATIC, pieces.group))[: len(things.cells)]
    is_thing = things.cells > 0
    is_thing[:total] &= is_worth_a_look(things, np.full(len(is_thing), WIDE))[:total]
    kept = np.flatnonzero(is_thing)
    clusters = things.only(kept)
    track = np.where(kept < total, kept, _NONE)
    is_candidate = np.append(np.ones(total, np.bool_), pieces.is_candidate)[kept]

    is_free = ~absorbed
    is_free[track[track >= 0]] = False
    free = np.flatnonzero(is_free)
    unmatched = np.flatnonzero(track < 0)
    unmatched = unmatched[is_worth_a_look(clusters, group[kept])[unmatched]]
    costs = _costs(tracks.only(free), clusters.only(unmatched), group[kept][unmatched], is_candidate[unmatched])
    track[unmatched] = np.append(free, _NONE)[_cheapest_first(costs, np.argsort(costs, axis=None, kind="stable"))]
    wanted = np.flatnonzero((track >= 0) | is_candidate)
    return Matches(renumbered(thing_of_cell, kept[wanted]), clusters.only(wanted), track[wanted], absorbed)


@finite_kernel
def _claims(cells: Cells, tracks: Tracks, established: Bools, margins_m: Doubles) -> Ints:
    """For each cell, the established track in whose box it lies deepest, or -1. Small boxes count as deeper."""
    claim = np.full(len(cells.place), _NONE, np.int32)
    least = np.ones(len(cells.place))
    for n in np.flatnonzero(established):
        x, y = tracks.centre[n, 0], tracks.centre[n, 1]
        cos, sin = np.cos(tracks.heading[n]), np.sin(tracks.heading[n])
        along_m = tracks.size[n, 0] / 2 + margins_m[n, 0]
        across_m = tracks.size[n, 1] / 2 + margins_m[n, 1]
        reach_x = abs(cos) * along_m + abs(sin) * across_m
        reach_y = abs(sin) * along_m + abs(cos) * across_m
        for line in range(line_of(y - reach_y), line_of(y + reach_y) + 1):
            for column in range(line_of(x - reach_x), line_of(x + reach_x) + 1):
                cell = cells.at[line * SIDE_CELLS + column]
                dx, dy = cells.spot[cell, 0] - x, cells.spot[cell, 1] - y
                outwards = max(abs(dx * cos + dy * sin) / along_m, abs(dy * cos - dx * sin) / across_m)
                if cell and outwards < least[cell]:
                    least[cell] = outwards
                    claim[cell] = n
    return claim


@finite_kernel
def _sorted_by_claims(cells: Cells, pieces: Pieces, tracks: Tracks, group: Array, claim: Ints) -> tuple[Ints, Bools]:
    """Each cell's thing, and which tracks were absorbed. Things are numbered as the tracks, and then as the pieces."""
    total = len(group)
    overlap = np.zeros((len(pieces.group), total))
    for cell, track in enumerate(claim):
        if track >= 0:
            overlap[pieces.of_cell[cell], track] += 1

    owner = np.full(len(pieces.group), _NONE)
    is_shared = np.zeros(len(pieces.group), np.bool_)
    loses = np.zeros(total, np.bool_)
    for piece in range(len(pieces.group) if total else 0):
        main = int(np.argmax(overlap[piece]))
        if overlap[piece, main] == 0:
            continue
        for other in range(total):
            has_stake = overlap[piece, other] > _STAKE * tracks.cells[other]
            if other != main and has_stake and pieces.is_candidate[piece]:
                are_one = _are_one(tracks, group, main, other)
                loses[other] |= are_one
                is_shared[piece] |= not are_one
        if loses[main] or is_shared[piece] or _takes(tracks, group, main, pieces, piece, overlap[piece, main]):
            owner[piece] = main

    thing = np.full(len(claim), _NONE, np.int32)
    for cell in range(1, len(claim)):
        piece = pieces.of_cell[cell]
        track = claim[cell]
        thing[cell] = total + piece if owner[piece] < 0 else owner[piece]
        if is_shared[piece]:
            thing[cell] = _nearest(tracks, overlap[piece], cells.spot[cell])
        elif owner[piece] < 0 and track >= 0 and tracks.moving[track] and not pieces.is_candidate[piece]:
            is_low = cells.top[cell] < tracks.bottom[track] + tracks.size[track, 2] + _HIGHER_M
            if is_low and (cells.intruding[cell] > 0 or tracks.of_class[track] == LARGE_VEHICLE):
                thing[cell] = track  # It touches something static, and is labelled like it.
    for cell in range(1, len(claim)):
        if thing[cell] < total:
            loses[thing[cell]] = False
    return thing, loses


@finite_kernel
def _are_one(tracks: Tracks, group: Array, first: int, second: int) -> bool:
    """Whether two tracks whose cells touch are parts of one thing."""
    dvx = tracks.velocity[first, 0] * tracks.moving[first] - tracks.velocity[second, 0] * tracks.moving[second]
    dvy = tracks.velocity[first, 1] * tracks.moving[first] - tracks.velocity[second, 1] * tracks.moving[second]
    if np.hypot(dvx, dvy) > _SAME_VELOCITY_M_S:
        return False
    apart_m = np.hypot(
        tracks.middle[first, 0] - tracks.middle[second, 0], tracks.middle[first, 1] - tracks.middle[second, 1]
    )
    if group[first] == SLIM and group[second] == SLIM:
        are_people = tracks.of_class[first] == PERSON and tracks.of_class[second] == PERSON
        return bool(apart_m < (_ONE_PERSON_M if are_people else _ONE_RIDER_M))
    if group[first] == SLIM or group[second] == SLIM:
        return False
    are_tall = min(tracks.size[first, 2], tracks.size[second, 2]) > _TALL_M
    return bool(are_tall or apart_m < _ONE_CAR_M)


@finite_kernel
def _takes(tracks: Tracks, group: Array, track: int, pieces: Pieces, piece: int, overlap: float) -> bool:
    """Whether a track takes a whole piece, of which `overlap` cells lie in its box."""
    clusters = pieces.clusters
    share = overlap / clusters.cells[piece]
    is_low = clusters.top[piece] < tracks.bottom[track] + tracks.size[track, 2] + _HIGHER_M
    is_alike = pieces.group[piece] == group[track] or (pieces.group[piece] == INTRUDING and tracks.moving[track])
    if is_alike and pieces.is_candidate[piece]:
        return bool(share > _MOSTLY or overlap > _MOSTLY * tracks.cells[track])
    if pieces.group[piece] == SLIM:  # A person may well stand beside a car.
        return bool(share > _WHOLLY and is_low)
    is_main_part = overlap > _MOSTLY * tracks.cells[track]
    if tracks.moving[track]:
        is_carried_along = is_main_part or clusters.settled[piece] < _MOSTLY
        return bool(share > _MOSTLY and is_low and is_carried_along)
    return bool(share > (_MOSTLY if is_main_part else _WHOLLY) and is_low)


@finite_kernel
def _nearest(tracks: Tracks, overlap: Doubles, spot: Array) -> int:
    """Of the tracks that have a stake in a piece, the one whose box a spot lies deepest in or nearest to."""
    nearest = int(np.argmax(overlap))
    least_m = 1e9
    most = overlap[nearest]
    for n in range(len(overlap)):
        if overlap[n] == most or overlap[n] > _STAKE * tracks.cells[n]:
            cos, sin = np.cos(tracks.heading[n]), np.sin(tracks.heading[n])
            dx, dy = spot[0] - tracks.centre[n, 0], spot[1] - tracks.centre[n, 1]
            away_m = max(
                abs(dx * cos + dy * sin) - tracks.size[n, 0] / 2, abs(dy * cos - dx * sin) - tracks.size[n, 1] / 2
            )
            if away_m < least_m:
                least_m = away_m
                nearest = n
    return nearest


def _costs(tracks: Tracks, clusters: Clusters, group: Array, is_candidate: Bools) -> Doubles:
    """The cost of each pair of a track and a cluster: low near the expected place, and if group and size agree."""
    unsure_m = _GATE_DEVIATIONS * largest_deviations(tracks.covariance[:, :2, :2])
    own_group = tracks.group
    gate_m = _GATE_M[own_group] + np.minimum(unsure_m, _FASTEST_M_S[own_group] * tracks.hidden_s)
    gap_m = np.hypot(*np.moveaxis(clusters.middle - tracks.middle[:, None], 2, 0))
    is_other = (own_group[:, None] != group) | ~is_candidate
    in_gate = gap_m < np.where(is_other, _OTHER_GROUP_GATE_M, np.minimum(gate_m, _WIDEST_GATE_M)[:, None])
    in_gate &= is_candidate | (tracks.shown | (own_group == STATIC))[:, None]
    unlike = np.abs(np.log(tracks.cells[:, None] / clusters.cells))
    in_gate &= unlike < np.log(np.where(is_other, _OTHER_GROUP_GROWTH, _MOST_GROWTH))
    costs = gap_m + is_other + unlike + (tracks.hidden_s + _UNSHOWN_COST * ~tracks.shown)[:, None]
    return np.where(in_gate, costs, _NO_MATCH)


@finite_kernel
def _cheapest_first(costs: Doubles, order: Array) -> Array:
    """For each column of `costs`, its row or -1. `order` lists the pairs by rising cost."""
    row_of = np.full(costs.shape[1], _NONE)
    is_taken = np.zeros(len(costs), np.bool_)
    for pair in order:
        row, column = divmod(pair, costs.shape[1])
        if costs[row, column] >= _NO_MATCH:
            break
        if not is_taken[row] and row_of[column] == _NONE:
            is_taken[row] = True
            row_of[column] = row
    return row_of
