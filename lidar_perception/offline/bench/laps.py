"""A recording as a drive without end: it is read lap after lap, and its time never stands still or goes back.

A stage that meets a stamp again neither fuses nor tracks, and one whose time goes back starts afresh. Either would do
less work than on a vehicle. So each lap is delayed, with its motion and its images, to follow the one before.
"""

from collections.abc import Generator, Iterator, Sequence
from contextlib import closing
from dataclasses import replace
from pathlib import Path

from lidar_perception.core.arrays import Doubles
from lidar_perception.core.errors import InputError
from lidar_perception.core.motion import Motion, SensorPath
from lidar_perception.core.settings import Settings
from lidar_perception.io.recording import open_recording
from lidar_perception.offline.moments import HeldRig, Moment, moments
from lidar_perception.stages.camera.recorded import attach_cameras
from lidar_perception.stages.camera.rig import Stamped

_FEWEST_RETURNS = 1000
_USUAL_PERIOD_NS = 10**8


def endless_drive(paths: Sequence[Path], settings: Settings, lidar_topic: str | None) -> Generator[Moment, None, None]:
    """The recording's sweeps over and over, each with a later stamp than the last. Tiny clouds are left out."""
    delay_ns = 0
    latest_ns = None
    with closing(_laps(paths, settings, lidar_topic)) as laps:
        for moment in laps:
            recorded_ns = moment.sweep.stamp_ns
            if latest_ns is not None and recorded_ns + delay_ns <= latest_ns:
                delay_ns = latest_ns + _USUAL_PERIOD_NS - recorded_ns
            latest_ns = recorded_ns + delay_ns
            yield _delayed(moment, delay_ns)


class DelayedMotion(Motion):
    """Another motion, `delay_ns` later. It answers every question about a stamp, but takes no messages."""

    def __init__(self, motion: Motion, delay_ns: int) -> None:
        vars(self).update(vars(motion))  # What does not depend on the time is answered as it was.
        self._original = motion
        self._delay_ns = delay_ns

    def transform(self, target: str, source: str, stamp_ns: int) -> Doubles | None:
        """The pose of `source` in `target`, as it was before the delay."""
        return self._original.transform(target, source, stamp_ns - self._delay_ns)

    def path(self, frame: str, stamp_ns: int, offsets_s: Doubles) -> SensorPath:
        """The path of `frame`, as it was before the delay."""
        return self._original.path(frame, stamp_ns - self._delay_ns, offsets_s)

    def gyro(self, frame: str, stamp_ns: int, offsets_s: Doubles) -> Doubles | None:
        """The IMU's angular velocities, as they were before the delay."""
        return self._original.gyro(frame, stamp_ns - self._delay_ns, offsets_s)

    def covers(self, frame: str, stamp_ns: int) -> bool:
        """Whether any source had samples near this time before the delay."""
        return self._original.covers(frame, stamp_ns - self._delay_ns)

    def worth_waiting(self, frame: str, stamp_ns: int, *, patient: bool = True) -> bool:
        """Whether the preferred source had nearly reached this time before the delay."""
        return self._original.worth_waiting(frame, stamp_ns - self._delay_ns, patient=patient)

    def without_sources(self, cause: str) -> Motion:
        """A view that tells no path but by an estimate, and which has the same delay."""
        return DelayedMotion(self._original.without_sources(cause), self._delay_ns)

    def with_estimate(self, frame: str, stamp_ns: int, offsets_s: Doubles, twists: Doubles, source: str) -> Motion:
        """A view in which these twists come first, and which has the same delay."""
        estimated = self._original.with_estimate(frame, stamp_ns - self._delay_ns, offsets_s, twists, source)
        return DelayedMotion(estimated, self._delay_ns)


def _laps(paths: Sequence[Path], settings: Settings, lidar_topic: str | None) -> Generator[Moment, None, None]:
    """The sweeps as recorded, lap after lap. Each lap is read anew, so that no stage finds an image in its cache."""
    while True:
        with open_recording(paths, lidar_topic=lidar_topic, base_frame=settings.base_frame) as recording:
            usable = _large_enough(moments(recording, attach_cameras(recording, settings.camera)))
            first = next(usable, None)
            if first is None:
                raise InputError(f"No sweep of {recording.path} has {_FEWEST_RETURNS} returns. Pass another recording.")
            yield first
            yield from usable


def _large_enough(recorded: Iterator[Moment]) -> Iterator[Moment]:
    return (moment for moment in recorded if moment.sweep.valid.sum() >= _FEWEST_RETURNS)


def _delayed(moment: Moment, delay_ns: int) -> Moment:
    """The same sweep, motion and images at a later time."""
    if not delay_ns:
        return moment

    def later(messages: list[Stamped]) -> list[Stamped]:
        return [each._replace(stamp_ns=each.stamp_ns + delay_ns) for each in messages]

    cameras = moment.cameras
    if cameras:
        feeds = cameras.feeds(moment.sweep.stamp_ns)
        feeds = [feed._replace(pictures=later(feed.pictures), confidences=later(feed.confidences)) for feed in feeds]
        cameras = HeldRig(cameras, feeds)
    sweep = replace(moment.sweep, stamp_ns=moment.sweep.stamp_ns + delay_ns)
    return moment._replace(sweep=sweep, motion=DelayedMotion(moment.motion, delay_ns), cameras=cameras)
