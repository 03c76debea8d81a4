"""What is known of the vehicle's motion and of its sensors' mounting."""

import copy
import math
import threading
from dataclasses import dataclass, field

import numpy as np

from lidar_perception.core.arrays import Doubles
from lidar_perception.core.history import History
from lidar_perception.core.poses import integrate, inverse
from lidar_perception.core.sweep import Sweep
from lidar_perception.core.transform_tree import Link, TransformTree

_AT_STAMP = np.zeros(1)
_INTEGRATION_STEP_S = 0.005
_FASTEST_M_S = 200.0
_LONGEST_GAP_S = 2.0
_OTHER_CLOCK_S = 0.75
_JUMPS = "the {} pose jumps within the sweep; use a continuous source"


class UnknownMotionError(Exception):
    """The sensor's path cannot be told. The message names the cause."""

    def __init__(self, cause: str, *, no_source: bool = False) -> None:
        super().__init__(cause)
        self.no_source = no_source


@dataclass(frozen=True)
class SensorPath:
    """A frame's poses at the times asked for, each in that frame as it stood at the stamp."""

    poses: Doubles
    source: str


@dataclass
class _Stream:
    name: str
    frame: str = ""
    history: History = field(default_factory=History)

    def copy(self) -> "_Stream":
        return _Stream(self.name, self.frame, self.history.copy())

    def add(self, frame: str, stamp_ns: int, values: tuple[float, ...]) -> None:
        if all(map(math.isfinite, values)):
            if frame != self.frame:
                self.frame, self.history = frame, History()
            self.history.add(stamp_ns, values)


class Motion:
    """Prefers an estimate to odometry, odometry to tf, and tf to twist. May be fed and asked from different threads.

    A pose is x, y, z and a quaternion x, y, z, w. A twist is the linear and then the angular velocity.
    """

    def __init__(self, base_frame: str = "base_link") -> None:
        self.base_frame = base_frame
        self._lock = threading.Lock()
        self._tree = TransformTree()
        self._odometry, self._odometry_twist = _Stream("odometry"), _Stream("odometry")
        self._twist, self._gyro, self._estimate = _Stream("twist"), _Stream("IMU"), _Stream("")
        self._has_served: set[str] = set()

    def add_transform(self, parent: str, child: str, stamp_ns: int | None, pose: tuple[float, ...]) -> None:
        """Record a tf link; without a stamp it is static."""
        if _is_pose(pose):
            with self._lock:
                self._tree.add(parent, child, stamp_ns, pose)

    def add_odometry(self, frame: str, stamp_ns: int, pose: tuple[float, ...], twist: tuple[float, ...]) -> None:
        with self._lock:
            twist_only = any(twist) and not any(pose[:6])  # Some publishers leave the pose at the origin.
            if _is_pose(pose) and not twist_only:
                self._odometry.add(frame or self.base_frame, stamp_ns, pose)
            self._odometry_twist.add(frame or self.base_frame, stamp_ns, twist)

    def add_twist(self, frame: str, stamp_ns: int, twist: tuple[float, ...]) -> None:
        with self._lock:
            self._twist.add(frame or self.base_frame, stamp_ns, twist)

    def add_gyro(self, frame: str, stamp_ns: int, angular_velocity: tuple[float, ...]) -> None:
        with self._lock:
            self._gyro.add(frame or self.base_frame, stamp_ns, angular_velocity)

    def frames(self) -> list[str]:
        """Those that have a parent in tf."""
        with self._lock:
            return sorted(self._tree.links)

    def transform(self, target: str, source: str, stamp_ns: int) -> Doubles | None:
        """The 4 x 4 pose of `source` in `target`, or None if tf does not join them."""
        with self._lock:
            return self._transform(target, source, stamp_ns)

    def with_estimate(self, frame: str, stamp_ns: int, offsets_s: Doubles, twists: Doubles, source: str) -> "Motion":
        """A view of this motion in which these twists of `frame` come first. Other LiDARs are not affected."""
        view = copy.copy(self)
        view._estimate = _Stream(source)
        for offset_s, twist in zip(offsets_s.tolist(), twists.tolist(), strict=True):
            view._estimate.add(frame, stamp_ns + round(offset_s * 1e9), tuple(twist))
        return view

    def snapshot(self) -> "Motion":
        """What is known now, which later messages do not change."""
        with self._lock:
            twin = copy.copy(self)
            twin._tree, twin._twist, twin._gyro = self._tree.copy(), self._twist.copy(), self._gyro.copy()
            twin._odometry, twin._odometry_twist = self._odometry.copy(), self._odometry_twist.copy()
        return twin

    def gyro(self, frame: str, stamp_ns: int, offsets_s: Doubles) -> Doubles | None:
        """The IMU's angular velocities in the axes of `frame`, if it has them and tf joins the two."""
        with self._lock:
            return self._gyro_in(frame, stamp_ns, offsets_s)

    def is_fixed(self, frame: str) -> bool:
        """Whether the vehicle moves in this frame, as in odom or map, rather than carrying it."""
        with self._lock:
            link = self._moving_link(self.base_frame)
            return link is not None and frame in self._tree.ancestry(link.parent)

    def covers(self, frame: str, stamp_ns: int) -> bool:
        """Whether any source has samples near this time."""
        with self._lock:
            return any(source.history.covers(stamp_ns, _AT_STAMP) for source in self._sources(frame))

    def worth_waiting(self, frame: str, stamp_ns: int, *, patient: bool = True) -> bool:
        """Whether the preferred source has nearly reached this time. The `patient` also wait for one that is far."""
        with self._lock:
            histories = [source.history for source in self._sources(frame)]
            near = [history for history in histories if history.covers(stamp_ns, _AT_STAMP)]
            return not near[0].reaches(stamp_ns) if near else patient and bool(histories)

    def path(self, frame: str, stamp_ns: int, offsets_s: Doubles) -> SensorPath:
        """Where `frame` was at `offsets_s` from the stamp. Raises UnknownMotionError."""
        times_s = np.concatenate([_AT_STAMP, offsets_s])
        with self._lock:
            if not (sources := self._sources(frame)):
                cause = f"there is no odometry, twist or moving tf link above '{frame}'"
                raise UnknownMotionError(cause, no_source=True)
            causes = []
            for source in (each for each in sources if each.history.covers(stamp_ns, times_s)):
                self._has_served.add(_name(source))
                try:
                    poses, name = self._poses(source, frame, stamp_ns, times_s)
                except UnknownMotionError as error:
                    causes.append(str(error))
                    continue
                relative = inverse(poses[0]) @ poses[1:]
                if np.abs(relative[:, :3, 3]).max() <= _FASTEST_M_S * np.ptp(times_s) + 1e-3:
                    return SensorPath(relative, name)
                causes.append(_JUMPS.format(name))
            raise UnknownMotionError(causes[0] if causes else self._why_uncovered(sources[0], stamp_ns))

    def _sources(self, frame: str) -> list[_Stream | Link]:
        """The best first. Odometry that gives poses alone leaves its twist at zero, which tells nothing."""
        estimate = self._estimate if self._estimate.frame == frame else None
        twist = self._odometry_twist
        filled = twist.history.varies or not self._odometry.history.varies
        sources = estimate, self._odometry, self._moving_link(frame), self._twist, twist if filled else None
        return [source for source in sources if source and source.history]

    def _why_uncovered(self, source: _Stream | Link, stamp_ns: int) -> str:
        name, lead_s = _name(source), source.history.lead_s(stamp_ns)
        if name in self._has_served or abs(lead_s) < _OTHER_CLOCK_S:
            return f"the {name} does not cover the sweep; check its publisher, and that both share one clock"
        gap = f"{float(f'{abs(lead_s):.2g}'):,.0f} s {'ahead of' if lead_s > 0 else 'behind'}"
        return f"the {name}'s stamps are about {gap} the LiDAR's; stamp both from one clock"

    def _gyro_in(self, frame: str, stamp_ns: int, times_s: Doubles) -> Doubles | None:
        if not self._gyro.history.covers(stamp_ns, times_s):
            return None
        imu = self._transform(frame, self._gyro.frame, stamp_ns)
        return None if imu is None else self._gyro.history.vectors(stamp_ns, times_s) @ imu[:3, :3].T

    def _poses(self, source: _Stream | Link, frame: str, stamp_ns: int, times_s: Doubles) -> tuple[Doubles, str]:
        if (isinstance(source, Link) or source is self._odometry) and source.history.jumps(stamp_ns, times_s):
            raise UnknownMotionError(_JUMPS.format(_name(source)))
        if isinstance(source, Link):
            poses = self._tree.lookup(source.parent, frame, stamp_ns, times_s)
            assert poses is not None
            return poses, "tf"
        mount = self._transform(source.frame, frame, stamp_ns)
        if mount is None:
            raise UnknownMotionError(f"tf does not join '{source.frame}' to '{frame}'; publish that static transform")
        if source is self._odometry:
            return source.history.poses(stamp_ns, times_s) @ mount, "odometry"
        grid_s = np.union1d(times_s, np.arange(times_s.min(), times_s.max(), _INTEGRATION_STEP_S))
        twists, name = source.history.vectors(stamp_ns, grid_s), "twist"
        if source is self._estimate:
            name = source.name
        elif (rates := self._gyro_in(source.frame, stamp_ns, grid_s)) is not None:
            twists[:, 3:], name = rates, "twist+imu"
        return integrate(grid_s, twists)[np.searchsorted(grid_s, times_s)] @ mount, name

    def _transform(self, target: str, source: str, stamp_ns: int) -> Doubles | None:
        poses = self._tree.lookup(target, source, stamp_ns, _AT_STAMP)
        return None if poses is None else poses[0]

    def _moving_link(self, frame: str) -> Link | None:
        """The link that carries the vehicle: below odom if there is one, since the map frame may jump.

        Any other link that never changes is a mounting, though it comes on /tf.
        """
        frames = self._tree.ancestry(frame)
        if self.base_frame in frames:
            frames = frames[frames.index(self.base_frame) :]
        moving = [link for child in frames[:-1] if not (link := self._tree.links[child]).static]
        below_odom = [link for link in moving if link.parent.endswith("odom")]
        return next(iter(below_odom or [link for link in moving if link.history.varies]), None)


def gap_between(previous: Sweep, sweep: Sweep) -> float:
    """In seconds. Raises UnknownMotionError unless one follows the other."""
    gap_s = (sweep.stamp_ns - previous.stamp_ns) * 1e-9
    if not 0 < gap_s <= _LONGEST_GAP_S or sweep.frame_id != previous.frame_id:
        raise UnknownMotionError("their stamps jump or their frames differ")
    return gap_s


def pose_after(motion: Motion, previous: Sweep, sweep: Sweep) -> Doubles:
    """The pose of the sweep's frame in the previous one's. Raises UnknownMotionError."""
    gap_s, frame = gap_between(previous, sweep), sweep.frame
    if motion.is_fixed(frame):
        return np.eye(4)
    return inverse(motion.path(frame, sweep.stamp_ns, np.array([-gap_s])).poses[0])


def _name(source: _Stream | Link) -> str:
    return "tf" if isinstance(source, Link) else source.name


def _is_pose(values: tuple[float, ...]) -> bool:
    return all(map(math.isfinite, values)) and 0.5 < math.hypot(*values[3:]) < 2
