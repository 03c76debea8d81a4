"""The search for a cloud's viewpoints, which are the poses from which its LiDARs measured.

A LiDAR is at the cloud's origin, at a frame of tf, or wherever its rays meet. The first is sought with all pairs of
points. Further ones are sought in the stretches of the cloud that those found so far do not explain.
"""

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

_LIDAR_NAME = re.compile(
    r"viewpoint|lidar|laser|velo|vl[ps]|hdl|ouster|os\d?_|hesai|pandar|livox|innoviz|luminar", re.I
)

# These are mean agreements, or differences between them.
CONVINCING = 0.45
_CERTAIN = 0.7
_AS_GOOD = 0.01
_ORIGIN_BONUS = 0.1
_LIDAR_NAME_BONUS = 0.07
_LEAST_GAIN_IN_BLOCK = 0.25  # What a further LiDAR must add in the block where it is found.
_LEAST_GAIN_IN_OWN = 0.2  # And on all the pairs that it takes over.

_SAME_HEIGHT_M = 0.35
_SAME_AXIS_DEG = 3.0
_BENT_AXIS_DEG = 8.0  # The correction for motion bends the steepest beams, so that they seem to have a tilted axis.
_TRAVEL_M = 1.0  # A cloud that was corrected for motion has rays from along the way.
_LEAST_FAN_DEG = 2

_BLOCKS = 12
_MOST_LIDARS = 6
_FEWEST_PAIRS = 40

# Without rays, a cloud is in a LiDAR's frame if this share of its points lies well below the origin.
_WELL_BELOW_M = 1
_LEAST_SHARE_BELOW = 0.03
_CLEARLY_NEARER_M = 3
_SAMPLE_STRIDE = 16

# The poses of a LiDAR in a cloud whose z points forward.
_X_UP = np.array([[0, 0, 1, 0], [0, -1, 0, 0], [1, 0, 0, 0], [0, 0, 0, 1.0]])
_Y_DOWN = np.array([[0, -1, 0, 0], [0, 0, -1, 0], [1, 0, 0, 0], [0, 0, 0, 1.0]])
_WIDEST_OFF_AXIS_DEG = 70
_STRAY_SHARE = 0.02


@dataclass(frozen=True, eq=False)
class Viewpoint:
    """Where a LiDAR measured from, and how that is known."""

    lidar_in_cloud: Doubles
    source: str  # "origin", "tf", "rays", "axes" or "guess".
    frame: str = ""  # Its own frame in tf, if it has one.

    @property
    def is_at_origin(self) -> bool:
        """Whether the LiDAR is at the cloud's origin, however it is turned."""
        return not self.lidar_in_cloud[:3, 3].any()

    @property
    def has_lidar_name(self) -> bool:
        """Whether its frame is named as LiDARs' frames are."""
        return _LIDAR_NAME.search(self.frame) is not None


AT_ORIGIN = Viewpoint(np.eye(4), "origin")


def find_viewpoints(
    sweep: Sweep, pairs: Pairs, frames_in_cloud: dict[str, Doubles], *, on_vehicle: bool
) -> list[Viewpoint]:
    """A viewpoint for each LiDAR in the cloud. There is always one, and several mean a concatenated cloud.

    `frames_in_cloud` has the poses that tf knows, and `on_vehicle` says that the cloud's frame is the vehicle's.
    """
    on_tf = [Viewpoint(pose, "tf", name) for name, pose in sorted(frames_in_cloud.items())]
    found = []
    if len(pairs.place) >= _BLOCKS * _FEWEST_PAIRS / 2:
        found = _all_by_rays(pairs, on_tf)
    found = found or [_without_rays(sweep, on_tf, on_vehicle)]
    return [_facing_its_points(sweep)] if found == [AT_ORIGIN] else found


def _facing_its_points(sweep: Sweep) -> Viewpoint:
    """The viewpoint at the origin. If all points lie along z, that axis points forward, and the viewpoint is turned.

    A LiDAR's view is wider than high. So it has x up, as Innovusion's have, or y down, as a camera has.
    """
    xyz = sweep.xyz[sweep.valid][::_SAMPLE_STRIDE]
    rays = xyz / np.linalg.norm(xyz, axis=1, keepdims=True)
    if np.quantile(rays[:, 2], _STRAY_SHARE) < np.cos(np.radians(_WIDEST_OFF_AXIS_DEG)):
        return AT_ORIGIN
    along_x, along_y = np.ptp(np.quantile(rays[:, :2], [_STRAY_SHARE, 1 - _STRAY_SHARE], axis=0), axis=0)
    return Viewpoint(_X_UP if along_x < along_y else _Y_DOWN, "axes")


def _all_by_rays(pairs: Pairs, on_tf: list[Viewpoint]) -> list[Viewpoint]:
    """The viewpoints that the rays show, if any."""
    main = _by_rays(pairs, on_tf)
    found = [main] if main else []
    blocks = list(pairwise(np.linspace(0, len(pairs.place), _BLOCKS + 1).astype(int)))
    if not found:  # Its scan lines are probably no cones, so a few more tries are enough.
        blocks = blocks[::3]
    for start, stop in blocks:
        block = pairs.only(slice(start, stop))
        explained = _best_agreement(block, found)
        if explained < _CERTAIN and len(found) < _MOST_LIDARS:
            candidate = _by_rays(block, on_tf, explained + _LEAST_GAIN_IN_BLOCK)
            if candidate and (confirmed := _confirmed(candidate, pairs, found, on_tf)):
                found.append(confirmed)
    return found


def _by_rays(pairs: Pairs, known: list[Viewpoint], least_agreement: float = 0.0) -> Viewpoint | None:
    """The viewpoint at which the rays meet, or None if they meet nowhere.

    The origin or a `known` viewpoint is preferred if they meet there, since it is exact and has a heading.
    """
    exact = [AT_ORIGIN, *known]
    best, best_agreement = _best_fit(pairs, exact)
    if best_agreement < max(CONVINCING, least_agreement):
        return None

    def is_as_good(viewpoint: Viewpoint) -> bool:
        pose = viewpoint.lidar_in_cloud
        return _mean_agreement(pairs, pose) > best_agreement - _AS_GOOD and _sees_a_fan(pose, pairs)

    def preference(viewpoint: Viewpoint) -> float:
        score = _mean_agreement(pairs, viewpoint.lidar_in_cloud)
        return score + _ORIGIN_BONUS * (viewpoint is AT_ORIGIN) + _LIDAR_NAME_BONUS * viewpoint.has_lidar_name

    fitting = [each for each in exact if _same_place(each.lidar_in_cloud, best)]
    fitting += filter(is_as_good, exact)  # A bare or round place leaves the height open.
    if fitting:
        return max(fitting, key=preference)
    if np.linalg.norm(best[:3, 3]) < _SAME_HEIGHT_M:  # The cloud was only turned.
        best = best.copy()
        best[:3, 3] = 0
    return Viewpoint(best, "rays")


def _best_fit(pairs: Pairs, exact: list[Viewpoint]) -> tuple[Doubles, float]:
    """The pose that the pairs agree with most, and their mean agreement. The best `exact` viewpoint is tried first."""
    likeliest = max((each.lidar_in_cloud for each in exact), key=lambda pose: _mean_agreement(pairs, pose))
    best = AT_ORIGIN.lidar_in_cloud
    best_agreement = 0.0
    for start in (likeliest, *first_guesses(pairs)):
        pose = fitted(pairs, start)
        score = _mean_agreement(pairs, pose)
        if score > best_agreement and _sees_a_fan(pose, pairs):
            best = pose
            best_agreement = score
        if best_agreement > _CERTAIN:
            break
    return best, best_agreement


def _confirmed(candidate: Viewpoint, pairs: Pairs, found: list[Viewpoint], on_tf: list[Viewpoint]) -> Viewpoint | None:
    """A further viewpoint, or None if the candidate adds too little to those `found`.

    A few pairs fix a pose poorly, so it is fitted again to all that it explains.
    """
    poses = [each.lidar_in_cloud for each in found]
    owner = best_split(pairs, [*poses, candidate.lidar_in_cloud])
    own = pairs.only(owner == len(found))
    if len(own.place) < _FEWEST_PAIRS:
        return None
    refitted = _by_rays(own, [*on_tf, candidate])
    if refitted is None:
        return None
    if refitted.source != "tf" and any(_same_place(pose, refitted.lidar_in_cloud, _BENT_AXIS_DEG) for pose in poses):
        return None
    helps = _mean_agreement(own, refitted.lidar_in_cloud) > _best_agreement(own, found) + _LEAST_GAIN_IN_OWN
    return refitted if helps else None


def _mean_agreement(pairs: Pairs, lidar_in_cloud: Doubles) -> float:
    return float(agreement(pairs, lidar_in_cloud).mean())


def _best_agreement(pairs: Pairs, viewpoints: list[Viewpoint]) -> float:
    return max((_mean_agreement(pairs, each.lidar_in_cloud) for each in viewpoints), default=0.0)


def _same_place(pose: Doubles, other: Doubles, axis_deg: float = _SAME_AXIS_DEG) -> bool:
    """Whether two poses could be one LiDAR's: they are near each other, and spin about the same axis."""
    x, y, z = applied(inverse(pose), other[:3, 3])
    same_position = np.hypot(x, y) < _TRAVEL_M and abs(z) < _SAME_HEIGHT_M
    same_axis = abs(pose[:3, 2] @ other[:3, 2]) > np.cos(np.radians(axis_deg))
    return bool(same_position and same_axis)


def _sees_a_fan(lidar_in_cloud: Doubles, pairs: Pairs) -> bool:
    """Whether the points spread in elevation. From within the ground's plane, or from afar, all lie on one cone."""
    x, y, z = applied(inverse(lidar_in_cloud), pairs.first).T
    low_deg, high_deg = np.degrees(np.quantile(np.arctan2(z, np.hypot(x, y)), [0.2, 0.8]))
    return bool(high_deg - low_deg > _LEAST_FAN_DEG)


def _without_rays(sweep: Sweep, on_tf: list[Viewpoint], on_vehicle: bool) -> Viewpoint:
    """The viewpoint of a sensor whose scan lines are no cones, judged by the frames' names and by where points lie.

    Some drivers leave the cloud in the sensor's frame, and only name that after the vehicle.
    """
    lidars = [each for each in on_tf if each.has_lidar_name]
    if _LIDAR_NAME.search(sweep.frame) and not any(each.frame == "viewpoint" for each in lidars):
        return AT_ORIGIN
    xyz = sweep.xyz[sweep.valid][::_SAMPLE_STRIDE]
    origin_is_high = np.mean(xyz[:, 2] < -_WELL_BELOW_M) > _LEAST_SHARE_BELOW
    in_vehicle_frame = on_vehicle and not origin_is_high
    if lidars:
        nearest = min(lidars, key=lambda each: _median_range_m(xyz, each))
        if in_vehicle_frame or _median_range_m(xyz, nearest) < _median_range_m(xyz, AT_ORIGIN) - _CLEARLY_NEARER_M:
            return nearest
    return _above_origin(sweep) if in_vehicle_frame else AT_ORIGIN


def _above_origin(sweep: Sweep) -> Viewpoint:
    """A guess at a typical height if the cloud's origin lies on the ground, and otherwise the origin."""
    lidar_in_cloud = np.eye(4)
    lidar_in_cloud[2, 3] = TYPICAL_HEIGHT_M
    mounting = find_mounting(Sweep(sweep.xyz[sweep.valid] - lidar_in_cloud[:3, 3].astype(np.float32)), None)
    on_ground = mounting.source == "ground" and abs(mounting.height_m - TYPICAL_HEIGHT_M) < _SAME_HEIGHT_M
    return Viewpoint(lidar_in_cloud, "guess") if on_ground else AT_ORIGIN


def _median_range_m(xyz: Floats, viewpoint: Viewpoint) -> float:
    return float(np.median(np.linalg.norm(xyz - viewpoint.lidar_in_cloud[:3, 3], axis=1)))
