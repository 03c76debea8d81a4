"""The cameras' classes for the points of a sweep. The pipeline and the autolabeler share this."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import lru_cache
from typing import Any, NamedTuple

import numpy as np

from lidar_perception.core.arrays import Bytes, Floats
from lidar_perception.core.classes import Label
from lidar_perception.core.errors import InputError
from lidar_perception.core.motion import Motion
from lidar_perception.core.poses import inverse
from lidar_perception.core.settings import Settings
from lidar_perception.core.sweep import Sweep
from lidar_perception.io.decoders.video import MAX_PIXELS
from lidar_perception.stages.camera.evidence import fuse
from lidar_perception.stages.camera.exposures import Exposure, NoExposureError, State, choose_exposure
from lidar_perception.stages.camera.fit import rotations_of
from lidar_perception.stages.camera.heading import find_spin
from lidar_perception.stages.camera.images import decode_plane, decode_reduced
from lidar_perception.stages.camera.label_sets import OUR_IDS
from lidar_perception.stages.camera.pictures import FreezeWatch, check_light
from lidar_perception.stages.camera.projection import Projected, project, sample
from lidar_perception.stages.camera.rig import CameraRig, Feed
from lidar_perception.stages.camera.segmenter import UNSTATED_CONFIDENCE, LabelImage, Segments
from lidar_perception.stages.camera.verdict import Verdict
from lidar_perception.stages.camera.visibility import CLEAR, sight
from lidar_perception.stages.deskew import point_times

_ASPECT_TOLERANCE = 0.1  # A label image may be scaled, but its aspect must stay within this share of the camera's.
_STRAY_SHARE = 0.005  # So few points at the top of the view do not keep the image from being cropped.
_MOST_CROPPED = 0.5  # A camera that only seems to look up must show enough of the street for that to be found.
_TRIAL_PITCHES_DEG = (20, -20, 45, -45)
_NO_POINT = "No point falls into its image. Check that its frame is an optical one: z forward, x right, y down."
_MOST_WATCHES = 256  # Pairs of a camera and a LiDAR. A frame_id that keeps changing must not fill the memory.


@dataclass(frozen=True)
class CameraState:
    """How one camera served a sweep. `detail` names cause and remedy, and `points` counts those it labelled."""

    name: str
    state: State
    detail: str = ""
    offset_ms: float | None = None
    points: int = 0
    verdict: Verdict | None = None  # On its calibration, unless that check is switched off.

    def unjudged(self) -> "CameraState":
        """This state, with the verdict that its fault keeps the calibration from being judged."""
        return replace(self, verdict=Verdict("unknown", self.detail.removeprefix(f"Camera {self.name}: ")))


@dataclass(frozen=True, eq=False)
class View:
    """What one camera says of a sweep. The last three arrays have an entry for each point in view."""

    name: str
    exposure: Exposure
    projected: Projected
    image: LabelImage
    seen: Bytes  # The label of the point's pixel.
    confidence: Floats  # That pixel's, from 0 to 1.
    sight: Bytes  # Whether the point is clear, at a border or hidden.

    @property
    def label(self) -> Bytes:
        """The label of each point in view, or 0 if it is hidden or at a border."""
        return np.asarray(self.seen * (self.sight == CLEAR))


def _clear_labels(view: View) -> tuple[Bytes, Floats]:
    return view.label, view.confidence


@dataclass(frozen=True, eq=False)
class CameraLabels:
    """What all cameras say of a sweep with so many `points`. Each has a state, and the usable ones have a view.

    A camera that seems to look just above or below all points has one of the `empty_views`, to be judged by.
    """

    points: int
    states: tuple[CameraState, ...]
    views: tuple[View, ...]
    empty_views: tuple[View, ...] = ()

    @property
    def label(self) -> Bytes:
        """The label of each point of the sweep, or 0 where no camera sees it clearly."""
        return self.merged()[0]

    @property
    def confidence(self) -> Floats:
        """The confidence in each point's label, or 0 where it has none."""
        return self.merged()[1]

    def merged(self, labels_of: Callable[[View], tuple[Bytes, Floats]] = _clear_labels) -> tuple[Bytes, Floats]:
        """The label and confidence of each point of the sweep. `labels_of` says what each view contributes."""
        label = np.zeros(self.points, np.uint8)
        confidence = np.zeros(self.points, np.float32)
        for view in self.views:
            fuse(label, confidence, view.projected.points, *labels_of(view))
        return label, confidence

    def warnings(self) -> list[str]:
        """What is wrong with each camera that has a fault."""
        return [state.detail for state in self.states if state.detail]


class _Segmented(NamedTuple):
    """A camera's latest picture with its labels, which the next sweep may use again."""

    picture: Any
    rgb: Bytes
    image: LabelImage


class LabelTransfer:
    """Carries the classes in the cameras' images over to the points of sweeps. One thread at a time may use it."""

    def __init__(self, open_segmenter: Callable[[], Segments]) -> None:
        self._open_segmenter = open_segmenter
        self._segmenter: Segments | None = None
        self._latest: dict[str, _Segmented] = {}
        self._freeze_watch = lru_cache(_MOST_WATCHES)(lambda camera, lidar_frame: FreezeWatch())
        # The share of the rows, from the top, in which no camera had points. It only shrinks, so that the shape of the
        # network's input settles.
        self._above = _MOST_CROPPED

    def segmenter(self) -> Segments:
        """The segmenter, which is opened on first use."""
        if self._segmenter is None:
            self._segmenter = self._open_segmenter()
        return self._segmenter

    def close(self) -> None:
        """Release the segmenter, if it was opened."""
        if self._segmenter:
            self._segmenter.close()

    def __call__(
        self,
        sweep: Sweep,
        xyz: Floats,
        rig: CameraRig,
        motion: Motion | None,
        settings: Settings,
        *,
        max_heading_deg: float = np.inf,
    ) -> CameraLabels:
        """Label the sweep's deskewed points `xyz` from what the rig holds now. A fault costs only its own camera."""
        spin = find_spin(xyz, point_times(sweep, settings.deskew))
        states = []
        views = []
        empty_views = []
        for feed in rig.feeds(sweep.stamp_ns):
            try:
                exposure = choose_exposure(feed, sweep, spin, motion or Motion(), settings)
                if exposure.heading_deg > max_heading_deg:
                    raise NoExposureError("late", _turned_away(max_heading_deg), exposure.offset_s)
                view = self._view(feed, exposure, xyz, sweep.frame, settings)
            except InputError as error:
                states.append(_failed_state(feed.topics.name, error))
                continue
            if len(view.projected.points):
                states.append(_working_state(view))
                views.append(view)
            else:
                states.append(_failed_state(view.name, InputError(_NO_POINT)))
                empty_views.append(view)
        return CameraLabels(len(xyz), tuple(states), tuple(views), tuple(empty_views))

    def _view(self, feed: Feed, exposure: Exposure, xyz: Floats, lidar_frame: str, settings: Settings) -> View:
        """One camera's view of the points. Raises InputError if its picture is of no use."""
        name = feed.topics.name
        projected = project(xyz, exposure.lens, exposure.cloud_to_camera)
        if not len(projected.points) and not (settings.camera.check_calibration and _may_be_pitched(xyz, exposure)):
            raise InputError(_NO_POINT)
        if feed.topics.labels:
            image = _sent_labels(feed, exposure, settings)
            pixels = image.label
        else:
            _, pixels, image = self._segmented(feed, exposure, projected.place, reduce=settings.camera.reduce)
        in_view = xyz.take(projected.points, axis=0)
        self._freeze_watch(name, lidar_frame).check(pixels, exposure.stamp_ns, in_view, projected.place)

        seen = sample(image.label, projected.place)
        confidence = sample(image.confidence, projected.place) * np.float32(1 / 255)
        if settings.camera.occlusion_handling:
            sights = sight(in_view, seen, inverse(exposure.cloud_to_camera[0]))
        else:
            sights = np.full_like(seen, CLEAR)
        seen[seen == Label.SKY] = 0
        return View(name, exposure, projected, image, seen, confidence, sights)

    def _segmented(self, feed: Feed, exposure: Exposure, place: Floats, *, reduce: bool) -> _Segmented:
        """The exposure's picture, decoded, checked and labelled. That is done once, however many sweeps use it."""
        latest = self._latest.get(feed.topics.name)
        if latest is not None and latest.picture is exposure.picture:
            return latest
        rgb, size = decode_reduced(exposure.picture, self.segmenter().pixels if reduce else MAX_PIXELS)
        if size != (exposure.lens.width, exposure.lens.height):
            raise _wrong_size(feed, exposure, *size)
        strays = int(_STRAY_SHARE * len(place))
        above = float(np.partition(place[:, 1], strays)[strays]) if len(place) else _MOST_CROPPED
        check_light(rgb, above)
        self._above = min(self._above, above) if reduce else 0.0
        latest = _Segmented(exposure.picture, rgb, self.segmenter().segment(rgb, self._above))
        self._latest[feed.topics.name] = latest
        return latest


def _may_be_pitched(xyz: Floats, exposure: Exposure) -> bool:
    """Whether points would fall into a camera's image if it looked up or down by as much as a mistake may turn it."""
    pitched = np.eye(4)
    for rotation in rotations_of(np.outer(_TRIAL_PITCHES_DEG, (1, 0, 0))):
        pitched[:3, :3] = rotation
        if len(project(xyz, exposure.lens, pitched @ exposure.cloud_to_camera).points):
            return True
    return False


def _working_state(view: View) -> CameraState:
    exposure = view.exposure
    detail = f"Camera {view.name}: {exposure.caveat}" if exposure.caveat else ""
    return CameraState(view.name, "ok", detail, 1000 * exposure.offset_s, int(np.count_nonzero(view.label)))


def _failed_state(name: str, error: InputError) -> CameraState:
    detail = f"Camera {name}: {error}"
    if not isinstance(error, NoExposureError):
        return CameraState(name, "unusable", detail)
    offset_ms = None if error.offset_s is None else 1000 * error.offset_s
    return CameraState(name, error.state, detail, offset_ms)


def _sent_labels(feed: Feed, exposure: Exposure, settings: Settings) -> LabelImage:
    """The label image that came in place of a photograph, in our class ids."""
    label = OUR_IDS[settings.camera.label_ids][decode_plane(exposure.picture)]
    rows, columns = label.shape
    if abs(columns / rows * exposure.lens.height / exposure.lens.width - 1) > _ASPECT_TOLERANCE:
        raise _wrong_size(feed, exposure, columns, rows)
    if exposure.confidence is None:
        return LabelImage(label, np.full((1, 1), UNSTATED_CONFIDENCE, np.uint8))
    return LabelImage(label, decode_plane(exposure.confidence))


def _turned_away(limit_deg: float) -> str:
    return (
        f"The LiDAR's heading was over {limit_deg:g}° off the camera's when the image was taken. "
        "Trigger the camera from the LiDAR, or raise --max-heading-deg."
    )


def _wrong_size(feed: Feed, exposure: Exposure, width: int, height: int) -> InputError:
    return InputError(
        f"Its images have the size {width} x {height}, but the CameraInfo on {feed.topics.info} is "
        f"for {exposure.lens.width} x {exposure.lens.height}. "
        "Calibrate at the images' size, or state binning and ROI there."
    )
