"""Point labels from 3D boxes in a CSV file."""

import csv
import math
import re
from collections import defaultdict
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import NamedTuple

import numpy as np

from lidar_perception.core.arrays import Array, Bytes
from lidar_perception.core.classes import NAMES
from lidar_perception.core.documents import read_text
from lidar_perception.core.errors import InputError
from lidar_perception.core.sweep import Sweep
from lidar_perception.io.datasets.finding import data_set_boxes
from lidar_perception.offline.autolabel.box_classes import box_class

_SIZES = ("length", "width", "height")
_COLUMNS = ("stamp_ns", "class", "x", "y", "z", *_SIZES, "yaw")
_MINUS_SIGNS = str.maketrans(dict.fromkeys("\u2212\u2010\u2011\u2012\u2013\u2014\uff0d", "-"))
_MARGIN_M = 0.08  # Boxes are drawn tight, and ranges are noisy.
_SOLE_M = 0.1  # The lowest slice of a box is mostly ground.


class Box(NamedTuple):
    """An upright box around a thing: its centre and size in metres and its yaw in radians, in the cloud's frame."""

    label: int
    x: float
    y: float
    z: float
    length: float
    width: float
    height: float
    yaw: float


class BoxRow(NamedTuple):
    """A box with its stamp, and the number of its line in the file."""

    line: int
    stamp_ns: int
    box: Box


def read_boxes(path: Path) -> dict[int, list[Box]]:
    """The boxes of each stamp, which is in nanoseconds."""
    boxes = defaultdict(list)
    for row in read_box_rows(path):
        boxes[row.stamp_ns].append(row.box)
    return dict(boxes)


def read_box_rows(path: Path) -> list[BoxRow]:
    """The rows of a file of boxes, in their order. A public data set gives its own, numbered from 1."""
    if (own := data_set_boxes(path)) is not None:
        return [BoxRow(number, stamp_ns, Box(*box)) for number, (stamp_ns, box) in enumerate(own, 1)]
    lines = read_text(path).split("\n")
    start = next((number for number, line in enumerate(lines) if "stamp_ns" in line.lower()), 0)
    separator = max(",;\t|", key=lines[start].count)
    rows = csv.reader(lines[start:], delimiter=separator, skipinitialspace=True)
    names = [name.strip().lower() for name in next(rows, [])]
    if missing := [name for name in _COLUMNS if name not in names]:
        raise InputError(f"{path} has no column {', '.join(missing)}. Its header must name {', '.join(_COLUMNS)}.")
    boxes = []
    for number, row in enumerate(rows, start + 2):
        if "".join(row).strip():
            stamp_ns, label, *geometry = _values(row, names, f"Line {number} of {path}", decimal_comma=separator != ",")
            boxes.append(BoxRow(number, int(stamp_ns), Box(int(label), *geometry)))
    return boxes


def _values(row: list[str], names: list[str], place: str, *, decimal_comma: bool) -> list[float]:
    """A row's values in the order of `_COLUMNS`. `names` are its header's, and `place` begins an error's message."""
    if "".join(row[len(names) :]).strip():
        raise InputError(
            f"{place} has {len(row)} cells, but the header has {len(names)} columns. "
            "Write numbers with a decimal point, and nothing after the last column."
        )
    cells = dict.fromkeys(names, "") | dict(zip(names, map(str.strip, row), strict=False))
    values = []
    for name in _COLUMNS:
        try:
            values.append(_value(name, cells[name], decimal_comma=decimal_comma))
        except ValueError as error:
            found = f"reads '{cells[name][:40]}'" if cells[name] else "is empty"
            raise InputError(f"{place}, column {name}, {found}. {error}") from error
    return values


def _value(column: str, text: str, *, decimal_comma: bool) -> float:
    """One cell as a number, or a class as its id. It raises a ValueError that gives the remedy."""
    if column == "class":
        return box_class(text)
    text = text.translate(_MINUS_SIGNS)
    if decimal_comma:
        text = text.replace(",", ".")
    if column == "stamp_ns":  # An exponent means that a spreadsheet has rounded it.
        whole = re.fullmatch(r"'?\+?(\d{1,19})(\.0*)?", text)
        if not whole:
            raise ValueError("Give the sweep's stamp as a whole number of nanoseconds, with all its digits.")
        return int(whole[1])
    try:
        value = float(text)
    except ValueError:
        value = math.nan
    if not math.isfinite(value):
        raise ValueError("Write a number there, without a unit.")
    if column in _SIZES and value <= 0:
        raise ValueError("Give a size above 0.")
    return value


def label_from_boxes(sweep: Sweep, boxes: dict[int, list[Box]]) -> Bytes:
    """Each point's class, or 0 outside every box. Where boxes overlap, the smaller wins."""
    label = np.zeros(len(sweep), np.uint8)
    for box in sorted(boxes.get(sweep.stamp_ns, ()), key=lambda box: -box.length * box.width * box.height):
        label[points_in_box(sweep, box)] = box.label
    return label


def points_in_box(sweep: Sweep, box: Box) -> Array:
    """The indices of the points that a box labels."""
    near = np.flatnonzero(sweep.valid & (np.abs(sweep.xyz[:, 0] - box.x) < box.length + box.width))
    x, y, z = (sweep.xyz[near] - (box.x, box.y, box.z)).T
    cos = np.cos(box.yaw)
    sin = np.sin(box.yaw)
    past_ends_m = np.abs(cos * x + sin * y) - box.length / 2
    past_sides_m = np.abs(cos * y - sin * x) - box.width / 2
    past_top_m = z - box.height / 2
    within = np.maximum(np.maximum(past_ends_m, past_sides_m), past_top_m) < _MARGIN_M
    above_ground = z > _SOLE_M - box.height / 2
    return np.asarray(near[within & above_ground])


def write_boxes(boxes: Mapping[int, Sequence[Box]], path: Path) -> None:
    """Write each sweep's boxes, given by its stamp in nanoseconds, as the file that `read_boxes` reads."""
    lines = [",".join(_COLUMNS)]
    for stamp_ns, of_sweep in boxes.items():
        for label, *geometry in of_sweep:
            lines.append(",".join([str(stamp_ns), NAMES[label], *(f"{value:.3f}" for value in geometry)]))
    path.write_text("\n".join(lines) + "\n", encoding="utf-8")
