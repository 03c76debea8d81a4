"""What `simd` and `simd_memory` offer, for vectors of one lane: plain numbers, which need none of numba's internals."""

from collections.abc import Callable
from typing import Any

import numpy as np
from numba import types
from numba.extending import overload

from lidar_perception.kernels.jit import kernel

SIMD_WIDTH = 1
_F = np.float32


@kernel
def splat(value: Any) -> Any:
    """A number as a float32."""
    return _F(value)


smallest = largest = last = splat


@kernel
def lane_numbers() -> Any:
    """The number of the only lane."""
    return _F(0)


@kernel
def where(condition: bool, chosen: Any, other: Any) -> Any:
    """`chosen` if the condition holds, and otherwise `other`."""
    return _F(chosen) if condition else _F(other)


@kernel
def pushed(below: Any, _: Any) -> Any:
    """`below`, which pushes the only value out."""
    return _F(below)


@kernel
def sqrt(value: Any) -> Any:
    """The square root in float32."""
    return np.sqrt(_F(value))


@kernel
def floor(value: Any) -> Any:
    """The value rounded down, as a float32."""
    return np.floor(_F(value))


@kernel
def bits(mask: bool) -> Any:
    """A truth value as the integer 1 or 0."""
    return np.int64(1) if mask else np.int64(0)


@kernel
def first_set(flags: int) -> int:
    """The place of the lowest bit that is set, or 64 if none is."""
    place = 0
    while place < 64 and not flags >> place & 1:
        place += 1
    return place


def _whole(array: Any, index: Any) -> Any:
    """The index with a 0 for each missing axis. Only kernels can call this."""
    raise NotImplementedError


@overload(_whole, strict=False)  # type: ignore[misc,untyped-decorator,unused-ignore]
def _whole_for(array: Any, index: Any) -> Callable[[Any, Any], Any]:
    if not isinstance(index, types.BaseTuple):
        return lambda array, index: _whole(array, (index,))
    if len(index) < array.ndim:
        return lambda array, index: _whole(array, index + (0,))  # noqa: RUF005
    return lambda array, index: index


@kernel
def load(array: Any, index: Any) -> Any:
    """The element at an index, whose missing axes are 0."""
    return array[_whole(array, index)]


@kernel
def store(array: Any, index: Any, value: Any) -> None:
    """Write the element at an index, whose missing axes are 0."""
    array[_whole(array, index)] = value


@kernel
def gather(array: Any, place: Any) -> Any:
    """The element at a flat index, which is given as a float."""
    return array.flat[np.int64(place)]


@kernel
def load_within(array: Any, index: Any) -> Any:
    """The element at an index, or 0 beyond either end of the last axis."""
    return load(array, index) if 0 <= _whole(array, index)[-1] < array.shape[-1] else _F(0)


@kernel
def store_within(array: Any, index: Any, value: Any) -> None:
    """Write the element at an index, unless that is beyond either end of the last axis."""
    if 0 <= _whole(array, index)[-1] < array.shape[-1]:
        store(array, index, value)


@kernel
def load_points(points: Any, row: int) -> Any:
    """The x, y and z in one row of an (N, 3) array."""
    return points[row, 0], points[row, 1], points[row, 2]


@kernel
def store_points(points: Any, row: int, xyz: Any) -> None:
    """Write x, y and z into one row of an (N, 3) array."""
    points[row, 0], points[row, 1], points[row, 2] = xyz
