"""A map's points as a PLY, PCD or LAS file, written tile by tile."""

from collections.abc import Iterator
from pathlib import Path

import numpy as np

from lidar_perception.core.arrays import Array, Bytes, Records
from lidar_perception.io.export import las_cloud
from lidar_perception.io.extras import library
from lidar_perception.io.ply import PLY_TYPES
from lidar_perception.offline.mapping.surface import Surface

FORMATS = "ply", "pcd", "las"
_FARTHEST_SINGLE_M = 2**16  # Beyond this, float32 is coarser than a centimetre.
_CHANNELS = "red", "green", "blue"
_LAS_FULL_SCALE = 65535


class CloudFiles:
    """Writes a surface whose values are intensity and confidence. Its points are shifted by `anchor`."""

    def __init__(self, surface: Surface, anchor: Array, colours: Bytes) -> None:
        self._surface = surface
        self._anchor = anchor
        self._colours = colours
        self.points = 0
        self._brightest = 0.0
        farthest_m = 0.0
        for xyz, _, values in surface.patches():
            self.points += len(xyz)
            self._brightest = max(self._brightest, float(values[:, 0].max()))
            farthest_m = max(farthest_m, np.abs(xyz + anchor).max())
        self._place_type = "<f4" if farthest_m < _FARTHEST_SINGLE_M else "<f8"

    def write(self, path: Path) -> None:
        """Write the format that the path ends in."""
        {".ply": self._write_ply, ".pcd": self._write_pcd, ".las": self._write_las}[path.suffix](path)

    def _write_ply(self, path: Path) -> None:
        kind = self._record(self._place_type, "u1", *((channel, "u1") for channel in _CHANNELS))
        properties = [f"property {PLY_TYPES[kind[name].str[1:]]} {name}" for name in kind.names or ()]
        lines = ["ply", "format binary_little_endian 1.0", f"element vertex {self.points}", *properties, "end_header\n"]
        with path.open("wb") as file:
            file.write("\n".join(lines).encode())
            for points in self._records(kind):
                points["red"], points["green"], points["blue"] = self._colours[points["label"]].T
                file.write(points.tobytes())

    def _write_pcd(self, path: Path) -> None:
        """PCL wants a label of four bytes, and a colour packed into a float."""
        kind = self._record(self._place_type, "<u4", ("rgb", "<f4"))
        names = kind.names or ()
        lines = [
            "VERSION 0.7",
            "FIELDS " + " ".join(names),
            "SIZE " + " ".join(str(kind[name].itemsize) for name in names),
            "TYPE " + " ".join(kind[name].kind.upper() for name in names),
            "COUNT" + " 1" * len(names),
            f"WIDTH {self.points}\nHEIGHT 1\nVIEWPOINT 0 0 0 1 0 0 0\nPOINTS {self.points}\nDATA binary\n",
        ]
        packed_colours = (self._colours @ (1 << 16, 1 << 8, 1)).astype("<u4").view("<f4")
        with path.open("wb") as file:
            file.write("\n".join(lines).encode())
            for points in self._records(kind):
                points["rgb"] = packed_colours[points["label"]]
                file.write(points.tobytes())

    def _write_las(self, path: Path) -> None:
        kind = self._record("<f8", "u1")
        header = las_cloud(np.empty(0, kind), self._anchor).header
        with library("laspy", "Writing LAS files").open(path, mode="w", header=header) as file:
            for points in self._records(kind):
                if self._brightest > 1:  # Otherwise `las_cloud` would stretch a dark tile's intensities.
                    points["intensity"] = np.rint(points["intensity"]).clip(0, _LAS_FULL_SCALE) / _LAS_FULL_SCALE
                file.write_points(las_cloud(points, self._anchor).points)

    @staticmethod
    def _record(place: str, label: str, *more: tuple[str, str]) -> np.dtype[np.void]:
        places = [(axis, place) for axis in "xyz"]
        return np.dtype([*places, ("intensity", "<f4"), ("label", label), ("confidence", "<f4"), *more])

    def _records(self, kind: np.dtype[np.void]) -> Iterator[Records]:
        for xyz, label, values in self._surface.patches():
            points = np.zeros(len(xyz), kind)
            points["x"], points["y"], points["z"] = (xyz + self._anchor).T
            points["intensity"], points["confidence"] = values.T
            points["label"] = label
            yield points
