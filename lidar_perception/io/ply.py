"""The vertices of PLY files, in ASCII or in either byte order."""

import codecs
from itertools import islice
from pathlib import Path
from typing import BinaryIO

import numpy as np

from lidar_perception.core.arrays import Array
from lidar_perception.core.errors import InputError
from lidar_perception.core.memory import check_points
from lidar_perception.core.sweep import MAX_POINTS
from lidar_perception.io.text_numbers import read_numbers

PLY_TYPES = {
    "i1": "char",
    "u1": "uchar",
    "i2": "short",
    "u2": "ushort",
    "i4": "int",
    "u4": "uint",
    "f4": "float",
    "f8": "double",
    "i8": "int64",
    "u8": "uint64",
}
_KINDS = {name: code for code, word in PLY_TYPES.items() for name in (word, np.dtype(code).name)}
_ORDERS = {"ascii": "=", "binary_little_endian": "<", "binary_big_endian": ">"}
_LONGEST_HEADER_BYTES = 2**20

_Element = tuple[str, int, list[list[str]]]  # Its name, its count, and the words of each property.


def read_ply(path: Path) -> dict[str, Array]:
    """The vertices' properties by name, without the `scalar_` that CloudCompare puts in front."""
    try:
        with path.open("rb") as stream:
            encoding, elements = _header(stream)
            for name, count, properties in elements:
                columns = _columns(stream, encoding, count, properties, path.stat().st_size)
                if name == "vertex":
                    return columns
            raise ValueError("it has no vertices")
    except KeyError as error:
        raise InputError(f"The header of {path} holds the unknown word {error}. Export the PLY file again.") from error
    except (ValueError, IndexError) as error:
        raise InputError(f"{path} is not a whole PLY file: {error}. Export it again.") from error


def _header(stream: BinaryIO) -> tuple[str, list[_Element]]:
    """The encoding and the elements that the header declares. The stream is left at the first element."""
    if stream.readline(16).removeprefix(codecs.BOM_UTF8).strip().lower() != b"ply":
        raise ValueError("it does not start with 'ply'")
    encoding = ""
    elements: list[_Element] = []
    while line := stream.readline(max(_LONGEST_HEADER_BYTES - stream.tell(), 0)):
        match line.decode("latin-1").split():
            case ["format", name, *_]:
                encoding = name
            case ["element", name, count]:
                elements.append((name, int(count), []))
            case ["property", *words]:
                _, _, properties = elements[-1]
                properties.append(words)
            case ["end_header"]:
                return encoding, elements
    raise ValueError("its header does not end")


def _columns(stream: BinaryIO, encoding: str, count: int, properties: list[list[str]], size: int) -> dict[str, Array]:
    """Read the `count` rows of one element, and return its properties by name. `size` is that of the file."""
    if not 0 <= count <= MAX_POINTS:
        raise ValueError(f"it claims {count:,} points, and the limit is {MAX_POINTS:,}")
    if not properties or (not count and properties[0][0] == "list"):
        return {}
    if any(words[0] == "list" for words in properties):
        raise ValueError("it has lists in or before its vertices")
    kind = np.dtype([(words[1], _ORDERS[encoding] + _KINDS[words[0]]) for words in properties])
    if encoding != "ascii" and count * kind.itemsize > size - stream.tell():
        raise ValueError(f"it is too short for its {count:,} points")
    check_points(count, stream.name)
    if encoding == "ascii":
        lines = islice((line for line in stream if line.strip()), count)
        values = read_numbers(lines, count * len(properties))
        columns = list(values.reshape(count, len(properties)).T)
    else:
        records = np.frombuffer(stream.read(count * kind.itemsize), kind)
        columns = [records[words[1]] for words in properties]
    return {words[1].removeprefix("scalar_"): column for words, column in zip(properties, columns, strict=True)}
