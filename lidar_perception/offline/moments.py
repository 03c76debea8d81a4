"""Sweeps with all that was known when each was read, so that reading on meanwhile changes no result."""

from collections.abc import Iterator
from pathlib import Path
from typing import NamedTuple

from lidar_perception.core.motion import Motion
from lidar_perception.core.sweep import Sweep
from lidar_perception.io.file_recording import FileRecording
from lidar_perception.io.source import Recording
from lidar_perception.stages.camera.rig import CameraRig, Feed


class Moment(NamedTuple):
    """One sweep of a recording, with the motion and the images that had arrived by then."""

    sweep: Sweep
    motion: Motion
    cameras: CameraRig | None
    lidar: str  # The name that tells a recording's LiDARs apart. It is empty for the first.
    received_ns: int
    file: Path | None  # The sweep's own file, if the recording has one for each.


class HeldRig(CameraRig):
    """A rig with the cameras of another, which hands out the same feeds whenever it is asked."""

    def __init__(self, rig: CameraRig, feeds: list[Feed]) -> None:
        super().__init__()
        self.cameras = rig.cameras
        self._held_feeds = feeds

    def feeds(self, stamp_ns: int) -> list[Feed]:
        """The feeds that are held, whatever the stamp."""
        return self._held_feeds


def moments(recording: Recording, cameras: CameraRig | None) -> Iterator[Moment]:
    """Each sweep of the recording as a `Moment`. `cameras` is the rig that is attached to the recording."""
    for sweep in recording.sweeps():
        rig = None
        if cameras and sweep.valid.any():
            rig = HeldRig(cameras, cameras.feeds(sweep.stamp_ns))
        file = recording.file if isinstance(recording, FileRecording) else None
        yield Moment(sweep, recording.motion.snapshot(), rig, recording.lidar, recording.received_ns, file)
