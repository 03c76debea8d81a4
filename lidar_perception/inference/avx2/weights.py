"""A convolution's weights as the vectors that the kernels read. Each vector serves a block of sixteen outputs.

One step multiplies four bytes of a pixel, or two words, with one vector. Products of bytes are summed in 16 bits for a
run of steps. A run ends before any input could make its sums span over 16 bits, so the result is exact.
"""

from typing import NamedTuple

import numpy as np

from lidar_perception.core.arrays import Array, Floats
from lidar_perception.inference.int8 import whole_weights

BLOCK = 16
BYTES_PER_STEP = 4
WORDS_PER_STEP = 2
MOST_BYTE = 255
MOST_WORD = 32767
WEIGHT_BITS = 7  # With eight, even one step could overflow.
SCALE, BIAS, FIRST_SUMS = range(3)  # The vectors at the head of a block.
HEAD = 3
NO_STEP = -1
_WORD_SPAN = 2**16
_LOOKAHEAD_STEPS = 16


class Block(NamedTuple):
    """The weights for sixteen output channels."""

    vectors: Floats  # The head, and then for each run its first sums and its steps.
    steps: list[int]  # The number of each vector's step, or NO_STEP.


def byte_blocks(weight: Array, bias: Array, scale: float) -> list[Block]:
    """The blocks for an input of bytes. Each output is `scale` times the weighted bytes, plus its `bias`."""
    whole, units = whole_weights(weight, WEIGHT_BITS)
    by_step = _by_step(whole, BYTES_PER_STEP)
    heads = _scales_and_biases(units * scale, bias)
    return [_byte_block(steps, head) for steps, head in zip(by_step, heads, strict=True)]


def word_blocks(weight: Array, bias: Array, scale: float) -> list[Block]:
    """The blocks for an input of words. They have one run, and weights as fine as sums of 32 bits allow."""
    sizes = np.abs(weight).reshape(len(weight), -1)
    rounding_room = sizes.shape[1] / 2
    units_for_sums = sizes.sum(axis=1) / (_WORD_SPAN - rounding_room)
    units_for_words = sizes.max(axis=1).clip(1e-6) / MOST_WORD
    units = np.maximum(units_for_sums, units_for_words)
    whole = np.rint(weight / units[:, None, None, None])
    first_sums = np.zeros((2, BLOCK), np.float32)  # The head's, and the run's.
    blocks = []
    for steps, head in zip(_by_step(whole, WORDS_PER_STEP), _scales_and_biases(units * scale, bias), strict=True):
        vectors = np.concatenate([head, first_sums, _bits(steps, "i2")])
        blocks.append(Block(vectors, [NO_STEP] * (HEAD + 1) + list(range(len(steps)))))
    return blocks


def _byte_block(steps: Array, head: Floats) -> Block:
    """One block, whose runs start so that their lowest possible sum is the lowest word.

    That puts all 16 bits to use. The head's first sums take these starts out again.
    """
    # The instruction adds the products of two neighbouring bytes, so each output has two sums.
    extremes = steps.reshape(len(steps), 2 * BLOCK, 2).astype(np.int32) * MOST_BYTE
    spans = np.abs(extremes).sum(axis=2)
    falls = np.maximum(-extremes, 0).sum(axis=2)
    runs = _runs(spans)
    starts = np.array([falls[run].sum(axis=0) for run in runs]) - _WORD_SPAN // 2
    numbers = [number for run in runs for number in (NO_STEP, *run)]
    vectors = _bits(steps, "i1")[numbers]
    vectors[np.equal(numbers, NO_STEP)] = _bits(starts, "i2")
    excess = starts.reshape(-1, BLOCK, 2).sum(axis=(0, 2))
    return Block(np.concatenate([head, _bits(-excess[None], "i4"), vectors]), [NO_STEP] * HEAD + numbers)


def _runs(spans: Array) -> list[list[int]]:
    """The steps, cut into runs. Each run goes on with whichever of the next steps leaves it the most room."""
    waiting = list(range(1, len(spans)))
    runs = [[0]]
    total = spans[0]
    while waiting:
        totals = spans[waiting[:_LOOKAHEAD_STEPS]] + total
        best = int(totals.max(axis=1).argmin())
        if totals[best].max() < _WORD_SPAN:
            runs[-1].append(waiting.pop(best))
            total = totals[best]
        else:
            first = waiting.pop(0)
            runs.append([first])
            total = spans[first]
    return runs


def _by_step(whole: Array, inputs: int) -> Array:
    """The weights as (block, step, output, input). Steps go by input, then by the kernel's row, then by its column."""
    whole = np.pad(whole, ((0, -len(whole) % BLOCK), (0, -whole.shape[1] % inputs), (0, 0), (0, 0)))
    split = whole.reshape(len(whole) // BLOCK, BLOCK, whole.shape[1] // inputs, inputs, -1)
    return split.transpose(0, 2, 4, 1, 3).reshape(len(split), -1, BLOCK, inputs)


def _scales_and_biases(scales: Array, bias: Array) -> Floats:
    """The first two vectors of each block."""
    both = np.pad([scales, bias], ((0, 0), (0, -len(bias) % BLOCK))).astype(np.float32)
    return both.reshape(2, -1, BLOCK).transpose(1, 0, 2)


def _bits(whole: Array, kind: str) -> Floats:
    """Rows of whole numbers, stored as this kind of integer and viewed as floats."""
    return np.ascontiguousarray(whole.reshape(len(whole), -1), kind).view(np.float32)
