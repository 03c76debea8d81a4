"""What `simd_memory` offers, for sixteen lanes."""

from collections.abc import Callable
from typing import Any

from llvmlite import ir
from numba import types
from numba.core import cgutils

from lidar_perception.kernels.intrinsics import intrinsic
from lidar_perception.kernels.vectors import SIMD_WIDTH, VECTOR, VECTOR_TYPE, shuffled

_POINT_VALUES = 3 * SIMD_WIDTH  # The floats in one vector's worth of points.


class _Access:
    """Emits the reading or writing of `count` values from an index on."""

    def __init__(self, context: Any, builder: Any, signature: Any, values: Any, count: int = SIMD_WIDTH) -> None:
        array_kind, index_kind = signature.args[:2]
        array = context.make_array(array_kind)(context, builder, values[0])
        index = _index_per_axis(context, builder, values[1], index_kind, array_kind.ndim)
        shape = cgutils.unpack_tuple(builder, array.shape)
        offset = cgutils.intp_t(0)
        for size, place in zip(shape, index, strict=True):
            offset = builder.add(builder.mul(offset, size), place)
        self.builder = builder
        self.kind = ir.VectorType(ir.FloatType(), count)
        self.address = builder.bitcast(builder.gep(array.data, [offset]), self.kind.as_pointer())
        if count == SIMD_WIDTH:  # Lanes are bounded by the last axis.
            self.start = index[-1]
            self.size = shape[-1]
        else:  # Points are bounded by the whole array.
            self.start = offset
            self.size = array.nitems

    def read(self) -> Any:
        return self.builder.load(self.address, align=4)

    def write(self, vector: Any) -> None:
        self.builder.store(vector, self.address, align=4)

    def read_within(self) -> Any:
        """Emit a read that gives 0 out of bounds. Near an end, the values go one by one through a spare vector."""
        builder = self.builder
        spare = cgutils.alloca_once(builder, self.kind)
        with builder.if_else(self._fits(), likely=True) as (whole, part):
            with whole:
                builder.store(self.read(), spare)
            with part:
                builder.store(self.kind(None), spare)
                self._copy_part(self.address, spare)
        return builder.load(spare)

    def write_within(self, vector: Any) -> None:
        """Emit a write that leaves out what is out of bounds."""
        builder = self.builder
        spare = cgutils.alloca_once(builder, self.kind)
        with builder.if_else(self._fits(), likely=True) as (whole, part):
            with whole:
                self.write(vector)
            with part:
                builder.store(vector, spare)
                self._copy_part(spare, self.address)

    def _fits(self) -> Any:
        """Emit whether all values are within bounds."""
        builder = self.builder
        stop = builder.add(self.start, cgutils.intp_t(self.kind.count))
        starts_within = builder.not_(cgutils.is_neg_int(builder, self.start))
        return builder.and_(starts_within, builder.icmp_signed("<=", stop, self.size))

    def _copy_part(self, source: Any, target: Any) -> None:
        """Emit a copy of the values within bounds. Compared as unsigned, a negative place is too large as well."""
        builder = self.builder
        source, target = (builder.bitcast(address, ir.FloatType().as_pointer()) for address in (source, target))
        with (
            cgutils.for_range(builder, cgutils.intp_t(self.kind.count)) as loop,
            builder.if_then(builder.icmp_unsigned("<", builder.add(self.start, loop.index), self.size)),
        ):
            builder.store(builder.load(builder.gep(source, [loop.index])), builder.gep(target, [loop.index]))


def _index_per_axis(context: Any, builder: Any, index: Any, kind: Any, axes: int) -> list[Any]:
    """Emit one integer for each axis, from a number or a tuple. Missing axes get 0."""
    if isinstance(kind, types.BaseTuple):
        parts = list(zip(cgutils.unpack_tuple(builder, index), kind, strict=True))
    else:
        parts = [(index, kind)]
    given = [context.cast(builder, part, part_kind, types.intp) for part, part_kind in parts]
    return given + [cgutils.intp_t(0)] * (axes - len(given))


def _interleaved(builder: Any, x: Any, y: Any, z: Any) -> Any:
    """Emit three vectors as one of x, y, z, x, y, z and so on."""
    both = list(range(2 * SIMD_WIDTH))
    xy = shuffled(builder, x, y, both)
    zz = shuffled(builder, z, z, both)
    return shuffled(builder, xy, zz, [n // 3 + n % 3 * SIMD_WIDTH for n in range(_POINT_VALUES)])


def _is_floats(array: Any) -> bool:
    return bool(array.dtype == types.float32 and array.layout == "C")


def _reader(read: Callable[[_Access], Any], result: Any = VECTOR_TYPE) -> Any:
    """An intrinsic that reads one vector, or points as a tuple of three."""

    def typed(_: Any, array: Any, index: Any) -> Any:
        def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
            if result == VECTOR_TYPE:
                return read(_Access(context, builder, signature, values))
            mixed = read(_Access(context, builder, signature, values, _POINT_VALUES))
            axes = [shuffled(builder, mixed, mixed, list(range(axis, _POINT_VALUES, 3))) for axis in range(3)]
            return context.make_tuple(builder, result, axes)

        return (result(array, index), emit) if _is_floats(array) else None

    return intrinsic(typed)


def _writer(write: Callable[[_Access, Any], None]) -> Any:
    """An intrinsic that writes one vector, or points from a tuple of three."""

    def typed(_: Any, array: Any, index: Any, stored: Any) -> Any:
        def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
            vector = values[2]
            if stored != VECTOR_TYPE:
                vector = _interleaved(builder, *cgutils.unpack_tuple(builder, vector))
            write(_Access(context, builder, signature, values, vector.type.count), vector)
            return context.get_dummy_value()

        return (types.void(array, index, stored), emit) if _is_floats(array) else None

    return intrinsic(typed)


@intrinsic
def gather(_: Any, array: Any, places: Any) -> Any:
    """The array's elements at a vector of flat indices."""

    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        data = context.make_array(array)(context, builder, values[0]).data
        found = VECTOR(ir.Undefined)
        indices = builder.fptosi(values[1], ir.VectorType(cgutils.int32_t, SIMD_WIDTH))
        for lane in map(cgutils.int32_t, range(SIMD_WIDTH)):
            value = builder.load(builder.gep(data, [builder.extract_element(indices, lane)]))
            found = builder.insert_element(found, value, lane)
        return found

    return (VECTOR_TYPE(array, VECTOR_TYPE), emit) if _is_floats(array) else None


load = _reader(_Access.read)
store = _writer(_Access.write)
load_within = _reader(_Access.read_within)
store_within = _writer(_Access.write_within)
load_points = _reader(_Access.read_within, types.UniTuple(VECTOR_TYPE, 3))
store_points = store_within
