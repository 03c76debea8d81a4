"""Which topics tell a LiDAR's motion and mounting, where several robots share a recording or a network.

Robots of one kind have the same frame names, so each publishes tf in a namespace of its own. A topic belongs to the
innermost such namespace around it, or else to the root.
"""

from collections.abc import Collection, Iterable, Mapping
from typing import NamedTuple

from lidar_perception.io import motion_messages as feed
from lidar_perception.io.messages import CLOUD

_Namespace = tuple[str, ...]
_ROOT: _Namespace = ()


class MotionTopics(NamedTuple):
    """The topics of one vehicle. `vehicle` is its namespace, which is empty for the root.

    `undecided` are odometry topics of which none could be chosen.
    """

    vehicle: str
    transforms: tuple[str, ...]
    odometry: str | None
    twist: str | None
    imu: str | None
    undecided: tuple[str, ...]

    @property
    def identity(self) -> tuple[str, str | None]:
        """What the LiDARs of one vehicle have in common."""
        return self.vehicle, self.odometry

    @property
    def all(self) -> list[str]:
        """Every topic that was chosen."""
        return [*self.transforms, *filter(None, (self.odometry, self.twist, self.imu))]

    def name(self, lidar_topic: str) -> str:
        """A name for the vehicle, after its namespace, its odometry's, or one of its LiDARs."""
        return self.vehicle or "/".join(_parts(self.odometry or "")[:-1] or _parts(lidar_topic))


def is_static(topic: str) -> bool:
    """Whether a tf topic holds the links that never change."""
    return topic.endswith("_static")


def motion_topics(lidar_topic: str, types: Mapping[str, str]) -> MotionTopics:
    """The topics that belong to a LiDAR, given the type of each topic that there is."""
    transforms = _of_types(types, feed.TRANSFORM_TYPES)
    robots = _robots(transforms, _of_types(types, feed.ODOMETRY_TYPES))
    home = _owner(lidar_topic, robots)
    own = {home}
    if home == _ROOT and _ROOT not in robots:  # A robot without a LiDAR of its own may be the one that carries this.
        own |= robots - {_owner(cloud, robots) for cloud in _of_types(types, [CLOUD])}

    def belonging(names: list[str], *, inherited: bool) -> list[str]:
        found = [name for name in names if _owner(name, robots) in own]
        return found or [name for name in names if inherited and _owner(name, robots) == _ROOT]

    def candidates(kinds: Collection[str]) -> list[str]:
        return belonging(list(filter(feed.may_stand_in, _of_types(types, kinds))), inherited=_ROOT not in robots)

    static = belonging([name for name in transforms if is_static(name)], inherited=True)
    moving = belonging([name for name in transforms if not is_static(name)], inherited=True)
    odometries = candidates(feed.ODOMETRY_TYPES)
    odometry = _chosen(odometries, (*home, "odom"), lidar_topic)
    return MotionTopics(
        vehicle="/".join(home),
        transforms=(*static, *moving),
        odometry=odometry,
        twist=_chosen(candidates(feed.TWIST_TYPES), (*home, "twist"), lidar_topic),
        imu=_chosen(candidates(feed.IMU_TYPES), (*home, "imu"), lidar_topic),
        undecided=() if odometry else tuple(odometries),
    )


def _of_types(types: Mapping[str, str], kinds: Collection[str]) -> list[str]:
    return sorted(name for name, kind in types.items() if kind in kinds)


def _parts(topic: str) -> _Namespace:
    return tuple(filter(None, topic.split("/")))


def _is_in(topic: str, namespace: _Namespace) -> bool:
    return _parts(topic)[:-1][: len(namespace)] == namespace


def _robots(transforms: Collection[str], odometries: Collection[str]) -> set[_Namespace]:
    """The namespaces with a moving tf, or with a static one beside odometry. One such alone is a sensor's driver."""
    moving = {_parts(topic)[:-1] for topic in transforms if not is_static(topic)}
    with_odometry = {_parts(topic)[:-1] for topic in transforms} & {_parts(topic)[:-1] for topic in odometries}
    robots = moving | with_odometry
    return robots if len(robots - {_ROOT}) > 1 else moving | (robots & {_ROOT})


def _owner(topic: str, robots: Iterable[_Namespace]) -> _Namespace:
    return max((robot for robot in robots if _is_in(topic, robot)), key=len, default=_ROOT)


def _chosen(names: list[str], usual: _Namespace, lidar_topic: str) -> str | None:
    """The usual topic, or else the only one in the innermost of the LiDAR's namespaces that has any."""
    for name in names:
        if _parts(name) == usual:
            return name
    around_lidar = _parts(lidar_topic)[:-1]
    for depth in range(len(around_lidar), -1, -1):
        if near := [name for name in names if _is_in(name, around_lidar[:depth])]:
            return near[0] if len(near) == 1 else None
    return None
