"""`review export`: a result's most useful sweeps, written for labelling tools."""

from collections.abc import Iterator, Sequence
from pathlib import Path

import numpy as np

from lidar_perception.core.arrays import Array
from lidar_perception.core.errors import InputError
from lidar_perception.core.progress import track
from lidar_perception.core.settings import Settings
from lidar_perception.io.export import returns
from lidar_perception.io.output_folder import output_folder
from lidar_perception.io.outputs import MAP_TOPIC, OBJECTS_TOPIC
from lidar_perception.io.provenance import PROVENANCE_FILE
from lidar_perception.offline.autolabel.box_table import sweep_period_ns
from lidar_perception.offline.autolabel.boxes import write_boxes
from lidar_perception.offline.autolabel.writers import labelled_records
from lidar_perception.offline.provenance import provenance_of
from lidar_perception.offline.review import cvat, sequence, sustechpoints
from lidar_perception.offline.review.about import chosen_lidar
from lidar_perception.offline.review.choice import Choice, choose
from lidar_perception.offline.review.cuboids import Cuboid, cuboids_of, largest_first
from lidar_perception.offline.review.manifest import (
    BOXES,
    MANIFEST,
    ORIGINALS,
    ExportedSweep,
    Manifest,
    Original,
    write_original,
)
from lidar_perception.offline.review.origin import Origin, open_origin
from lidar_perception.offline.review.photos import photos_of
from lidar_perception.offline.review.signals import candidates
from lidar_perception.offline.review.stored import StoredResult, StoredSweep, open_result

_ENTRIES = *sequence.ENTRIES, sustechpoints.SCENE, cvat.TASK, BOXES, ORIGINALS, PROVENANCE_FILE, MANIFEST
_MOST_RANKED = 3000  # Of a longer drive, evenly spaced sweeps are ranked. Their neighbours are much alike.
_RANKED_PER_CHOICE = 10


def export_for_review(
    path: Path,
    out: Path,
    count: int,
    settings: Settings,
    *,
    recording: Path | None = None,
    lidar_topic: str | None = None,
    overwrite: bool = False,
) -> Manifest:
    """Write the `count` sweeps of a result whose correction would teach the most, and return what was written."""
    with (
        open_result(path, (OBJECTS_TOPIC, MAP_TOPIC), base_frame=settings.base_frame) as result,
        open_origin(result, recording, settings) as origin,
    ):
        lidar = chosen_lidar(result.lidars, lidar_topic)
        inputs = [result.recording.path, *([origin.recording.path] if origin else [])]
        with output_folder(out, _ENTRIES, overwrite=overwrite, inputs=inputs) as folder:
            period_ns = sweep_period_ns(result.recording)
            sweeps = result.recording.bag.topics[lidar.points_topic].count
            step = max(sweeps // max(_MOST_RANKED, _RANKED_PER_CHOICE * count), 1)
            found = list(candidates(result, lidar, origin, step))
            if not found:
                raise InputError(f"No sweep of {path} has a return, so there is nothing to correct.")
            result.recording.log_warnings()
            choices = choose(found, count, result.classes)
            provenance_of(path).write_into(folder)
            writer = _Writer(folder, result, origin)
            for rank, stored in track(_ranked_sweeps(result, choices), "Writing sweeps", len(choices)):
                writer.add(stored, choices[rank], rank + 1)
            return writer.finish(path, period_ns)


def _ranked_sweeps(result: StoredResult, choices: Sequence[Choice]) -> Iterator[tuple[int, StoredSweep]]:
    """The chosen sweeps in the order of time, each after its position among the choices."""
    waiting = {choice.candidate.number: rank for rank, choice in enumerate(choices)}
    for stored in result.sweeps():
        if stored.number in waiting:
            yield waiting.pop(stored.number), stored
        if not waiting:
            return


class _Writer:
    """Writes each sweep for every tool, with the same points in the same order."""

    def __init__(self, folder: Path, result: StoredResult, origin: Origin | None) -> None:
        self._folder = folder
        self._result = result
        self._origin = origin
        self._task = cvat.TaskWriter(folder)
        self._sequence = sequence.SequenceWriter(folder)
        self._cloud_in_base: Array | None = None
        self._sweeps: list[ExportedSweep] = []

    def add(self, stored: StoredSweep, choice: Choice, rank: int) -> None:
        """Write the next sweep."""
        name = f"{len(self._sweeps):06}"  # A sequence's poses belong to its scans by their numbers.
        sweep = stored.sweep
        classes = self._result.classes
        motion = self._result.recording.motion
        self._cloud_in_base = motion.transform(motion.base_frame, sweep.frame, sweep.stamp_ns)
        ahead = np.eye(3)[0] if self._cloud_in_base is None else self._cloud_in_base[0, :3]

        confidence = stored.columns.get("confidence", np.ones(len(sweep), np.float32))
        records = labelled_records(sweep, sweep.xyz, stored.label, confidence)
        is_return = np.isfinite(records["x"])
        kept = is_return.ravel()
        points = returns(records)
        kind = classes.kinds[points["label"]]
        cuboids = cuboids_of(stored.records_of(OBJECTS_TOPIC), classes.kinds)
        moving = stored.columns.get("moving", np.zeros(len(sweep)))[kept] > 0
        written = sequence.label_values(points["label"], self._object_ids(stored, cuboids)[kept], moving, classes)
        photos = photos_of(stored, self._origin) if self._origin else []

        self._sequence.add(name, points, written, sweep.stamp_ns, choice.candidate.cloud_in_start)
        self._sequence.add_image(name, photos, ahead)
        pcd = sustechpoints.write_frame(self._folder, name, points, cuboids, photos)
        self._task.add(name, pcd, cuboids, photos)
        ring = self._rings(stored)
        ring = np.zeros(0, np.int32) if ring is None else ring[kept]
        write_original(self._folder, name, Original(is_return, written, kind, points["confidence"], ring))
        exported = ExportedSweep(
            name=name,
            sweep=stored.number + 1,
            rank=rank,
            score=round(choice.score, 2),
            reasons=choice.reasons,
            signals={signal: round(value, 4) for signal, value in choice.candidate.signals.items()},
            stamp_ns=sweep.stamp_ns,
            received_ns=stored.received_ns,
            frame_id=sweep.frame_id,
            boxes=tuple(cuboids),
        )
        self._sweeps.append(exported)

    def finish(self, result: Path, period_ns: int) -> Manifest:
        """Write the files that cover all sweeps. A table of boxes needs stamps that tell the sweeps apart."""
        self._sequence.finish()
        self._task.finish()
        boxes = {sweep.stamp_ns: [cuboid.as_box() for cuboid in sweep.boxes] for sweep in self._sweeps}
        if len(boxes) == len(self._sweeps):
            write_boxes(boxes, self._folder / BOXES)
        manifest = Manifest(
            result=str(result.resolve()),
            period_ns=period_ns,
            base_frame=self._result.recording.motion.base_frame,
            cloud_in_base=None if self._cloud_in_base is None else self._cloud_in_base.tolist(),
            sweeps=tuple(self._sweeps),
        )
        (self._folder / MANIFEST).write_text(manifest.model_dump_json(indent=1) + "\n", encoding="utf-8")
        return manifest

    def _object_ids(self, stored: StoredSweep, cuboids: Sequence[Cuboid]) -> Array:
        """The id of each point's object, or 0. An older result has only the boxes."""
        if "object" in stored.columns:
            return stored.columns["object"]
        ids = np.zeros(len(stored.sweep), np.uint32)
        for cuboid in largest_first(cuboids):
            ids[cuboid.points(stored.sweep.xyz)] = cuboid.id
        return ids

    def _rings(self, stored: StoredSweep) -> Array | None:
        """Each point's beam, which training cannot recover as well from points that were moved."""
        if stored.sweep.ring is not None or self._origin is None:
            return stored.sweep.ring
        original = self._origin.original(stored)
        return None if original is None else original.ring
