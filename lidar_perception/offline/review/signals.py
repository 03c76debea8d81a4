"""The signs that correcting a sweep would teach the model something."""

from collections.abc import Iterator
from contextlib import closing, suppress
from dataclasses import dataclass
from typing import Any

import numpy as np

from lidar_perception.core.arrays import Array, Bytes, Doubles
from lidar_perception.core.classes import GROUND_LABELS, WITHIN, Label
from lidar_perception.core.motion import UnknownMotionError, gap_between, pose_after
from lidar_perception.core.poses import applied, inverse
from lidar_perception.core.progress import track
from lidar_perception.core.sweep import Sweep, frame_name
from lidar_perception.io.outputs import MAP_TOPIC, POINTS_TOPIC, topic_for
from lidar_perception.offline.evaluation.steadiness import label_changes
from lidar_perception.offline.review.about import Lidar
from lidar_perception.offline.review.origin import Origin
from lidar_perception.offline.review.stored import StoredResult, StoredSweep, grid_cells
from lidar_perception.offline.timeline import SweepRecord, read_timeline
from lidar_perception.stages.camera.segmenter import ImageSegmenter
from lidar_perception.stages.camera.transfer import LabelTransfer

_UNKNOWN_STEP_M = 300.0  # Sweeps with no known motion between them are placed so far apart that they do not overlap.
_UNKNOWN_STEP = np.eye(4)
_UNKNOWN_STEP[0, 3] = _UNKNOWN_STEP_M
_FLICKER_POINTS = 20_000
_FEWEST_POINTS = 50  # A share of fewer says nothing.
_LOW_M = 1.5  # What is higher over the ground may hang over a road.
_ROAD_CELL = 0
_UNKNOWN_CELL = -1


@dataclass(frozen=True, eq=False)
class Candidate:
    """A sweep that could be corrected. Its `signals` rise with trouble, and one that was not measured is left out."""

    number: int
    stamp_ns: int
    cloud_in_start: Doubles
    class_points: Array  # The number of points of each label.
    signals: dict[str, float]


def candidates(result: StoredResult, lidar: Lidar, origin: Origin | None, step: int = 1) -> Iterator[Candidate]:
    """Measure each `step`th sweep of one LiDAR, but for those without a return."""
    records = _Records(result)
    cloud_in_start = np.eye(4)
    before = None
    earlier_map = None
    sweeps = track(result.sweeps(), "Ranking sweeps", result.recording.sweep_count)
    with closing(_Cameras(origin)) as cameras:
        for position, stored in enumerate(each for each in sweeps if each.lidar == lidar):
            moved = _step(before, stored, result, origin) if before else np.eye(4)
            cloud_in_start = cloud_in_start @ (_UNKNOWN_STEP if moved is None else moved)
            if position % step == 0 and stored.sweep.valid.any():
                record = records.of(stored)
                confidence = stored.mean_confidence()
                kind = result.classes.kinds[stored.label]
                signals = {
                    "low confidence": None if confidence is None else 1 - confidence,
                    "flicker": _flicker(before, stored, moved) if before and moved is not None else None,
                    "cameras disagree": cameras.disagreement(stored, kind, record),
                    "map disagrees": _against_map(result, earlier_map, stored.sweep, kind),
                    "unfamiliar": record.unfamiliarity if record else None,
                }
                measured = {name: value for name, value in signals.items() if value is not None}
                class_points = np.bincount(stored.label, minlength=256)
                yield Candidate(stored.number, stored.sweep.stamp_ns, cloud_in_start, class_points, measured)
            before = stored
            earlier_map = stored.messages.get(MAP_TOPIC, earlier_map)


class _Records:
    """A result's timeline, read along with its sweeps."""

    def __init__(self, result: StoredResult) -> None:
        self._records = read_timeline(result.about.folder) if result.about.folder else iter(())

    def of(self, stored: StoredSweep) -> SweepRecord | None:
        """The record of a sweep that comes after those asked for so far, or None if the result has none."""
        wanted = stored.sweep.stamp_ns, stored.sweep.frame, stored.lidar.points_topic
        for record in self._records:
            if (record.stamp_ns, record.frame, topic_for(POINTS_TOPIC, record.lidar)) == wanted:
                return record
        return None


class _Cameras:
    """Labels the recording's images, to hold their classes against the result's."""

    def __init__(self, origin: Origin | None) -> None:
        self._origin = origin
        self._transfer = LabelTransfer(lambda: ImageSegmenter(origin.settings)) if origin else None

    def disagreement(self, stored: StoredSweep, kind: Bytes, record: SweepRecord | None) -> float | None:
        """The share of the points in view whose class contradicts a camera's. Cameras with a fault are left out."""
        origin = self._origin
        sweep = origin.seen_by_cameras(stored) if origin else None
        if sweep is None or not (origin and origin.rig and self._transfer):
            return None
        found = self._transfer(sweep, stored.sweep.xyz, origin.rig, origin.recording.motion, origin.settings)
        states = record.cameras if record else {}
        compared = 0
        contradicted = 0
        for view in found.views:
            if states.get(view.name, "ok") == "ok":
                seen = view.label
                ours = kind[view.projected.points]
                both = (seen > 0) & (ours > 0)
                compared += int(both.sum())
                contradicted += int((both & ~WITHIN[seen, ours] & ~WITHIN[ours, seen]).sum())
        return contradicted / compared if compared >= _FEWEST_POINTS else None

    def close(self) -> None:
        """Release the network."""
        if self._transfer:
            self._transfer.close()


def _step(before: StoredSweep, now: StoredSweep, result: StoredResult, origin: Origin | None) -> Doubles | None:
    """A sweep's pose in the one before: by the result's motion, the recording's or the map's frame, or else None."""
    with suppress(UnknownMotionError):
        return pose_after(result.recording.motion, before.sweep, now.sweep)
    if origin and origin.original(now) is not None:
        with suppress(UnknownMotionError):
            return pose_after(origin.recording.motion, before.sweep, now.sweep)
    if MAP_TOPIC in now.messages:
        with suppress(UnknownMotionError):
            gap_between(before.sweep, now.sweep)
            frame = frame_name(now.messages[MAP_TOPIC].header.frame_id)
            map_in_before = result.frame_in_cloud(frame, before.sweep)
            map_in_now = result.frame_in_cloud(frame, now.sweep)
            if map_in_before is not None and map_in_now is not None:
                return map_in_before @ inverse(map_in_now)
    return None


def _flicker(before: StoredSweep, now: StoredSweep, now_in_before: Doubles) -> float | None:
    """The share of the points that were seen again and changed their label, from a sample of them."""
    sample = np.random.default_rng(0).permutation(len(now.sweep))[:_FLICKER_POINTS]
    changed = label_changes(before.sweep, Sweep(now.sweep.xyz[sample], label=now.label[sample]), now_in_before)
    return float(changed.mean()) if len(changed) >= _FEWEST_POINTS else None


def _against_map(result: StoredResult, grid: Any | None, sweep: Sweep, kind: Bytes) -> float | None:
    """The share of the low points that are road where the map has none, or something fixed where it has road."""
    grid_in_cloud = None if grid is None else result.grid_in_cloud(grid, sweep)
    is_ground = sweep.valid & np.isin(kind, GROUND_LABELS)
    if grid is None or grid_in_cloud is None or not is_ground.any():
        return None
    is_fixed = is_ground | (sweep.valid & WITHIN[kind, Label.STATIC_OBSTACLE])
    in_grid = applied(inverse(grid_in_cloud), sweep.xyz[is_fixed])
    is_low = in_grid[:, 2] < np.median(in_grid[is_ground[is_fixed], 2]) + _LOW_M
    cell = _cells_at(grid, in_grid)
    compared = is_low & (cell != _UNKNOWN_CELL) & (kind[is_fixed] != Label.GROUND)
    contradicts = (cell == _ROAD_CELL) != (kind[is_fixed] == Label.ROAD)
    return float(contradicts[compared].mean()) if compared.sum() >= _FEWEST_POINTS else None


def _cells_at(grid: Any, xyz: Doubles) -> Array:
    """A grid's value under each point, which is given from the grid's corner. Outside, it is unknown."""
    cells = np.pad(grid_cells(grid), 1, constant_values=_UNKNOWN_CELL)
    column, row = np.floor(xyz[:, :2] / grid.info.resolution).astype(int).T + 1
    return np.asarray(cells[row.clip(0, cells.shape[0] - 1), column.clip(0, cells.shape[1] - 1)])
