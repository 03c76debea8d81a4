"""Where each cloud lies in a fixed frame, and for how long such poses can be compared.

Odometry and tf give poses in a frame of their own. Twists and the estimate only give steps, which one LiDAR of the
vehicle adds up: it leads, and those that tf links to it follow.
"""

from dataclasses import dataclass, field, replace
from itertools import count

import numpy as np

from lidar_perception.core.arrays import Doubles
from lidar_perception.core.motion import Motion, SensorPath, UnknownMotionError
from lidar_perception.core.per_lidar import Timeline
from lidar_perception.core.poses import inverse, pose_reached, twist_of
from lidar_perception.core.sweep import Sweep
from lidar_perception.stages.odometry.estimator import Tracked

_LONGEST_GAP_S = 2.0
_LONGEST_LEAD_S = 0.25  # A leader's pose is carried on for so long, to the stamps of its followers.
_MOMENT_S = 0.02  # A velocity is read from the path over this time.
_MOST_LIDARS = 16
_REMOUNTED_ABOVE = 0.02  # In metres or radians.

# A LiDAR leaves its leader after two velocities in a row that differ this much, and returns after so many that fit.
_MISFIT_M_S = 1.0
_MISFIT_SHARE = 0.2
_MOST_MISFITS = 50

_ESTIMATE = "the estimate from the sweeps"
_MOUNTING = "the fixed mounting"
_FIRST = "The first pose is known."
_BACK = "Time went back."
_LOST = "The pose was lost for a while."


@dataclass(frozen=True, eq=False)
class Placement:
    """A cloud's 4 x 4 pose at its stamp in the fixed frame `frame`, which need not be level.

    Poses can be compared, also between LiDARs, only if they have the same `epoch`. No two frames share one. `cause` is
    a sentence on why the epoch began. If `assumed_still`, no motion was measured: the sensor only counts as standing.
    """

    cloud_in_world: Doubles
    frame: str
    epoch: int
    cause: str
    assumed_still: bool = False


@dataclass(frozen=True, eq=False)
class _Placed:
    """A sweep's placement, with what a later sweep needs to continue it."""

    placement: Placement
    source: str
    cloud_frame: str
    stamp_ns: int
    twist: Doubles | None = None  # Only a leader has one.

    def age_s(self, sweep: Sweep) -> float:
        """The time from this stamp to a sweep's."""
        return (sweep.stamp_ns - self.stamp_ns) * 1e-9


@dataclass
class _Lidar:
    """What is remembered of one LiDAR."""

    timeline: Timeline = field(default_factory=Timeline)
    last: _Placed | None = None
    broken_by: str = ""  # What has happened since `last` to end its epoch.
    vehicle: str = ""
    misfits: int = 0  # How many more of its own estimates have to fit a leader's.

    def moves_with(self, leader_twist: Doubles, cloud_in_leader: Doubles, tracked: Tracked) -> bool:
        """Whether this LiDAR's own estimates bear out its link to a leader, or at least do not speak against it."""
        if tracked.odometry and not tracked.assumed_still:
            linear, angular = leader_twist.reshape(2, 3)
            expected = (linear + np.cross(angular, cloud_in_leader[:3, 3])) @ cloud_in_leader[:3, :3]
            speed_m_s = np.linalg.norm(linear)
            if np.linalg.norm(tracked.odometry.twist[:3] - expected) > _MISFIT_M_S + _MISFIT_SHARE * speed_m_s:
                self.misfits = _MOST_MISFITS if self.misfits else 1
            elif speed_m_s > _MISFIT_M_S or self.misfits == 1:
                self.misfits = max(self.misfits - 1, 0)
        return self.misfits <= 1


class Placer:
    """Places the sweeps of all LiDARs, given in order."""

    def __init__(self) -> None:
        self._lidars: dict[tuple[str, str], _Lidar] = {}
        self._measured: dict[str, _Placed] = {}  # The latest pose in each frame of the odometry or tf.
        self._epochs = count()

    def place(self, sweep: Sweep, tracked: Tracked, lidar: str = "") -> Placement | None:
        """The next sweep's placement, or None if its pose is unknown."""
        own = self._lidar(lidar, sweep.frame)
        own.vehicle = tracked.motion.vehicle
        if own.timeline.advance(sweep.stamp_ns) == "back":
            own.broken_by = _BACK
        if tracked.assumed_still and tracked.odometry is None:
            placed: _Placed | None = self._by_mounting(own, sweep, tracked)
        else:
            placed = self._by_poses(own, sweep, tracked) or self._by_leader(own, sweep, tracked)
            placed = placed or self._by_steps(own, sweep, tracked)
        if placed is None:
            own.broken_by = own.broken_by or _LOST
            return None
        own.last = placed
        own.broken_by = ""
        return placed.placement

    def forget(self) -> None:
        """Start afresh. No epoch is given out twice."""
        self._lidars.clear()
        self._measured.clear()

    def _lidar(self, name: str, frame: str) -> _Lidar:
        """A LiDAR's memory. That of the one that has been silent longest makes room for it."""
        own = self._lidars.pop((name, frame), None) or _Lidar()
        self._lidars[name, frame] = own
        if len(self._lidars) > _MOST_LIDARS:
            del self._lidars[next(iter(self._lidars))]
        return own

    def _by_mounting(self, own: _Lidar, sweep: Sweep, tracked: Tracked) -> _Placed:
        """The constant placement of a fixed sensor: in the base frame, or else in the top frame of its tf tree."""
        motion = tracked.motion
        top = motion.root(sweep.frame)
        mounted_in = motion.base_frame if motion.root(motion.base_frame) == top else top
        cloud_in_world = motion.transform(mounted_in, sweep.frame, sweep.stamp_ns)
        assert cloud_in_world is not None
        world = _named(mounted_in, motion)
        cause = _why_broken(own, self._measured.get(world), world, _MOUNTING, tracked)
        if own.last and not cause:
            if np.abs(cloud_in_world - own.last.placement.cloud_in_world).max() < _REMOUNTED_ABOVE:
                cloud_in_world = own.last.placement.cloud_in_world
            else:
                cause = "The sensor's mounting in tf changed."
        placement = self._placement(self._measured.get(world), cause, world, cloud_in_world, tracked)
        return self._keep(_Placed(placement, _MOUNTING, sweep.frame, sweep.stamp_ns))

    def _keep(self, placed: _Placed) -> _Placed:
        """Remember a pose as the latest in its frame."""
        self._measured.pop(placed.placement.frame, None)
        self._measured[placed.placement.frame] = placed
        if len(self._measured) > _MOST_LIDARS:
            del self._measured[next(iter(self._measured))]
        return placed

    def _by_poses(self, own: _Lidar, sweep: Sweep, tracked: Tracked) -> _Placed | None:
        """The placement in the frame of the odometry or tf, if they give one."""
        motion = tracked.motion
        is_in_world = motion.is_fixed(sweep.frame)
        carried = motion.base_frame if is_in_world else sweep.frame
        now = _path(motion, carried, sweep, 0.0)
        if is_in_world:
            world = _named(sweep.frame, motion)
            cloud_in_world = np.eye(4)
        elif now and now.frame_in_world is not None:
            world = _named(now.world, motion)
            cloud_in_world = now.frame_in_world
        else:
            return None

        latest = self._measured.get(world)
        source = f"the {now.source}" if now else "the tf"
        cause = _why_broken(own, latest, world, source, tracked)
        if latest and not cause and now:
            cause = _why_discontinuous(motion, carried, sweep, latest.age_s(sweep), now.source)
        placement = self._placement(latest, cause, world, cloud_in_world, tracked)
        return self._keep(_Placed(placement, source, sweep.frame, sweep.stamp_ns))

    def _by_leader(self, own: _Lidar, sweep: Sweep, tracked: Tracked) -> _Placed | None:
        """The placement beside another LiDAR that adds up steps, if tf links the two."""
        for other in self._lidars.values():
            leader = other.last
            if other is own or other.broken_by or leader is None or leader.twist is None:
                continue
            if other.vehicle != own.vehicle or abs(leader.age_s(sweep)) > _LONGEST_LEAD_S:
                continue
            cloud_in_leader = tracked.motion.transform(leader.cloud_frame, sweep.frame, sweep.stamp_ns)
            if cloud_in_leader is None or not own.moves_with(leader.twist, cloud_in_leader, tracked):
                continue
            if leader.placement.assumed_still and tracked.odometry and not tracked.assumed_still:
                other.broken_by = "Another LiDAR has measured the motion."
                continue
            leader_in_world = leader.placement.cloud_in_world @ pose_reached(leader.twist, leader.age_s(sweep))
            placement = replace(leader.placement, cloud_in_world=leader_in_world @ cloud_in_leader)
            return _Placed(placement, leader.source, sweep.frame, sweep.stamp_ns)
        return None

    def _by_steps(self, own: _Lidar, sweep: Sweep, tracked: Tracked) -> _Placed | None:
        """The placement in a frame of this LiDAR's own, from the estimate or from twists."""
        last = own.last
        world = _named(f"{sweep.frame}_odom", tracked.motion)
        if tracked.odometry:
            cause = _why_broken(own, last, world, _ESTIMATE, tracked)
            placement = self._placement(last, cause, world, tracked.odometry.pose, tracked)
            return _Placed(placement, _ESTIMATE, sweep.frame, sweep.stamp_ns, tracked.odometry.twist)
        if last and last.stamp_ns == sweep.stamp_ns and not own.broken_by:
            return last

        recent = _path(tracked.motion, sweep.frame, sweep, _MOMENT_S)
        if recent is None:
            return None
        twist = twist_of(inverse(recent.poses[0])) / _MOMENT_S
        cause = _why_broken(own, last, world, "the twist", tracked)
        cloud_in_world = np.eye(4)
        if last and not cause:
            since = _path(tracked.motion, sweep.frame, sweep, last.age_s(sweep))
            if since:
                cloud_in_world = last.placement.cloud_in_world @ inverse(since.poses[0])
            else:
                cause = _LOST
        placement = self._placement(last, cause, world, cloud_in_world, tracked)
        return _Placed(placement, "the twist", sweep.frame, sweep.stamp_ns, twist)

    def _placement(self, before: _Placed | None, cause: str, world: str, pose: Doubles, tracked: Tracked) -> Placement:
        """A placement in the epoch of the one before, or in a new one if there is a cause for that."""
        if before and not cause:
            return replace(before.placement, cloud_in_world=pose, assumed_still=tracked.assumed_still)
        return Placement(pose, world, next(self._epochs), cause, tracked.assumed_still)


def _named(frame: str, motion: Motion) -> str:
    """A frame's name among those of all vehicles."""
    prefix = f"{motion.vehicle}/" if motion.vehicle else ""
    return prefix + frame.removeprefix(prefix)


def _why_broken(own: _Lidar, before: _Placed | None, world: str, source: str, tracked: Tracked) -> str:
    """Why a LiDAR's next pose cannot continue the one before it in `world`, or nothing if it can."""
    if own.broken_by == _BACK:
        return _BACK
    for earlier in filter(None, (own.last, before)):
        if (earlier.placement.frame, earlier.source) != (world, source):
            return tracked.warning or f"The pose now comes from {source}, in the frame '{world}'."
    if before is None:
        return _FIRST
    return own.broken_by if own.last else ""


def _why_discontinuous(motion: Motion, frame: str, sweep: Sweep, gap_s: float, source: str) -> str:
    """Why a source's poses do not lead from `gap_s` before a sweep up to it, or nothing if they do."""
    if abs(gap_s) > _LONGEST_GAP_S:
        return "The sweeps paused, and the pose may have jumped meanwhile."
    across = _path(motion, frame, sweep, gap_s)
    return "" if across and across.source == source else f"The {source} pose jumped or paused."


def _path(motion: Motion, frame: str, sweep: Sweep, before_s: float) -> SensorPath | None:
    """The path of a frame back to some time before a sweep's stamp, if it is known."""
    if abs(before_s) > _LONGEST_GAP_S:
        return None
    try:
        return motion.path(frame, sweep.stamp_ns, np.array([-before_s]))
    except UnknownMotionError:
        return None
