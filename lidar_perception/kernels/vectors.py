"""What `simd` offers, for sixteen lanes: LLVM's vector types, through numba's internals."""

import operator
from collections.abc import Callable
from typing import Any

from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import lower_builtin, models, register_model, type_callable

from lidar_perception.kernels.intrinsics import intrinsic

SIMD_WIDTH = 16

# LLVM's types.
VECTOR = ir.VectorType(ir.FloatType(), SIMD_WIDTH)
FLAGS = ir.VectorType(ir.IntType(1), SIMD_WIDTH)


class _VectorType(types.Type):  # type: ignore[misc]
    pass


class _MaskType(types.Type):  # type: ignore[misc]
    pass


# numba's types, and how they are held.
VECTOR_TYPE = _VectorType("vector")
MASK_TYPE = _MaskType("mask")
register_model(_VectorType)(lambda manager, kind: models.PrimitiveModel(manager, kind, VECTOR))
register_model(_MaskType)(lambda manager, kind: models.PrimitiveModel(manager, kind, FLAGS))


def shuffled(builder: Any, first: Any, second: Any, order: list[int]) -> Any:
    """Emit a choice among the lanes of two vectors, which are numbered through."""
    return builder.shuffle_vector(first, second, ir.VectorType(ir.IntType(32), len(order))(order))


def _repeated(builder: Any, value: Any) -> Any:
    """Emit a vector with one number in every lane."""
    first = builder.insert_element(VECTOR(ir.Undefined), value, cgutils.int32_t(0))
    return shuffled(builder, first, first, [0] * SIMD_WIDTH)


def _lowering(emit: Callable[..., Any]) -> Callable[..., Any]:
    """`emit(builder, *vectors)` as numba calls it, with numbers spread over the lanes."""

    def lower(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        vectors = []
        for value, kind in zip(values, signature.args, strict=True):
            if isinstance(kind, types.Number):
                value = _repeated(builder, context.cast(builder, value, kind, types.float32))
            vectors.append(value)
        return emit(builder, *vectors)

    return lower


def _define(symbol: Any, result: Any, emit: Callable[..., Any], *signatures: tuple[Any, ...]) -> None:
    """Teach numba an operator or a built-in function for arguments of these classes of types."""

    def result_for(*kinds: Any) -> Any:
        fits = any(all(map(isinstance, kinds, signature)) for signature in signatures)
        return result if fits else None

    # numba counts the parameters of the function that gives the type.
    if len(signatures[0]) == 1:
        type_callable(symbol)(lambda _: lambda a: result_for(a))
    else:
        type_callable(symbol)(lambda _: lambda a, b: result_for(a, b))
    for signature in signatures:
        lower_builtin(symbol, *signature)(_lowering(emit))


def _comparing(relation: str) -> Callable[..., Any]:
    return lambda builder, a, b: builder.fcmp_ordered(relation, a, b)


def _choosing(relation: str) -> Callable[..., Any]:
    """An emitter of `a if a <relation> b else b` for each lane."""
    return lambda builder, a, b: builder.select(builder.fcmp_ordered(relation, a, b), a, b)


def _calling(name: str) -> Callable[..., Any]:
    """An emitter of a call to one of LLVM's functions of a vector."""
    kind = ir.FunctionType(VECTOR, [VECTOR])
    return lambda builder, a: builder.call(
        cgutils.get_or_insert_function(builder.module, kind, f"llvm.{name}.v{SIMD_WIDTH}f32"), [a]
    )


def _reducing(relation: str) -> Callable[..., Any]:
    """An emitter of the smallest or largest lane. Each round compares lanes that are half as far apart."""

    def emit(builder: Any, vector: Any) -> Any:
        for distance in (8, 4, 2, 1):
            swapped = shuffled(builder, vector, vector, [lane ^ distance for lane in range(SIMD_WIDTH)])
            vector = _choosing(relation)(builder, vector, swapped)
        return builder.extract_element(vector, cgutils.int32_t(0))

    return emit


def _unary(result: Any, emit: Callable[..., Any]) -> Any:
    """An intrinsic of one argument."""
    return intrinsic(lambda _, value: (result(value), _lowering(emit)))


_PAIRS = (_VectorType, _VectorType), (_VectorType, types.Number), (types.Number, _VectorType)
for _name, _instruction in {"add": "fadd", "sub": "fsub", "mul": "fmul", "truediv": "fdiv"}.items():
    for _prefix in ("", "i"):
        _define(getattr(operator, _prefix + _name), VECTOR_TYPE, getattr(ir.IRBuilder, _instruction), *_PAIRS)
for _name, _relation in {"lt": "<", "le": "<=", "eq": "==", "gt": ">", "ge": ">="}.items():
    _define(getattr(operator, _name), MASK_TYPE, _comparing(_relation), *_PAIRS)
for _symbol in (operator.and_, operator.iand):
    _define(_symbol, MASK_TYPE, ir.IRBuilder.and_, (_MaskType, _MaskType))
for _symbol in (operator.or_, operator.ior):
    _define(_symbol, MASK_TYPE, ir.IRBuilder.or_, (_MaskType, _MaskType))
_define(operator.invert, MASK_TYPE, lambda builder, a: builder.xor(a, FLAGS([1] * SIMD_WIDTH)), (_MaskType,))
_define(min, VECTOR_TYPE, _choosing("<"), *_PAIRS)
_define(max, VECTOR_TYPE, _choosing(">"), *_PAIRS)
_define(abs, VECTOR_TYPE, _calling("fabs"), (_VectorType,))


@intrinsic
def where(_: Any, condition: Any, chosen: Any, other: Any) -> Any:
    """`chosen` in the lanes where the mask holds, and `other` in the rest.

    It also takes one truth value and two numbers, so that a formula can serve lanes and numbers.
    """
    if condition == MASK_TYPE:
        return VECTOR_TYPE(condition, chosen, other), _lowering(ir.IRBuilder.select)
    signature = types.float32(types.boolean, types.float32, types.float32)
    return signature, lambda context, builder, signature, values: builder.select(*values)


@intrinsic
def pushed(_: Any, below: Any, vector: Any) -> Any:
    """The vector with each value moved up a lane, and the last of `below` in the first."""
    order = list(range(SIMD_WIDTH - 1, 2 * SIMD_WIDTH - 1))
    return VECTOR_TYPE(below, vector), _lowering(lambda builder, a, b: shuffled(builder, a, b, order))


@intrinsic
def first_set(_: Any, flags: Any) -> Any:
    """The place of the lowest bit that is set. `flags &= flags - 1` clears it."""
    return types.int64(types.int64), lambda context, builder, _, values: builder.cttz(values[0], cgutils.true_bit)


@intrinsic
def lane_numbers(_: Any) -> Any:
    """The vector 0, 1, 2 and so on."""
    return VECTOR_TYPE(), _lowering(lambda builder: VECTOR(list(range(SIMD_WIDTH))))


def _last_lane(builder: Any, vector: Any) -> Any:
    return builder.extract_element(vector, cgutils.int32_t(SIMD_WIDTH - 1))


def _mask_as_integer(builder: Any, mask: Any) -> Any:
    return builder.zext(builder.bitcast(mask, ir.IntType(SIMD_WIDTH)), ir.IntType(64))


splat = _unary(VECTOR_TYPE, lambda builder, value: value)
sqrt = _unary(VECTOR_TYPE, _calling("sqrt"))
floor = _unary(VECTOR_TYPE, _calling("floor"))
smallest = _unary(types.float32, _reducing("<"))
largest = _unary(types.float32, _reducing(">"))
last = _unary(types.float32, _last_lane)
bits = _unary(types.int64, _mask_as_integer)
