"""A SemanticKITTI sequence, or loose cloud files, as a recording."""

from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from lidar_perception.core.arrays import Array, Bytes, Doubles
from lidar_perception.core.errors import InputError
from lidar_perception.core.poses import pose_values
from lidar_perception.core.sweep import Sweep
from lidar_perception.io import kitti
from lidar_perception.io.bags.files import natural_order
from lidar_perception.io.bare_arrays import read_bin, read_npy
from lidar_perception.io.cloud import sweep_from_columns
from lidar_perception.io.las import read_las
from lidar_perception.io.messages import transforms_message
from lidar_perception.io.pcd import read_pcd, read_viewpoint
from lidar_perception.io.ply import read_ply
from lidar_perception.io.source import Recording
from lidar_perception.io.units import METRES_PER_UNIT, in_metres

_READERS = {".ply": read_ply, ".las": read_las, ".laz": read_las, ".npy": read_npy}
_FIRST_CHOICE = (".bin", ".pcd")
FRAME = "velodyne"
WORLD_FRAME = "odom"
VIEWPOINT_FRAME = "viewpoint"
_ORIGIN = (0.0, 0.0, 0.0, 0.0, 0.0, 0.0, 1.0)
_MOST_NAMED_IN_WARNINGS = 10
_PERIOD_NS = 100_000_000
_STAMP_LIMIT_S = 2**31
_POSE_VALUES = 12  # A 3 x 4 matrix.


class Link(NamedTuple):
    """A frame's 4 x 4 pose in its parent. Without a stamp, it holds until it is given again."""

    parent: str
    child: str
    stamp_ns: int | None
    pose: Doubles

    def as_message(self, now_ns: int) -> tuple[str, int, Any]:
        """The topic, the time and the message that publish this link. A static one is stamped `now_ns`."""
        stamp_ns = now_ns if self.stamp_ns is None else self.stamp_ns
        topic = "/tf_static" if self.stamp_ns is None else "/tf"
        return topic, stamp_ns, transforms_message(stamp_ns, [(self.parent, self.child, self.pose)])


def scan_files(path: Path) -> list[Path]:
    """The cloud files at a path, in natural order.

    Beside .bin or .pcd files, the other kinds are taken for by-products, such as poses.npy or a mesh.
    """
    folder = path / "velodyne" if (path / "velodyne").is_dir() else path
    present = folder.iterdir() if folder.is_dir() else [path]
    files = sorted((file for file in present if not file.name.startswith("._")), key=natural_order)  # From macOS.
    preferred = [file for file in files if file.suffix.lower() in _FIRST_CHOICE]
    return preferred or [file for file in files if file.suffix.lower() in _READERS]


class FileRecording(Recording):
    """A sweep for each file. `file` is the one whose sweep is being handled.

    Stamps that are not given come from times.txt, or else count up at 10 Hz.
    A sequence's poses become the tf link odom -> velodyne, and a PCD's viewpoint the link velodyne -> viewpoint.
    `on_link` gets each pose and mounting as it is read, with the stamp of the sweep that comes next.
    """

    def __init__(
        self,
        path: Path,
        files: list[Path],
        base_frame: str,
        *,
        units: str | None = None,
        bin_width: int | None = None,
        stamps_ns: list[int] | None = None,
    ) -> None:
        super().__init__(path, len(files), base_frame)
        self._units = units
        self._bin_width = bin_width
        self.file: Path | None = None
        self.files = files
        self.stamps_ns = stamps_ns or [index * _PERIOD_NS for index in range(len(files))]
        self.label_ids: Bytes | None = None
        self._poses: list[Doubles] = []
        self.on_link: Callable[[Link, int], None] = lambda link, now_ns: None
        if not stamps_ns and (path / "velodyne").is_dir() and all(file.stem.isdecimal() for file in files):
            frames = [int(file.stem) for file in files]
            self._read_stamps(frames)
            self._read_poses(frames)

    def sweeps(self) -> Iterator[Sweep]:
        """The sweeps in the files' order. A bad file is skipped with a warning, unless none is usable."""
        first_fault = None
        any_usable = False
        for index, (file, stamp_ns) in enumerate(zip(self.files, self.stamps_ns, strict=True)):
            self._tell_motion(index)
            try:
                sweep = self._sweep(file, stamp_ns)
            except InputError as error:
                first_fault = first_fault or error
                named = len(self.warnings) < _MOST_NAMED_IN_WARNINGS
                self.warnings[f"Skipped a file. {error}" if named else "Skipped further unusable files."] += 1
                continue
            any_usable = True
            self.received_ns = stamp_ns
            self.file = file
            yield sweep
        if first_fault and not any_usable:
            raise first_fault

    def _tell_motion(self, index: int) -> None:
        """Pass on what one file's sweep needs. Its later points lie between its own pose and the next."""
        for number in (0, 1) if index == 0 else (index + 1,):
            if number < len(self._poses):
                self._tell(Link(WORLD_FRAME, FRAME, self.stamps_ns[number], self._poses[number]), index)

    def _tell(self, link: Link, index: int) -> None:
        self.motion.add_transform(link.parent, link.child, link.stamp_ns, pose_values(link.pose))
        self.on_link(link, self.stamps_ns[index])

    def _sweep(self, file: Path, stamp_ns: int) -> Sweep:
        columns, shape = self._columns(file)
        labels = file.parent.parent / "labels" / f"{file.stem}.label"
        if file.parent.name == "velodyne" and "x" in columns and labels.is_file():
            columns["label"] = kitti.read_labels(labels, columns["x"].size, self.label_ids)
        viewpoint = read_viewpoint(file) if file.suffix.lower() == ".pcd" else None
        pose = viewpoint or _ORIGIN
        try:
            sweep = sweep_from_columns(in_metres(columns, self._units, sensor=pose[:3]), stamp_ns, FRAME, shape)
        except InputError as error:
            raise InputError(f"{file}: {error}") from error
        if viewpoint or self.motion.transform(FRAME, VIEWPOINT_FRAME, stamp_ns) is not None:
            place = (value * METRES_PER_UNIT[self._units or "m"] for value in pose[:3])
            self.motion.add_transform(FRAME, VIEWPOINT_FRAME, None, (*place, *pose[3:]))
        return sweep

    def _columns(self, file: Path) -> tuple[dict[str, Array], tuple[int, int] | None]:
        """A file's fields by name, and its height and width if it has them."""
        suffix = file.suffix.lower()
        if suffix == ".pcd":
            return read_pcd(file)
        columns = read_bin(file, self._bin_width) if suffix == ".bin" else _READERS[suffix](file)
        for column in columns.values():
            if column.ndim == 2:
                return columns, (column.shape[0], column.shape[1])
        return columns, None

    def _read_stamps(self, frames: list[int]) -> None:
        """Take the stamps of these scans from times.txt, if it has them."""
        times = self.path / "times.txt"
        seconds = self._lines_of(times, 1, frames)
        if not len(seconds):
            return
        if np.abs(seconds).max() >= _STAMP_LIMIT_S:
            raise InputError(f"{times} holds {np.abs(seconds).max():.3g}, which no stamp can. Write seconds there.")
        self.stamps_ns = [round(second * 1e9) for second in seconds[:, 0]]

    def _read_poses(self, frames: list[int]) -> None:
        """Take the poses of these scans from poses.txt. They are the camera's, and calib.txt makes them the LiDAR's."""
        poses = self.path / "poses.txt"
        calibration = self.path / "calib.txt"
        rows = self._lines_of(poses, _POSE_VALUES, frames)
        if not len(rows):
            return
        values = kitti.read_calibration(calibration).get("Tr", ()) if calibration.is_file() else ()
        if len(values) != _POSE_VALUES:
            self.warnings["poses.txt is not used: it needs a calib.txt with 12 numbers after 'Tr:'."] = 1
            return
        lidar_in_camera = kitti.as_pose(np.asarray(values), f"Tr in {calibration}")
        camera_in_lidar = np.linalg.inv(lidar_in_camera)
        for frame, row in zip(frames, rows, strict=True):
            camera_in_first_camera = kitti.as_pose(row, f"Pose {frame + 1} of {poses}")
            self._poses.append(camera_in_lidar @ camera_in_first_camera @ lidar_in_camera)

    def _lines_of(self, file: Path, width: int, frames: list[int]) -> Doubles:
        """A table's row for each of these scans, or no rows if the file is missing or too short."""
        if file.is_file():
            table = kitti.read_table(file, width)
            if len(table) > max(frames):
                return table[frames]
            self.warnings[f"{file.name} is not used: it has {len(table)} lines, too few for scan {max(frames)}."] = 1
        return np.empty((0, width))
