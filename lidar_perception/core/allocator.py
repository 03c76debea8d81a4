"""Settings of glibc's allocator and the garbage collector. They affect the process, so only our programs set them."""

import ctypes
import gc

# The parameters of `mallopt`, as malloc.h numbers them.
_M_TRIM_THRESHOLD = -1
_M_MMAP_THRESHOLD = -3
_M_ARENA_MAX = -8

_LARGEST_HEAP_BLOCK_BYTES = 16 * 2**20
_KEPT_FREE_BYTES = 64 * 2**20
_OBJECTS_BETWEEN_COLLECTIONS = 200_000
_USUAL_THRESHOLDS = gc.get_threshold()


def keep_freed_memory() -> None:
    """Have glibc reuse each sweep's arrays. Otherwise it returns them to the kernel, and faults every page in anew."""
    if mallopt := getattr(ctypes.CDLL(None), "mallopt", None):
        mallopt(_M_ARENA_MAX, 1)  # Or else each thread keeps its own.
        mallopt(_M_MMAP_THRESHOLD, _LARGEST_HEAP_BLOCK_BYTES)
        mallopt(_M_TRIM_THRESHOLD, _KEPT_FREE_BYTES)


def give_back_memory() -> None:
    """Have glibc return its free memory to the operating system."""
    if trim := getattr(ctypes.CDLL(None), "malloc_trim", None):
        trim(0)


def collect_seldom() -> None:
    """Make garbage collections rare until `settle_memory`, since loading makes many objects and little garbage."""
    gc.set_threshold(_OBJECTS_BETWEEN_COLLECTIONS)


def settle_memory() -> None:
    """Drop what loading left over, and hide the rest from the garbage collector, whose passes would hold up sweeps."""
    gc.unfreeze()
    gc.collect()
    gc.freeze()
    gc.set_threshold(*_USUAL_THRESHOLDS)
    give_back_memory()
