"""Class scores averaged over time, along the points that stay where they are."""

from typing import NamedTuple

import numpy as np

from lidar_perception.core.arcs import Arc, arc_of_sweep
from lidar_perception.core.arrays import Bytes, Floats, Ints
from lidar_perception.core.classes import WITHIN, Label
from lidar_perception.core.joined_sweep import LONGEST_TURN_NS
from lidar_perception.core.motion import Motion, UnknownMotionError, pose_after
from lidar_perception.core.poses import inverse, transformed
from lidar_perception.core.settings import FusionSettings
from lidar_perception.core.sweep import Sweep
from lidar_perception.kernels.jit import finite_kernel, in_parallel
from lidar_perception.stages.fusion.matching import match_pixels, pixel_points
from lidar_perception.stages.range_image import RangeImage
from lidar_perception.stages.segmentation import Logits, Segmentation, within_image

_F = np.float32
_LONGEST_GAP_NS = 600_000_000
_MOST_PARTS = 16
_SAME_SPOT_M = _F(0.3)
_SAME_THING_M = _F(0.08)
_LINED_UP = 0.4  # The share of what stands that must be found again. Level ground fits under any pose.
_STATIC, _GROUND, _DYNAMIC = range(3)
_GROUPS = (_GROUND * WITHIN[:, Label.GROUND] + _DYNAMIC * WITHIN[:, Label.DYNAMIC_OBSTACLE]).astype(np.uint8)


class _Earlier(NamedTuple):
    """What is remembered of the latest sweep, by pixel."""

    sweep: Sweep
    arc: Arc
    xyz: Floats
    group: Bytes
    logits: Floats
    sweeps: Floats  # How many sweeps a pixel's logits are the mean of.


class TemporalFusion:
    """Steadies one LiDAR's labels with a running mean of the scores that each place has had.

    It remembers only the points of the latest sweep, so nothing stays where a thing has left. Where a turn comes
    in parts, it remembers the latest in each direction.
    """

    def __init__(self) -> None:
        self._earlier: list[_Earlier] = []  # The newest first.

    def fuse(
        self,
        sweep: Sweep,
        xyz: Floats,
        image: RangeImage,
        labels: Segmentation,
        motion: Motion | None,
        settings: FusionSettings,
        threads: int = 1,
    ) -> Segmentation:
        """The labels from the mean of this sweep's scores and the earlier ones. `xyz` is deskewed.

        A sweep that does not line up with the one before keeps its own labels.
        """
        arc = arc_of_sweep(sweep)
        earlier = next((each for each in self._earlier if not arc.moves_on_from(each.arc)), None)
        self._earlier = [
            each
            for each in self._earlier[:_MOST_PARTS]
            if arc.moves_on_from(each.arc) and sweep.stamp_ns - each.sweep.stamp_ns <= LONGEST_TURN_NS
        ]
        if not settings.temporal or motion is None or not sweep.valid.any():
            return labels
        now = pixel_points(xyz, image.point.ravel())
        before = _moved(earlier, sweep, motion) if earlier else None
        fused = None
        if earlier and before is not None:
            fused = _mean_scores(labels, image, match_pixels(now, before, threads), earlier, settings, threads)
        if fused:
            logits, sweeps = fused
            labels = labels.rescored(Logits(logits))
        else:
            logits = within_image(labels.scores, image.point.shape).copy()
            sweeps = np.ones(len(now), np.float32)
        self._earlier.insert(0, _Earlier(sweep, arc, now, _groups_of(labels, image), logits, sweeps))
        return labels


def _moved(earlier: _Earlier, sweep: Sweep, motion: Motion) -> Floats | None:
    """The earlier points in this sweep's frame, or None if they are too old or the motion since is unknown."""
    if sweep.stamp_ns - earlier.sweep.stamp_ns > _LONGEST_GAP_NS:
        return None
    try:
        earlier_to_now = inverse(pose_after(motion, earlier.sweep, sweep))
    except UnknownMotionError:
        return None
    return transformed(earlier.xyz, np.ascontiguousarray(earlier_to_now[:3], np.float32))


def _mean_scores(
    labels: Segmentation,
    image: RangeImage,
    matches: tuple[Ints, Floats],
    earlier: _Earlier,
    settings: FusionSettings,
    threads: int,
) -> tuple[Floats, Floats] | None:
    """Each pixel's mean scores and the number of sweeps in that mean, or None if the two sweeps do not line up."""
    match, gap_m2 = matches
    group = _groups_of(labels, image)
    most_earlier = _F(settings.earlier_weight / (1 - settings.earlier_weight))
    sweeps = np.ones(len(match), np.float32)
    found = _count(match, gap_m2, image.point.ravel(), group, earlier.group, earlier.sweeps, most_earlier, sweeps)
    if found < _LINED_UP:
        return None
    own = labels.scores.values
    mean = np.empty((len(own), *image.point.shape), np.float32)
    earlier_share = 1 - 1 / sweeps
    in_parallel(_blend, len(own), threads, own, -labels.scores.first, earlier.logits, match, earlier_share, mean)
    return mean, sweeps


def _groups_of(labels: Segmentation, image: RangeImage) -> Bytes:
    """Whether each pixel is static, ground or dynamic."""
    return _pixel_groups(labels.label, image.point.ravel(), _GROUPS[labels.classes.kinds])


@finite_kernel
def _pixel_groups(label: Bytes, point: Ints, groups: Bytes) -> Bytes:
    group = np.empty(len(point), np.uint8)
    for pixel in range(len(point)):
        group[pixel] = groups[label[np.uint32(max(point[pixel], 0))]]
    return group


@finite_kernel
def _count(
    match: Ints,
    gap_m2: Floats,
    point: Ints,
    group: Bytes,
    earlier_group: Bytes,
    earlier_sweeps: Floats,
    most_earlier: np.float32,
    sweeps: Floats,
) -> float:
    """Add the earlier sweeps that count for each pixel. Return the share of static obstacles that were found again.

    What can move passes nothing to or from the ground, and to other things only if the very same spot was hit.
    """
    static = found = 0
    for pixel in range(len(match)):
        j = np.uint32(match[pixel])
        reach_m = _SAME_SPOT_M
        if (group[pixel] == _DYNAMIC) != (earlier_group[j] == _DYNAMIC):
            reach_m = _F(0) if group[pixel] == _GROUND or earlier_group[j] == _GROUND else _SAME_THING_M
        sweeps[pixel] += min(earlier_sweeps[j], most_earlier) if gap_m2[pixel] < reach_m * reach_m else _F(0)
        stands = point[pixel] >= 0 and group[pixel] == _STATIC
        static += stands
        found += stands and gap_m2[pixel] < _SAME_SPOT_M * _SAME_SPOT_M
    return found / static if static else 1.0


@finite_kernel
def _blend(
    start: int, stop: int, own: Floats, left: int, earlier: Floats, match: Ints, share: Floats, fused: Floats
) -> None:
    """Move some classes' scores towards their matches' by `share`. Unsigned indices spare numba's test for wrapping."""
    rows, columns = fused.shape[1:]
    for k in range(start, stop):
        old = earlier[k].ravel()
        for row in range(rows):
            new = own[k, row, left:]
            out = fused[k, row]
            first = np.uint64(row * columns)
            for c in range(np.uint64(columns)):
                out[c] = new[c] + share[first + c] * (old[np.uint32(match[first + c])] - new[c])
