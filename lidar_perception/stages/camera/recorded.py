"""The cameras of a recording: a bag's topics, a public data set's images, or a KITTI sequence's image_2."""

from pathlib import Path
from typing import Any

import numpy as np

from lidar_perception.core.arrays import Doubles
from lidar_perception.core.documents import suggestion
from lidar_perception.core.errors import InputError
from lidar_perception.core.poses import inverse, pose_values
from lidar_perception.core.settings import CameraSettings
from lidar_perception.io import kitti
from lidar_perception.io.bag_recording import BagRecording
from lidar_perception.io.datasets.data_set import DataSet
from lidar_perception.io.datasets.messages import camera_topics, photo_messages
from lidar_perception.io.file_recording import FRAME, FileRecording
from lidar_perception.io.messages import header, message
from lidar_perception.io.messages import info_message as info_message
from lidar_perception.io.source import Recording
from lidar_perception.stages.camera.images import CAMERA_INFO, COMPRESSED_IMAGE, IMAGE, decode_image
from lidar_perception.stages.camera.rig import CameraRig
from lidar_perception.stages.camera.topics import CameraTopics, find_cameras

_KITTI = CameraTopics("image_2", info="calib.txt", image="image_2", image_type=COMPRESSED_IMAGE, rectified=True)


def attach_cameras(recording: Recording, settings: CameraSettings) -> CameraRig | None:
    """A rig that fills as the sweeps are read, the same way every time. None if there is no camera to use."""
    if settings.enabled and isinstance(recording, BagRecording):
        return _bag_rig(recording, settings.topics)
    if isinstance(recording, DataSet):
        return _data_set_rig(recording, settings.topics) if settings.enabled and recording.cameras else None
    if settings.enabled and isinstance(recording, FileRecording) and (recording.path / _KITTI.image).is_dir():
        return _kitti_rig(recording)
    return None


def image_file_message(stamp_ns: int, file: Path) -> Any:
    """A CompressedImage of KITTI's colour camera, with a JPEG or PNG file's content."""
    data = np.fromfile(file, np.uint8)
    return message("sensor_msgs/CompressedImage", header(stamp_ns, _KITTI.name), file.suffix[1:], data)


def _bag_rig(recording: BagRecording, wanted: str) -> CameraRig | None:
    """A rig that listens to a bag's cameras. `wanted` is the setting camera.topics."""
    types = {topic.name: topic.type for topic in recording.bag.topics_of(IMAGE, COMPRESSED_IMAGE, CAMERA_INFO)}
    infos = [name for name, kind in types.items() if kind == CAMERA_INFO]
    pictures = [name for name, kind in types.items() if kind != CAMERA_INFO]
    rig = CameraRig()
    rig.expect(find_cameras(types.items(), wanted))
    for camera in rig.cameras:
        _check_topic(recording, camera.labels or camera.image, pictures)
        _check_topic(recording, camera.info, infos)
    for topic in sorted({topic for camera in rig.cameras for topic in camera.subscriptions()}):
        recording.listen(topic, lambda entry: rig.add(entry.topic, entry.message()))
    return rig if rig.cameras else None


def _check_topic(recording: BagRecording, topic: str, suitable: list[str]) -> None:
    if topic and topic not in suitable:
        remedy = suggestion(topic, suitable) if suitable else "Correct that setting."
        raise InputError(f"{recording.path} has nothing suitable on {topic}, named in camera.topics. {remedy}")


def _data_set_rig(recording: DataSet, wanted: str) -> CameraRig:
    """A rig that reads each sweep's image files when it is asked for. `wanted` may list the cameras to use by name."""
    names = [name.strip(" /") for name in wanted.split(",") if name.strip()] or list(recording.cameras)
    for name in set(names).difference(recording.cameras):
        remedy = suggestion(name, recording.cameras)
        raise InputError(f"{recording.path} has no camera {name}, named in camera.topics. {remedy}")

    def fetch(stamp_ns: int) -> None:
        for photo in recording.photos_at(stamp_ns):
            if photo.camera in names:
                for topic, content in photo_messages(photo).items():
                    rig.add(topic, content)

    rig = CameraRig(fetch)
    topics = {name: camera_topics(name) for name in names}
    rig.expect(
        CameraTopics(name, info, image, COMPRESSED_IMAGE, rectified=True) for name, (image, info) in topics.items()
    )
    return rig


def _kitti_rig(recording: FileRecording) -> CameraRig | None:
    """A rig that reads each sweep's image file when it is asked for. The camera is added to the recording's tf."""
    by_stem = {file.stem: file for file in sorted((recording.path / _KITTI.image).iterdir())}
    scans = zip(recording.stamps_ns, recording.files, strict=True)
    images = {stamp_ns: by_stem[scan.stem] for stamp_ns, scan in scans if scan.stem in by_stem}
    if not images:
        return None
    projection, lidar_to_camera = _kitti_calibration(recording.path / _KITTI.info)
    first_file = next(iter(images.values()))
    height, width = decode_image(image_file_message(0, first_file)).shape[:2]

    def fetch(stamp_ns: int) -> None:
        if stamp_ns in images:
            rig.add(_KITTI.image, image_file_message(stamp_ns, images[stamp_ns]))

    rig = CameraRig(fetch)
    rig.expect([_KITTI])
    rig.add(_KITTI.info, info_message(0, _KITTI.name, (width, height), projection))
    recording.motion.add_transform(FRAME, _KITTI.name, None, pose_values(inverse(lidar_to_camera)))
    return rig


def _kitti_calibration(file: Path) -> tuple[Doubles, Doubles]:
    """The colour camera's projection and the LiDAR's pose in it. KITTI's benchmarks name that pose differently."""
    remedy = "Restore KITTI's calib.txt, or pass --no-camera to `run`."
    if not file.is_file():
        raise InputError(f"{file.parent} has images but no calibration: calib.txt is missing. {remedy}")
    values = kitti.read_calibration(file)
    projection = values.get("P2", np.zeros(0))
    pose = values.get("Tr", values.get("Tr_velo_to_cam", np.zeros(0)))
    rectification = values.get("R0_rect", np.eye(3).ravel())
    if (len(projection), len(pose), len(rectification)) != (12, 12, 9):
        raise InputError(f"{file} holds no calibration: it needs the lines P2 and Tr with 12 numbers each. {remedy}")
    lidar_to_camera = kitti.as_pose(rectification.reshape(3, 3) @ pose.reshape(3, 4), f"Tr in {file}")
    return projection.reshape(3, 4), lidar_to_camera
