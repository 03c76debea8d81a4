"""Points as bare rows of numbers: .bin files, which do not even say how long a row is, and .npy files."""

import math
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import numpy as np

from lidar_perception.core.arrays import Array
from lidar_perception.core.errors import InputError, is_lack_of_memory
from lidar_perception.core.memory import check_points
from lidar_perception.core.sweep import MAX_BEAMS, MAX_POINTS
from lidar_perception.io.row_width import WIDTHS, likely_widths

_FLOAT_BYTES = 4
_MOST_FIELDS = 64  # An axis that is longer counts points.


def read_bin(path: Path, width: int | None = None) -> dict[str, Array]:
    """The columns of a file with rows of `width` float32. The width is found from the values if it is not given."""
    if width is not None and width not in WIDTHS:
        raise InputError(f"--bin-width is {width}. Pass a number from {WIDTHS[0]} to {WIDTHS[-1]}.")
    size = path.stat().st_size
    if size > MAX_POINTS * _FLOAT_BYTES * (width or WIDTHS[-1]):
        raise InputError(f"{path} holds over {MAX_POINTS:,} points. Pass single sweeps.")
    count = size // _FLOAT_BYTES
    values = np.memmap(path, "<f4", "r", shape=count) if count else np.empty(0, "<f4")  # Read once its size is checked.
    widths = [width] if width else likely_widths(values)
    fitting = [each for each in widths if size % (_FLOAT_BYTES * each) == 0]
    if not fitting:
        raise InputError(
            f"{path} is not made of whole rows of {widths[0] if len(widths) == 1 else 'three to eight'} float32. "
            "Check that it was copied whole, or give the number of floats a point with --bin-width."
        )
    if len(fitting) > 1:
        raise InputError(
            f"The values of {path} do not tell whether a point has {' or '.join(map(str, fitting))} floats. "
            "Say which with --bin-width."
        )
    check_points(count // fitting[0], path)
    return _named(np.array(values).reshape(-1, fitting[0]))


def read_npy(path: Path) -> dict[str, Array]:
    """The columns of an array with named fields, or with x, y, z and more along an axis.

    An organised cloud keeps its two axes.
    """
    with _as_damaged(path):
        shape, kind = _npy_header(path)
    is_numeric = kind.kind in "fiu"
    has_names = bool(kind.names) and len(shape) in (1, 2)
    is_transposed = is_numeric and len(shape) == 2 and shape[0] in WIDTHS and shape[1] > _MOST_FIELDS
    has_rows = is_numeric and len(shape) in (2, 3) and 3 <= shape[-1] <= _MOST_FIELDS
    if not (has_names or is_transposed or has_rows):
        raise InputError(f"{path} holds {kind} of the shape {shape}. Save one row of x, y, z per point.")
    axes_of_points = shape[1:] if is_transposed else shape[:-1]
    check_points(math.prod(shape if has_names else axes_of_points), path)
    with _as_damaged(path):
        array = np.lib.format.open_memmap(path, mode="r")  # It never unpickles, nor allocates what a header claims.
    if has_names:
        columns = {name: array[name] for name in array.dtype.names or () if array.dtype[name].kind in "fiu"}
    else:
        columns = _named(array.T if is_transposed else array)
    return {name: np.array(column) for name, column in columns.items()}


def _npy_header(path: Path) -> tuple[tuple[int, ...], np.dtype[Any]]:
    """The shape and the type that a file declares. Version 3 differs from 2 only in how names are encoded."""
    with path.open("rb") as stream:
        is_first_version = np.lib.format.read_magic(stream) == (1, 0)
        read = np.lib.format.read_array_header_1_0 if is_first_version else np.lib.format.read_array_header_2_0
        shape, _, kind = read(stream)
    if kind.hasobject:
        raise ValueError("it holds Python objects")
    return shape, kind


@contextmanager
def _as_damaged(path: Path) -> Iterator[None]:
    """Raise a failure in reading a .npy file again as an InputError."""
    try:
        yield
    except Exception as error:  # Damaged headers fail in many ways.
        if isinstance(error, PermissionError) or is_lack_of_memory(error):
            raise
        raise InputError(f"{path} is not a whole array of numbers: {error}. Save it again with numpy.save.") from error


def _named(rows: Array) -> dict[str, Array]:
    """The columns as x, y, z and intensity. Laser numbers may follow, as nuScenes has them, and then times."""
    columns = dict(zip(("x", "y", "z", "intensity"), np.moveaxis(rows, -1, 0), strict=False))
    width = rows.shape[-1]
    if width == 5 and _could_be_rings(rows[..., 4]):
        columns["ring"] = rows[..., 4]
    elif width == 6 and _could_be_rings(rows[..., 4]):
        are_colours = not rows[..., 4].any() or _could_be_rings(rows[..., 5])
        if not are_colours:
            columns["ring"] = rows[..., 4]
            columns["time"] = rows[..., 5]
    return columns


def _could_be_rings(column: Array) -> bool:
    with np.errstate(invalid="ignore"):
        return bool(((column >= 0) & (column < MAX_BEAMS) & (column % 1 == 0)).all())
