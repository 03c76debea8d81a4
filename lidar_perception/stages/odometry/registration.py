"""One sweep laid onto the next by point-to-plane ICP (Koide's small_gicp), and whether to trust the result.

A surface fixes the motion only along its normal: it holds that direction. A match is trusted if each of the scene's
three principal directions is held by enough points that were found again.
"""

from dataclasses import dataclass

import numpy as np
import small_gicp  # type: ignore[import-not-found,import-untyped,unused-ignore]

from lidar_perception.core.arrays import Bools, Doubles
from lidar_perception.core.motion import UnknownMotionError
from lidar_perception.core.poses import applied, inverse
from lidar_perception.stages.odometry.surface import Indices, Surface, thinned

_MATCHED_POINTS = 1800
_MATCH_REACH_M = 1.0  # How far a point looks for its partner after a good guess.

# Without a good guess, ICP starts from rest and from these speeds, with fewer points that look further.
_SEARCHED_M_S = (14, -14, 28, -28)
_SEARCHED_POINTS = 500
_SEARCH_REACH_M = 3.0
_LONGEST_SEARCHED_S = 0.3

ON_SURFACE_M = 0.12
_PARALLEL = 0.8  # The cosine between normals of one surface, and between a direction and a surface that holds it.
_LEAST_OVERLAP = 0.08
_SURE_OVERLAP = 0.16  # A guess that reaches this spares the search.
FEWEST_HOLDING = 10
_FEWEST_STATIC = 100
_SAME_PLACE_SHARE = 0.6  # If this share of the points was found again, a failure is due to the scene.

_UNRELATED = "they do not show the same place"
_FEATURELESS = "the scene does not fix the motion, as in a tunnel or an open field"


@dataclass(frozen=True, eq=False)
class Match:
    """How two sweeps fit together. The arrays after `step` describe pairs of points, in the later sweep's frame."""

    step: Doubles  # The later sweep's pose in the earlier one's frame.
    points: Doubles  # The earlier points.
    normals: Doubles  # The later surface's normals.
    distance_m: Doubles  # Along the normal.
    earlier_s: Doubles  # Each point's time from its own sweep's stamp.
    later_s: Doubles
    overlap: float  # The least share found again, of the surfaces that face one direction.
    holding: int  # The fewest points that hold one direction.

    @property
    def trusted(self) -> bool:
        """Whether enough was found again to fix the motion in every direction."""
        return self.overlap >= _LEAST_OVERLAP and self.holding >= FEWEST_HOLDING


def register(earlier: Surface, static: Bools, later: Surface, guess: Doubles | None, gap_s: float) -> Match:
    """Match the `static` points of the earlier surface with the later one, starting from a guess of the step.

    Raises UnknownMotionError if no match can be trusted.
    """
    chosen = thinned(np.flatnonzero(static), _MATCHED_POINTS)
    if len(chosen) < _FEWEST_STATIC:
        raise UnknownMotionError("too little in view stands still")
    axes, facing = facing_axes(earlier.normals[chosen])
    if facing.sum(axis=0).min() < FEWEST_HOLDING:
        raise UnknownMotionError(_FEATURELESS)

    matches = []
    if guess is not None:
        guessed = _match(earlier, chosen, axes, later, guess)
        if guessed.trusted and guessed.overlap >= _SURE_OVERLAP:
            return guessed
        matches.append(guessed)
    matches.append(_match(earlier, chosen, axes, later, _searched_step(earlier, chosen, axes, later, gap_s)))
    best = max(matches, key=lambda each: each.overlap)
    if best.trusted:
        return best
    share_found = np.sum(np.abs(best.distance_m) < ON_SURFACE_M) / len(chosen)
    raise UnknownMotionError(_FEATURELESS if share_found > _SAME_PLACE_SHARE else _UNRELATED)


def facing_axes(normals: Doubles) -> tuple[Doubles, Bools]:
    """The normals' principal directions as columns, the least held first, and which of them each normal faces."""
    _, axes = np.linalg.eigh(normals.T @ normals)
    return axes, np.abs(normals @ axes) > _PARALLEL


def _searched_step(earlier: Surface, chosen: Indices, axes: Doubles, later: Surface, gap_s: float) -> Doubles:
    """A rough step: the best from several starts along the direction that is held least, such as a street's."""
    starts = np.tile(np.eye(4), (1 + len(_SEARCHED_M_S), 1, 1))
    starts[1:, :3, 3] = np.outer(_SEARCHED_M_S, axes[:, 0]) * min(gap_s, _LONGEST_SEARCHED_S)
    few = thinned(chosen, _SEARCHED_POINTS)
    steps = [_aligned(earlier, few, later, start, _SEARCH_REACH_M) for start in starts]
    matches = [_match(earlier, few, axes, later, step) for step in steps]
    return max(matches, key=lambda each: each.overlap).step


def _aligned(earlier: Surface, chosen: Indices, later: Surface, guess: Doubles, reach_m: float) -> Doubles:
    """The step that ICP reaches from a guess, or the guess if it diverges."""
    result = small_gicp.align(
        later.cloud,
        small_gicp.PointCloud(earlier.points[chosen]),
        later.tree,
        inverse(guess),
        "PLANE_ICP",
        reach_m,
        max_iterations=8,
        rotation_epsilon=2e-3,
        translation_epsilon=0.03,
    )
    earlier_in_later = np.array(result.T_target_source)
    return inverse(earlier_in_later) if np.isfinite(earlier_in_later).all() else guess


def _match(earlier: Surface, chosen: Indices, axes: Doubles, later: Surface, guess: Doubles) -> Match:
    """Refine a guess, pair the chosen points with the later surface, and count what holds each of the `axes`."""
    step = _aligned(earlier, chosen, later, guess, _MATCH_REACH_M)
    points = applied(inverse(step), earlier.points[chosen])
    own_normals = earlier.normals[chosen]
    partner, squared_distance = map(np.array, later.tree.batch_nearest_neighbor_search(points))
    normals = later.normals[partner]
    cosine = np.einsum("ij,ij->i", own_normals @ step[:3, :3], normals)
    distance_m = np.einsum("ij,ij->i", points - later.points[partner], normals)
    paired = (squared_distance < _MATCH_REACH_M**2) & (np.abs(cosine) > _PARALLEL)

    facing = np.abs(own_normals @ axes) > _PARALLEL
    found = paired & (np.abs(distance_m) < ON_SURFACE_M)
    if abs(step[:3, 3] @ axes[:, 0]) < 2 * ON_SURFACE_M:
        # Where the beams lie far apart, their own pattern looks like a wall that keeps pace with the sensor.
        doubtful = np.flatnonzero(found & facing[:, 0])
        found[doubtful] = earlier.is_dense(chosen[doubtful])
    holding = facing[found].sum(axis=0)
    overlaps = holding / np.maximum(facing.sum(axis=0), 1)
    return Match(
        step=step,
        points=points[paired],
        normals=normals[paired],
        distance_m=distance_m[paired],
        earlier_s=earlier.time_s[chosen][paired],
        later_s=later.time_s[partner][paired],
        overlap=float(overlaps.min()),
        holding=int(holding.min()),
    )
