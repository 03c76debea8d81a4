"""Where the LiDARs of a cloud stand: at its origin, at a frame of tf, or where its rays meet."""

import re
from dataclasses import dataclass
from itertools import pairwise

import numpy as np

from lidar_perception.core.arrays import Doubles, Floats
from lidar_perception.core.poses import applied, inverse
from lidar_perception.core.sweep import Sweep
from lidar_perception.stages.range_image.concatenation import best_split
from lidar_perception.stages.range_image.mounting import TYPICAL_HEIGHT_M, find_mounting
from lidar_perception.stages.range_image.rays import Pairs, agreement, first_guesses, fitted

ORIGIN = np.eye(4)
_LIDAR_NAME = re.compile(
    "viewpoint|lidar|laser|velo|vl[ps]|hdl|ouster|os\\d?_|hesai|pandar|livox|innoviz|luminar", re.I
)
CONVINCING, _CERTAIN, _AS_GOOD = 0.45, 0.7, 0.01  # Mean agreements.
_SAME_HEIGHT_M, _SAME_AXIS_DEG = 0.35, 3.0
_TRAVEL_M = 1.0  # A cloud that was corrected for motion has rays from along the way.
_BLOCKS, _MOST_LIDARS, _FEWEST_PAIRS = 12, 6, 40


@dataclass(frozen=True, eq=False)
class Viewpoint:
    """A LiDAR's pose in the cloud's frame. `frame` is its own in tf, if it has one."""

    pose: Doubles
    source: str  # "origin", "tf", "rays" or "guess".
    frame: str = ""


AT_ORIGIN = Viewpoint(ORIGIN, "origin")


def find_viewpoints(sweep: Sweep, pairs: Pairs, frames: dict[str, Doubles], *, on_vehicle: bool) -> list[Viewpoint]:
    """`frames` has the poses that tf knows. Several viewpoints mean a concatenated cloud."""
    known = [Viewpoint(pose, "tf", name) for name, pose in sorted(frames.items())]
    if len(pairs.place) < _BLOCKS * _FEWEST_PAIRS / 2:
        return [_without_rays(sweep, known, on_vehicle)]
    found = [viewpoint] if (viewpoint := _by_rays(pairs, known)) else []
    edges = np.linspace(0, len(pairs.place), _BLOCKS + 1).astype(int)
    for start, stop in list(pairwise(edges))[:: 1 if found else 3]:
        block = pairs.only(slice(start, stop))
        explained = max((agreement(block, each.pose).mean() for each in found), default=0.0)
        if explained < _CERTAIN and len(found) < _MOST_LIDARS and (other := _by_rays(block, known, explained + 0.25)):
            found = _if_it_helps(pairs, found, other, known)
    return found or [_without_rays(sweep, known, on_vehicle)]


def same_place(pose: Doubles, other: Doubles) -> bool:
    return _same_position(pose, other) and abs(pose[:3, 2] @ other[:3, 2]) > np.cos(np.radians(_SAME_AXIS_DEG))


def _same_position(pose: Doubles, other: Doubles) -> bool:
    x, y, z = applied(inverse(pose), other[:3, 3])
    return bool(np.hypot(x, y) < _TRAVEL_M and abs(z) < _SAME_HEIGHT_M)


def _by_rays(pairs: Pairs, known: list[Viewpoint], least: float = 0.0) -> Viewpoint | None:
    """The origin or a frame of tf is taken if the rays meet there, since it is exact and has a heading."""

    def score(pose: Doubles) -> float:
        return float(agreement(pairs, pose).mean())

    best, most = ORIGIN, 0.0
    for start in (max([ORIGIN, *(each.pose for each in known)], key=score), *first_guesses(pairs)):
        if score(pose := fitted(pairs, start)) > most and _looks_down_on(pose, pairs):
            best, most = pose, score(pose)
        if most > _CERTAIN:
            break
    if most < max(CONVINCING, least):
        return None
    near = [each for each in (AT_ORIGIN, *known) if same_place(each.pose, best)]
    near += [  # A bare or round place leaves the height open.
        each for each in (AT_ORIGIN, *known) if score(each.pose) > most - _AS_GOOD and _looks_down_on(each.pose, pairs)
    ]
    if near:
        return max(near, key=lambda each: score(each.pose) + 0.1 * (each is AT_ORIGIN) + 0.07 * _is_lidar(each))
    if np.linalg.norm(best[:3, 3]) < _SAME_HEIGHT_M:  # Only turned.
        best = best.copy()
        best[:3, 3] = 0
    return Viewpoint(best, "rays")


def _looks_down_on(pose: Doubles, pairs: Pairs) -> bool:
    """From within the ground's plane, or from far away, all points have one elevation."""
    x, y, z = applied(inverse(pose), pairs.first).T
    low, high = np.degrees(np.quantile(np.arctan2(z, np.hypot(x, y)), [0.2, 0.8]))
    return bool(high - low > 2)


def _if_it_helps(pairs: Pairs, found: list[Viewpoint], other: Viewpoint, known: list[Viewpoint]) -> list[Viewpoint]:
    """A few pairs fix a pose poorly, so it is fitted again to all that it explains."""
    poses = [each.pose for each in found]
    owner = best_split(pairs, [*poses, other.pose])
    own = pairs.only(owner == len(found))
    if len(own.place) < _FEWEST_PAIRS or (better := _by_rays(own, [*known, other])) is None:
        return found
    if any(same_place(pose, better.pose) for pose in poses) and better.source != "tf":
        return found
    before = np.max([agreement(own, pose).mean() for pose in poses], initial=0.0)
    return [*found, better] if agreement(own, better.pose).mean() > before + 0.2 else found


def _is_lidar(viewpoint: Viewpoint) -> bool:
    return _LIDAR_NAME.search(viewpoint.frame) is not None


def _without_rays(sweep: Sweep, known: list[Viewpoint], on_vehicle: bool) -> Viewpoint:
    """For a sensor whose scan lines are no cones. Some drivers only name its frame after the vehicle."""
    lidars = [each for each in known if _is_lidar(each)]
    xyz = sweep.xyz[sweep.valid][::16]
    if _LIDAR_NAME.search(sweep.frame_id) and not any(each.frame == "viewpoint" for each in lidars):
        return AT_ORIGIN
    above_ground = np.mean(xyz[:, 2] < -1) > 0.03
    nearest = min(lidars, key=lambda each: _distance_m(xyz, each.pose), default=None)
    if nearest and (_distance_m(xyz, nearest.pose) < _distance_m(xyz, ORIGIN) - 3 or (on_vehicle and not above_ground)):
        return nearest
    if not on_vehicle or above_ground:
        return AT_ORIGIN
    pose = np.eye(4)
    pose[2, 3] = TYPICAL_HEIGHT_M
    ground = find_mounting(Sweep(sweep.xyz[sweep.valid] - pose[:3, 3].astype(np.float32)), None)
    on_ground = ground.source == "ground" and abs(ground.height_m - TYPICAL_HEIGHT_M) < _SAME_HEIGHT_M
    return Viewpoint(pose, "guess") if on_ground else AT_ORIGIN


def _distance_m(xyz: Floats, pose: Doubles) -> float:
    return float(np.median(np.linalg.norm(xyz - pose[:3, 3], axis=1)))
