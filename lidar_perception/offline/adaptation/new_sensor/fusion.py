"""Generated and real sweeps in one (Hasecke, Colling and Kummert, 2023, section 3.5)."""

import numpy as np

from lidar_perception.offline.adaptation.raster import Raster

_CLEARLY_NEARER = 0.9  # The ratio of two ranges.


def fused(generated: Raster, real: Raster, rng: np.random.Generator) -> Raster:
    """One of the two at random, into which the other's clearly nearer pixels are copied in half of the columns.

    Without that margin the two grounds, which lie at the same range, would be shuffled pixel by pixel.
    """
    base = generated
    overlay = real
    if rng.random() >= 0.5:
        base, overlay = overlay, base
    columns = base.label.shape[1]
    turned = np.arange(columns) + rng.integers(columns)
    in_opposite_quarters = turned % (columns / 2) < columns / 4
    nearer = overlay.range_m < _CLEARLY_NEARER * base.range_m
    return base.overlaid(overlay, in_opposite_quarters & nearer)
