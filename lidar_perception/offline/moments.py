"""Sweeps with all that was known when each was read, so that reading on meanwhile changes no result."""

from collections.abc import Iterator
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from lidar_perception.core.arrays import Bytes, Doubles
from lidar_perception.core.motion import Motion, UnknownMotionError
from lidar_perception.core.settings import Settings
from lidar_perception.core.sweep import Sweep, frame_name
from lidar_perception.io.file_recording import FileRecording
from lidar_perception.io.source import Recording
from lidar_perception.stages.camera.images import decode_image
from lidar_perception.stages.camera.recorded import attach_cameras
from lidar_perception.stages.camera.rig import CameraRig, Feed


class CameraImage(NamedTuple):
    """One camera's image. `info` is its CameraInfo, and `camera_in_cloud` its optical frame's 4 x 4 pose, if known."""

    camera: str
    rgb: Bytes
    stamp_ns: int
    info: Any | None
    camera_in_cloud: Doubles | None


class Moment(NamedTuple):
    """One sweep of a recording, with the motion and the images that had arrived by then."""

    sweep: Sweep
    motion: Motion
    cameras: CameraRig | None
    lidar: str  # The name that tells a recording's LiDARs apart. It is empty for the first.
    received_ns: int
    file: Path | None  # The sweep's own file, if the recording has one for each.

    @property
    def pose(self) -> Doubles | None:
        """The cloud's 4 x 4 pose in the recording's fixed frame at its stamp, or None if the recording gives none."""
        try:
            return self.motion.path(self.sweep.frame, self.sweep.stamp_ns, np.zeros(1)).frame_in_world
        except UnknownMotionError:
            return None

    def images(self) -> list[CameraImage]:
        """Each camera's image that is nearest in time, decoded. A camera that has sent none is left out."""
        feeds = self.cameras.feeds(self.sweep.stamp_ns) if self.cameras else []
        return [self._image(feed) for feed in feeds if feed.pictures and not feed.topics.labels]

    def _image(self, feed: Feed) -> CameraImage:
        stamp_ns, picture = min(feed.pictures, key=lambda each: abs(each.stamp_ns - self.sweep.stamp_ns))
        frame = frame_name((feed.info and feed.info.header.frame_id) or picture.header.frame_id)
        camera_in_cloud = self.motion.transform(self.sweep.frame, frame, self.sweep.stamp_ns)
        return CameraImage(feed.topics.name, decode_image(picture), stamp_ns, feed.info, camera_in_cloud)


class HeldRig(CameraRig):
    """A rig with the cameras of another, which hands out the same feeds whenever it is asked."""

    def __init__(self, rig: CameraRig, feeds: list[Feed]) -> None:
        super().__init__()
        self.cameras = rig.cameras
        self._held_feeds = feeds

    def feeds(self, stamp_ns: int) -> list[Feed]:
        """The feeds that are held, whatever the stamp."""
        return self._held_feeds


def read_moments(recording: Recording, settings: Settings | None = None) -> Iterator[Moment]:
    """Each sweep of a recording with its motion and its cameras, as `run` gives them to the pipeline.

    Of the `settings`, only the choice of cameras counts.
    """
    return moments(recording, attach_cameras(recording, (settings or Settings()).camera))


def moments(recording: Recording, cameras: CameraRig | None) -> Iterator[Moment]:
    """Each sweep of the recording as a `Moment`. `cameras` is the rig that is attached to the recording."""
    for sweep in recording.sweeps():
        rig = None
        if cameras and sweep.valid.any():
            rig = HeldRig(cameras, cameras.feeds(sweep.stamp_ns))
        file = recording.file if isinstance(recording, FileRecording) else None
        yield Moment(sweep, recording.motion.snapshot(), rig, recording.lidar, recording.received_ns, file)
