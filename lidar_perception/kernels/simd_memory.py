"""Vectors from and to C-ordered float32 arrays. They run along the last axis, and an index's missing axes are 0."""

from importlib import import_module

import numpy as np
from numpy.typing import NDArray

from lidar_perception.kernels.jit import kernel
from lidar_perception.kernels.simd import SIMD_WIDTH
from lidar_perception.kernels.versions import NUMBA_IS_TESTED

_FLOAT_BYTES = 4
_access = import_module(".vector_memory" if NUMBA_IS_TESTED else ".plain", __package__)

# These check no bounds.
load = _access.load  # (array, index)
store = _access.store  # (array, index, vector)
gather = _access.gather  # (array, vector of flat indices, which are whole numbers)

# Lanes beyond either end of the last axis read as 0, and are not written.
load_within = _access.load_within
store_within = _access.store_within

# SIMD_WIDTH rows of an (N, 3) array as the vectors x, y and z. Rows beyond the end read as 0, and are not written.
load_points = _access.load_points
store_points = _access.store_points


@kernel
def new_vectors(count: int) -> NDArray[np.float32]:
    """Zeros of the shape (count, SIMD_WIDTH), each row within one cache line."""
    room = np.zeros((count + 1) * SIMD_WIDTH, np.float32)
    start = -np.int64(room.ctypes.data // _FLOAT_BYTES) % SIMD_WIDTH
    return room[start : start + count * SIMD_WIDTH].reshape(count, SIMD_WIDTH)
