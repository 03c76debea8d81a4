"""Training batches for PiLaNet: squares of augmented scans, seen from above."""

import numpy as np

from lidar_perception.core.arrays import Array, Floats
from lidar_perception.offline.training.segmentation.batches import Batches
from lidar_perception.offline.training.segmentation.scan import ALLOWED
from lidar_perception.offline.training.segmentation.targets import codes_of
from lidar_perception.stages.segmentation.pillars import PILLAR_M, find_pillars, on_map
from lidar_perception.stages.segmentation.planes import RANGE, X, Y

_SIDE = 112  # Of a square, in pillars.
_COLUMNS = 704  # Of the sector that a square is cut from.
_CENTRE_SHARES = (0.35, 0.65)  # How far along each side of the square the point lies that it is cut around.


class PillarBatches(Batches):
    """The batches for PiLaNet, in which all crops share one list of points and one of pillars."""

    def __getitem__(self, step: int) -> tuple[Array, ...]:
        """The fields of `Pillars`, followed by each point's target code."""
        rng = self._generator(step)
        crops = []
        points_before = 0
        pillars_before = 0
        for crop in range(self._crops):
            planes = self._draw(rng, _COLUMNS).planes
            found, pixels, stand_in = find_pillars(planes[:ALLOWED], _any_corner(planes, rng), _SIDE)
            codes = np.zeros(len(found.points), np.int32)
            codes[stand_in] = codes_of(planes).ravel()[pixels]
            renumbered = found._replace(
                members=found.members + points_before,
                grid=np.where(found.grid > 0, found.grid + pillars_before, 0),
                pillar=found.pillar + pillars_before,
                cell=found.cell + crop * _SIDE**2,
            )
            crops.append((*renumbered, codes))
            points_before += len(found.points)
            pillars_before += len(found.members)
        return tuple(np.concatenate(parts) for parts in zip(*crops, strict=True))


def _any_corner(planes: Floats, rng: np.random.Generator) -> tuple[float, float]:
    """The corner of a square around a labelled point. Far points are fewer, so each is drawn more often."""
    odds = ((planes[ALLOWED] > 0) * planes[RANGE]).ravel().cumsum(dtype=np.float64)
    pixel = np.searchsorted(odds, rng.random() * odds[-1])
    point = planes.reshape(len(planes), -1)[:, pixel]
    x, y = np.array(on_map(point[X], point[Y])) - _SIDE * PILLAR_M * rng.uniform(*_CENTRE_SHARES, 2)
    return float(x), float(y)
