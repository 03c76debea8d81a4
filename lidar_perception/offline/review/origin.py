"""The recording behind a result. It has what the result lacks: the cameras, the rings, and sometimes the motion."""

import logging
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from pathlib import Path

from lidar_perception.core.errors import InputError
from lidar_perception.core.settings import Settings
from lidar_perception.core.sweep import Sweep
from lidar_perception.io.bag_recording import BagRecording
from lidar_perception.io.file_recording import FileRecording
from lidar_perception.io.recording import open_recording
from lidar_perception.io.source import Recording
from lidar_perception.offline.review.stored import StoredResult, StoredSweep
from lidar_perception.stages.camera.exposures import Exposure, choose_exposure
from lidar_perception.stages.camera.heading import find_spin
from lidar_perception.stages.camera.recorded import attach_cameras
from lidar_perception.stages.deskew import point_times

_LEAD_NS = 1_500_000_000  # After a jump, reading starts this much early, for the images and the motion.
_FARTHEST_READ_NS = 5_000_000_000  # Further ahead, a jump is quicker than reading on.
_log = logging.getLogger(__name__)


class Origin:
    """Follows a recording to the sweeps of its result, which may be asked for in any order."""

    def __init__(self, recording: Recording, settings: Settings) -> None:
        self.recording = recording
        self.settings = settings
        self.rig = attach_cameras(recording, settings.camera)
        self._sweeps = recording.sweeps()
        self._current = next(self._sweeps, None)  # This also reads what a bag holds only at its start.
        self._asked_ns = recording.received_ns
        self._was_found = False
        self._warned: set[str] = set()

    def original(self, stored: StoredSweep) -> Sweep | None:
        """The sweep as it was recorded, or None with a warning. The motion and the rig are then at its time."""
        goes_back = stored.received_ns < self._asked_ns
        is_far = stored.received_ns > self._asked_ns + _FARTHEST_READ_NS and isinstance(self.recording, BagRecording)
        if goes_back or is_far:
            self._jump(stored.received_ns - _LEAD_NS)
        elif self._was_found and stored.received_ns > self._asked_ns:  # The next sweep may have the same stamp.
            self._current = next(self._sweeps, None)
        self._asked_ns = stored.received_ns
        self._was_found = False
        while self._current is not None and self.recording.received_ns <= stored.received_ns:
            if _is_original(self._current, stored.sweep) and self._is_of_lidar(stored):
                self._was_found = True
                return self._current
            self._current = next(self._sweeps, None)
        self.warn(f"{self.recording.path} lacks sweeps of the result, so they get no images. Check --recording.")
        return None

    def seen_by_cameras(self, stored: StoredSweep) -> Sweep | None:
        """The sweep to hand to the rig, or None if there is no rig. Files' images are found without reading on."""
        if not (self.rig and stored.sweep.valid.any()):
            return None
        return stored.sweep if isinstance(self.recording, FileRecording) else self.original(stored)

    def exposures(self, stored: StoredSweep, *, as_mounted: bool = False) -> dict[str, Exposure]:
        """Each camera's photograph of the sweep. `as_mounted` leaves out the motion between sweep and photograph."""
        sweep = self.seen_by_cameras(stored)
        if sweep is None or self.rig is None:
            return {}
        settings = self.settings
        spin = find_spin(stored.sweep.xyz, point_times(sweep, settings.deskew))
        if as_mounted:
            settings = settings.model_copy(update={"deskew": settings.deskew.model_copy(update={"enabled": False})})
        exposures = {}
        for feed in self.rig.feeds(sweep.stamp_ns):
            if feed.topics.labels:
                continue
            try:
                exposures[feed.topics.name] = choose_exposure(feed, sweep, spin, self.recording.motion, settings)
            except InputError as error:
                self.warn(f"Camera {feed.topics.name}: {error}")
        return exposures

    def warn(self, text: str) -> None:
        """Log a warning, the first time that it comes."""
        if text not in self._warned:
            self._warned.add(text)
            _log.warning("warning: %s", text)

    def _is_of_lidar(self, stored: StoredSweep) -> bool:
        if not (isinstance(self.recording, BagRecording) and stored.lidar.lidar_topic):
            return True
        return stored.lidar.lidar_topic == (self.recording.lidar or self.recording.lidar_topic)

    def _jump(self, received_ns: int) -> None:
        if isinstance(self.recording, BagRecording):
            self.recording.bag.skip_to_ns = max(received_ns, 0)
        self._sweeps = self.recording.sweeps()
        try:
            self._current = next(self._sweeps, None)
        except InputError:  # No cloud comes after that time.
            self._current = None


@contextmanager
def open_origin(result: StoredResult, path: Path | None, settings: Settings) -> Iterator[Origin | None]:
    """Open the recording at `path`, or else the one that the summary names. If that one is gone, say so."""
    place = path or result.about.find_recording()
    topics = ",".join(filter(None, (lidar.lidar_topic for lidar in result.lidars)))
    with ExitStack() as stack:
        origin = None
        try:
            if place:
                opened = open_recording(place, lidar_topic=topics, base_frame=settings.base_frame, every_lidar=True)
                origin = Origin(stack.enter_context(opened), settings)
            elif result.about.recording:
                raise InputError(f"The recording {result.about.recording} is gone.")
            else:
                raise InputError("The result does not name its recording.")
        except InputError as error:
            if path:
                raise
            _log.warning("warning: %s Its cameras are left out. Name the recording with --recording.", error)
        yield origin


def _is_original(sweep: Sweep, stored: Sweep) -> bool:
    return (sweep.stamp_ns, sweep.frame, len(sweep)) == (stored.stamp_ns, stored.frame, len(stored))
