"""Lays a network's tensors out in memory, for one shape of its input."""

from collections import defaultdict
from collections.abc import Mapping, Sequence

import numpy as np

from lidar_perception.core.arrays import Array, Floats, Ints
from lidar_perception.inference.avx2.layers import ADD, CONVOLVE, POOL, READ_INPUT, Layer, Term, require
from lidar_perception.inference.avx2.plan import BYTES, FLOATS, OUTSIDE, TILE, WORDS, Plan, Tensor
from lidar_perception.inference.avx2.weights import (
    BLOCK,
    BYTES_PER_STEP,
    MOST_BYTE,
    MOST_WORD,
    NO_STEP,
    WORDS_PER_STEP,
    Block,
    byte_blocks,
    word_blocks,
)
from lidar_perception.inference.calibration import Calibration

_Shape = tuple[int, ...]  # Channels, rows and columns.
_NO_OPERAND = (*Tensor(OUTSIDE, 0, 0, 0, 0, 0, 0), 0, 0)
_INPUT_HEADROOM = 2  # The input's words reach so many times the largest value that calibration saw.


class Planner:
    """Packs a network's weights once, and makes a plan for each shape of its input.

    It raises UnknownLayerError for a graph or a shape that the kernels cannot compute.
    """

    def __init__(self, layers: Sequence[Layer], calibration: Calibration) -> None:
        self._layers = layers
        (self._input,) = calibration.inputs
        # A tensor's unit is the value that the whole number 1 stands for. Tensors of floats have none.
        self._units = {name: entry.limit / MOST_BYTE for name, entry in calibration.activations.items()}
        self._kinds = {layer.output: BYTES if layer.output in self._units else FLOATS for layer in layers}
        self._kinds |= {self._input: WORDS, layers[-1].output: OUTSIDE}
        self._units[self._input] = _INPUT_HEADROOM * calibration.largest_activation / MOST_WORD
        for layer in layers:
            self._check(layer)
        convolutions = [layer for layer in layers if layer.operation == CONVOLVE]
        self._border = [max(1, *(layer.reach[axis] for layer in convolutions)) for axis in (0, 1)]
        self._first_blocks: dict[str, int] = {}
        blocks: list[Block] = []
        for layer in convolutions:
            self._first_blocks[layer.output] = len(blocks)
            blocks += self._packed(layer)
        self._blocks = np.cumsum([0, *(len(block.vectors) for block in blocks)], dtype=np.int32)
        self._steps = np.concatenate([block.steps for block in blocks])
        self._vectors = _aligned(int(self._blocks[-1]) * BLOCK)
        np.concatenate([block.vectors.ravel() for block in blocks], out=self._vectors)

    def plan(self, shape: _Shape) -> tuple[Plan, _Shape]:
        """The plan for an input of (channels, rows, columns), and the shape of its output."""
        memory = _Memory(*self._border)
        shapes = {self._input: shape}
        tensors = {self._input: memory.take(WORDS, shape)}
        last_reader = {name: layer for layer in self._layers for name in layer.reads}
        table: list[tuple[int, ...]] = [(READ_INPUT, 0, *tensors[self._input], *_NO_OPERAND, *_NO_OPERAND)]
        factors = [[1 / self._units[self._input], 0, 0]]
        offsets = np.full(len(self._steps) + 1, NO_STEP, np.int32)
        for layer in self._layers:
            shapes[layer.output] = _output_shape(layer, shapes)
            tensors[layer.output] = memory.take(self._kinds[layer.output], shapes[layer.output])
            table.append(self._place(layer, tensors, shapes, offsets))
            factors.append(self._factors(layer))
            for name in dict.fromkeys(layer.reads):
                if last_reader[name] is layer:
                    memory.give_back(tensors[name])
        heights = [tensor.rows for tensor in tensors.values()]
        tasks = [(number, row, sum(heights[:number])) for number, rows in enumerate(heights) for row in range(rows)]
        overrun = TILE * BYTES * max(layer.strides[1] for layer in self._layers)  # The last tile reads past its row.
        plan = Plan(
            tasks=np.array(tasks, np.int32),
            layers=np.array(table, np.int64),
            factors=np.array(factors, np.float32),
            blocks=self._blocks,
            offsets=offsets,
            vectors=self._vectors,
            memory=_aligned(memory.size + overrun),
        )
        return plan, shapes[self._layers[-1].output]

    def _packed(self, layer: Layer) -> list[Block]:
        """A convolution's weights, scaled so that its sums come out in the units of its output."""
        per_unit = 1 / self._units.get(layer.output, 1.0)
        pack = word_blocks if layer.sources == [self._input] else byte_blocks
        return pack(layer.weight, layer.bias * per_unit, self._units[layer.sources[0]] * per_unit)

    def _place(
        self, layer: Layer, tensors: Mapping[str, Tensor], shapes: Mapping[str, _Shape], offsets: Ints
    ) -> tuple[int, ...]:
        """A layer's row of `Plan.layers`. For a convolution, this also fills in its share of the `offsets`."""
        out = tensors[layer.output]
        terms = [(*tensors[term.name], *term.doublings) for term in layer.terms]
        terms.append(_NO_OPERAND)
        if layer.operation != CONVOLVE:
            return (layer.operation, 0, *out, *terms[0], *terms[1])
        reads = _first_reads(layer, [(tensors[name], shapes[name][0]) for name in layer.sources])
        source = tensors[layer.sources[0]]._replace(origin=int(reads.min()))
        first = self._first_blocks[layer.output]
        own = slice(self._blocks[first], self._blocks[first + out.planes])
        offsets[own] = np.append(reads - source.origin, NO_STEP)[self._steps[own]]  # NO_STEP indexes the last entry.
        return (CONVOLVE, first, *out, *source, *layer.strides, *terms[0])

    def _factors(self, layer: Layer) -> list[float]:
        """A layer's row of `Plan.factors`."""
        scales = [self._units.get(term.name, 1.0) / self._units.get(layer.output, 1.0) for term in layer.terms]
        if layer.operation == CONVOLVE:
            scales.insert(0, 0.0)  # The first operand's scale is packed with the weights.
        scales.append(0.0)
        floor = 0.0 if layer.rectified else -np.inf
        return [scales[0], scales[1], floor]

    def _check(self, layer: Layer) -> None:
        """Require that the kernels have this operation for these kinds of tensors."""
        terms = [self._kinds[term.name] for term in layer.terms]
        if layer.operation == CONVOLVE:
            require(layer.sources == [self._input] or {self._kinds[name] for name in layer.sources} == {BYTES})
            require(terms in ([], [BYTES], [FLOATS]))
        elif layer.operation == ADD:
            require(self._kinds[layer.output] == BYTES and terms == [BYTES, BYTES])
            require(layer.terms[0].doublings == (0, 0))
        else:
            require(terms == [FLOATS])
            require(layer.operation != POOL or layer.rectified)  # Only a ReLU hides the border's zeros in the maxima.


class _Memory:
    """Hands out places for tensors.

    A tensor takes the place of a spent one of its size, whose border is still zero and which may still be cached.
    """

    def __init__(self, border_rows: int, border_columns: int) -> None:
        self.size = 0
        self._border_rows = border_rows
        self._border_columns = border_columns
        self._spent = defaultdict[Tensor, list[Tensor]](list)

    def take(self, kind: int, shape: _Shape) -> Tensor:
        channels, rows, columns = shape
        row_step = (columns + 2 * self._border_columns) * kind
        plane_step = (rows + 2 * self._border_rows) * row_step
        planes = _parts(channels, WORDS_PER_STEP if kind == WORDS else BLOCK)
        form = Tensor(kind, 0, plane_step, row_step, planes, rows, columns)
        if self._spent[form]:
            return self._spent[form].pop()
        origin = self.size + self._border_rows * row_step + self._border_columns * kind
        self.size += _parts(planes * plane_step, BLOCK) * BLOCK
        return form._replace(origin=origin)

    def give_back(self, tensor: Tensor) -> None:
        self._spent[tensor._replace(origin=0)].append(tensor)


def _output_shape(layer: Layer, shapes: Mapping[str, _Shape]) -> _Shape:
    """The shape of a layer's output, on which all its operands must agree."""
    if layer.operation == POOL:
        channels, rows, columns = shapes[layer.terms[0].name]
        return channels, _parts(rows, 2), _parts(columns, 2)
    found = {_enlarged(term, shapes[term.name]) for term in layer.terms}
    if layer.operation == CONVOLVE:
        sources = [shapes[name] for name in layer.sources]
        require(sum(shape[0] for shape in sources) == layer.weight.shape[1])
        require(len({shape[1:] for shape in sources}) == 1)
        require(all(shape[0] % BYTES_PER_STEP == 0 for shape in sources[:-1]))  # No step may straddle two sources.
        _, rows, columns = sources[0]
        found.add((len(layer.weight), _parts(rows, layer.strides[0]), _parts(columns, layer.strides[1])))
    require(len(found) == 1)
    return found.pop()


def _enlarged(term: Term, shape: _Shape) -> _Shape:
    channels, rows, columns = shape
    down, across = term.doublings
    return channels, rows << down, columns << across


def _first_reads(layer: Layer, sources: Sequence[tuple[Tensor, int]]) -> Array:
    """Where each step of a convolution reads for the first pixel. Sources come with their numbers of channels."""
    starts = []
    for tensor, channels in sources:
        for step in range(_parts(channels, WORDS_PER_STEP if tensor.kind == WORDS else BYTES_PER_STEP)):
            plane, within_pixel = divmod(step, tensor.kind)
            starts.append(tensor.origin + plane * tensor.plane_step + within_pixel)
    down, across = (np.arange(-most, most + 1, step) for most, step in zip(layer.reach, layer.dilations, strict=True))
    tensor, _ = sources[0]
    taps = np.add.outer(down * tensor.row_step, across * tensor.kind)
    return np.add.outer(starts, taps).ravel()


def _parts(count: int, size: int) -> int:
    """How many parts of this size it takes to hold `count` things."""
    return -(-count // size)


def _aligned(size: int) -> Floats:
    """Zeros that start on a cache line."""
    room = np.zeros(size + BLOCK, np.float32)
    start = -room.ctypes.data // room.itemsize % BLOCK
    return room[start : start + size]
