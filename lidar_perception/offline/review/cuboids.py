"""Boxes as labelling tools have them: with an id, and turned about all three axes."""

import math
import re
from collections.abc import Iterable, Mapping
from typing import Annotated, NamedTuple

import numpy as np
from pydantic import BaseModel, ConfigDict, Field, FiniteFloat
from scipy.spatial.transform import Rotation

from lidar_perception.core.arrays import Array, Bytes, Floats
from lidar_perception.core.errors import InputError
from lidar_perception.core.sweep import Sweep
from lidar_perception.offline.autolabel.box_classes import box_class
from lidar_perception.offline.autolabel.boxes import Box, points_in_box

_EULER_ORDER = "XYZ"  # That of three.js, which draws the boxes in SUSTechPOINTS and in CVAT.
_SAME_M = 0.015  # CVAT rounds to two decimals.
_SAME_RAD = 0.015
_LEAST_SIZE_M = 0.01

Size = Annotated[FiniteFloat, Field(gt=0)]
Triple = tuple[FiniteFloat, FiniteFloat, FiniteFloat]


class Cuboid(BaseModel):
    """A box in a cloud's frame. `size_m` is its length, width and height, and `id` is 0 if it has none."""

    model_config = ConfigDict(frozen=True)

    id: int = 0
    label: int
    centre_m: Triple
    size_m: tuple[Size, Size, Size]
    euler_rad: Triple

    @classmethod
    def from_box(cls, box: Box) -> "Cuboid":
        """An upright box as a cuboid."""
        size_m = box.length, box.width, box.height
        return cls(label=box.label, centre_m=(box.x, box.y, box.z), size_m=size_m, euler_rad=(0, 0, box.yaw))

    @property
    def rotation(self) -> Rotation:
        """The box's axes in the cloud's frame."""
        return Rotation.from_euler(_EULER_ORDER, self.euler_rad)

    def as_box(self) -> Box:
        """The upright box with the same heading."""
        ahead = self.rotation.apply([1, 0, 0])
        return Box(self.label, *self.centre_m, *self.size_m, math.atan2(ahead[1], ahead[0]))

    def points(self, xyz: Floats) -> Array:
        """The indices of the points that the box labels."""
        with np.errstate(invalid="ignore"):
            near = np.flatnonzero(np.abs(xyz[:, 0] - self.centre_m[0]) < sum(self.size_m))
        # The box stands well off the origin, since a point at the origin would count as no return.
        offset_m = 2 * sum(self.size_m)
        in_box = (xyz[near] - self.centre_m) @ self.rotation.as_matrix() + (0, 0, offset_m)
        return np.asarray(near[points_in_box(Sweep(in_box), Box(self.label, 0, 0, offset_m, *self.size_m, 0))])

    def matches(self, other: "Cuboid") -> bool:
        """Whether two boxes have one class and, but for rounding, one shape."""
        gaps_m = np.subtract((*self.centre_m, *self.size_m), (*other.centre_m, *other.size_m))
        if self.label != other.label or np.abs(gaps_m).max() > _SAME_M:
            return False
        return bool((self.rotation.inv() * other.rotation).magnitude() < _SAME_RAD)


def largest_first(cuboids: Iterable[Cuboid]) -> list[Cuboid]:
    """The boxes in the order in which they label points, so that the smaller wins where two overlap."""
    return sorted(cuboids, key=lambda cuboid: -math.prod(cuboid.size_m))


def object_rotations(objects: Mapping[str, Array]) -> Rotation:
    """The orientations of a cloud of objects, which must have some. Older results have only the yaw."""
    if "qw" in objects:
        return Rotation.from_quat(np.stack([objects[name] for name in ("qx", "qy", "qz", "qw")], axis=1))
    return Rotation.from_euler("z", objects["yaw"][:, None])


def cuboids_of(objects: Mapping[str, Array] | None, kinds: Bytes) -> list[Cuboid]:
    """The records of the topic `objects` as cuboids. A user's own class becomes its kind."""
    if objects is None or not len(objects["id"]):
        return []
    centres_m = np.stack([objects[axis] for axis in "xyz"], axis=1)
    sizes_m = np.stack([objects[name] for name in ("length", "width", "height")], axis=1).clip(_LEAST_SIZE_M)
    eulers_rad = object_rotations(objects).as_euler(_EULER_ORDER)
    geometry = (each.astype(float).round(4).tolist() for each in (centres_m, sizes_m, eulers_rad))
    return [
        Cuboid(id=number, label=label, centre_m=centre_m, size_m=size_m, euler_rad=euler_rad)
        for number, label, centre_m, size_m, euler_rad in zip(
            objects["id"].tolist(), kinds[objects["label"]].tolist(), *geometry, strict=True
        )
    ]


class Drawn(NamedTuple):
    """A box from a labelling tool. `place` says where it stands, and can begin a sentence."""

    place: str
    cuboid: Cuboid


def drawn(place: str, name: str, number: object, centre_m: Triple, size_m: Triple, euler_rad: Triple) -> Drawn:
    """A tool's box, with its class by `name`. Dragging one face past the other makes a size negative."""
    try:
        label = box_class(name)
    except ValueError as error:
        raise InputError(f"{place} has the unknown class '{name[:40]}'. {error}") from error
    length_m, width_m, height_m = (max(abs(each), _LEAST_SIZE_M) for each in size_m)
    known_id = int(str(number)) if re.fullmatch(r"\d{1,9}", str(number)) else 0
    cuboid = Cuboid(
        id=known_id, label=label, centre_m=centre_m, size_m=(length_m, width_m, height_m), euler_rad=euler_rad
    )
    return Drawn(place, cuboid)
