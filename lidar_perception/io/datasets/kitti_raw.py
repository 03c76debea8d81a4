"""A drive of KITTI's raw data, synced and rectified, with its left colour camera, its poses and its tracklets."""

from collections import defaultdict
from dataclasses import replace
from pathlib import Path
from xml.etree import ElementTree

import numpy as np
from scipy.spatial.transform import Rotation

from lidar_perception.core.arrays import Doubles
from lidar_perception.core.documents import read_text
from lidar_perception.core.errors import InputError
from lidar_perception.core.sweep import Sweep
from lidar_perception.io.datasets import kitti_rig
from lidar_perception.io.datasets.data_set import DataSet, Photo, TrueBox, blaming, pose_of
from lidar_perception.io.file_recording import FRAME, Link
from lidar_perception.io.kitti import read_calibration, read_table

SCANS = "velodyne_points"
_CAMERA = "image_02"
_TRACKLETS = "tracklet_labels.xml"
_PERIOD_S = 0.1036
_START_NS = 10**9  # Of a drive without timestamps.
_EARTH_RADIUS_M = 6378137.0
_INS_IN_BASE = pose_of(np.eye(3), (0, 0, 0.93))
_OXTS_COLUMNS = 30


def find_calibration(drive: Path, name: str) -> Path | None:
    """The day's file calib_`name`.txt, which lies beside the drive or has been copied into it."""
    places = (drive, drive.absolute().parent, drive.resolve().parent)
    return next((file for place in places if (file := place / f"calib_{name}.txt").is_file()), None)


class KittiDrive(DataSet):
    """The drive in the folder `path`. A stamp is the moment when the LiDAR looks ahead and triggers the camera."""

    def __init__(self, path: Path, base_frame: str) -> None:
        files = kitti_rig.numbered_scans(path / SCANS / "data")
        if not files:
            raise InputError(f"{path / SCANS} has no .bin files. Download the drive's synced+rectified data.")
        clock_ns = _read_stamps(path / SCANS) or _read_stamps(path / "oxts")
        frames = [int(file.stem) for file in files]
        if not clock_ns:
            clock_ns = {frame: _START_NS + round(frame * _PERIOD_S * 1e9) for frame in frames}
        if untimed := [frame for frame in frames if frame not in clock_ns]:
            raise InputError(f"The timestamps.txt of {path} has no time for scan {untimed[0]}. Download it again.")
        super().__init__(path, files, [clock_ns[frame] for frame in frames], base_frame)
        self.has_boxes = (path / _TRACKLETS).is_file()
        self._links: list[Link] = []
        self._matrix = np.eye(3)
        self._read_motion(clock_ns)
        if (path / _CAMERA / "data").is_dir():
            self._read_camera()

    def boxes(self) -> dict[int, list[TrueBox]]:
        """The tracklets' boxes, which cover only what the camera saw."""
        by_frame = defaultdict(list)
        with blaming(self.path / _TRACKLETS):
            for tracklet in ElementTree.fromstring(read_text(self.path / _TRACKLETS)).findall("tracklets/item"):
                label = kitti_rig.BOX_CLASSES.get(tracklet.findtext("objectType", ""))
                length, width, height, first = _numbers(tracklet, "l", "w", "h", "first_frame")
                for frame, pose in enumerate(tracklet.findall("poses/item") if label else (), int(first)):
                    x, y, floor_z, yaw = _numbers(pose, "tx", "ty", "tz", "rz")
                    by_frame[frame].append(TrueBox(label or 0, x, y, floor_z + height / 2, length, width, height, yaw))
        return {stamp_ns: by_frame[int(file.stem)] for stamp_ns, file in zip(self.stamps_ns, self.files, strict=True)}

    def _photos(self, index: int) -> list[Photo]:
        image = kitti_rig.image_of(self.files[index], self.path / _CAMERA / "data")
        return [Photo(_CAMERA, image, self.stamps_ns[index], self._matrix)] if self.cameras else []

    def _mountings(self, index: int) -> list[Link]:
        return self._links

    def _sweep(self, file: Path, stamp_ns: int) -> Sweep:
        """The scan with its points' times. Raw scans are not corrected for motion, and the LiDAR turns clockwise."""
        sweep = super()._sweep(file, stamp_ns)
        turns = -np.arctan2(sweep.xyz[:, 1], sweep.xyz[:, 0]) / (2 * np.pi)
        return replace(sweep, time_s=np.nan_to_num(turns * _PERIOD_S))

    def _calibration(self, name: str, lost: str) -> dict[str, Doubles]:
        """One of the day's calibration files. If it is missing, a warning says what is `lost`."""
        if file := find_calibration(self.path, name):
            return read_calibration(file)
        self.warnings[f"{lost}, since calib_{name}.txt is missing. Put the day's calibration beside the drive."] = 1
        return {}

    def _read_motion(self, clock_ns: dict[int, int]) -> None:
        """Take the LiDAR's mounting, and the poses if they are there."""
        ins_to_lidar = self._calibration("imu_to_velo", "The mounting and the poses are not used")
        if not ins_to_lidar:
            return
        with blaming(self.path.parent / "calib_imu_to_velo.txt"):
            lidar_in_base = _INS_IN_BASE @ np.linalg.inv(pose_of(ins_to_lidar["R"], ins_to_lidar["T"]))
        self._links.append(Link(self.motion.base_frame, FRAME, None, lidar_in_base))
        stamps_ns = _read_stamps(self.path / "oxts") or clock_ns
        files = {frame: self.path / "oxts" / "data" / f"{frame:010}.txt" for frame in sorted(stamps_ns)}
        tables = {frame: read_table(file, _OXTS_COLUMNS) for frame, file in files.items() if file.is_file()}
        packets = {frame: table[0] for frame, table in tables.items() if len(table)}
        if packets:
            poses = _base_in_world(np.array(list(packets.values())))
            self._trajectory = [(stamps_ns[frame], pose) for frame, pose in zip(packets, poses, strict=True)]

    def _read_camera(self) -> None:
        cameras = self._calibration("cam_to_cam", "The camera is not used")
        lidar = self._calibration("velo_to_cam", "The camera is not used")
        if not (cameras and lidar):
            return
        with blaming(self.path.parent / "calib_*_to_cam.txt"):
            lidar_to_rectified = pose_of(cameras["R_rect_00"], np.zeros(3)) @ pose_of(lidar["R"], lidar["T"])
            self._matrix, camera_in_lidar = kitti_rig.colour_camera(cameras["P_rect_02"], lidar_to_rectified)
        self._links.append(Link(FRAME, _CAMERA, None, camera_in_lidar))
        self.cameras = (_CAMERA,)


def _read_stamps(folder: Path) -> dict[int, int]:
    """Each frame's time from a sensor's timestamps.txt, read as UTC. A frame that was lost has an empty line."""
    file = folder / "timestamps.txt"
    if not file.is_file():
        return {}
    lines = enumerate(map(str.strip, read_text(file).split("\n")))
    with blaming(file):
        return {frame: int(np.datetime64(line, "ns").astype(np.int64)) for frame, line in lines if line}


def _base_in_world(packets: Doubles) -> list[Doubles]:
    """Poses in metres east and north of the first, by the devkit's Mercator projection."""
    latitude, longitude = np.radians(packets[:, :2]).T
    radius_m = _EARTH_RADIUS_M * np.cos(latitude[0])
    places = np.c_[radius_m * longitude, radius_m * np.log(np.tan(np.pi / 4 + latitude / 2)), packets[:, 2]]
    turns = Rotation.from_euler("xyz", packets[:, 3:6]).as_matrix()
    base_in_ins = np.linalg.inv(_INS_IN_BASE)
    return [pose_of(turn, place - places[0]) @ base_in_ins for turn, place in zip(turns, places, strict=True)]


def _numbers(element: ElementTree.Element, *names: str) -> list[float]:
    return [float(element.findtext(name, f"no <{name}>")) for name in names]
