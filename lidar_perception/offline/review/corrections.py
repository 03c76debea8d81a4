"""`review import`: an export's corrected labels and boxes, as a bag that `train` reads."""

import json
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np

from lidar_perception import __version__
from lidar_perception.core.arrays import Array, Bools, Bytes, Floats, Records
from lidar_perception.core.classes import WITHIN, Label
from lidar_perception.core.errors import InputError
from lidar_perception.core.progress import track
from lidar_perception.core.sweep import Sweep, frame_name
from lidar_perception.io.bag_writer import BagWriter
from lidar_perception.io.kitti import IDS_WITH_FENCES
from lidar_perception.io.messages import cloud_message, transforms_message
from lidar_perception.io.output_folder import output_folder
from lidar_perception.io.outputs import POINTS_TOPIC
from lidar_perception.offline.autolabel.box_table import BoxTable
from lidar_perception.offline.autolabel.writers import labelled_records
from lidar_perception.offline.provenance import provenance_of
from lidar_perception.offline.review import cvat, sequence, sustechpoints
from lidar_perception.offline.review.cuboids import Cuboid, Drawn, largest_first
from lidar_perception.offline.review.manifest import (
    BOXES,
    ExportedSweep,
    Manifest,
    Original,
    read_manifest,
    read_original,
)

BAG = "bag"
SUMMARY = "summary.json"
_WITHOUT_CLASS_IDS = 0, 1, 49, 99  # SemanticKITTI's unlabeled, outlier, other-ground and other-object.


@dataclass
class _BoxEdits:
    """How the boxes of one sweep differ from the exported ones. A changed box counts as removed and added."""

    removed: list[Cuboid] = field(default_factory=list)
    added: list[Drawn] = field(default_factory=list)

    def note(self, exported: Sequence[Cuboid], as_written: Sequence[Cuboid], found: Sequence[Drawn]) -> None:
        """Take one tool's boxes. `as_written` are the exported ones in the form in which that tool got them."""
        for cuboid, written in zip(exported, as_written, strict=True):
            if cuboid not in self.removed and not any(written.matches(each.cuboid) for each in found):
                self.removed.append(cuboid)
        self.added += [each for each in found if not any(each.cuboid.matches(written) for written in as_written)]


def import_corrections(folder: Path, out: Path, *, overwrite: bool = False) -> dict[str, Any]:
    """Write the corrected sweeps of an export as a bag, and return what its summary holds."""
    manifest = read_manifest(folder)
    warnings: list[str] = []
    edits = _box_edits(folder, manifest, warnings)
    sweeps: list[dict[str, Any]] = []
    with output_folder(out, (BAG, SUMMARY), overwrite=overwrite, inputs=[Path(manifest.result) / BAG]) as scratch:
        with BagWriter(scratch / BAG) as bag:
            bag.record_provenance(provenance_of(folder))
            _write_mounting(bag, manifest)
            for exported in track(manifest.sweeps, "Reading corrections", len(manifest.sweeps)):
                original = read_original(folder, exported.name)
                files = sequence.read_sweep_files(folder, exported.name, len(original.written))
                if files is None:
                    warnings.append(f"Sweep {exported.name} is left out, as its scan or its label file is gone.")
                    continue
                corrected = _Corrected(original, *files)
                warnings += corrected.unknown_ids(folder / sequence.LABELS / f"{exported.name}.label")
                warnings += corrected.apply(edits[exported.name], exported.boxes)
                cloud = cloud_message(corrected.records(), exported.stamp_ns, exported.frame_id)
                bag.write(POINTS_TOPIC, exported.received_ns, cloud)
                sweeps.append(_described(exported, corrected, edits[exported.name]))
        if not sweeps:
            raise InputError(f"{folder} has no scan with a label file left. Restore velodyne/ and labels/.")
        summary = {
            "format_version": 1,
            "version": __version__,
            "export": str(folder),
            "sweeps": len(sweeps),
            "corrections": sweeps,
            "warnings": [{"message": text, "count": 1} for text in warnings],
        }
        (scratch / SUMMARY).write_text(json.dumps(summary, indent=2) + "\n", encoding="utf-8")
    return summary


class _Corrected:
    """One sweep's returns with their corrected labels.

    Only what was edited counts. Elsewhere the exported class stays, even one that a label file cannot name.
    """

    def __init__(self, original: Original, scan: Floats, values: Array) -> None:
        self._original = original
        self._scan = scan
        self._ids = values & sequence.CLASS_BITS
        self._by_hand: Bools = self._ids != original.written & sequence.CLASS_BITS
        self._instance = values >> sequence.INSTANCE_SHIFT
        self._is_sure = self._by_hand.copy()
        self.label: Bytes = np.where(self._by_hand, IDS_WITH_FENCES[self._ids], original.kind)

    @property
    def changed_points(self) -> int:
        """How many points have another class than in the export."""
        return int(np.count_nonzero(self.label != self._original.kind))

    def unknown_ids(self, file: Path) -> list[str]:
        """A warning if points were given ids that SemanticKITTI does not have."""
        unknown = self._by_hand & (IDS_WITH_FENCES[self._ids] == 0) & ~np.isin(self._ids, _WITHOUT_CLASS_IDS)
        if not unknown.any():
            return []
        ids = ", ".join(map(str, np.unique(self._ids[unknown])[:8]))
        return [f"{unknown.sum():,} points of {file} stay unlabelled, as SemanticKITTI has no id {ids}. Use its ids."]

    def apply(self, edits: _BoxEdits, exported: Sequence[Cuboid]) -> list[str]:
        """Label the points by the edited boxes, and warn of each that holds none. A point's own correction wins."""
        xyz = self._scan[:, :3]
        is_free = ~self._by_hand & WITHIN[self.label, Label.DYNAMIC_OBSTACLE]
        for kept in (cuboid for cuboid in exported if edits.removed and cuboid not in edits.removed):
            is_free[kept.points(xyz)] = False
        for cuboid in edits.removed:
            points = cuboid.points(xyz)
            self._set(points[is_free[points]], Label.UNLABELED, 0)
        places = {each.cuboid: each.place for each in edits.added}
        warnings = []
        for cuboid in largest_first(places):
            points = cuboid.points(xyz)
            self._set(points[~self._by_hand[points]], cuboid.label, cuboid.id)
            if not len(points):
                warnings.append(f"{places[cuboid]} found no point. Check that it is in metres, in the cloud's frame.")
        return warnings

    def records(self) -> Records:
        """The records of the topic `points`, in the shape of the recorded cloud."""
        original = self._original
        is_return = original.is_return.ravel()

        def spread(values: Array, elsewhere: float = 0) -> Array:
            everywhere = np.full((len(is_return), *values.shape[1:]), elsewhere, values.dtype)
            everywhere[is_return] = values
            return everywhere

        xyz = spread(self._scan[:, :3], np.nan)
        ring = spread(original.ring) if len(original.ring) else None
        rows, columns = original.is_return.shape
        sweep = Sweep(xyz, spread(self._scan[:, 3]), ring=ring, shape=(rows, columns))
        confidence = np.where(self._is_sure, self.label > 0, original.confidence)
        records = labelled_records(sweep, xyz, spread(self.label), spread(confidence))
        is_thing = WITHIN[self.label, Label.DYNAMIC_OBSTACLE]
        records["object"] = spread(self._instance * is_thing).reshape(rows, columns)
        records["moving"] = spread(np.isin(self._ids, [*sequence.MOVING_IDS.values()]) & is_thing).reshape(
            rows, columns
        )
        return records

    def _set(self, points: Array, label: int, instance: int) -> None:
        self.label[points] = label
        self._instance[points] = instance
        self._is_sure[points] = True


def _box_edits(folder: Path, manifest: Manifest, warnings: list[str]) -> dict[str, _BoxEdits]:
    """What any of the tools has changed in each sweep's boxes. Boxes that find no sweep are added to `warnings`."""
    edits = {sweep.name: _BoxEdits() for sweep in manifest.sweeps}
    exported = {sweep.name: sweep.boxes for sweep in manifest.sweeps}
    for frames in (sustechpoints.read_scene(folder), *cvat.read_tasks(folder)):
        for name, found in frames.items():
            if name in edits:
                edits[name].note(exported[name], exported[name], found)
            else:
                warnings += [f"{each.place} found no sweep. Keep the names of the exported files." for each in found]
    if (folder / BOXES).exists():
        table = BoxTable(folder / BOXES, manifest.period_ns)
        for sweep in manifest.sweeps:
            upright = [Cuboid.from_box(cuboid.as_box()) for cuboid in sweep.boxes]
            edits[sweep.name].note(sweep.boxes, upright, [*_rows(table, sweep, folder / BOXES)])
        warnings += table.warnings()
    return edits


def _rows(table: BoxTable, sweep: ExportedSweep, file: Path) -> Iterator[Drawn]:
    for row in table.rows_at(sweep.stamp_ns):
        yield Drawn(f"The box on line {row.line} of {file}", Cuboid.from_box(row.box))


def _write_mounting(bag: BagWriter, manifest: Manifest) -> None:
    first = manifest.sweeps[0]
    frame = frame_name(first.frame_id)
    if manifest.cloud_in_base and frame != manifest.base_frame:
        link = manifest.base_frame, frame, np.array(manifest.cloud_in_base)
        bag.write("/tf_static", first.received_ns, transforms_message(first.stamp_ns, [link]))


def _described(exported: ExportedSweep, corrected: _Corrected, edits: _BoxEdits) -> dict[str, Any]:
    return {
        "name": exported.name,
        "sweep": exported.sweep,
        "changed_points": corrected.changed_points,
        "added_boxes": len(edits.added),
        "removed_boxes": len(edits.removed),
    }
