"""The terms of the Stixel energy (Piewak, 2020, equations 7.5 to 7.13), for one measurement or a vector of them."""

import numpy as np

from lidar_perception.core.arrays import Doubles, Floats
from lidar_perception.kernels.approximations import arctan2_deg, exp_of_negative
from lidar_perception.kernels.jit import inlined_kernel
from lidar_perception.kernels.simd import Vector, splat
from lidar_perception.kernels.simd_memory import load

SUPPORT, OBJECT, SKY = range(3)
_F = np.float32

# Spread about the model, as a constant plus a share of the range: of the height for support, of the distance
# for objects. Both cover the shape of real things, which is far more than the sensor's noise.
_SUPPORT_SIGMA = (_F(0.04), _F(0.005))
_OBJECT_SIGMA = (_F(0.02), _F(0.012))
# The uniform part of the mixture takes over at this energy, about 4.5 sigma.
OUTLIER_ENERGY = _F(10.0)
# No class is taken to be more than e^5 times less likely than the best.
SEMANTIC_LIMIT = _F(5.0)

_GRADIENT_SHIFT_DEG = _F(25.0)  # At this slope, support and object are equally likely.
_GRADIENT_STEEPNESS_PER_DEG = _F(0.05)
_GRADIENT_LIMIT = _F(2.0)
_SKY_SHIFT_DEG = 2.0
_SKY_STEEPNESS_PER_DEG = 0.25
_LEAST_MISSING_PROBABILITY = 0.2  # It lets a dark car's missing returns lie within an object at any elevation.


@inlined_kernel
def inverse_sigma(structure: int, range_m: Vector) -> Vector:
    """One over the spread, in metres, of a structure's returns about its model."""
    constant_m, share = _SUPPORT_SIGMA if structure == SUPPORT else _OBJECT_SIGMA
    return _F(1) / (constant_m + share * range_m)


@inlined_kernel
def distance_energy(difference: Vector, sharpness: Vector) -> Vector:
    """The energy of a return's distance from the model, where `sharpness` is its `inverse_sigma`.

    The mixture of a normal and a uniform distribution is taken as its larger component.
    """
    deviation = difference * sharpness
    return min(_F(0.5) * deviation * deviation, OUTLIER_ENERGY)


@inlined_kernel
def gradient_energy(rise: Vector, run: Vector) -> tuple[Vector, Vector]:
    """The energies of support and of object, from the slope up from the measurement below.

    (1 + tanh(t)) / 2 is a sigmoid of 2 t, so its two negative logarithms differ by 2 t. The part that they
    share adds the same to every segmentation, and is left out.
    """
    odds = _F(2) * _GRADIENT_STEEPNESS_PER_DEG * (arctan2_deg(abs(rise), run) - _GRADIENT_SHIFT_DEG)
    as_support = min(max(odds, _F(0)), _GRADIENT_LIMIT)
    as_object = min(max(_F(0) - odds, _F(0)), _GRADIENT_LIMIT)
    return as_support, as_object


def missing_return_energy(elevations_deg: Doubles) -> Floats:
    """The energy of a beam without a return, as (structure, row).

    Such a beam most likely met sky if it points up, and ground if it points down.
    """
    sky = (1 + np.tanh(_SKY_STEEPNESS_PER_DEG * (elevations_deg - _SKY_SHIFT_DEG))) / 2
    support = (1 + np.tanh(_SKY_STEEPNESS_PER_DEG * (-elevations_deg - _SKY_SHIFT_DEG))) / 2
    probabilities = np.maximum([support, 1 - sky - support, sky], _LEAST_MISSING_PROBABILITY)
    return np.asarray(-np.log(probabilities), np.float32)


@inlined_kernel
def probability_of(chosen: Vector, energies: Floats) -> Vector:
    """The softmax of the negated energies of (class, lane), for the class that has the `chosen` energy."""
    least = chosen
    total = splat(0)
    for k in range(len(energies)):
        least = min(least, load(energies, k))
    for k in range(len(energies)):
        total += exp_of_negative(least - load(energies, k))
    return exp_of_negative(least - chosen) / total
