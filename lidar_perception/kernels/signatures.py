"""The types of a kernel's arguments as JSON, so that it can be compiled before there are any values."""

from pkgutil import resolve_name
from typing import Any

from numba import types


def described(kind: Any) -> Any:
    """A numba type as JSON: a number is "int64", an array "float32 2 C", and a tuple a list led by its class."""
    if isinstance(kind, types.Array):
        description = f"{kind.dtype} {kind.ndim} {kind.layout}"
        return description if kind.mutable else f"{description} read-only"
    if isinstance(kind, types.BaseTuple):
        tuple_class = getattr(kind, "instance_class", tuple)
        return [f"{tuple_class.__module__}:{tuple_class.__name__}", *map(described, kind)]
    if isinstance(kind, types.Number | types.Boolean | types.NoneType):
        return str(kind)
    raise TypeError(f"A kernel that Python calls takes numbers, arrays and tuples, not {kind}.")


def as_type(description: Any) -> Any:
    """The numba type that `described` gave this description."""
    if isinstance(description, list):
        class_name, *members = description
        return types.BaseTuple.from_types([as_type(member) for member in members], resolve_name(class_name))
    name, *array_words = description.split()
    number = types.boolean if name == "bool" else getattr(types, name)
    if not array_words:
        return number
    dimensions, layout, *flags = array_words
    return types.Array(number, int(dimensions), layout, readonly="read-only" in flags)
