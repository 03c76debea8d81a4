"""How rough and how bright a sweep's surfaces look, in terms that carry over to another sensor."""

import numpy as np
from scipy.ndimage import median_filter

from lidar_perception.core.arrays import Array
from lidar_perception.core.sweep import Sweep
from lidar_perception.stages.range_image import RangeImage

BAND_EDGES_M = (6.0, 10.0, 16.0, 28.0)
_BEND_PER_DEVIATION = 1.65  # The median second difference of Gaussian noise.
_NEIGHBOURS = 7
_SMOOTH_SHARE = 0.25
_LEAST_NOISE_M = 0.001
_MOST_ROUGHNESS_M = 0.3


def relative_intensity(sweep: Sweep) -> Array:
    """Each point's intensity over the mean of the returns. It is 1 throughout for a sweep without intensities."""
    if sweep.intensity is None:
        return np.ones(len(sweep))
    intensity = np.nan_to_num(sweep.intensity, posinf=0, neginf=0)
    total = intensity[sweep.valid].sum()
    return intensity * (sweep.valid.sum() / total) if total > 0 else np.ones(len(sweep))


def range_band(range_m: Array) -> Array:
    """The number of each range's band. Intensity is compared band by band, since it falls differently by sensor."""
    return np.digitize(range_m, BAND_EDGES_M)


def roughness_m(image: RangeImage) -> Array:
    """For each point, how far the ranges of its neighbours in the row scatter."""
    returns = np.flatnonzero(image.point >= 0)
    range_m = image.range_m[image.point.ravel()[returns]]
    bend_m = np.abs(np.convolve(range_m, [1, -2, 1], "same"))
    by_pixel = np.zeros(image.point.size)
    by_pixel[returns] = median_filter(bend_m, _NEIGHBOURS) / _BEND_PER_DEVIATION
    return np.asarray(by_pixel[image.pixel].clip(_LEAST_NOISE_M, _MOST_ROUGHNESS_M))


def noise_m(image: RangeImage) -> float:
    """The sensor's own share of the roughness: that of the smoothest surfaces."""
    return float(np.quantile(roughness_m(image)[image.pixel >= 0], _SMOOTH_SHARE))
