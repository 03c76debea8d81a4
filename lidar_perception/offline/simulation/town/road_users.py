"""Vehicles and people as things with a true box, and the mix of them that a street has."""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import cv2
import numpy as np

from lidar_perception.core.arrays import Doubles
from lidar_perception.core.classes import Label
from lidar_perception.offline.simulation import people, vehicles
from lidar_perception.offline.simulation.mesh import Mesh

LONGEST_M = 12.5
_IDS_PER_GROUP = 256
_GROUPS = 16
_PLACES = 2**19


class TrueBox(NamedTuple):
    """A road user in the LiDAR's frame: its box's centre, size and yaw, and its velocity over the ground.

    The units are metres, radians and seconds. Its `id` is over 0, and stays the same through the drive.
    """

    id: int
    label: int
    x: float
    y: float
    z: float
    length: float
    width: float
    height: float
    yaw: float
    vx: float
    vy: float


@dataclass(frozen=True, eq=False)
class RoadUser:
    """A vehicle or a person at one time. `bounds` are its lowest and highest corner in its own frame."""

    id: int
    label: int
    bounds: Doubles
    user_in_world: Doubles
    velocity_m_s: Doubles

    def box(self, world_to_lidar: Doubles) -> TrueBox:
        """Its box as a LiDAR sees it."""
        user_in_lidar = world_to_lidar @ self.user_in_world
        centre = user_in_lidar[:3, :3] @ self.bounds.mean(axis=0) + user_in_lidar[:3, 3]
        size = self.bounds[1] - self.bounds[0]
        yaw = np.arctan2(user_in_lidar[1, 0], user_in_lidar[0, 0])
        velocity = world_to_lidar[:2, :3] @ self.velocity_m_s
        return TrueBox(self.id, self.label, *map(float, (*centre, *size, yaw, *velocity)))

    def touches(self, other: "RoadUser") -> bool:
        """Whether their boxes overlap, seen from above."""
        return cv2.rotatedRectangleIntersection(self._footprint, other._footprint)[0] != cv2.INTERSECT_NONE

    @cached_property
    def _footprint(self) -> tuple[tuple[float, float], tuple[float, float], float]:
        box = self.box(np.eye(4))
        return (box.x, box.y), (box.length, box.width), float(np.degrees(box.yaw))


def user_id(place: int, group: int, number: int = 0) -> int:
    """The id of a group's road user with this number, in the block or the stretch of a lane at `place`."""
    return 1 + (place % _PLACES * _GROUPS + group) * _IDS_PER_GROUP + number


def label_of(mesh: Mesh) -> int:
    """A road user's class. A two-wheeler and its rider are one, the rider."""
    labels = mesh.surfaces["label"]
    return int(Label.RIDER if (labels == Label.RIDER).any() else labels[0])


def bounds_of(mesh: Mesh) -> Doubles:
    """A mesh's lowest and highest corner."""
    return np.array([mesh.triangles.min(axis=(0, 1)), mesh.triangles.max(axis=(0, 1))])


def poses_between(rear: Doubles, front: Doubles, *, upright: bool) -> Doubles:
    """The (..., 4, 4) poses midway between points on the ground. They face `front`, and pitch unless `upright`."""
    forward = (front - rear) * (1, 1, not upright)
    forward /= np.linalg.norm(forward, axis=-1, keepdims=True)
    left = forward[..., [1, 0, 2]] * (-1, 1, 0)
    left /= np.linalg.norm(left, axis=-1, keepdims=True)
    poses = np.zeros((*forward.shape[:-1], 4, 4))
    poses[..., :3, :] = np.stack([forward, left, np.cross(forward, left), (rear + front) / 2], -1)
    poses[..., 3, 3] = 1
    return poses


def any_vehicle(rng: np.random.Generator, *, large_share: float) -> Mesh:
    """A car, a van, or with the chance `large_share` a lorry or a bus."""
    if rng.random() < large_share:
        return vehicles.large_vehicle(rng, rng.uniform(6, LONGEST_M))
    return vehicles.van(rng) if rng.random() < 0.12 else vehicles.car(rng)


def walker(rng: np.random.Generator) -> list[Mesh]:
    """One person in the postures of a double step."""
    seed = rng.integers(2**32)
    return [people.person(np.random.default_rng(seed), stride_m=stride_m) for stride_m in (0.0, 0.3, 0.0, -0.3)]
