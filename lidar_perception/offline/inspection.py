"""What a recording holds, and what each stage will make of it."""

from collections import defaultdict, deque
from collections.abc import Iterator, Sequence
from contextlib import closing
from itertools import islice
from pathlib import Path
from typing import Any

from lidar_perception.core.errors import InputError
from lidar_perception.core.progress import track
from lidar_perception.core.settings import Settings
from lidar_perception.io.bag_reader import BagReader
from lidar_perception.io.bag_recording import find_lidar_topics, lidar_candidates
from lidar_perception.io.cloud import DATATYPES
from lidar_perception.io.recording import find_bag, open_recording
from lidar_perception.io.source import Recording
from lidar_perception.offline.body_survey import BodySurvey
from lidar_perception.offline.camera_check import CameraSurvey, OnCamera
from lidar_perception.offline.model_check import segmentation_verdict
from lidar_perception.stages.camera.recorded import attach_cameras
from lidar_perception.stages.preprocess import PreparedSweep, Preprocessor

_SWEEPS_READ = 3  # The first is often partial, or earlier than the motion.
_MOST_READ = 24
_MOST_SURVEYED = 300  # Sweeps. An hour's drive would keep the user waiting for many minutes.
_ABOUT_AS_FULL = 10_000  # Returns. Of sweeps that differ by less, the latest is described.
_MESSAGES_FOR_RATE = 20
_HEIGHT_FROM = {
    "tf": "from tf",
    "ground": "estimated from the ground",
    "assumed": "assumed: no tf, and no ground in view",
}


def inspect(
    paths: Sequence[Path],
    settings: Settings,
    lidar_topic: str | None = None,
    odom_topic: str | None = None,
    *,
    units: str | None = None,
    bin_width: int | None = None,
    on_camera: OnCamera | None = None,
    whole_drive: bool = False,
) -> dict[str, Any]:
    """Describe every LiDAR, or the one asked for. One that is unusable gets an `error` in place of its stages."""
    topics: list[dict[str, Any]] = []
    lidars: list[dict[str, Any]] = [{"topic": None}]
    if len(paths) == 1 and (path := find_bag(paths[0])):
        with closing(BagReader(path, lidar_topic)) as bag:
            topics = _topics(bag)
            names = find_lidar_topics(bag, lidar_topic) if lidar_topic else lidar_candidates(bag)
            lidars = [{"topic": name, "fields": _fields(bag, name)} for name in names] or lidars
    described = []
    for lidar in lidars:
        chosen = {"lidar_topic": lidar["topic"], "odom_topic": odom_topic, "base_frame": settings.base_frame}
        try:
            with open_recording(paths, units=units, bin_width=bin_width, **chosen) as recording:
                described += [lidar | stages for stages in _each_frame(recording, settings, on_camera, whole_drive)]
        except InputError as error:
            if not topics:
                raise
            described.append(lidar | {"error": str(error)})
    return {"format_version": 1, "topics": topics, "lidars": described}


def _topics(bag: BagReader) -> list[dict[str, Any]]:
    """Each topic with its type and rate. Rates come from the first messages, since topics may start late."""
    topics = []
    for name, topic in sorted(bag.topics.items()):
        times_ns = [entry.received_ns for entry in islice(bag.entries([name]), _MESSAGES_FOR_RATE)]
        span_s = (times_ns[-1] - times_ns[0]) * 1e-9 if times_ns else 0
        rate_hz = round((len(times_ns) - 1) / span_s, 1) if span_s > 0 else None
        kind = topic.decoded_from or topic.type
        topics.append({"name": name, "type": kind, "messages": topic.count, "rate_hz": rate_hz})
    return topics


def _fields(bag: BagReader, topic: str) -> list[str]:
    try:
        fields = next(bag.entries([topic])).message().fields
    except (InputError, StopIteration):
        return []
    return [f"{field.name}:{DATATYPES.get(field.datatype, '?')}" for field in fields]


def _each_frame(
    recording: Recording, settings: Settings, on_camera: OnCamera | None, whole_drive: bool
) -> list[dict[str, Any]]:
    """A description of each LiDAR on the recording's topic. LiDARs that share a topic differ in their frames."""
    cameras = None
    without_cameras = "none found" if settings.camera.enabled else "switched off"
    try:
        if rig := attach_cameras(recording, settings.camera):
            cameras = CameraSurvey(rig, settings)
    except InputError as error:
        without_cameras = f"not possible: {error}"
    preprocessor = Preprocessor(settings)
    surveyed = recording.sweep_count if whole_drive else min(recording.sweep_count, _MOST_SURVEYED)
    surveys = defaultdict[str, BodySurvey](BodySurvey)

    def prepared_sweeps() -> Iterator[PreparedSweep]:
        for sweep in track(islice(recording.sweeps(), None if whole_drive else _MOST_SURVEYED), "Reading", surveyed):
            prepared = preprocessor.prepare(sweep, recording.motion)
            if sweep.frame_id in surveys or len(surveys) < _MOST_READ:
                surveys[sweep.frame_id].add(prepared)
                if cameras:
                    cameras.add(prepared)
            yield prepared

    sweeps = prepared_sweeps()
    first_sweeps = _first_of_each_frame(sweeps)
    cut_short = ""
    if surveyed < recording.sweep_count:
        cut_short = f" That is from the first {surveyed} sweeps; pass --whole-drive to read all."
    try:
        deque(sweeps, maxlen=0)  # The rest only serves the surveys.
    except InputError as error:
        cut_short = f" The drive could not be read to its end: {error}"
    finally:
        if cameras:
            cameras.close()

    described = []
    for frame_id, first in first_sweeps.items():
        fullest = max(reversed(first), key=lambda one: one.sweep.valid.sum() // _ABOUT_AS_FULL)
        its_cameras = cameras.describe(frame_id, on_camera) if cameras else []
        unjudged = "not possible: the clouds have no returns" if cameras else without_cameras
        description = _stages(fullest, "\n".join(camera["message"] for camera in its_cameras) or unjudged)
        description["stages"]["body"] = surveys[frame_id].verdict() + cut_short
        proposal = surveys[frame_id].proposal()
        body_box = proposal.box if proposal else None
        described.append({"sweeps": recording.sweep_count, **description, "cameras": its_cameras, "body_box": body_box})
    return described


def _first_of_each_frame(sweeps: Iterator[PreparedSweep]) -> dict[str, list[PreparedSweep]]:
    first = defaultdict[str, list[PreparedSweep]](list)
    for prepared in islice(sweeps, _MOST_READ):
        first[prepared.sweep.frame_id].append(prepared)
        if min(map(len, first.values())) >= _SWEEPS_READ:
            break
    return first


def _stages(prepared: PreparedSweep, cameras: str) -> dict[str, Any]:
    """What each stage makes of a sweep, in a few words."""
    sweep = prepared.sweep
    image = prepared.image
    deskewed = prepared.deskewed
    stages = {"mounting": f"{prepared.mounting.height_m:.2f} m high, {_HEIGHT_FROM[prepared.mounting.source]}"}
    if prepared.mounting.upside_down:
        stages["mounting"] += ", upside down"
    estimate = "Estimated from the sweeps." if prepared.tracked.odometry else ""
    motion_notes = " ".join((prepared.tracked.warning or estimate, *sweep.warnings)).strip()
    if motion_notes:
        stages["motion"] = motion_notes
    rows, columns = image.point.shape
    stages |= {
        "deskew": f"not possible: {deskewed.reason}" if deskewed.reason else f"from {deskewed.mode}",
        "range image": f"{rows} x {columns}, rows from {image.rows_from}, {image.fill:.0%} filled",
        "segmentation": segmentation_verdict(prepared),
        "stixels, realism": "ready" if sweep.valid.any() else "not possible: the clouds have no returns",
        "cameras": cameras,
        "training": "ready" if sweep.label is not None else "not possible: no labels; run `autolabel` first",
    }
    return {"frame": sweep.frame_id, "points": len(sweep), "sensor": image.sensor.name, "stages": stages}
