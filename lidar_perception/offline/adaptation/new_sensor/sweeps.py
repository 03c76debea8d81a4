"""The steps that read recordings of the target sensor, or write them."""

from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import replace
from pathlib import Path

import numpy as np
import yaml

from lidar_perception.core.documents import read_document
from lidar_perception.core.progress import track
from lidar_perception.core.sensor import Sensor
from lidar_perception.core.sensor_presets import named_sensor
from lidar_perception.core.sweep import Sweep
from lidar_perception.io.altered_copy import write_altered_copy, write_sweeps
from lidar_perception.io.recording import open_recording
from lidar_perception.offline.adaptation.new_sensor.fusion import fused
from lidar_perception.offline.adaptation.new_sensor.options import SensorOptions
from lidar_perception.offline.adaptation.new_sensor.target import Target, learn_target
from lidar_perception.offline.adaptation.raster import Raster, beam_directions, raster_of
from lidar_perception.offline.adaptation.upsampling import interpolation as upsampling
from lidar_perception.offline.adaptation.views import View, some_views, views_of
from lidar_perception.offline.training.segmentation.datasets import scan_of
from lidar_perception.offline.training.segmentation.instances import InstanceBank
from lidar_perception.offline.training.segmentation.scan import ALLOWED, bits
from lidar_perception.stages.range_image.projection import Projector
from lidar_perception.stages.segmentation.planes import INTENSITY, RANGE

SENSOR_FILE = "sensor.yaml"
_TARGET_FILE = "target.yaml"
_SWEEPS_TO_LEARN_FROM = 20
_SWEEPS_TO_UPSAMPLE_BY = 200
_INSTANCES_PER_TURN = 40
_MOST_DOUBLINGS = 3
_ALLOWED_BY_LABEL = np.array([[bits(label) for label in range(256)]], np.float32)


def describe_target(options: SensorOptions, folder: Path) -> None:
    """Learn the target from its recordings. Write it to `folder`, and beside it its sensor as `--sensor` takes one."""
    given = named_sensor(options.sensor)
    views = some_views(options.targets + options.labelled, options.target_topic, given, _SWEEPS_TO_LEARN_FROM)
    target = learn_target(list(views), measure_beams=given is None)
    for file, content in ((_TARGET_FILE, target), (SENSOR_FILE, target.sensor)):
        values = content.model_dump(mode="json", exclude_none=True)
        (folder / file).write_text(yaml.safe_dump(values, sort_keys=False, default_flow_style=None), encoding="utf-8")


def read_target(folder: Path) -> Target:
    """The target that `describe_target` wrote."""
    return read_document(folder / _TARGET_FILE, Target)


def write_rasters(rasters: Iterable[Raster], target: Target, folder: Path) -> None:
    """Write generated sweeps of the target as `folder`/bag."""
    sweeps = (raster.sweep(target.sensor, number) for number, raster in enumerate(rasters))
    write_sweeps(sweeps, folder / "bag")


def upsample(sources: Mapping[str, Path], options: SensorOptions, target: Target, folder: Path) -> None:
    """Double each source's beams once, and again until they lie about as close as the target's."""
    interpolate = _interpolator(options, target)

    def denser(view: View) -> Sweep:
        sweep = view.sweep
        sensor = view.image.sensor
        doublings = round(np.log2(_spacing_deg(sensor) / _spacing_deg(target.sensor)))
        for _ in range(min(max(doublings, 1), _MOST_DOUBLINGS)):
            sweep, sensor = upsampling.doubled(sweep, sensor, interpolate)
        return sweep

    for name, path in sources.items():
        with open_recording(path, lidar_topic=options.lidar_topic) as recording:
            sweeps = track(recording.sweeps(), f"Up-sampling {path}", recording.sweep_count)
            views = views_of(sweeps, recording.motion, None)
            write_altered_copy(recording, map(denser, views), folder / name / "bag")


def inject(generated: Path, bank: InstanceBank, target: Target) -> Iterator[Raster]:
    """Each generated sweep, with real people, vehicles and poles from the bank standing in it."""
    sensor = target.sensor
    mounting = target.mounting
    directions = beam_directions(sensor)
    count = round(_INSTANCES_PER_TURN * np.ptp(sensor.azimuth_range_deg) / 360)
    step = -1 if mounting.upside_down else 1  # A scan has the sky at its top, and a raster the sensor's highest beam.
    rng = np.random.default_rng(0)
    with open_recording(generated) as recording:
        for sweep in track(recording.sweeps(), "Injecting", recording.sweep_count):
            # These sweeps were cast from a known mounting and show no vehicle, so nothing is left to prepare.
            image = Projector(sensor).project(sweep)
            upright = image.upside_down() if mounting.upside_down else image
            scan = scan_of(sweep, upright, mounting, _ALLOWED_BY_LABEL)
            before_m = scan.planes[RANGE, ::step, ::step].copy()
            bank.inject(scan, count, rng)
            planes = scan.planes[:, ::step, ::step]
            label = np.log2(planes[ALLOWED].clip(1)).astype(np.uint8) + 1  # The inverse of `bits`, for one class.
            instances = Raster(directions * planes[RANGE, ..., None], planes[INTENSITY], label)
            yield raster_of(sweep, sensor).overlaid(instances, planes[RANGE] != before_m)


def fuse(generated: Path, real: Sequence[Path], topic: str | None, target: Target, *, labels: bool) -> Iterator[Raster]:
    """Each generated sweep with a real one. The real ones are spread evenly, and used again if they are too few."""
    rng = np.random.default_rng(0)
    with open_recording(generated) as recording:
        count = recording.sweep_count

        def partners() -> Iterator[Sweep]:
            for _ in range(count):
                for view in some_views(real, topic, target.sensor, count):
                    yield view.sweep if labels else replace(view.sweep, label=None)

        for sweep, partner in zip(track(recording.sweeps(), "Fusing", count), partners(), strict=False):
            yield fused(raster_of(sweep, target.sensor), raster_of(partner, target.sensor), rng)


def _interpolator(options: SensorOptions, target: Target) -> upsampling.Interpolator:
    """What `options.upsample` names. A network is first trained on the target's sweeps."""
    if options.upsample == "nearest":
        return upsampling.nearest
    if options.upsample == "bilinear" or options.upsample is None:
        return upsampling.bilinear
    from lidar_perception.offline.adaptation.upsampling.network import fit_upsampler

    views = some_views(options.targets + options.labelled, options.target_topic, target.sensor, _SWEEPS_TO_UPSAMPLE_BY)
    return fit_upsampler([upsampling.ranges_of(view.image) for view in views], options.upsample, options.steps)


def _spacing_deg(sensor: Sensor) -> float:
    """The usual angle between neighbouring beams."""
    return float(np.median(-np.diff(sensor.row_elevations_deg, append=-90)))
