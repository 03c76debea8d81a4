"""How kernels are compiled: cached, without the GIL, and spread over plain threads."""

import os
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from typing import Any, TypeVar, cast

import numba

_Function = TypeVar("_Function", bound=Callable[..., Any])
_KEEPING_NAN = {"nsz", "arcp", "contract", "afn", "reassoc"}
_helpers = ThreadPoolExecutor(thread_name_prefix="kernel")


def _compile(function: _Function, **options: object) -> _Function:
    options |= {"nogil": True, "error_model": "numpy"}
    try:
        return cast(_Function, numba.njit(cache=True, **options)(function))
    except RuntimeError:  # Neither the installation nor the home folder is writable.
        return cast(_Function, numba.njit(**options)(function))


def kernel(function: _Function) -> _Function:
    """Compile a function that may meet NaN."""
    return _compile(function, fastmath=_KEEPING_NAN)


def finite_kernel(function: _Function) -> _Function:
    """Compile a function that sees only finite numbers, which lets minima vectorise."""
    return _compile(function, fastmath=True)


def inlined_kernel(function: _Function) -> _Function:
    """A `finite_kernel` that becomes part of its caller, which saves counting references to its many arrays."""
    return _compile(function, fastmath=True, forceinline=True)


def default_threads() -> int:
    """The cores that this process may use, but at most eight: more gain nothing on one sweep."""
    return min(len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1, 8)


def in_parallel(work: Callable[..., None], count: int, threads: int, *arguments: object) -> None:
    """Call `work(start, stop, *arguments)` on even shares of `range(count)`.

    Unlike numba's own pool, these threads sleep when idle and may be used by several callers at once.
    """
    edges = [count * share // threads for share in range(threads + 1)]
    others = [_helpers.submit(work, edges[share], edges[share + 1], *arguments) for share in range(1, threads)]
    work(edges[0], edges[1], *arguments)
    for other in others:
        other.result()
