"""The key of a kernel's machine code: a digest of everything that goes into it.

numba renews cached code only when the kernel's own file changes. But the code also holds the kernels that it calls,
the global constants and arrays that they read, and the order of the fields of its named tuples, from whatever file.
So each function is digested by its bytecode and by the values of the names in it, and the key joins the digests of
all functions that the kernel reaches. A change to anything else leaves the key as it is.
"""

import hashlib
import sys
from collections.abc import Callable, Iterable
from enum import Enum, EnumMeta
from functools import cache
from pathlib import Path
from types import CodeType, FunctionType, ModuleType
from typing import Any, get_args, get_type_hints

import llvmlite
import numba
import numpy as np

KEY_DIGITS = 16
_LIBRARIES = {"llvmlite", "numba", "numpy", *sys.stdlib_module_names}  # Their versions stand for their content.


def _digest(parts: Iterable[bytes]) -> bytes:
    digest = hashlib.sha256()
    for part in parts:
        digest.update(b"%d:" % len(part))
        digest.update(part)
    return digest.digest()


# No kernel names the compiler's options or the operators of SIMD vectors, so this folder's source is in every key.
# It is read on import, as an upgrade may replace the files under a running process.
_COMPILER = _digest(
    [
        f"{numba.__version__} {llvmlite.__version__} {np.__version__}".encode(),
        *(file.read_bytes() for file in sorted(Path(__file__).parent.glob("[!.]*.py"))),
    ]
)


def cache_key(kernel: Callable[..., Any]) -> str:
    """The hexadecimal key of a kernel. Its named-tuple arguments count as far as its annotations name them."""
    parts = [_COMPILER, *(repr(_layout(kind)).encode() for kind in argument_classes(kernel))]
    reached = [kernel]
    for function in reached:  # The list grows as callees are found.
        summary = _summary_of(function)
        parts.append(summary.digest)
        for callee in summary.callees:
            if callee not in reached:
                reached.append(callee)
            parts.append(b"%d" % reached.index(callee))
    return _digest(parts).hex()[:KEY_DIGITS]


def argument_classes(kernel: Any) -> list[type]:
    """The named-tuple classes in a kernel's annotations, and those in their fields' annotations."""
    found = []
    annotations = list(get_type_hints(kernel.__wrapped__).values())
    for annotation in annotations:  # The list grows as inner annotations are found.
        if not _is_named_tuple(annotation):
            annotations.extend(get_args(annotation))
        elif annotation not in found:
            found.append(annotation)
            annotations.extend(get_type_hints(annotation).values())
    return found


class _Summary:
    """The `digest` of one function with the values that it reads, and the `callees` that it names, in order."""

    def __init__(self, callee: Any) -> None:
        self.callees: list[Any] = []
        self._parts: list[bytes] = []
        self._names: list[str] = []
        self._modules: set[ModuleType] = set()

        function = getattr(callee, "__wrapped__", callee)
        self._add_code(function.__code__)
        self._add(function.__defaults__)
        self._add(tuple(cell.cell_contents for cell in function.__closure__ or ()))
        self._add_names_from(function.__globals__)
        if hasattr(callee, "compiler_options"):
            self._add(tuple(sorted(callee.compiler_options.items())))
        else:  # An intrinsic or an overloaded function, whose real code stands elsewhere in its file.
            self._parts.append(_source_of(function))
        self.digest = _digest(self._parts)

    def _add_code(self, code: CodeType) -> None:
        """Add what a function does, but not where it stands in its file."""
        self._parts.append(code.co_code)
        self._note(code.co_argcount, code.co_flags, code.co_varnames, code.co_names)
        self._add(code.co_consts)
        self._names.extend(code.co_names)

    def _add_names_from(self, namespace: dict[str, Any]) -> None:
        """Add what the code's names mean here. Globals are not told from attributes, which at worst adds too much."""
        for name in self._names:
            if name in namespace:
                self._note(name)
                self._add(namespace[name])

    def _add(self, value: Any) -> None:
        """Add a value by its content if numba can make a constant of it, and otherwise by its name."""
        self._note(type(value).__name__)
        if isinstance(value, np.ndarray | np.generic):
            self._note(value.dtype, value.shape, value.strides)
            self._parts.append(value.tobytes())
        elif value is None or isinstance(value, int | float | complex | str | bytes | slice | Enum | np.dtype):
            self._note(value)
        elif isinstance(value, tuple):
            self._note(len(value), getattr(value, "_fields", ()))
            for item in value:
                self._add(item)
        elif isinstance(value, set | frozenset):
            self._note(sorted(map(repr, value)))
        elif isinstance(value, CodeType):
            self._add_code(value)
        elif isinstance(value, ModuleType):
            self._add_module(value)
        elif isinstance(value, type):
            self._note(_layout(value))
        elif isinstance(value, numba.types.Type):
            self._note(value, getattr(value, "sig", None))
        elif isinstance(getattr(value, "__wrapped__", value), FunctionType) and not _is_library(value.__module__):
            self.callees.append(value)
        else:
            self._note(getattr(value, "__module__", None), getattr(value, "__name__", None))

    def _add_module(self, module: ModuleType) -> None:
        self._note(module.__name__)
        if not _is_library(module.__name__) and module not in self._modules:
            self._modules.add(module)
            self._add_names_from(vars(module))

    def _note(self, *values: object) -> None:
        self._parts.append(repr(values).encode())


_summary_of = cache(_Summary)


def _layout(kind: Any) -> tuple[object, ...]:
    """What compiled code takes from a class: its name, and a named tuple's fields or an enumeration's members."""
    name = f"{kind.__module__}.{kind.__qualname__}"
    if _is_named_tuple(kind):
        return name, kind._fields, kind._field_defaults
    if isinstance(kind, EnumMeta):
        return name, dict(kind.__members__)
    return (name,)


def _is_named_tuple(kind: Any) -> bool:
    return hasattr(kind, "_fields") and isinstance(kind, type) and issubclass(kind, tuple)


def _is_library(module_name: str | None) -> bool:
    return (module_name or "builtins").partition(".")[0] in _LIBRARIES


def _source_of(function: FunctionType) -> bytes:
    file = Path(function.__code__.co_filename)
    return file.read_bytes() if file.is_file() else b""
