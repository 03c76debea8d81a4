"""Recordings for the health monitor: its limits from a clean one, and a faulty copy to try it on."""

import logging
from collections.abc import Iterator
from pathlib import Path

from lidar_perception.core.errors import InputError
from lidar_perception.core.progress import track
from lidar_perception.core.settings import Settings
from lidar_perception.core.sweep import Sweep
from lidar_perception.io.altered_copy import write_altered_copy
from lidar_perception.io.output_folder import output_folder
from lidar_perception.io.recording import open_recording
from lidar_perception.offline.simulation.faults import FaultInjector, InjectedFault
from lidar_perception.stages.health.limits import Limits, calibrate
from lidar_perception.stages.health.readings import take_readings
from lidar_perception.stages.preprocess import Preprocessor

_log = logging.getLogger(__name__)


def write_calibration(path: Path, out: Path, settings: Settings, *, lidar_topic: str | None, overwrite: bool) -> Limits:
    """Learn the health monitor's limits from a clean recording, and write them to the file `out`."""
    if out.is_dir():
        raise InputError(f"{out} is a folder. Name a file, such as health.json.")
    with (
        open_recording(path, lidar_topic=lidar_topic, base_frame=settings.base_frame) as recording,
        output_folder(out.parent, [out.name], overwrite=overwrite, inputs=[path]) as folder,
    ):
        preprocessor = Preprocessor(settings)
        sweeps = track(recording.sweeps(), "Calibrating", recording.sweep_count)
        prepared = (preprocessor.prepare(sweep, recording.motion) for sweep in sweeps)
        usable = (each for each in prepared if each.sweep.valid.any())
        limits = calibrate((each.image.sensor.name, take_readings(each.image, each.mounting)) for each in usable)
        (folder / out.name).write_text(limits.model_dump_json() + "\n", encoding="utf-8")
    return limits


def write_faulty_copy(
    path: Path, out: Path, fault: InjectedFault, after_s: float, *, lidar_topic: str | None, overwrite: bool
) -> None:
    """Copy a recording to `out/bag`, with a sensor fault that begins `after_s` into it."""
    with (
        open_recording(path, lidar_topic=lidar_topic) as recording,
        output_folder(out, ["bag"], overwrite=overwrite, inputs=[path]) as folder,
    ):

        def sweeps() -> Iterator[Sweep]:
            inject = FaultInjector(fault)
            start_ns = None
            faulty = False
            for sweep in track(recording.sweeps(), "Copying", recording.sweep_count):
                start_ns = sweep.stamp_ns if start_ns is None else start_ns
                faulty |= sweep.stamp_ns - start_ns >= after_s * 1e9
                yield inject(sweep) if faulty else sweep
            if not faulty:
                raise InputError(f"{path} ends within {after_s:g} s, before the fault begins. Lower --after-s.")

        write_altered_copy(recording, sweeps(), folder / "bag")
    for warning in recording.warnings:
        _log.warning(warning)
