"""SIMD_WIDTH float32 as one vector inside kernels, for loops that the compiler does not vectorise.

Vectors know + - * /, `abs`, `min` and `max`. Comparisons give masks, which know & | and ~. A number beside a vector
counts for each of its elements, or lanes. There are sixteen, or with an untested numba only one.
"""

from importlib import import_module
from typing import Any, TypeAlias

from lidar_perception.kernels.versions import NUMBA_IS_TESTED

Vector: TypeAlias = Any
Mask: TypeAlias = Any
_lanes = import_module(".vectors" if NUMBA_IS_TESTED else ".plain", __package__)

SIMD_WIDTH: int = _lanes.SIMD_WIDTH

splat = _lanes.splat  # (number): that number in every lane.
lane_numbers = _lanes.lane_numbers  # (): 0, 1, 2 and so on.
where = _lanes.where  # (mask, chosen, other): as NumPy's.
pushed = _lanes.pushed  # (below, vector): the vector moved up a lane, with the last of `below` in the first.
sqrt = _lanes.sqrt
floor = _lanes.floor

# These take a vector and give one number.
smallest = _lanes.smallest
largest = _lanes.largest
last = _lanes.last

bits = _lanes.bits  # (mask): an integer with lane 0 in its lowest bit.
first_set = _lanes.first_set  # (integer): the place of its lowest bit that is set.
