"""A data set's sweeps, images and boxes, written as the bag and the file of boxes that `autolabel` reads."""

from collections.abc import Iterable, Sequence
from dataclasses import replace
from pathlib import Path
from typing import NamedTuple

import numpy as np

from lidar_perception.core.arrays import Doubles
from lidar_perception.core.sweep import Sweep
from lidar_perception.io.altered_copy import sweep_records
from lidar_perception.io.bag_writer import BagWriter
from lidar_perception.io.messages import cloud_message, header, transforms_message
from lidar_perception.offline.autolabel.boxes import Box, write_boxes
from lidar_perception.stages.camera.images import decode_image
from lidar_perception.stages.camera.recorded import image_file_message, info_message

_LIDAR = "lidar"


class Photo(NamedTuple):
    """One camera's undistorted image of a sweep. Its pose includes the vehicle's motion between the two."""

    camera: str
    file: Path
    matrix: Doubles
    camera_in_cloud: Doubles


class Moment(NamedTuple):
    """A sweep with what a data set gives beside it.

    `drive` holds the stamps and poses of base_link in odom since the sweep before, and needs `cloud_in_base`.
    """

    sweep: Sweep
    photos: Sequence[Photo]
    boxes: Sequence[Box]
    cloud_in_base: Doubles | None = None
    drive: Sequence[tuple[int, Doubles]] = ()


def write_camera_bag(moments: Iterable[Moment], path: Path) -> None:
    """Write the bag `path`, and its boxes as `path`.boxes.csv.

    Each image gets its sweep's stamp and a calibration of its own, since a data set may change that at any sweep.
    """
    boxes: dict[int, Sequence[Box]] = {}
    with BagWriter(path) as bag:
        for moment in moments:
            stamp_ns = moment.sweep.stamp_ns
            if not boxes and moment.cloud_in_base is not None:
                first_ns = moment.drive[0][0] if moment.drive else stamp_ns
                bag.write("/tf_static", first_ns, transforms_message(0, [("base_link", _LIDAR, moment.cloud_in_base)]))
            for pose_ns, base_in_odom in moment.drive:
                bag.write("/tf", pose_ns, transforms_message(pose_ns, [("odom", "base_link", base_in_odom)]))
            for photo in moment.photos:
                _write_photo(bag, photo, stamp_ns)
            bag.write("/points", stamp_ns, cloud_message(sweep_records(moment.sweep), stamp_ns, _LIDAR))
            boxes[stamp_ns] = moment.boxes
    write_boxes(boxes, path.with_name(f"{path.name}.boxes.csv"))


def _write_photo(bag: BagWriter, photo: Photo, stamp_ns: int) -> None:
    image = replace(image_file_message(stamp_ns, photo.file), header=header(stamp_ns, photo.camera))
    height, width = decode_image(image).shape[:2]
    info = info_message(stamp_ns, photo.camera, (width, height), np.c_[photo.matrix, np.zeros(3)])
    bag.write("/tf", stamp_ns, transforms_message(stamp_ns, [(_LIDAR, photo.camera, photo.camera_in_cloud)]))
    bag.write(f"/{photo.camera}/camera_info", stamp_ns, info)
    bag.write(f"/{photo.camera}/image_rect/compressed", stamp_ns, image)
