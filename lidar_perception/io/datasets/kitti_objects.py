"""KITTI's object benchmark: unrelated places, each with a scan, an image, a calibration and boxes."""

from pathlib import Path

import numpy as np

from lidar_perception.core.arrays import Doubles
from lidar_perception.core.documents import read_text
from lidar_perception.core.poses import inverse
from lidar_perception.io.datasets import kitti_rig
from lidar_perception.io.datasets.data_set import DataSet, Photo, TrueBox, blaming, pose_of
from lidar_perception.io.file_recording import FRAME, Link
from lidar_perception.io.kitti import as_pose, read_calibration

_CAMERA = "image_2"
_BETWEEN_PLACES_NS = 60 * 10**9  # So long that no motion is sought, and nothing is remembered, from place to place.
_SIZE_TO_TURN = slice(7, 14)  # Of the values after a box's class: height, width, length, x, y, z and the turn.


def find_objects(path: Path) -> Path | None:
    """The folder with velodyne/ and calib/ at a path, which may also be the folder above `training`."""
    for folder in (path, path / "training"):
        is_sequence = (folder / "calib.txt").exists() or (folder / "times.txt").exists()
        if (folder / "calib").is_dir() and not is_sequence and kitti_rig.numbered_scans(folder / "velodyne"):
            return folder
    return None


class KittiObjects(DataSet):
    """The places in `folder`, a minute apart and in the order of their numbers."""

    def __init__(self, path: Path, folder: Path, base_frame: str) -> None:
        files = kitti_rig.numbered_scans(folder / "velodyne")
        super().__init__(path, files, [(int(file.stem) + 1) * _BETWEEN_PLACES_NS for file in files], base_frame)
        self._folder = folder
        self.cameras = (_CAMERA,) if (folder / _CAMERA).is_dir() else ()
        self.has_point_labels = (folder / "labels").is_dir()
        self.has_boxes = (folder / "label_2").is_dir()

    def boxes(self) -> dict[int, list[TrueBox]]:
        """The boxes in label_2/, which cover only what the camera saw."""
        boxes = {}
        for index, stamp_ns in enumerate(self.stamps_ns):
            file = self._folder / "label_2" / f"{self.files[index].stem}.txt"
            if file.is_file():
                rectified_to_lidar = inverse(self._calibration(index)[1])
                rows = [line.split() for line in read_text(file).split("\n") if line.strip()]
                with blaming(file):
                    boxes[stamp_ns] = [_box(row, rectified_to_lidar) for row in rows if row[0] in kitti_rig.BOX_CLASSES]
        return boxes

    def _photos(self, index: int) -> list[Photo]:
        image = kitti_rig.image_of(self.files[index], self._folder / _CAMERA)
        return [Photo(_CAMERA, image, self.stamps_ns[index], self._camera(index).matrix)]

    def _mountings(self, index: int) -> list[Link]:
        return [Link(FRAME, _CAMERA, None, self._camera(index).camera_in_lidar)] if self.cameras else []

    def _camera(self, index: int) -> kitti_rig.ColourCamera:
        with blaming(self._calibration_file(index)):
            return kitti_rig.colour_camera(*self._calibration(index))

    def _calibration_file(self, index: int) -> Path:
        return self._folder / "calib" / f"{self.files[index].stem}.txt"

    def _calibration(self, index: int) -> tuple[Doubles, Doubles]:
        """One place's colour projection, and the transform from its LiDAR to its rectified reference camera."""
        file = self._calibration_file(index)
        values = read_calibration(file)
        with blaming(file):
            lidar_to_camera = as_pose(values["Tr_velo_to_cam"], f"Tr_velo_to_cam in {file}")
            return values["P2"], pose_of(values["R0_rect"], np.zeros(3)) @ lidar_to_camera


def _box(row: list[str], rectified_to_lidar: Doubles) -> TrueBox:
    """A box from a line's words, which give the middle of its floor in the camera's frame, where y points down."""
    height, width, length, x, y, z, turn = map(float, row[1:][_SIZE_TO_TURN])
    centre = rectified_to_lidar @ (x, y - height / 2, z, 1)
    ahead = rectified_to_lidar[:3, :3] @ (np.cos(turn), 0, -np.sin(turn))
    yaw = float(np.arctan2(ahead[1], ahead[0]))
    return TrueBox(kitti_rig.BOX_CLASSES[row[0]], centre[0], centre[1], centre[2], length, width, height, yaw)
