"""Choosing a camera's picture for a sweep, and finding where the camera stood for it."""

import math
from dataclasses import dataclass
from typing import Any, Literal

import numpy as np

from lidar_perception.core.arrays import Doubles
from lidar_perception.core.errors import InputError
from lidar_perception.core.motion import Motion, UnknownMotionError
from lidar_perception.core.poses import inverse
from lidar_perception.core.settings import Settings
from lidar_perception.core.sweep import Sweep, frame_name
from lidar_perception.stages.camera.heading import Spin
from lidar_perception.stages.camera.lens import Lens, lens_from_info
from lidar_perception.stages.camera.rig import Feed

State = Literal["ok", "late", "silent", "unusable", "dark", "blinded", "frozen", "miscalibrated"]
_OTHER_CLOCK_S = 2.0
_SIMULTANEOUS_S = 0.005


class NoExposureError(InputError):
    """A camera has no usable picture for this sweep."""

    def __init__(self, state: State, message: str, offset_s: float | None = None) -> None:
        super().__init__(message)
        self.state, self.offset_s = state, offset_s


@dataclass(frozen=True, eq=False)
class Exposure:
    """`to_camera` takes the deskewed points to the optical frame at the first and at the last row's time.

    `offset_s` is the picture's time less that at which the LiDAR looked the same way, and `heading_deg` how far
    the LiDAR turns meanwhile. `caveat` says what could not be corrected.
    """

    picture: Any
    stamp_ns: int
    confidence: Any | None
    lens: Lens
    to_camera: Doubles
    offset_s: float
    heading_deg: float
    caveat: str


def choose_exposure(feed: Feed, sweep: Sweep, spin: Spin, motion: Motion, settings: Settings) -> Exposure:
    """Raises InputError, in words that follow the camera's name."""
    topics, shutter_s = feed.topics, settings.camera.rolling_shutter_s
    if not topics.info:
        raise InputError(
            f"It has no calibration: there is no CameraInfo topic beside {topics.image or topics.labels}. "
            "Publish or record its camera_info, or name one in the setting camera.topics."
        )
    if not feed.pictures:
        raise _silence(feed)
    if feed.info is None:
        raise InputError(f"It has no calibration: nothing came on {topics.info}. Publish or record that topic.")
    rectified = topics.rectified if settings.camera.images == "auto" else settings.camera.images == "rectified"
    lens = lens_from_info(feed.info, rectified=rectified)
    frame = frame_name(feed.info.header.frame_id or feed.pictures[0].message.header.frame_id)
    lidar = sweep.frame
    mounted = motion.transform(frame, lidar, sweep.stamp_ns)
    if mounted is None:
        raise InputError(
            f"tf does not join its frame '{frame}' to the LiDAR's, '{lidar}'. "
            "Publish or record the missing transform on /tf_static."
        )
    starts_s = np.array([(picture.stamp_ns - sweep.stamp_ns) * 1e-9 for picture in feed.pictures])
    offsets_s = starts_s[:, None] + shutter_s / 2 - spin.facing_s(math.atan2(mounted[2, 1], mounted[2, 0]))
    best = int(np.abs(offsets_s).min(axis=1).argmin())
    offset_s = float(min(offsets_s[best], key=abs))
    if abs(offset_s) > settings.camera.max_offset_s:
        raise _silence(feed) if feed.silent else _mistimed(offset_s)
    stamp_ns, picture = feed.pictures[best]
    to_camera, caveat = np.stack([mounted, mounted]), ""
    if settings.deskew.enabled:
        try:
            path = motion.path(lidar, sweep.stamp_ns, starts_s[best] + np.array([0, shutter_s]))
            to_camera = np.asarray(motion.transform(frame, lidar, stamp_ns)) @ inverse(path.poses)
        except UnknownMotionError as error:
            if abs(offset_s) > _SIMULTANEOUS_S:
                caveat = f"Points are not moved to the image's time: {error}."
    confidence = next((entry.message for entry in feed.confidences if entry.stamp_ns == stamp_ns), None)
    return Exposure(
        picture, stamp_ns, confidence, lens, to_camera, offset_s, math.degrees(abs(offset_s * spin.rate_rad_s)), caveat
    )


def _silence(feed: Feed) -> NoExposureError:
    return NoExposureError(
        "silent", f"Nothing comes on {feed.topics.labels or feed.topics.image}. Check its publisher."
    )


def _mistimed(offset_s: float) -> NoExposureError:
    if abs(offset_s) < _OTHER_CLOCK_S:
        message = (
            "No image is within camera.max_offset_s of the sweep. Check its rate and delay, or raise that setting."
        )
        return NoExposureError("late", message, offset_s)
    gap = f"{float(f'{abs(offset_s):.2g}'):,.0f} s {'ahead of' if offset_s > 0 else 'behind'}"
    message = f"Its stamps are about {gap} the LiDAR's, so the two use different clocks. Stamp both from one clock."
    return NoExposureError("unusable", message, offset_s)
