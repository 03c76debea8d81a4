"""The model `accurate`: LiLaNet on a sweep and on its mirror image, and PiLaNet, which errs in other places."""

from collections.abc import Callable

import numpy as np

from lidar_perception.core.arrays import Floats
from lidar_perception.stages.segmentation.planes import Y

_PILLARS_SHARE = 0.3


def ensemble_logits(
    planes: Floats, on_image: Callable[[Floats], Floats], on_pillars: Callable[[Floats], Floats]
) -> Floats:
    """The weighted mean of the members' logits. Each member takes planes to logits of (classes, rows, columns)."""
    mirrored = np.ascontiguousarray(planes[..., ::-1])
    mirrored[Y] *= -1
    both_ways = on_image(planes) + on_image(mirrored)[..., ::-1]
    return np.asarray((1 - _PILLARS_SHARE) / 2 * both_ways + _PILLARS_SHARE * on_pillars(planes), np.float32)
