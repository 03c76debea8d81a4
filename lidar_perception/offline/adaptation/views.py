"""Prepared sweeps as their sensor saw them, even if they were stored in the vehicle's frame."""

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import replace
from pathlib import Path
from typing import NamedTuple

from lidar_perception.core.arrays import Doubles
from lidar_perception.core.motion import Motion
from lidar_perception.core.sensor import Sensor
from lidar_perception.core.settings import Settings
from lidar_perception.core.sweep import Sweep
from lidar_perception.io.recording import open_recording, some_sweeps
from lidar_perception.stages.preprocess import Preprocessor
from lidar_perception.stages.range_image import RangeImage, seen_from
from lidar_perception.stages.range_image.projection import ENOUGH_TO_RECOGNISE

# For work on range images alone, which uses no deskewed points.
WITHOUT_ODOMETRY = Settings.model_validate({"odometry": {"enabled": False}})


class View(NamedTuple):
    """A sweep in its sensor's own frame, without the vehicle's body and not deskewed."""

    sweep: Sweep
    image: RangeImage  # Row 0 is the sensor's own highest beam, even if it hangs upside down.
    sensor_to_level: Doubles


def views_of(sweeps: Iterable[Sweep], motion: Motion, sensor: Sensor | None) -> Iterator[View]:
    """The view of each sweep that has enough returns to tell its sensor by."""
    preprocessor = Preprocessor(WITHOUT_ODOMETRY, sensor=sensor)
    for raw in sweeps:
        prepared = preprocessor.prepare(raw, motion)
        sweep = prepared.sweep
        if sweep.valid.sum() < ENOUGH_TO_RECOGNISE:
            continue
        mounting = prepared.mounting
        if mounting.located_by != "origin":
            sweep = replace(seen_from(mounting.sensor_in_cloud, sweep), frame_id="lidar")
        image = prepared.image.upside_down() if mounting.upside_down else prepared.image
        yield View(sweep, image, mounting.sensor_to_level)


def some_views(paths: Sequence[Path], topic: str | None, sensor: Sensor | None, most: int) -> Iterator[View]:
    """About `most` views, spread evenly over the recordings."""
    for path in paths:
        with open_recording(path, lidar_topic=topic) as recording:
            yield from views_of(some_sweeps(recording, most // len(paths)), recording.motion, sensor)
