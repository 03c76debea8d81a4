"""A network as the flat arrays that the kernels read.

All tensors lie in one float32 array, with borders of zeros, whatever their own type. The input is kept as planes that
each hold two channels as 16-bit words. Other tensors are planes of sixteen channels, as bytes or as floats.
"""

from typing import NamedTuple

from lidar_perception.core.arrays import Array, Floats, Ints

# The kinds of tensors. Each number is also how many floats of memory a pixel takes in one plane.
OUTSIDE = 0  # The network's output, which is not in the plan's memory, or an absent operand.
WORDS = 1
BYTES = 4
FLOATS = 16

TILE = 6  # So many pixels are summed at once. Their sums fill twelve of the sixteen registers.

# Threads share two int64 counters of tasks. These lie a cache line apart.
TAKEN = 0
DONE = 8
COUNTERS = 16


class Tensor(NamedTuple):
    """Where a tensor lies in memory. `origin` and the steps count floats."""

    kind: int
    origin: int
    plane_step: int
    row_step: int
    planes: int
    rows: int
    columns: int


# The columns of `Plan.layers`. An operand is a tensor and two numbers: its strides, or how often it is doubled.
OPERATION, FIRST_BLOCK, OUTPUT = range(3)
OPERAND_COLUMNS = len(Tensor._fields) + 2
FIRST_OPERAND = OUTPUT + len(Tensor._fields)
SECOND_OPERAND = FIRST_OPERAND + OPERAND_COLUMNS

# The columns of `Plan.tasks`, and those of `Plan.factors`.
LAYER, ROW, WAITS_FOR = range(3)
FIRST_FACTOR, SECOND_FACTOR, FLOOR = range(3)


class Plan(NamedTuple):
    """Everything that is needed to compute a network for one shape of its input."""

    tasks: Ints  # Each is one row of one layer, with the number of tasks that must be done before it.
    layers: Array
    factors: Floats  # For each layer, the scales of its two operands and the least float that it puts out.
    blocks: Ints  # Where each block of sixteen output channels starts among the vectors.
    offsets: Ints  # For each vector, the way from a pixel to the input that it multiplies, or NO_STEP.
    vectors: Floats  # The packed weights.
    memory: Floats
