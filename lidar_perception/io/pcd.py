"""PCD files, in the encodings ascii, binary and binary_compressed."""

import codecs
import math
from pathlib import Path
from typing import BinaryIO

import numpy as np

from lidar_perception.core.arrays import Array, Bytes
from lidar_perception.core.errors import InputError
from lidar_perception.core.memory import check_points
from lidar_perception.core.sweep import MAX_POINTS
from lidar_perception.io.lzf import BEST_RATIO, expand_lzf
from lidar_perception.io.text_numbers import read_numbers

_LONGEST_HEADER_BYTES = 2**20
_LONGEST_NUMBER_BYTES = 64
_SIZES_BYTES = 8  # Compressed data starts with its packed and its full size, of four bytes each.


def read_pcd(path: Path) -> tuple[dict[str, Array], tuple[int, int]]:
    """Return the fields by name, and the height and width."""
    try:
        with path.open("rb") as stream:
            return _parse(stream, path.stat().st_size)
    except KeyError as error:
        raise InputError(f"The header of {path} lacks {error}. Export the PCD file again.") from error
    except (ValueError, TypeError, IndexError, OverflowError) as error:
        raise InputError(f"{path} is not a whole PCD file: {error}. Export it again.") from error


def read_viewpoint(path: Path) -> tuple[float, ...] | None:
    """The sensor's pose among the points, as x, y, z and a quaternion x, y, z, w. None for the origin or nonsense."""
    with path.open("rb") as stream:
        words = _header(stream).get("VIEWPOINT", ())
    try:
        x, y, z, w, *axis = map(float, words)
    except ValueError:
        return None
    length = math.hypot(w, *axis)
    is_rotation = len(axis) == 3 and 0.9 < length < 1.1
    is_off_origin = 0 < math.hypot(x, y, z, *axis) < math.inf
    if not (is_rotation and is_off_origin):
        return None
    return x, y, z, *(part / length for part in (*axis, w))


def _header(stream: BinaryIO) -> dict[str, list[str]]:
    """The words of each header line by its keyword. The stream is left at the first point."""
    header: dict[str, list[str]] = {}
    while "DATA" not in header:
        line = stream.readline(max(_LONGEST_HEADER_BYTES - stream.tell(), 0))
        if not line:
            break
        text = line.removeprefix(codecs.BOM_UTF8).decode("latin-1")
        words = text.partition("#")[0].split()
        if words:
            header[words[0].upper()] = words[1:]
    return header


def _parse(stream: BinaryIO, file_size: int) -> tuple[dict[str, Array], tuple[int, int]]:
    header = _header(stream)
    names = header.get("COLUMNS") or header["FIELDS"]
    encoding = header["DATA"][0].lower()
    height = int(header.get("HEIGHT", ["1"])[0])
    points = int(header["POINTS"][0]) if "POINTS" in header else height * int(header["WIDTH"][0])
    if not 0 <= points <= MAX_POINTS:
        raise ValueError(f"it claims {points:,} points, and the limit is {MAX_POINTS:,}")
    names, kinds, counts = _fields(header, names)
    if file_size > _LONGEST_HEADER_BYTES + _LONGEST_NUMBER_BYTES * points * sum(counts):
        raise ValueError(f"it is far too long for its {points:,} points")
    check_points(points, stream.name)
    if points == 0:
        columns = [np.empty(0, kind) for kind in kinds]
    elif encoding == "ascii":
        columns = _ascii_columns(stream, points, counts)
    elif encoding in ("binary", "binary_compressed"):
        columns = _binary_columns(stream.read(), points, kinds, counts, compressed=encoding != "binary")
    else:
        raise ValueError(f"its encoding '{encoding}' is unknown")
    shape = (height, points // height) if height > 0 and points % height == 0 else (1, points)
    return dict(zip(names, columns, strict=True)), shape


def _fields(header: dict[str, list[str]], names: list[str]) -> tuple[list[str], list[np.dtype[np.generic]], list[int]]:
    """The name, the type and the number of values of each field that has any. Padding may have none."""
    counts = [int(count) for count in header.get("COUNT", ["1"] * len(names))]
    sizes = header.get("SIZE", ["4"] * len(names))
    letters = header.get("TYPE", ["F"] * len(names))
    if not len(names) == len(counts) == len(sizes) == len(letters) or min(counts) < 0 or not any(counts):
        raise ValueError("FIELDS, SIZE, TYPE and COUNT do not agree")
    kept = [index for index, count in enumerate(counts) if count]
    if any(letters[index].upper() not in ("F", "U", "I") for index in kept):
        raise ValueError("TYPE holds something other than F, U and I")
    kinds = [np.dtype(f"<{letters[index].lower()}{int(sizes[index])}") for index in kept]
    return [names[index] for index in kept], kinds, [counts[index] for index in kept]


def _ascii_columns(stream: BinaryIO, points: int, counts: list[int]) -> list[Array]:
    """The first value of each field, from text."""
    values = read_numbers(stream, points * sum(counts))
    return [values[sum(counts[:index]) :: sum(counts)] for index in range(len(counts))]


def _binary_columns(
    body: bytes, points: int, kinds: list[np.dtype[np.generic]], counts: list[int], *, compressed: bool
) -> list[Array]:
    """The first value of each field. Compressed files hold field after field, and plain ones point after point."""
    widths = [kind.itemsize * count for kind, count in zip(kinds, counts, strict=True)]
    offsets = [sum(widths[:index]) for index in range(len(widths))]
    point_bytes = sum(widths)
    most_bytes = len(body) * BEST_RATIO if compressed else len(body)
    if most_bytes < points * point_bytes:
        raise ValueError(f"it is too short for its {points:,} points")
    fields = zip(kinds, offsets, widths, strict=True)
    if compressed:
        data = _expanded(body, points * point_bytes)
        return [np.ndarray(points, kind, data, offset * points, (width,)) for kind, offset, width in fields]
    return [np.ndarray(points, kind, body, offset, (point_bytes,)) for kind, offset, _ in fields]


def _expanded(body: bytes, size: int) -> Bytes:
    packed_size = int.from_bytes(body[:4], "little")
    packed = np.frombuffer(body, np.uint8)[_SIZES_BYTES : _SIZES_BYTES + packed_size].copy()
    data = np.empty(size, np.uint8)
    if expand_lzf(packed, data) != size:
        raise ValueError("its compressed data is damaged")
    return data
