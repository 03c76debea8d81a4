"""One part's map, and its files."""

from pathlib import Path
from typing import Any

import numpy as np

from lidar_perception.core.arrays import Bytes
from lidar_perception.core.poses import pose_values
from lidar_perception.offline.mapping.cloud_files import FORMATS, CloudFiles
from lidar_perception.offline.mapping.floor_plan import FloorPlan
from lidar_perception.offline.mapping.hindsight import Refined
from lidar_perception.offline.mapping.ledger import Ledger, Part
from lidar_perception.offline.mapping.surface import Surface

CLOUD = "map.ply"
IMAGE = "map.pgm"
DESCRIPTION = "map.yaml"
POSES = "poses.txt"
FILES = (*(f"map.{ending}" for ending in FORMATS), IMAGE, DESCRIPTION, POSES)
_REACH_M = 60.0  # Further off, a small error in a pose's angle blurs the map.
_VOXELS_PER_CELL = 2


class PartMap:
    """Gathers what lasts of a part's sweeps. Nothing of it is committed, so an interrupted job starts it afresh."""

    def __init__(self, ledger: Ledger, part: Part) -> None:
        self._ledger = ledger
        self._part = part
        self._surface = Surface(ledger.database, f"surface {part.number}", part.cell_m / _VOXELS_PER_CELL, width=2)
        self._floor = FloorPlan(ledger.database, part)

    def add(self, refined: Refined) -> None:
        """Take the part's next sweep."""
        sweep = refined.sweep
        is_near = np.einsum("ij,ij->i", sweep.offsets, sweep.offsets) < _REACH_M**2
        kept = np.flatnonzero(refined.lasts & is_near)
        self._surface.add(sweep.xyz[kept], refined.label[kept], np.c_[sweep.intensity[kept], refined.confidence[kept]])
        self._floor.add(refined)

    def flush(self) -> None:
        """Leave all of it in the ledger, where another PartMap of the same part finds it."""
        self._surface.voxels.flush()
        self._floor.voxels.flush()

    def write(self, folder: Path, colours: Bytes, export: str | None) -> dict[str, Any]:
        """Write the files, with the cloud also in the format `export`. Return their figures for the summary."""
        folder.mkdir(parents=True, exist_ok=True)
        cloud = CloudFiles(self._surface, np.array(self._part.anchor), colours)
        for ending in {"ply", export}.intersection(FORMATS):
            cloud.write(folder / f"map.{ending}")
        pixel_m = self._floor.write(folder / IMAGE)
        self._write_poses(folder / POSES)
        return {"points": cloud.points, "voxel_m": self._surface.voxels.voxel_m, "pixel_m": pixel_m}

    def _write_poses(self, path: Path) -> None:
        """Write TUM's format: a line of seconds, x, y, z, qx, qy, qz and qw for each cloud."""
        with path.open("w", encoding="utf-8") as file:
            for stamp_ns, cloud_in_part in self._ledger.poses(self._part):
                cloud_in_map = cloud_in_part.copy()
                cloud_in_map[:3, 3] += self._part.anchor
                seconds, nanoseconds = divmod(abs(stamp_ns), 10**9)
                time = f"{'-' * (stamp_ns < 0)}{seconds}.{nanoseconds:09d}"
                print(time, *(f"{value:.9f}" for value in pose_values(cloud_in_map)), file=file)
