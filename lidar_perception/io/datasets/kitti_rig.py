"""What KITTI's raw drives and its object benchmark share: the vehicle's sensors, and the classes of the boxes."""

from pathlib import Path
from typing import NamedTuple

import numpy as np

from lidar_perception.core.arrays import Doubles
from lidar_perception.core.classes import Label
from lidar_perception.core.poses import inverse
from lidar_perception.core.terms import DataCredit
from lidar_perception.io.datasets.data_set import pose_of

CREDIT = DataCredit(name="KITTI", credit="Geiger, Lenz, Stiller and Urtasun", licence="CC BY-NC-SA 3.0")
BOX_CLASSES = {
    "Car": Label.SMALL_VEHICLE,
    "Van": Label.SMALL_VEHICLE,
    "Truck": Label.LARGE_VEHICLE,
    "Tram": Label.LARGE_VEHICLE,
    "Pedestrian": Label.PERSON,
    "Person_sitting": Label.PERSON,
    "Person (sitting)": Label.PERSON,
    "Cyclist": Label.RIDER,
}
# The rectified cameras' focal length on each of KITTI's five days. Other data sets copy its layout, but not these.
_FOCAL_LENGTHS_PIXELS = (721.5377, 707.0493, 718.3351, 707.0912, 718.856)
_IMAGE_SUFFIXES = (".png", ".jpg")


class ColourCamera(NamedTuple):
    """The left colour camera's 3 x 3 matrix, and its optical frame's pose in the LiDAR's."""

    matrix: Doubles
    camera_in_lidar: Doubles


def colour_camera(projection: Doubles, lidar_to_rectified: Doubles) -> ColourCamera:
    """The camera whose 3 x 4 `projection` starts in the rectified frame of the grey reference camera."""
    matrix, offset = np.hsplit(projection.reshape(3, 4), [3])
    rectified_to_colour = pose_of(np.eye(3), np.linalg.solve(matrix, offset))
    return ColourCamera(matrix, inverse(rectified_to_colour @ lidar_to_rectified))


def is_kittis(projection: Doubles) -> bool:
    """Whether a camera's projection is one of KITTI's own."""
    return bool(np.isclose(projection.flat[0], _FOCAL_LENGTHS_PIXELS, rtol=0, atol=1e-3).any())


def image_of(scan: Path, folder: Path) -> Path:
    """The image in `folder` that has a scan's number. It need not exist."""
    candidates = [folder / (scan.stem + suffix) for suffix in _IMAGE_SUFFIXES]
    return next((file for file in candidates if file.is_file()), candidates[0])


def numbered_scans(folder: Path) -> list[Path]:
    """The .bin files in a folder that are named by a number, in the order of these."""
    return sorted((file for file in folder.glob("*.bin") if file.stem.isdecimal()), key=lambda file: int(file.stem))
