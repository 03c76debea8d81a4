"""KITTI's file formats: SemanticKITTI labels, times, poses and calibration."""

from pathlib import Path

import numpy as np

from lidar_perception.core.arrays import Bytes, Doubles
from lidar_perception.core.classes import Label
from lidar_perception.core.documents import read_text
from lidar_perception.core.errors import InputError

SEMANTIC_KITTI_IDS = {
    Label.ROAD: (40, 44, 60),
    Label.SIDEWALK: (48,),
    Label.PERSON: (30, 254),
    Label.RIDER: (31, 32, 253, 255),
    Label.SMALL_VEHICLE: (10, 252),
    Label.LARGE_VEHICLE: (18, 13, 16, 20, 256, 257, 258, 259),
    Label.TWO_WHEELER: (11, 15),
    Label.CONSTRUCTION: (50, 52),
    Label.POLE: (80,),
    Label.TRAFFIC_SIGN: (81,),
    Label.VEGETATION: (70, 71),
    Label.TERRAIN: (72,),
}
_OUR_IDS = np.zeros(2**16, np.uint8)
for _label, _ids in SEMANTIC_KITTI_IDS.items():
    _OUR_IDS[list(_ids)] = _label

# Fences are construction. Scores leave them out, which keeps them comparable with earlier ones.
_FENCE_ID = 51
IDS_WITH_FENCES = _OUR_IDS.copy()
IDS_WITH_FENCES[_FENCE_ID] = Label.CONSTRUCTION

_LABEL_BYTES = 4
_CLASS_BITS = 0xFFFF  # A label's upper half numbers the instance.
_FARTHEST_SHIFT_M = 1e9


def read_labels(path: Path, points: int, ids: Bytes | None = None) -> Bytes:
    """The class of each point from a .label file. `ids` maps SemanticKITTI's ids to other classes than ours."""
    if path.stat().st_size != _LABEL_BYTES * points:
        raise InputError(f"{path} does not hold one label for each of its scan's {points:,} points. Restore the file.")
    table = _OUR_IDS if ids is None else ids
    return np.asarray(table[np.fromfile(path, "<u4") & _CLASS_BITS])


def read_table(path: Path, width: int) -> Doubles:
    """Read a file such as times.txt or poses.txt, with `width` numbers a line."""
    lines = enumerate(read_text(path).split("\n"), 1)
    rows = [_numbers(line, path, number, width) for number, line in lines if line.strip()]
    return np.array(rows, np.float64).reshape(-1, width)


def read_calibration(path: Path) -> dict[str, Doubles]:
    """The numbers of each `name: numbers` line of a calibration file, by name."""
    calibration = {}
    for number, line in enumerate(read_text(path).split("\n"), 1):
        name, colon, values = line.partition(":")
        if colon and name.strip() != "calib_time":
            calibration[name.strip()] = _numbers(values, path, number)
    return calibration


def as_pose(values: Doubles, source: str) -> Doubles:
    """Complete the twelve numbers of a 3 x 4 matrix to 4 x 4."""
    pose = np.vstack([values.reshape(3, 4), [0, 0, 0, 1]])
    rotation = pose[:3, :3]
    bounded = np.abs(rotation).max() < 1.1 and np.abs(pose).max() < _FARTHEST_SHIFT_M
    if not (bounded and np.allclose(rotation @ rotation.T, np.eye(3), atol=0.05) and np.linalg.det(rotation) > 0):
        raise InputError(f"{source} is not a rotation and a shift. Write a 3 x 4 matrix there, row by row.")
    return pose


def _numbers(text: str, path: Path, line: int, width: int | None = None) -> Doubles:
    """The numbers on one line. Commas part them, unless the line has no decimal point: then they are decimal commas."""
    comma_means = " " if "." in text else "."
    words = text.replace(",", comma_means).replace(";", " ").split()
    try:
        values = np.array(words, np.float64)
    except ValueError:
        values = np.array([np.nan])
    if not np.isfinite(values).all() or width not in (None, len(values)):
        raise InputError(
            f"Line {line} of {path} reads '{text.strip()[:40]}'. "
            f"Write {width or 'only'} number(s) there, with decimal points and spaces between."
        )
    return values
