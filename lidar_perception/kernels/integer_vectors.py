"""AVX2's integer arithmetic, through numba's internals. A vector of `simd` carries the bits of whole numbers here.

Each of its sixteen lanes holds one int32, two int16 (words) or four bytes. Memory is float32, as in `simd_memory`.
"""

from collections.abc import Callable
from typing import Any

from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.core.registry import cpu_target

from lidar_perception.kernels.intrinsics import element_address, intrinsic
from lidar_perception.kernels.vectors import SIMD_WIDTH, VECTOR, VECTOR_TYPE, shuffled

_INTS = ir.VectorType(ir.IntType(32), SIMD_WIDTH)
_WORDS = ir.VectorType(ir.IntType(16), 2 * SIMD_WIDTH)
_ALL_BYTES = ir.VectorType(ir.IntType(8), 4 * SIMD_WIDTH)
_BYTES = ir.VectorType(ir.IntType(8), SIMD_WIDTH)  # One for each lane.
_LARGEST_WORD = 32767
_LARGEST_BYTE = 255


def compiles_avx2() -> bool:
    """Whether numba is set to compile for a CPU with AVX2."""
    _, _, features = cpu_target.target_context.codegen().magic_tuple()
    return "+avx2" in features.split(",")


def _by_halves(builder: Any, name: str, result: Any, kind: Any, *vectors: Any) -> Any:
    """Emit an instruction of 256 bits for each half of vectors of this `kind`."""
    count = kind.count // 2
    half = ir.VectorType(kind.element, count)
    signature = ir.FunctionType(ir.VectorType(result.element, result.count // 2), [half] * len(vectors))
    function = cgutils.get_or_insert_function(builder.module, signature, f"llvm.x86.{name}")
    whole = [builder.bitcast(vector, kind) for vector in vectors]
    low, high = (
        builder.call(function, [shuffled(builder, each, each, list(range(first, first + count))) for each in whole])
        for first in (0, count)
    )
    return shuffled(builder, low, high, list(range(result.count)))


def _added(builder: Any, sums: Any, more: Any) -> Any:
    """Emit the sum of two vectors, both taken as integers of the kind of `more`."""
    return builder.bitcast(builder.add(builder.bitcast(sums, more.type), more), VECTOR)


def _saturated(builder: Any, floats: Any, least: int, most: int) -> Any:
    """Emit floats rounded to int32 and held within limits."""
    whole = _by_halves(builder, "avx.cvt.ps2dq.256", _INTS, VECTOR, floats)
    for relation, limit in ((">", _INTS([least] * SIMD_WIDTH)), ("<", _INTS([most] * SIMD_WIDTH))):
        whole = builder.select(builder.icmp_signed(relation, whole, limit), whole, limit)
    return whole


def _typed(result: Any, kinds: tuple[Any, ...], emit: Callable[..., Any]) -> Any:
    """What an intrinsic returns for these types. Without AVX2 that is None, as LLVM would end the process."""

    def lower(context: Any, builder: Any, _: Any, values: Any) -> Any:
        if isinstance(kinds[0], types.Array):
            place = element_address(context, builder, kinds[0], values[0], values[1])
            values = builder.bitcast(place, _BYTES.as_pointer()), *values[2:]
        found = emit(builder, *values)
        return context.get_dummy_value() if result == types.void else found

    return (result(*kinds), lower) if compiles_avx2() else None


@intrinsic
def add_byte_products(_: Any, sums: Any, unsigned: Any, signed: Any) -> Any:
    """`sums` with the products of two pairs of bytes added to each word, which wraps around."""

    def emit(builder: Any, sums: Any, *factors: Any) -> Any:
        return _added(builder, sums, _by_halves(builder, "avx2.pmadd.ub.sw", _WORDS, _ALL_BYTES, *factors))

    return _typed(VECTOR_TYPE, (sums, unsigned, signed), emit)


@intrinsic
def add_word_products(_: Any, sums: Any, first: Any, second: Any) -> Any:
    """`sums` with the products of two pairs of words added to each int32."""

    def emit(builder: Any, sums: Any, *factors: Any) -> Any:
        return _added(builder, sums, _by_halves(builder, "avx2.pmadd.wd", _INTS, _WORDS, *factors))

    return _typed(VECTOR_TYPE, (sums, first, second), emit)


@intrinsic
def as_floats(_: Any, ints: Any) -> Any:
    """Each lane's int32 as a float."""
    return _typed(VECTOR_TYPE, (ints,), lambda builder, ints: builder.sitofp(builder.bitcast(ints, _INTS), VECTOR))


@intrinsic
def as_words(_: Any, first: Any, second: Any) -> Any:
    """Two vectors of floats as the two words of each lane, rounded and saturated."""

    def emit(builder: Any, *floats: Any) -> Any:
        low, high = (
            builder.bitcast(_saturated(builder, each, -_LARGEST_WORD, _LARGEST_WORD), _WORDS) for each in floats
        )
        order = [word + side for word in range(0, _WORDS.count, 2) for side in (0, _WORDS.count)]
        return builder.bitcast(shuffled(builder, low, high, order), VECTOR)

    return _typed(VECTOR_TYPE, (first, second), emit)


@intrinsic
def load_bytes(_: Any, memory: Any, index: Any) -> Any:
    """Sixteen unsigned bytes as floats."""

    def emit(builder: Any, place: Any) -> Any:
        return builder.sitofp(builder.zext(builder.load(place, align=4), _INTS), VECTOR)

    return _typed(VECTOR_TYPE, (memory, types.intp), emit)


@intrinsic
def store_bytes(_: Any, memory: Any, index: Any, floats: Any) -> Any:
    """Write sixteen floats as unsigned bytes, rounded and saturated."""

    def emit(builder: Any, place: Any, floats: Any) -> None:
        builder.store(builder.trunc(_saturated(builder, floats, 0, _LARGEST_BYTE), _BYTES), place, align=4)

    return _typed(types.void, (memory, types.intp, floats), emit)
