import numpy as np
import pytest

from lidar_perception.kernels import simd as values
from lidar_perception.kernels import simd_memory as memory
from lidar_perception.kernels.jit import kernel
from lidar_perception.kernels.simd import SIMD_WIDTH


@kernel
def calculate(a, b, out):
    x = memory.load(a, 0)
    y = memory.load(b, 0)
    memory.store(out, 0, (2 - x) * y / 3 + values.sqrt(abs(x)) + values.floor(y))
    memory.store(out, 1, values.where((x < y) & ~(x >= 1) | (y == b[3]), min(x, 0.5), max(x, y)))
    memory.store(out, 2, values.pushed(x, y))
    memory.store(out, 3, memory.gather(a, SIMD_WIDTH - 1 - values.lane_numbers()))
    flags = values.bits(x > 0)
    return values.smallest(x), values.largest(x), values.last(x), flags, values.first_set(flags)


@kernel
def copy_vectors(source, target, start):
    memory.store_within(target, (1, start), memory.load_within(source, (1, start)) + 1)
    return values.smallest(memory.load_within(source, (1, start)))


@kernel
def roll_axes(source, target):
    for i in range(0, len(source), SIMD_WIDTH):
        x, y, z = memory.load_points(source, i)
        memory.store_points(target, i, (z, x, y))


def test_arithmetic_is_that_of_numpy():
    a, b = np.random.default_rng(0).normal(0, 2, (2, SIMD_WIDTH)).astype(np.float32)
    out = memory.new_vectors(4)
    figures = calculate(a, b, out)
    chosen = np.where((a < b) & (a < 1) | (b == b[3]), np.minimum(a, 0.5), np.maximum(a, b))
    expected = (2 - a) * b / 3 + np.sqrt(abs(a)) + np.floor(b), chosen, np.r_[a[-1], b[:-1]], a[::-1]
    np.testing.assert_allclose(out, expected, atol=1e-5)
    assert figures == (a.min(), a.max(), a[-1], (a > 0) @ 2 ** np.arange(SIMD_WIDTH), np.argmax(a > 0))
    assert out.ctypes.data % 64 == 0


@pytest.mark.parametrize("start", [-20, -5, 0, 4, 5, 19, 20])
def test_checked_access_stays_within_its_row(start):
    source = np.arange(1, 61, dtype=np.float32).reshape(3, 20)
    target = np.zeros((3, 20), np.float32)
    least = copy_vectors(source, target, start)
    expected = np.zeros_like(target)
    inside = slice(max(start, 0), max(start + SIMD_WIDTH, 0))
    expected[1, inside] = source[1, inside] + 1
    np.testing.assert_array_equal(target, expected)
    assert least == (source[1, start] if 0 <= start <= 4 else 0)


@pytest.mark.parametrize("count", [0, 1, 16, 37])
def test_points_are_split_into_axes_and_joined_again(count):
    source = np.random.default_rng(0).random((count, 3), np.float32)
    room = np.zeros((count + SIMD_WIDTH, 3), np.float32)
    roll_axes(source, room[:count])
    np.testing.assert_array_equal(room, np.pad(np.roll(source, 1, axis=1), ((0, SIMD_WIDTH), (0, 0))))
