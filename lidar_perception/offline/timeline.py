"""A result's timeline: one small record for each sweep, stored as gzipped JSON Lines beside the bag."""

import gzip
import zlib
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np
from pydantic import BaseModel, ConfigDict, ValidationError

from lidar_perception.core.errors import InputError
from lidar_perception.offline.events import Events
from lidar_perception.result import Result
from lidar_perception.stages.camera.verdict import Verdicts

TIMELINE = "timeline.jsonl.gz"
_FORMAT_VERSION = 1
_DECIMALS = 3


class SweepRecord(BaseModel):
    """How one sweep went. A figure is None where it was not measured, as in a sweep without returns."""

    model_config = ConfigDict(frozen=True, extra="ignore")  # A later release may add fields.

    format_version: int = _FORMAT_VERSION
    number: int  # The sweep's place in the run, from 0 and over all LiDARs. Pages and messages count from 1.
    stamp_ns: int
    lidar: str = ""  # The name that tells a recording's LiDARs apart. It is empty for the first.
    frame: str = ""
    returns: int = 0
    objects: int = 0
    confidence: float | None = None  # The mean over the returns.
    health: float | None = None  # That of the worst sector, from 0 to 1. Below 0.5, a reading is past its limit.
    realism: float | None = None
    unfamiliarity: float | None = None
    faults: tuple[str, ...] = ()  # The messages of the LiDAR's own faults.
    warnings: tuple[str, ...] = ()
    cameras: dict[str, str] = {}  # Each camera's state.


def sweep_record(result: Result, number: int, lidar: str = "") -> SweepRecord:
    """The record of a result, which is the run's sweep of that number."""
    is_return = result.label > 0
    returns = int(np.count_nonzero(is_return))
    regions = result.realism
    return SweepRecord(
        number=number,
        stamp_ns=result.sweep.stamp_ns,
        lidar=lidar,
        frame=result.sweep.frame,
        returns=returns,
        objects=len(result.objects),
        confidence=_figure(result.confidence[is_return].mean()) if returns else None,
        health=_figure(1 - result.health.scores.max(initial=0)),
        realism=_figure(regions.score) if regions is not None and len(regions.centres) else None,
        unfamiliarity=None if result.unfamiliarity is None else _figure(result.unfamiliarity),
        faults=tuple(fault.message for fault in result.health.faults),
        warnings=tuple(dict.fromkeys(filter(None, (*result.warnings, result.health.warning)))),
        cameras={camera.name: camera.state for camera in result.cameras},
    )


class TimelineWriter:
    """Writes the timeline into a result's folder, sweep by sweep. Close it before the folder is used."""

    def __init__(self, folder: Path) -> None:
        self._file = gzip.GzipFile(folder / TIMELINE, "wb", mtime=0)  # Equal runs give equal files.
        self._sweeps = 0
        self._events = Events()
        self._verdicts = Verdicts()

    def add(self, result: Result, lidar: str = "") -> SweepRecord:
        """Store the next sweep's record, and return it."""
        record = sweep_record(result, self._sweeps, lidar)
        self._file.write(record.model_dump_json().encode() + b"\n")
        self._sweeps += 1
        proposal = result.body_proposal.message if result.body_proposal else ""
        self._events.add(record.number, (lidar, record.frame), record.faults, record.warnings, proposal)
        for camera in result.cameras:
            self._verdicts.add(camera.name, camera.verdict)
        return record

    def content(self) -> dict[str, Any]:
        """The timeline's part of `summary.json`."""
        return {"events": self._events.content(), "calibration": self._verdicts.content()}

    def close(self) -> None:
        """Finish the file."""
        self._file.close()


def read_timeline(folder: Path) -> Iterator[SweepRecord]:
    """The records in a result's folder, one at a time and in order. An older result has none."""
    path = folder / TIMELINE
    if not path.exists():
        return
    try:
        with gzip.open(path) as file:
            for line in file:
                record = SweepRecord.model_validate_json(line)
                if record.format_version > _FORMAT_VERSION:
                    raise InputError(f"{path} is from a later release. Update lidar_perception to read it.")
                yield record
    except (OSError, EOFError, zlib.error, ValidationError) as error:
        raise InputError(f"{path} is damaged. Restore it, or run the recording again.") from error


def _figure(value: float) -> float | None:
    return round(float(value), _DECIMALS) if np.isfinite(value) else None
