"""Counters, in an int64 array, through which threads within one kernel share out its work."""

from typing import Any

from numba import types

from lidar_perception.kernels.intrinsics import element_address, intrinsic

_COUNTER_BYTES = 8

sleep_us = types.ExternalFunction("usleep", types.int32(types.uint32))


@intrinsic
def read(_: Any, counters: Any, index: Any) -> Any:
    """A counter's value. What a thread wrote before it advanced the counter is visible afterwards."""

    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        address = element_address(context, builder, counters, values[0], values[1])
        return builder.load_atomic(address, "acquire", _COUNTER_BYTES)

    return types.int64(counters, types.intp), emit


@intrinsic
def advance(_: Any, counters: Any, index: Any, expected: Any) -> Any:
    """Add one to a counter if it is as expected, and tell whether it was."""

    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        address = element_address(context, builder, counters, values[0], values[1])
        following = builder.add(values[2], values[2].type(1))
        return builder.extract_value(builder.cmpxchg(address, values[2], following, "seq_cst"), 1)

    return types.boolean(counters, types.intp, types.int64), emit
