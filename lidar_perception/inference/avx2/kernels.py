"""Runs a plan. Threads take its tasks in order, and each task is one row of one layer.

Vectors of floats also carry packed bytes, words and int32 sums here, so most kernels must keep every bit of a NaN.
"""

from typing import NamedTuple

import numpy as np

from lidar_perception.core.arrays import Array, Floats
from lidar_perception.inference.avx2.layers import ADD, CONVOLVE, POOL, READ_INPUT
from lidar_perception.inference.avx2.plan import (
    BYTES,
    DONE,
    FIRST_BLOCK,
    FIRST_FACTOR,
    FIRST_OPERAND,
    FLOATS,
    FLOOR,
    LAYER,
    OPERAND_COLUMNS,
    OPERATION,
    OUTPUT,
    OUTSIDE,
    ROW,
    SECOND_FACTOR,
    SECOND_OPERAND,
    TAKEN,
    TILE,
    WAITS_FOR,
    WORDS,
    Plan,
    Tensor,
)
from lidar_perception.inference.avx2.weights import BIAS, FIRST_SUMS, HEAD, NO_STEP, SCALE
from lidar_perception.kernels.atomics import advance, read, sleep_us
from lidar_perception.kernels.integer_vectors import (
    add_byte_products,
    add_word_products,
    as_floats,
    as_words,
    load_bytes,
    store_bytes,
)
from lidar_perception.kernels.jit import inlined_bit_kernel, kernel
from lidar_perception.kernels.simd import SIMD_WIDTH, Vector, lane_numbers, splat
from lidar_perception.kernels.simd_memory import gather, load, load_within, new_vectors, store, store_within

_CHUNK = 32 * TILE  # The sums of so many pixels stay in the first cache.
_SPINS = 200_000  # About as long as a row takes. After that, the thread that holds it has lost its core.
_NAP_US = 50
_TWO_ONES = np.int32(0x10001).view(np.float32)  # Multiplied with a pair of words, this gives their sum in 32 bits.


class _Part(NamedTuple):
    """Some `columns` of one row and plane of a layer's output, from the `first` on."""

    plane: int
    row: int
    first: int
    columns: int


@kernel
def run_tasks(_start: int, _stop: int, plan: Plan, image: Floats, output: Floats, counters: Array) -> None:
    """Take tasks until none is left. Any number of threads may join in.

    A task is taken only once the layers before it are done. So a thread that waits holds no task, and holds up nobody.
    """
    line = new_vectors(_CHUNK).ravel()
    spins = 0
    while True:
        task = read(counters, TAKEN)
        if task == len(plan.tasks):
            return
        if read(counters, DONE) < plan.tasks[task, WAITS_FOR]:
            spins += 1
            if spins > _SPINS:
                sleep_us(_NAP_US)
        elif advance(counters, TAKEN, task):
            spins = 0
            layer = plan.tasks[task, LAYER]
            row = plan.tasks[task, ROW]
            if plan.layers[layer, OPERATION] == READ_INPUT:
                _read_input(plan, layer, row, image)
            elif plan.layers[layer, OPERATION] == ADD:
                _add(plan, layer, row)
            else:
                _compute_row(plan, layer, row, line, output)
            while not advance(counters, DONE, read(counters, DONE)):
                pass


@inlined_bit_kernel
def _tensor(layers: Array, layer: int, column: int) -> Tensor:
    own = layers[layer, column:]
    return Tensor(own[0], own[1], own[2], own[3], own[4], own[5], own[6])


@inlined_bit_kernel
def _operand(layers: Array, layer: int, column: int) -> tuple[Tensor, int, int]:
    """A tensor with its strides, or its doublings, down and across."""
    end = column + OPERAND_COLUMNS
    return _tensor(layers, layer, column), layers[layer, end - 2], layers[layer, end - 1]


@inlined_bit_kernel
def _row_start(tensor: Tensor, plane: int, row: int) -> int:
    return tensor.origin + plane * tensor.plane_step + row * tensor.row_step


@inlined_bit_kernel
def _vector(vectors: Floats, number: int) -> Vector:
    return load(vectors, number * SIMD_WIDTH)


@inlined_bit_kernel
def _read_input(plan: Plan, layer: int, row: int, image: Floats) -> None:
    """Pack a row of the image into words, two channels to a plane. A last channel without a partner goes in twice."""
    out = _tensor(plan.layers, layer, OUTPUT)
    factor = plan.factors[layer, FIRST_FACTOR]
    for plane in range(out.planes):
        words = plan.memory[_row_start(out, plane, row) :][: out.columns]
        partner = min(2 * plane + 1, len(image) - 1)
        for c in range(0, out.columns, SIMD_WIDTH):
            low = load_within(image, (2 * plane, row, c))
            high = load_within(image, (partner, row, c))
            store_within(words, c, as_words(low * factor, high * factor))


@inlined_bit_kernel
def _add(plan: Plan, layer: int, row: int) -> None:
    """Add a row of two tensors of bytes. The second may be doubled in size on the way."""
    memory = plan.memory
    out = _tensor(plan.layers, layer, OUTPUT)
    first = _tensor(plan.layers, layer, FIRST_OPERAND)
    second, down, across = _operand(plan.layers, layer, SECOND_OPERAND)
    first_factor = plan.factors[layer, FIRST_FACTOR]
    second_factor = plan.factors[layer, SECOND_FACTOR]
    for plane in range(out.planes):
        first_start = _row_start(first, plane, row)
        second_start = _row_start(second, plane, row >> down)
        out_start = _row_start(out, plane, row)
        for c in range(out.columns):
            one = load_bytes(memory, first_start + c * BYTES)
            other = load_bytes(memory, second_start + (c >> across) * BYTES)
            store_bytes(memory, out_start + c * BYTES, one * first_factor + other * second_factor)


@inlined_bit_kernel
def _compute_row(plan: Plan, layer: int, row: int, line: Floats, output: Floats) -> None:
    """Convolve or resample a row, chunk by chunk. `line` is room for one vector for each pixel of a chunk."""
    out = _tensor(plan.layers, layer, OUTPUT)
    for first in range(0, out.columns, _CHUNK):
        for plane in range(out.planes):
            part = _Part(plane, row, first, min(_CHUNK, out.columns - first))
            if plan.layers[layer, OPERATION] == CONVOLVE:
                _convolve(plan, layer, part, line)
            else:
                _resample(plan, layer, part, line)
            if out.kind == OUTSIDE:
                _write_output(part, line, output)


@inlined_bit_kernel
def _write_output(part: _Part, line: Floats, output: Floats) -> None:
    """Turn the line's vectors, one for each pixel, into the output's rows, one for each channel."""
    for lane in range(min(SIMD_WIDTH, len(output) - part.plane * SIMD_WIDTH)):
        channel = output[part.plane * SIMD_WIDTH + lane, part.row, part.first :]
        for c in range(0, part.columns, SIMD_WIDTH):
            store_within(channel, c, gather(line[c * SIMD_WIDTH + lane :], lane_numbers() * SIMD_WIDTH))


@inlined_bit_kernel
def _target(plan: Plan, layer: int, part: _Part, line: Floats) -> tuple[Floats, bool]:
    """Where a part goes, and whether as bytes. The network's output passes through the `line`."""
    out = _tensor(plan.layers, layer, OUTPUT)
    start = _row_start(out, part.plane, part.row) + part.first * out.kind
    target = line if out.kind == OUTSIDE else plan.memory[start:]
    return target, out.kind == BYTES


@inlined_bit_kernel
def _put(target: Floats, as_bytes: bool, c: int, value: Vector, floor: np.float32) -> None:
    """Store one pixel, after its ReLU: bytes saturate at zero by themselves, and floats stop at the `floor`."""
    if as_bytes:
        store_bytes(target, c * BYTES, value)
    else:
        store(target, c * FLOATS, max(value, floor))


@inlined_bit_kernel
def _resample(plan: Plan, layer: int, part: _Part, line: Floats) -> None:
    """Halve floats by their maxima over 3 x 3 pixels, or double them linearly."""
    memory = plan.memory
    source = _tensor(plan.layers, layer, FIRST_OPERAND)
    target, as_bytes = _target(plan, layer, part, line)
    factor = plan.factors[layer, FIRST_FACTOR]
    floor = plan.factors[layer, FLOOR]
    pools = plan.layers[layer, OPERATION] == POOL
    near_row = _row_start(source, part.plane, part.row >> 1)
    far_row = _row_start(source, part.plane, _second_nearest(part.row, source.rows))
    for c in range(part.columns):
        column = part.first + c
        value = splat(0)
        if pools:
            for down in range(-1, 2):
                at = _row_start(source, part.plane, 2 * part.row + down) + 2 * column * FLOATS
                value = max(max(value, load(memory, at)), max(load(memory, at - FLOATS), load(memory, at + FLOATS)))
        else:
            near = (column >> 1) * FLOATS
            far = _second_nearest(column, source.columns) * FLOATS
            value = load(memory, near_row + near) * (9 / 16) + load(memory, far_row + far) * (1 / 16)
            value += (load(memory, near_row + far) + load(memory, far_row + near)) * (3 / 16)
        _put(target, as_bytes, c, value * factor, floor)


@inlined_bit_kernel
def _second_nearest(doubled: int, size: int) -> int:
    """The source's second nearest row or column, for one of the doubled image."""
    return min(max((doubled >> 1) + 2 * (doubled & 1) - 1, 0), size - 1)


@inlined_bit_kernel
def _convolve(plan: Plan, layer: int, part: _Part, line: Floats) -> None:
    """Sum the runs of one block of weights into the line, and then scale and store the sums."""
    source, down, across = _operand(plan.layers, layer, FIRST_OPERAND)
    block = plan.layers[layer, FIRST_BLOCK] + part.plane
    head = plan.blocks[block]
    stop = plan.blocks[block + 1]
    stride = across * source.kind
    pixel = _row_start(source, 0, part.row * down) + part.first * stride
    first_sums = _vector(plan.vectors, head + FIRST_SUMS)
    for c in range(part.columns):
        store(line, c * SIMD_WIDTH, first_sums)
    run = head + HEAD
    while run < stop:
        if source.kind == WORDS:  # Each call has a constant, so that each gets an inner loop without a branch.
            run = _sum_run(plan, run, pixel, stride, line, part.columns, True)
        else:
            run = _sum_run(plan, run, pixel, stride, line, part.columns, False)
    _finish(plan, layer, part, _vector(plan.vectors, head + SCALE), _vector(plan.vectors, head + BIAS), line)


@inlined_bit_kernel
def _sum_run(plan: Plan, run: int, pixel: int, stride: int, line: Floats, count: int, words: bool) -> int:
    """Add one run to the int32 sums of `count` pixels in `line`, and return where the next run starts.

    A tile's six sums are six variables, which keeps them in registers. A tile may read beyond its row.
    """
    memory = plan.memory
    vectors = plan.vectors
    offsets = plan.offsets
    step = run
    for c in range(0, count, TILE):
        sum0 = sum1 = sum2 = sum3 = sum4 = sum5 = _vector(vectors, run)
        step = run + 1
        while True:  # With a count of steps, the compiler would unroll this and run out of registers.
            weights = _vector(vectors, step)
            at = pixel + c * stride + offsets[np.uint64(step)]
            sum0 = _add_products(sum0, memory, at, weights, words)
            sum1 = _add_products(sum1, memory, at + stride, weights, words)
            at += 2 * stride
            sum2 = _add_products(sum2, memory, at, weights, words)
            sum3 = _add_products(sum3, memory, at + stride, weights, words)
            at += 2 * stride
            sum4 = _add_products(sum4, memory, at, weights, words)
            sum5 = _add_products(sum5, memory, at + stride, weights, words)
            step += 1
            if offsets[np.uint64(step)] == NO_STEP:
                break
        _keep(line, c, sum0, sum1, words)
        _keep(line, c + 2, sum2, sum3, words)
        _keep(line, c + 4, sum4, sum5, words)
    return step


@inlined_bit_kernel
def _add_products(sums: Vector, memory: Floats, at: int, weights: Vector, words: bool) -> Vector:
    inputs = splat(memory[np.uint64(at)])
    return add_word_products(sums, inputs, weights) if words else add_byte_products(sums, inputs, weights)


@inlined_bit_kernel
def _keep(line: Floats, c: int, one: Vector, other: Vector, words: bool) -> None:
    """Put two pixels' sums into the line. Those of words are complete, and those of bytes are widened and added."""
    ones = splat(_TWO_ONES)
    store(line, c * SIMD_WIDTH, one if words else add_word_products(_vector(line, c), one, ones))
    store(line, (c + 1) * SIMD_WIDTH, other if words else add_word_products(_vector(line, c + 1), other, ones))


@inlined_bit_kernel
def _finish(plan: Plan, layer: int, part: _Part, scale: Vector, bias: Vector, line: Floats) -> None:
    """Scale the line's sums, add the bias and any residual term, and store the pixels."""
    memory = plan.memory
    target, as_bytes = _target(plan, layer, part, line)
    term, down, across = _operand(plan.layers, layer, SECOND_OPERAND)
    factor = plan.factors[layer, SECOND_FACTOR]
    floor = plan.factors[layer, FLOOR]
    term_start = _row_start(term, part.plane, part.row >> down)
    for c in range(part.columns):
        value = as_floats(_vector(line, c)) * scale + bias
        if term.kind != OUTSIDE:
            at = term_start + ((part.first + c) >> across) * term.kind
            value += factor * (load_bytes(memory, at) if term.kind == BYTES else load(memory, at))
        _put(target, as_bytes, c, value, floor)
