"""Prepared scans on disk, a folder for each recording. Memory holds one scan at a time, however many there are.

A folder has the scans' planes and elevations one after another, an index with an entry for each scan, and the
sensors' names. These are written last, and so mark the folder as whole.
"""

import fcntl
import hashlib
from collections.abc import Iterable, Sequence
from pathlib import Path

import numpy as np

from lidar_perception.core.arrays import Doubles
from lidar_perception.io.output_folder import replacing
from lidar_perception.offline.training.segmentation.places import PlaceCounter, scan_at
from lidar_perception.offline.training.segmentation.scan import Scan
from lidar_perception.stages.segmentation import features

# Raise it when a recording's scans come out differently, so that cached ones are made anew. Version 1 kept the body.
_SCAN_VERSION = 2
_SCANS_FILE = "scans"
_INDEX_FILE = "index"
_SENSORS_FILE = "sensors.txt"
_ENTRY = np.dtype(
    [("offset", "<i8"), ("shape", "<i8", 3), ("geometry", "<f8", 3), ("street", "<c16"), ("places", "<f8")]
)


def store_scans(scans: Iterable[tuple[Scan, str]], cache: Path, identity: str) -> Path:
    """Write scans with their sensors' names, unless an earlier run or another process has. Return their folder."""
    key = f"{_SCAN_VERSION} {_ENTRY} {features.VERSION} {identity}"
    folder = cache / hashlib.sha256(key.encode(errors="replace")).hexdigest()[:16]
    folder.mkdir(parents=True, exist_ok=True)
    with (folder / "lock").open("w") as lock:
        fcntl.flock(lock, fcntl.LOCK_EX)
        if not (folder / _SENSORS_FILE).is_file():
            _write(scans, folder)
    return folder


def _write(scans: Iterable[tuple[Scan, str]], folder: Path) -> None:
    sensors = set()
    places = PlaceCounter()
    with (folder / _SCANS_FILE).open("wb") as content, (folder / _INDEX_FILE).open("wb") as index:
        for scan, sensor in scans:
            geometry = scan.left_deg, scan.step_deg, scan.height_m
            entry = content.tell(), scan.planes.shape, geometry, scan.street, places.passed(scan)
            index.write(np.array(entry, _ENTRY).tobytes())
            content.write(scan.planes.astype("<f4").tobytes())
            content.write(scan.elevations_deg.astype("<f8").tobytes())
            sensors.add(sensor)
    with replacing(folder / _SENSORS_FILE) as scratch:
        scratch.write_text("\n".join(sorted(sensors)), encoding="utf-8")


class ScanStore:
    """The scans of several folders as one sequence. `weight` is its share of the crops, relative to other stores."""

    def __init__(self, folders: Sequence[Path], weight: float) -> None:
        self.weight = weight
        self._folders = folders
        sizes = [(folder / _INDEX_FILE).stat().st_size // _ENTRY.itemsize for folder in folders]
        places = [self._passed(part)[-1] + 1 if size else 0 for part, size in enumerate(sizes)]
        self._scans_before = np.cumsum([0, *sizes])
        self._places_before = np.cumsum([0, *places])
        self.count = int(self._scans_before[-1])
        self.sensors = {name for folder in folders for name in (folder / _SENSORS_FILE).read_text("utf-8").splitlines()}

    def __getitem__(self, number: int) -> Scan:
        part = int(np.searchsorted(self._scans_before, number, "right")) - 1
        folder = self._folders[part]
        entry_offset = int(number - self._scans_before[part]) * _ENTRY.itemsize
        offset, shape, geometry, street, _ = np.fromfile(folder / _INDEX_FILE, _ENTRY, 1, offset=entry_offset)[0]
        planes = np.memmap(folder / _SCANS_FILE, "<f4", "r", int(offset), tuple(shape.tolist()))
        elevations_deg = np.fromfile(folder / _SCANS_FILE, "<f8", shape[1], offset=int(offset) + planes.nbytes)
        left_deg, step_deg, height_m = geometry.tolist()
        return Scan(np.asarray(planes), elevations_deg, left_deg, step_deg, height_m, complex(street))

    def at_share(self, share: float) -> int:
        """The number of the scan that lies this far, from 0 to 1, along the places."""
        place = min(share, 1 - 1e-9) * self._places_before[-1]
        part = int(np.searchsorted(self._places_before, place, "right")) - 1
        return int(self._scans_before[part]) + scan_at(self._passed(part), place - self._places_before[part])

    def _passed(self, part: int) -> Doubles:
        """For each scan of one folder, the places since its first."""
        return np.asarray(np.memmap(self._folders[part] / _INDEX_FILE, _ENTRY, "r")["places"])
