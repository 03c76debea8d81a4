"""A labelled range image, or a part of one, as training handles it.

Its planes are the network's own (X, Y, Z, RANGE and INTENSITY, in the level frame), followed by the labels:

- ALLOWED has a bit for each class of ours that a pixel may have, and is 0 where nothing is known.
- OWN exists for a model with its own classes, and holds the id where it is known exactly.
"""

from dataclasses import dataclass, replace
from functools import cache

import numpy as np

from lidar_perception.core.arrays import Array, Bools, Doubles, Floats
from lidar_perception.core.classes import WITHIN, Label
from lidar_perception.stages.segmentation.planes import RANGE, X, Y

ALLOWED = 5
OWN = 6
_FULL_CIRCLE_FROM_DEG = 359


@cache
def bits(*labels: int) -> int:
    """The value of ALLOWED that admits every LiDAR class at or below one of these labels."""
    admitted = WITHIN[Label.ROAD : Label.SKY, list(labels)].any(axis=1)
    return sum(1 << bit for bit in np.flatnonzero(admitted).tolist())


@dataclass(frozen=True)
class Scan:
    """A range image as (plane, row, column), with the geometry of the sensor that stood `height_m` above the ground.

    Column 0 looks along `left_deg`, and each further one `step_deg` to the right.
    """

    planes: Floats
    elevations_deg: Doubles
    left_deg: float
    step_deg: float
    height_m: float
    street: complex = 0  # As `street_direction` gives it.

    def within(self, allowed: int) -> Bools:
        """The pixels that are known to have one of these classes."""
        own = self.planes[ALLOWED].astype(np.int32)
        return np.asarray((own > 0) & (own & ~allowed == 0) & (self.planes[RANGE] > 0))

    def sector(self, centre: int, columns: int, stride: float, context: int = 0) -> "Scan":
        """A copy of `columns` columns around `centre`, `stride` apart, turned so that the first looks along x.

        On either side, `context` more columns are spread over the rest of the circle.
        """
        total = self.planes.shape[2]
        half_width = columns / 2 * stride
        half_circle = max(180 / self.step_deg, half_width + context)
        inside = np.arange(columns) * stride - half_width
        outside = np.linspace(half_width, half_circle, context + 1)[1:]
        wanted = np.round(centre + np.concatenate([-outside[::-1], inside, outside])).astype(np.intp)
        planes = np.take(self.planes, wanted % total, axis=2)
        if total * self.step_deg < _FULL_CIRCLE_FROM_DEG:
            planes[..., (wanted < 0) | (wanted >= total)] = 0
        part = replace(self, planes=planes, left_deg=0.0, step_deg=self.step_deg * stride)
        return part.turned(wanted[context] * self.step_deg - self.left_deg)

    def turned(self, angle_deg: float) -> "Scan":
        """The scan with its points and its street turned about the vertical. The planes are changed in place."""
        turn(self.planes, angle_deg)
        return replace(self, street=complex(self.street * np.exp(2j * np.radians(angle_deg))))

    def rows(self, which: Array | slice) -> "Scan":
        """The scan of only these beams. With a slice, it shares its planes with this one."""
        return replace(self, planes=self.planes[:, which], elevations_deg=self.elevations_deg[which])


def turn(planes: Floats, angle_deg: float) -> None:
    """Rotate the points about the sensor's vertical axis."""
    cos = float(np.cos(np.radians(angle_deg)))
    sin = float(np.sin(np.radians(angle_deg)))
    turned_x = cos * planes[X] - sin * planes[Y]
    planes[Y] = sin * planes[X] + cos * planes[Y]
    planes[X] = turned_x
