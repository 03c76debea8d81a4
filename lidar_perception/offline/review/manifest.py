"""What an export remembers, so that the import can tell what was corrected."""

import zipfile
import zlib
from pathlib import Path
from typing import Literal, NamedTuple

import numpy as np
from pydantic import BaseModel, Field, FiniteFloat

from lidar_perception.core.arrays import Array, Bools, Bytes, Floats
from lidar_perception.core.documents import read_document
from lidar_perception.core.errors import InputError
from lidar_perception.offline.review.cuboids import Cuboid

MANIFEST = "review.json"
ORIGINALS = "original"
BOXES = "boxes.csv"

_Row = tuple[FiniteFloat, FiniteFloat, FiniteFloat, FiniteFloat]


class ExportedSweep(BaseModel):
    """One exported sweep. Its files are called `name`, and `sweep` is its number in the result, from 1."""

    name: str = Field(pattern=r"^\d+$")
    sweep: int
    rank: int
    score: float
    reasons: tuple[str, ...]
    signals: dict[str, float]
    stamp_ns: int
    received_ns: int
    frame_id: str
    boxes: tuple[Cuboid, ...]


class Manifest(BaseModel):
    """The content of review.json. `cloud_in_base` is the LiDAR's mounting, a 4 x 4 matrix, if tf had it."""

    format_version: Literal[1] = 1
    result: str
    period_ns: int = Field(gt=0)
    base_frame: str
    cloud_in_base: tuple[_Row, _Row, _Row, _Row] | None
    sweeps: tuple[ExportedSweep, ...] = Field(min_length=1)


class Original(NamedTuple):
    """A sweep as it was exported. `is_return` has the cloud's shape, and the others an entry for each return."""

    is_return: Bools
    written: Array  # The content of its label file.
    kind: Bytes
    confidence: Floats
    ring: Array  # Empty if the recording had none.


def read_manifest(folder: Path) -> Manifest:
    """The manifest of the export in this folder."""
    if not (folder / MANIFEST).is_file():
        raise InputError(f"{folder} has no {MANIFEST}. Pass the folder that `review export` wrote.")
    return read_document(folder / MANIFEST, Manifest)


def write_original(folder: Path, name: str, original: Original) -> None:
    """Keep a sweep's state in the export's folder."""
    (folder / ORIGINALS).mkdir(exist_ok=True)
    np.savez_compressed(folder / ORIGINALS / f"{name}.npz", **original._asdict())


def read_original(folder: Path, name: str) -> Original:
    """A sweep's state when it was exported."""
    path = folder / ORIGINALS / f"{name}.npz"
    try:
        with path.open("rb") as file, np.load(file) as arrays:
            return Original(*(arrays[field] for field in Original._fields))
    except (OSError, EOFError, KeyError, ValueError, zipfile.BadZipFile, zlib.error) as error:
        raise InputError(
            f"{path} is missing or damaged. Export again into another folder, and copy {ORIGINALS}/ from there."
        ) from error
