"""How one LiDAR differs from its data sheet: each beam's own bias, and the way in which it reports intensity."""

from dataclasses import replace

import numpy as np

from lidar_perception.core.arrays import Floats
from lidar_perception.core.classes import WITHIN, Label
from lidar_perception.offline.simulation.lidar import MOST_INTENSITY
from lidar_perception.offline.simulation.scene import Hits

_MOST_RANGE_BIAS_M = 0.02  # The deviation over the beams, as are the next two.
_MOST_ELEVATION_BIAS_RAD = np.radians(0.05)
_MOST_GAIN_BIAS = 0.22
_CLASS_GAIN = 0.2  # The deviation over the classes, for another wavelength, season or weather.
_REFERENCE_RANGE_M = 12.0
_LEAST_FACING = 0.3
_MIRRORING = 4
_IS_GLOSSY = WITHIN[:, Label.VEHICLE]


class Quirks:
    """One LiDAR's errors, drawn once. `beams` is the shape in which its beams spread over (firings, rays)."""

    def __init__(self, rng: np.random.Generator, beams: tuple[int, int]) -> None:
        def bias(most: float) -> Floats:
            return np.asarray(rng.normal(0, rng.uniform(0, most), beams), np.float32)

        self._class_gains = np.exp(rng.normal(0, _CLASS_GAIN, 256)).astype(np.float32)
        self._fading = max(rng.uniform(-0.4, 0.6), 0)  # Many drivers make up for the range, and some do not.
        self._grazing = max(rng.uniform(-0.2, 0.4), 0)
        self._gloss = rng.uniform(0.3, 1.5)  # Paint sends little back unless it faces the beam.
        self._speckle = rng.uniform(0, 0.25)
        self._dark_level = max(rng.uniform(-6, 6), 0)
        self._range_bias_m = bias(_MOST_RANGE_BIAS_M)
        self._elevation_bias_rad = bias(_MOST_ELEVATION_BIAS_RAD)
        self._gains = np.exp(bias(_MOST_GAIN_BIAS))

    def aimed(self, directions: Floats) -> Floats:
        """Where the (firings, rays, 3) rays really go, while the LiDAR reports the given directions."""
        x, y, z = np.moveaxis(directions, -1, 0)
        flat = np.hypot(x, y)
        shrink = 1 - self._elevation_bias_rad * z / flat
        return np.stack([x * shrink, y * shrink, z + self._elevation_bias_rad * flat], -1)

    def ranged(self, hits: Hits, directions: Floats, rng: np.random.Generator) -> Hits:
        """The hits as its (firings, rays, 3) rays range them.

        Each beam is a little off, blades and twigs answer early, and slanted glass and paint lose more beams.
        """
        facing = _facing(hits, directions)
        early_m = hits.fuzz_m * rng.standard_exponential(len(facing), np.float32) / np.maximum(facing, _LEAST_FACING)
        bias_m = np.broadcast_to(self._range_bias_m, directions.shape[:2]).ravel()
        loss = 1 - (1 - hits.loss) ** (1 + _MIRRORING * (1 - facing) * (hits.fuzz_m == 0))
        return replace(hits, distance_m=hits.distance_m + bias_m - early_m, loss=loss)

    def reported(self, intensity: Floats, hits: Hits, directions: Floats, rng: np.random.Generator) -> Floats:
        """The intensities that it reports in place of an ideal LiDAR's."""
        gain = self._class_gains[hits.label] * np.broadcast_to(self._gains, directions.shape[:2]).ravel()
        gain *= np.maximum(hits.distance_m / _REFERENCE_RANGE_M, 0.5) ** -self._fading
        grazing = np.where(_IS_GLOSSY[hits.label], self._grazing + self._gloss, self._grazing)
        gain *= np.maximum(_facing(hits, directions), 0.05) ** grazing
        speckle = self._speckle + 0.2 * (hits.fuzz_m > 0)  # A beam meets more or less of a leaf.
        gain *= np.exp(speckle * rng.standard_normal(len(gain), np.float32))
        return np.asarray(np.rint(intensity * gain - self._dark_level).clip(0, MOST_INTENSITY), np.float32)


def _facing(hits: Hits, directions: Floats) -> Floats:
    """The cosine of each ray's angle of incidence."""
    return np.asarray(np.abs(np.einsum("ij,ij->i", hits.normal, directions.reshape(-1, 3))))
