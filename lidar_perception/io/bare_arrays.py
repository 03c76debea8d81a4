"""Points as bare rows of numbers: .bin files, which do not even say how long a row is, and .npy files."""

from pathlib import Path

import numpy as np

from lidar_perception.core.arrays import Array
from lidar_perception.core.errors import InputError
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
    values = np.fromfile(path, "<f4")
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
    return _named(values.reshape(-1, fitting[0]))


def read_npy(path: Path) -> dict[str, Array]:
    """The columns of an array with named fields, or with x, y, z and more along an axis.

    An organised cloud keeps its two axes.
    """
    try:
        array = np.lib.format.open_memmap(path, mode="r")  # It never unpickles, nor allocates what a header claims.
    except PermissionError:
        raise
    except Exception as error:  # Damaged headers fail in many ways.
        raise InputError(f"{path} is not a whole array of numbers: {error}. Save it again with numpy.save.") from error
    is_numeric = array.dtype.kind in "fiu"
    if array.dtype.names and array.ndim in (1, 2):
        columns = {name: array[name] for name in array.dtype.names if array.dtype[name].kind in "fiu"}
    elif is_numeric and array.ndim == 2 and len(array) in WIDTHS and array.shape[1] > _MOST_FIELDS:
        columns = _named(array.T)
    elif is_numeric and array.ndim in (2, 3) and 3 <= array.shape[-1] <= _MOST_FIELDS:
        columns = _named(array)
    else:
        raise InputError(f"{path} holds {array.dtype} of the shape {array.shape}. Save one row of x, y, z per point.")
    if any(column.size > MAX_POINTS for column in columns.values()):
        raise InputError(f"{path} holds over {MAX_POINTS:,} points. Pass single sweeps.")
    return {name: np.array(column) for name, column in columns.items()}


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
    return bool(np.isin(column, np.arange(MAX_BEAMS)).all())
