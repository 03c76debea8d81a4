"""How kernels are compiled: cached, without the GIL, and spread over plain threads."""

import os
from collections import deque
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from functools import cached_property, update_wrapper
from itertools import pairwise
from types import FunctionType
from typing import Any, TypeVar, cast

import numba
from numba.extending import typeof_impl

from lidar_perception.kernels.cache_files import remove_outdated_files
from lidar_perception.kernels.cache_keys import cache_key
from lidar_perception.kernels.versions import NUMBA_IS_TESTED

_Function = TypeVar("_Function", bound=Callable[..., Any])
_First = TypeVar("_First")
_Second = TypeVar("_Second")
MOST_THREADS = 8  # More gain nothing on one stage of one sweep.
_SHARES_PER_THREAD = 3
_KEEPING_NAN = {"nsz", "arcp", "contract", "afn", "reassoc"}  # LLVM's fast-math flags, less "nnan" and "ninf".

# These options are not documented, so only a tested numba gets them.
_INLINED = {"forceinline": True, "_nrt": False} if NUMBA_IS_TESTED else {}
_CALLED_BY_PYTHON = {"no_cfunc_wrapper": True} if NUMBA_IS_TESTED else {}
_CALLED_BY_KERNELS = {"no_cfunc_wrapper": True, "no_cpython_wrapper": True} if NUMBA_IS_TESTED else {}

_pool = ThreadPoolExecutor(thread_name_prefix="kernel")


class Kernel:
    """A function that is compiled on first use: for Python with a cache on disk, and for other kernels without."""

    def __init__(self, function: Callable[..., Any], **options: object) -> None:
        update_wrapper(self, function)
        self._function = function
        self.compiler_options = options | {"nogil": True, "error_model": "numpy"}

    def __call__(self, *arguments: object, **named: object) -> Any:
        """Call the compiled function from Python."""
        return self.dispatcher(*arguments, **named)

    @cached_property
    def dispatcher(self) -> Any:
        """numba's function for calls from Python. It is made late, when all that the kernel names is defined."""
        options = self.compiler_options | _CALLED_BY_PYTHON
        keyed = _with_key_in_name(self._function, cache_key(self))
        try:
            dispatcher = numba.njit(cache=True, **options)(keyed)
        except RuntimeError:  # Neither the installation nor the home folder is writable.
            return numba.njit(**options)(self._function)
        if _has_cache(dispatcher):
            remove_outdated_files(dispatcher)
        return dispatcher

    @cached_property
    def inner_dispatcher(self) -> Any:
        """numba's function for calls from other kernels, whose machine code then includes this one's."""
        return numba.njit(**self.compiler_options, **_CALLED_BY_KERNELS)(self._function)

    @property
    def is_cached(self) -> bool:
        """Whether the machine code is kept on disk."""
        return _has_cache(self.dispatcher)


def _type_within_kernels(callee: Kernel, _: object) -> Any:
    """What numba takes a kernel for when another one names it."""
    return numba.typeof(callee.inner_dispatcher)


typeof_impl.register(Kernel)(_type_within_kernels)


def _with_key_in_name(function: Any, key: str) -> FunctionType:
    """A copy of a function whose qualified name ends in the key, since numba names its cache files after that."""
    copy = FunctionType(function.__code__, function.__globals__, None, function.__defaults__, function.__closure__)
    copy.__qualname__ = f"{function.__qualname__}.{key}"
    return copy


def _has_cache(dispatcher: Any) -> bool:
    """Whether a dispatcher has a cache folder. With NUMBA_DISABLE_JIT it is a plain function, and has none."""
    return hasattr(dispatcher, "stats") and bool(dispatcher.stats.cache_path)


def _compile(function: _Function, **options: object) -> _Function:
    return cast(_Function, Kernel(function, **options))


def kernel(function: _Function) -> _Function:
    """Compile a function that may meet NaN."""
    return _compile(function, fastmath=_KEEPING_NAN)


def finite_kernel(function: _Function) -> _Function:
    """Compile a function that sees only finite numbers, which lets minima vectorise."""
    return _compile(function, fastmath=True)


def inlined_kernel(function: _Function) -> _Function:
    """Compile a `finite_kernel` that becomes part of its caller. It counts no references, so it makes no arrays."""
    return _compile(function, fastmath=True, **_INLINED)


def inlined_bit_kernel(function: _Function) -> _Function:
    """Compile an `inlined_kernel` for floats that only carry bits, and so may look like NaN."""
    return _compile(function, fastmath={"contract"}, **_INLINED)


def usable_cores() -> int:
    """The number of cores on which this process may run."""
    if hasattr(os, "sched_getaffinity"):
        return len(os.sched_getaffinity(0))
    return os.cpu_count() or 1


def default_threads() -> int:
    """The number of threads that a stage uses unless it is told otherwise."""
    return min(usable_cores(), MOST_THREADS)


def in_parallel(work: Callable[..., None], count: int, threads: int, *arguments: object) -> None:
    """Call `work(start, stop, *arguments)` on shares of `range(count)`. A thread that is held up takes fewer.

    Unlike numba's own pool, these threads sleep when idle and may be used by several callers at once.
    """
    shares = 1 if threads == 1 else threads * _SHARES_PER_THREAD
    bounds = sorted({count * share // shares for share in range(shares + 1)})
    waiting = deque(pairwise(bounds))

    def take_shares() -> None:
        while True:
            try:
                start, stop = waiting.popleft()
            except IndexError:
                return
            work(start, stop, *arguments)

    others = [_pool.submit(take_shares) for _ in range(1, threads)]
    take_shares()
    for other in others:
        if not other.cancel():
            other.result()


def side_by_side(first: Callable[[], _First], second: Callable[[], _Second], threads: int) -> tuple[_First, _Second]:
    """Call both, at the same time if there are two threads."""
    if threads <= 1:
        return first(), second()
    other = _pool.submit(second)
    first_result = first()
    if other.cancel():  # No thread has taken it up yet.
        return first_result, second()
    return first_result, other.result()
