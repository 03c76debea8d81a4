"""Sixteen float32 as one value inside kernels, in whatever vector registers the CPU has.

The Stixel solver's loops are too short for the compiler's own vectorisation, whose checks cost more than the work.
Lanes know +, - and *.
"""

import operator
from collections.abc import Callable
from typing import Any

from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic, models, overload, register_model

LANES = 16
Lanes = Any
_VECTOR = ir.VectorType(ir.FloatType(), LANES)
_INDICES = ir.VectorType(ir.IntType(32), LANES)


class _LanesType(types.Type):  # type: ignore[misc]
    def __init__(self) -> None:
        super().__init__("lanes")


_LANES = _LanesType()
register_model(_LanesType)(lambda manager, kind: models.PrimitiveModel(manager, kind, _VECTOR))


def _address(context: Any, builder: Any, kind: Any, array: Any, index: Any) -> Any:
    data = context.make_array(kind)(context, builder, array).data
    return builder.bitcast(builder.gep(data, [index]), _VECTOR.as_pointer())


def _smaller(builder: Any, first: Any, second: Any) -> Any:
    return builder.select(builder.fcmp_ordered("<", first, second), first, second)


def _load(_: Any, array: Any, index: Any) -> Any:
    """The values from a flat index of a C-ordered float32 array on, unchecked."""

    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        return builder.load(_address(context, builder, array, *values), align=4)

    return _LANES(array, types.intp), emit


def _store(_: Any, array: Any, index: Any, lanes: Any) -> Any:
    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        builder.store(values[2], _address(context, builder, array, *values[:2]), align=4)
        return context.get_dummy_value()

    return types.void(array, types.intp, _LANES), emit


def _splat(_: Any, value: Any) -> Any:
    """One value in every lane."""

    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        first = builder.insert_element(_VECTOR(ir.Undefined), values[0], cgutils.int32_t(0))
        return builder.shuffle_vector(first, first, _INDICES([0] * LANES))

    return _LANES(types.float32), emit


def _smallest(_: Any, lanes: Any) -> Any:
    """The least of all lanes."""

    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        vector = values[0]
        for distance in (8, 4, 2, 1):
            swapped = builder.shuffle_vector(vector, vector, _INDICES([lane ^ distance for lane in range(LANES)]))
            vector = _smaller(builder, vector, swapped)
        return builder.extract_element(vector, cgutils.int32_t(0))

    return types.float32(_LANES), emit


def _lane_by_lane(combine: Callable[..., Any]) -> Any:
    def typed(_: Any, first: Any, second: Any) -> Any:
        return _LANES(_LANES, _LANES), lambda context, builder, signature, values: combine(builder, *values)

    return intrinsic(typed)


def _define(symbol: Callable[..., Any], instruction: Callable[..., Any]) -> None:
    combine = _lane_by_lane(instruction)
    overload(symbol)(lambda a, b: (lambda a, b: combine(a, b)) if a == b == _LANES else None)


load, store, splat, smallest = intrinsic(_load), intrinsic(_store), intrinsic(_splat), intrinsic(_smallest)
minimum = _lane_by_lane(_smaller)
_define(operator.add, ir.IRBuilder.fadd)
_define(operator.sub, ir.IRBuilder.fsub)
_define(operator.mul, ir.IRBuilder.fmul)
