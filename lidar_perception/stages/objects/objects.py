"""The objects of one sweep, as the stage hands them on."""

from dataclasses import dataclass

import numpy as np

from lidar_perception.core.arrays import Array, Bools, Bytes, Floats, Ints
from lidar_perception.core.classes import WITHIN, Label
from lidar_perception.kernels.jit import finite_kernel
from lidar_perception.stages.segmentation import Segmentation


@dataclass(frozen=True, eq=False)
class Objects:
    """The objects around a LiDAR, in the cloud's frame, with one entry for each. `of_point` is a point's entry, or -1.

    `size` is length, width and height, and `axes` holds their directions as columns.
    `velocity` is over the ground, and NaN until it is known. `confidence` is that of the class, and `existence` says
    how sure it is that there is an object at all. `sigma_m` and `sigma_m_s` are the standard deviations of the centre
    and the velocity, each in its least certain direction.
    """

    centre: Floats
    size: Floats
    axes: Floats
    velocity: Floats
    label: Bytes
    confidence: Floats
    id: Array
    existence: Floats
    age_s: Floats
    moving: Bools
    sigma_m: Floats
    sigma_m_s: Floats
    of_point: Ints

    def __len__(self) -> int:
        return len(self.id)

    @property
    def yaw(self) -> Floats:
        """The direction of each object's length about the cloud's z axis, in radians."""
        return np.asarray(np.arctan2(self.axes[:, 1, 0], self.axes[:, 0, 0]))

    @property
    def orientation(self) -> Floats:
        """Each object's `axes` as a quaternion x, y, z, w, whose w is not negative."""
        turn = self.axes.astype(np.float64)
        trace = np.trace(turn, axis1=1, axis2=2)
        products = np.empty((len(self), 4, 4))  # Four times the quaternion's outer product with itself.
        products[:, :3, :3] = turn + turn.swapaxes(1, 2) + np.eye(3) * (1 - trace[:, None, None])
        products[:, 3, :3] = turn[:, [2, 0, 1], [1, 2, 0]] - turn[:, [1, 2, 0], [2, 0, 1]]
        products[:, :3, 3] = products[:, 3, :3]
        products[:, 3, 3] = 1 + trace
        largest = products[np.arange(len(self)), np.diagonal(products, axis1=1, axis2=2).argmax(axis=1)]
        length = np.copysign(np.linalg.norm(largest, axis=1), largest[:, 3])
        return np.asarray(largest / length[:, None], np.float32)

    def for_points(self, values: Array, points: int) -> Array:
        """For each of a sweep's `points`, its object's entry in `values`, such as `id` or `moving`. Others get 0."""
        if not len(self):
            return np.zeros(points, values.dtype)
        return np.append(values, np.zeros(1, values.dtype)).take(self.of_point)

    def corrected(self, labels: Segmentation) -> tuple[Bytes, Floats]:
        """The points' labels and confidences, with those on moving objects brought in line with their object's."""
        label = labels.label
        confidence = labels.confidence
        kinds = labels.classes.kinds
        if not self.moving.any():
            return label, confidence
        own_kind = kinds[self.label]
        fits = WITHIN[np.ix_(kinds, own_kind)].T
        fits[own_kind == Label.RIDER] |= kinds == Label.TWO_WHEELER
        fits[own_kind == Label.DYNAMIC_OBSTACLE] = kinds == Label.DYNAMIC_OBSTACLE
        fits[~self.moving] = True
        return _corrected(label, confidence, self.of_point, np.ascontiguousarray(fits), self.label, self.confidence)


@finite_kernel
def _corrected(
    label: Bytes, confidence: Floats, of_point: Ints, fits: Bools, own_label: Bytes, own_confidence: Floats
) -> tuple[Bytes, Floats]:
    """Copies in which a point takes its object's label and confidence, unless `fits[object, label]` is set."""
    label = label.copy()
    confidence = confidence.copy()
    for i, entry in enumerate(of_point):
        if entry >= 0 and not fits[entry, label[i]]:
            label[i] = own_label[entry]
            confidence[i] = own_confidence[entry]
    return label, confidence


def no_objects() -> Objects:
    """The objects of a sweep without points."""
    none = np.empty(0, np.float32)
    return Objects(
        centre=np.empty((0, 3), np.float32),
        size=np.empty((0, 3), np.float32),
        axes=np.empty((0, 3, 3), np.float32),
        velocity=np.empty((0, 3), np.float32),
        label=np.empty(0, np.uint8),
        confidence=none,
        id=np.empty(0, np.uint32),
        existence=none,
        age_s=none,
        moving=np.empty(0, np.bool_),
        sigma_m=none,
        sigma_m_s=none,
        of_point=np.empty(0, np.int32),
    )


def warm_up_correction() -> None:
    """Compile the correction of labels, which no sweep needs until something moves."""
    none = no_objects()
    _corrected(none.label, none.confidence, none.of_point, np.empty((0, 256), np.bool_), none.label, none.confidence)
