"""What is known of the vehicle's motion and of its sensors' mounting.

`Motion` gathers odometry, tf links, twists and a gyro's rates. Asked for a sensor's path during a sweep, it tries
these sources from the best to the worst, and says why if none will do.
"""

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
_ROUNDING_M = 1e-3
_LONGEST_GAP_S = 2.0
_OTHER_CLOCK_S = 0.75  # Stamps that are further apart than this are taken to come from different clocks.
_JUMPS = "the {} pose jumps within the sweep; use a continuous source"


class UnknownMotionError(Exception):
    """The sensor's path cannot be told. The message names the cause."""

    def __init__(self, cause: str, *, no_source: bool = False) -> None:
        super().__init__(cause)
        self.no_source = no_source


@dataclass(frozen=True)
class SensorPath:
    """A frame's poses at the times asked for, each in that frame as it stood at the stamp.

    A source of poses also names its fixed frame, `world`, and gives the pose in it at the stamp. Twists cannot.
    """

    poses: Doubles
    source: str
    world: str = ""
    frame_in_world: Doubles | None = None


@dataclass
class _Stream:
    """The samples of one topic, which start again when their frame changes."""

    name: str
    frame: str = ""
    history: History = field(default_factory=History)

    def copy(self) -> "_Stream":
        return _Stream(self.name, self.frame, self.history.copy())

    def add(self, frame: str, stamp_ns: int, values: tuple[float, ...]) -> None:
        if not all(map(math.isfinite, values)):
            return
        if frame != self.frame:
            self.frame = frame
            self.history = History()
        self.history.add(stamp_ns, values)


class Motion:
    """The last seconds of every source of motion, and the tf tree. It may be fed and asked from different threads.

    It prefers an estimate to odometry, odometry to tf, and tf to twist.
    A pose is x, y, z and a quaternion x, y, z, w. A twist is the linear and then the angular velocity.
    """

    def __init__(self, base_frame: str = "base_link", *, vehicle: str = "") -> None:
        self.base_frame = base_frame
        self.vehicle = vehicle  # A further vehicle's name. Its frames are its own, though they have the usual names.
        self.broken_by = ""  # In a view for one sweep: why the sweep before cannot be lined up with it.
        self._lock = threading.Lock()
        self._tree = TransformTree()
        self._odometry = _Stream("odometry")
        self._odometry_world = ""
        self._odometry_twist = _Stream("odometry")
        self._twist = _Stream("twist")
        self._gyro = _Stream("IMU")
        self._estimate = _Stream("")
        self._distrust = ""  # Why only the estimate may be used.
        self._has_served: set[str] = set()  # The sources that have covered a sweep, and so share the LiDAR's clock.

    def add_transform(self, parent: str, child: str, stamp_ns: int | None, pose: tuple[float, ...]) -> None:
        """Record a tf link; without a stamp it is static."""
        if _is_pose(pose):
            with self._lock:
                self._tree.add(parent, child, stamp_ns, pose)

    def add_odometry(
        self, frame: str, stamp_ns: int, pose: tuple[float, ...], twist: tuple[float, ...], *, world: str = ""
    ) -> None:
        """Record the pose of `frame` in `world`, and its twist. Empty names stand for the base frame and odom."""
        with self._lock:
            self._odometry_world = world or "odom"
            twist_only = any(twist) and not any(pose[:6])  # Some publishers leave the pose at the origin.
            if _is_pose(pose) and not twist_only:
                self._odometry.add(frame or self.base_frame, stamp_ns, pose)
            self._odometry_twist.add(frame or self.base_frame, stamp_ns, twist)

    def add_twist(self, frame: str, stamp_ns: int, twist: tuple[float, ...]) -> None:
        """Record the twist of `frame`, in its own axes."""
        with self._lock:
            self._twist.add(frame or self.base_frame, stamp_ns, twist)

    def add_gyro(self, frame: str, stamp_ns: int, angular_velocity: tuple[float, ...]) -> None:
        """Record an IMU's angular velocity, in the axes of `frame`."""
        with self._lock:
            self._gyro.add(frame or self.base_frame, stamp_ns, angular_velocity)

    def frames(self) -> list[str]:
        """The names of the frames that have a parent in tf."""
        with self._lock:
            return sorted(self._tree.links)

    def root(self, frame: str) -> str:
        """The frame at the top of the tf tree that holds this one."""
        with self._lock:
            return self._tree.ancestry(frame)[-1]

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

    def without_sources(self, cause: str) -> "Motion":
        """A view of this motion that keeps the mountings, but tells no path other than by an estimate."""
        view = copy.copy(self)
        view._distrust = cause
        return view

    def snapshot(self) -> "Motion":
        """A copy of what is known now, which later messages do not change."""
        with self._lock:
            twin = copy.copy(self)
            twin._tree = self._tree.copy()
            twin._odometry = self._odometry.copy()
            twin._odometry_twist = self._odometry_twist.copy()
            twin._twist = self._twist.copy()
            twin._gyro = self._gyro.copy()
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
            if near:
                return not near[0].reaches(stamp_ns)
            return patient and bool(histories)

    def path(self, frame: str, stamp_ns: int, offsets_s: Doubles) -> SensorPath:
        """Where `frame` was at `offsets_s` from the stamp, by the best source that can tell.

        Raises UnknownMotionError if none can.
        """
        times_s = np.concatenate([_AT_STAMP, offsets_s])
        with self._lock:
            sources = self._sources(frame)
            if not sources and self._distrust:
                raise UnknownMotionError(self._distrust)
            if not sources:
                cause = f"there is no odometry, twist or moving tf link above '{frame}'"
                raise UnknownMotionError(cause, no_source=True)
            causes = []
            for source in sources:
                if not source.history.covers(stamp_ns, times_s):
                    continue
                self._has_served.add(_name(source))
                try:
                    return self._path_from(source, frame, stamp_ns, times_s)
                except UnknownMotionError as error:
                    causes.append(str(error))
            raise UnknownMotionError(causes[0] if causes else self._why_uncovered(sources[0], stamp_ns))

    def _sources(self, frame: str) -> list[_Stream | Link]:
        """The sources that have samples, the best first."""
        estimate = self._estimate if self._estimate.frame == frame else None
        if self._distrust:
            return [estimate] if estimate else []
        # Odometry that gives poses alone leaves its twist at zero, which tells nothing.
        poses_alone = self._odometry.history.varies and not self._odometry_twist.history.varies
        odometry_twist = None if poses_alone else self._odometry_twist
        sources = estimate, self._odometry, self._moving_link(frame), self._twist, odometry_twist
        return [source for source in sources if source and source.history]

    def _why_uncovered(self, source: _Stream | Link, stamp_ns: int) -> str:
        """The likely cause and the remedy, for a source that has no samples around a stamp."""
        name = _name(source)
        lead_s = source.history.lead_s(stamp_ns)
        if name in self._has_served or abs(lead_s) < _OTHER_CLOCK_S:
            return f"the {name} does not cover the sweep; check its publisher, and that both share one clock"
        rough_s = float(f"{abs(lead_s):.2g}")  # With two digits, the message stays the same from sweep to sweep.
        side = "ahead of" if lead_s > 0 else "behind"
        return f"the {name}'s stamps are about {rough_s:,.0f} s {side} the LiDAR's; stamp both from one clock"

    def _gyro_in(self, frame: str, stamp_ns: int, times_s: Doubles) -> Doubles | None:
        if not self._gyro.history.covers(stamp_ns, times_s):
            return None
        imu_in_frame = self._transform(frame, self._gyro.frame, stamp_ns)
        if imu_in_frame is None:
            return None
        return self._gyro.history.vectors(stamp_ns, times_s) @ imu_in_frame[:3, :3].T

    def _path_from(self, source: _Stream | Link, frame: str, stamp_ns: int, times_s: Doubles) -> SensorPath:
        """The path by one source, relative to the first of `times_s`. Raises UnknownMotionError if it is not real."""
        poses, name = self._poses(source, frame, stamp_ns, times_s)
        relative = inverse(poses[0]) @ poses[1:]
        farthest_m = _FASTEST_M_S * np.ptp(times_s) + _ROUNDING_M
        if not np.abs(relative[:, :3, 3]).max() <= farthest_m:
            raise UnknownMotionError(f"the {name} jumps, or is faster than any vehicle; check its unit")
        if isinstance(source, Link):
            return SensorPath(relative, name, source.parent, poses[0])
        if source is self._odometry:
            return SensorPath(relative, name, self._odometry_world, poses[0])
        return SensorPath(relative, name)

    def _poses(self, source: _Stream | Link, frame: str, stamp_ns: int, times_s: Doubles) -> tuple[Doubles, str]:
        """The poses of `frame` in some fixed frame by one source, and the name of what gave them."""
        gives_poses = isinstance(source, Link) or source is self._odometry
        if gives_poses and source.history.jumps(stamp_ns, times_s):
            raise UnknownMotionError(_JUMPS.format(_name(source)))
        if isinstance(source, Link):
            poses = self._tree.lookup(source.parent, frame, stamp_ns, times_s)
            assert poses is not None
            return poses, "tf"
        frame_in_source = self._transform(source.frame, frame, stamp_ns)
        if frame_in_source is None:
            raise UnknownMotionError(f"tf does not join '{source.frame}' to '{frame}'; publish that static transform")
        if source is self._odometry:
            return source.history.poses(stamp_ns, times_s) @ frame_in_source, "odometry"
        source_in_start, name = self._integrated(source, stamp_ns, times_s)
        return source_in_start @ frame_in_source, name

    def _integrated(self, source: _Stream, stamp_ns: int, times_s: Doubles) -> tuple[Doubles, str]:
        """The poses that a source's twists lead to, and their name. A gyro's rates replace a measured twist's own."""
        grid_s = np.union1d(times_s, np.arange(times_s.min(), times_s.max(), _INTEGRATION_STEP_S))
        twists = source.history.vectors(stamp_ns, grid_s)
        if source is self._estimate:
            name = source.name
        else:
            name = "twist"
            rates = self._gyro_in(source.frame, stamp_ns, grid_s)
            if rates is not None:
                twists[:, 3:] = rates
                name = "twist+imu"
        return integrate(grid_s, twists)[np.searchsorted(grid_s, times_s)], name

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
        links = [self._tree.links[child] for child in frames[:-1]]
        stamped = [link for link in links if not link.static]
        below_odom = [link for link in stamped if link.parent.endswith("odom")]
        candidates = below_odom or [link for link in stamped if link.history.varies]
        return candidates[0] if candidates else None


def gap_between(previous: Sweep, sweep: Sweep) -> float:
    """The seconds from one sweep to the next. Raises UnknownMotionError unless one follows the other."""
    gap_s = (sweep.stamp_ns - previous.stamp_ns) * 1e-9
    if not 0 < gap_s <= _LONGEST_GAP_S or sweep.frame_id != previous.frame_id:
        raise UnknownMotionError("their stamps jump or their frames differ")
    return gap_s


def pose_after(motion: Motion, previous: Sweep, sweep: Sweep) -> Doubles:
    """The pose of the sweep's frame in the previous one's. Raises UnknownMotionError."""
    gap_s = gap_between(previous, sweep)
    if motion.broken_by:
        raise UnknownMotionError(motion.broken_by)
    if motion.is_fixed(sweep.frame):
        return np.eye(4)
    previous_in_sweep = motion.path(sweep.frame, sweep.stamp_ns, np.array([-gap_s])).poses[0]
    return inverse(previous_in_sweep)


def _name(source: _Stream | Link) -> str:
    return "tf" if isinstance(source, Link) else source.name


def _is_pose(values: tuple[float, ...]) -> bool:
    """Whether seven values are finite and end in a quaternion of roughly unit length."""
    return all(map(math.isfinite, values)) and 0.5 < math.hypot(*values[3:]) < 2
