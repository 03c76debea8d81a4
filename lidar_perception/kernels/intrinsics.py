"""What the files that emit LLVM instructions share.

An intrinsic is called with a typing context and the types of its arguments. It returns its signature and a function
that emits its instructions, or None if it does not take such arguments.
"""

from collections.abc import Callable
from typing import Any

from numba import extending

intrinsic: Callable[[Callable[..., Any]], Any] = extending.intrinsic


def element_address(context: Any, builder: Any, array_type: Any, array: Any, index: Any) -> Any:
    """Emit the address of a contiguous array's element, by its flat index."""
    return builder.gep(context.make_array(array_type)(context, builder, array).data, [index])
