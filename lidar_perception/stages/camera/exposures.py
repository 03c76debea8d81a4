"""Choosing a camera's picture for a sweep, and finding where the camera stood for it."""

import math
from dataclasses import dataclass
from typing import Any, Literal

import numpy as np

from lidar_perception.core.arrays import Doubles
from lidar_perception.core.errors import InputError
from lidar_perception.core.motion import Motion, UnknownMotionError
from lidar_perception.core.poses import inverse
from lidar_perception.core.settings import CameraSettings, Settings
from lidar_perception.core.sweep import Sweep, frame_name
from lidar_perception.stages.camera.heading import Spin
from lidar_perception.stages.camera.lens import Lens, lens_from_info
from lidar_perception.stages.camera.rig import Feed, Stamped

State = Literal["ok", "late", "silent", "unusable", "dark", "blinded", "frozen", "miscalibrated"]
_OTHER_CLOCK_S = 2.0  # A larger offset is no delay, but another clock.
_SIMULTANEOUS_S = 0.005


class NoExposureError(InputError):
    """A camera has no usable picture for this sweep."""

    def __init__(self, state: State, message: str, offset_s: float | None = None) -> None:
        super().__init__(message)
        self.state = state
        self.offset_s = offset_s


@dataclass(frozen=True, eq=False)
class Exposure:
    """The picture that belongs to a sweep, with all that is needed to project the sweep's points into it."""

    picture: Any  # The message, not yet decoded.
    stamp_ns: int
    confidence: Any | None  # The message with a label image's confidence, if one came.
    lens: Lens
    cloud_to_camera: Doubles  # Into the optical frame, at the first and at the last row's time.
    offset_s: float  # The picture's time, less that at which the LiDAR looked the same way.
    heading_deg: float  # How far the LiDAR turns meanwhile.
    caveat: str  # What could not be corrected.


def choose_exposure(feed: Feed, sweep: Sweep, spin: Spin, motion: Motion, settings: Settings) -> Exposure:
    """The picture that was taken nearest to the time at which the LiDAR looked the camera's way.

    Raises InputError, in words that follow the camera's name.
    """
    lens, frame = _calibration(feed, settings.camera)
    cloud_to_camera = motion.transform(frame, sweep.frame, sweep.stamp_ns)
    if cloud_to_camera is None:
        raise InputError(
            f"tf does not join its frame '{frame}' to the LiDAR's, '{sweep.frame}'. "
            "Publish or record the missing transform on /tf_static."
        )
    azimuth_rad = math.atan2(cloud_to_camera[2, 1], cloud_to_camera[2, 0])
    (stamp_ns, picture), offset_s = _nearest_picture(feed, sweep, spin.facing_s(azimuth_rad), settings.camera)

    at_first_and_last_row = np.stack([cloud_to_camera, cloud_to_camera])
    caveat = ""
    if settings.deskew.enabled:
        row_times_s = (stamp_ns - sweep.stamp_ns) * 1e-9 + np.array([0, settings.camera.rolling_shutter_s])
        try:
            path = motion.path(sweep.frame, sweep.stamp_ns, row_times_s)
            at_first_and_last_row = np.asarray(motion.transform(frame, sweep.frame, stamp_ns)) @ inverse(path.poses)
        except UnknownMotionError as error:
            if abs(offset_s) > _SIMULTANEOUS_S:
                caveat = f"Points are not moved to the image's time: {error}."
    return Exposure(
        picture=picture,
        stamp_ns=stamp_ns,
        confidence=next((entry.message for entry in feed.confidences if entry.stamp_ns == stamp_ns), None),
        lens=lens,
        cloud_to_camera=at_first_and_last_row,
        offset_s=offset_s,
        heading_deg=math.degrees(abs(offset_s * spin.rate_rad_s)),
        caveat=caveat,
    )


def _calibration(feed: Feed, settings: CameraSettings) -> tuple[Lens, str]:
    """The camera's lens and its optical frame. Raises InputError if it has sent no calibration or no picture."""
    topics = feed.topics
    if not topics.info:
        raise InputError(
            f"It has no calibration: there is no CameraInfo topic beside {topics.image or topics.labels}. "
            "Publish or record its camera_info, or name one in the setting camera.topics."
        )
    if not feed.pictures:
        raise _silence(feed)
    if feed.info is None:
        raise InputError(f"It has no calibration: nothing came on {topics.info}. Publish or record that topic.")
    rectified = topics.rectified if settings.images == "auto" else settings.images == "rectified"
    frame = frame_name(feed.info.header.frame_id or feed.pictures[0].message.header.frame_id)
    return lens_from_info(feed.info, rectified=rectified), frame


def _nearest_picture(feed: Feed, sweep: Sweep, facing_s: Doubles, settings: CameraSettings) -> tuple[Stamped, float]:
    """The picture whose middle row is nearest to one of the times `facing_s`, and its offset from that time."""
    starts_s = np.array([(picture.stamp_ns - sweep.stamp_ns) * 1e-9 for picture in feed.pictures])
    offsets_s = starts_s[:, None] + settings.rolling_shutter_s / 2 - facing_s
    best = int(np.abs(offsets_s).min(axis=1).argmin())
    offset_s = float(min(offsets_s[best], key=abs))
    if abs(offset_s) > settings.max_offset_s:
        raise _silence(feed) if feed.silent else _mistimed(offset_s)
    return feed.pictures[best], offset_s


def _silence(feed: Feed) -> NoExposureError:
    topic = feed.topics.labels or feed.topics.image
    return NoExposureError("silent", f"Nothing comes on {topic}. Check its publisher.")


def _mistimed(offset_s: float) -> NoExposureError:
    if abs(offset_s) < _OTHER_CLOCK_S:
        message = (
            "No image is within camera.max_offset_s of the sweep. Check its rate and delay, or raise that setting."
        )
        return NoExposureError("late", message, offset_s)
    rounded_s = float(f"{abs(offset_s):.2g}")  # Two digits keep the message the same from sweep to sweep.
    direction = "ahead of" if offset_s > 0 else "behind"
    message = (
        f"Its stamps are about {rounded_s:,.0f} s {direction} the LiDAR's, so the two use different clocks. "
        "Stamp both from one clock."
    )
    return NoExposureError("unusable", message, offset_s)
