"""The first pass: the pipeline takes each sweep, and the ledger keeps what it made of it.

A pipeline's memory cannot be stored. So an interrupted pass starts a little early, and the sweeps that it then sees
for the second time link its new poses and tracks to the stored ones.
"""

from collections.abc import Callable, Iterable
from dataclasses import replace
from itertools import islice

import numpy as np

from lidar_perception.core.arrays import Doubles
from lidar_perception.core.errors import InputError
from lidar_perception.core.poses import inverse, quaternion_of
from lidar_perception.core.settings import Settings
from lidar_perception.offline.mapping.first_poses import FirstPoses, Taken
from lidar_perception.offline.mapping.ledger import COMMIT_SWEEPS, Ledger, Part
from lidar_perception.offline.mapping.surveyed import Surveyed, surveyed
from lidar_perception.offline.moments import Moment
from lidar_perception.offline.run import process_all
from lidar_perception.pipeline import Pipeline
from lidar_perception.result import Result
from lidar_perception.stages.schedule import sweeps_at_once

_FINISHED = "survey"
_LEAD_IN_SWEEPS = 30
_ANCHOR_M = 100.0  # Anchors are multiples of this.
_NO_POSE = "The pose is unknown."


def survey(
    moments: Iterable[Moment], settings: Settings, ledger: Ledger, on_sweep: Callable[[int], None], workers: int = 0
) -> None:
    """Add the sweeps that the ledger lacks, `workers` at a time as in `run`. `on_sweep` takes how many it has."""
    if ledger.progress(_FINISHED):
        return
    if not settings.map.enabled:
        raise InputError("Mapping needs the live map. Remove `map.enabled: false` from the settings.")
    first = max(ledger.sweep_count() - _LEAD_IN_SWEEPS, 0)
    keeper = _Keeper(ledger, first)
    first_poses = FirstPoses()
    without_realism = settings.realism.model_copy(update={"enabled": False})
    with Pipeline(settings.model_copy(update={"realism": without_realism})) as pipeline:

        def process(moment: Moment) -> Result:
            return pipeline.process(moment.sweep, moment.motion, moment.cameras, lidar=moment.lidar)

        def store(moment: Moment, result: Result) -> None:
            for taken in first_poses.take(result, f"{moment.lidar} {result.sweep.frame}", moment.motion):
                keeper.take(taken)
            on_sweep(keeper.sweeps)

        process_all(islice(moments, first, None), process, store, sweeps_at_once(settings, workers))
    for taken in first_poses.rest():
        keeper.take(taken)
    ledger.commit(_FINISHED, keeper.sweeps)


class _Keeper:
    """Gives each result its part and its tracks' lasting ids, and adds it to the ledger."""

    def __init__(self, ledger: Ledger, first: int) -> None:
        self.sweeps = first
        self._ledger = ledger
        self._stored = ledger.sweep_count()
        self._part_count = len(ledger.parts())
        self._epochs: dict[int, tuple[int, Doubles]] = {}  # Each one's part, and the transform from its frame.
        self._last_track = ledger.last_track()
        self._stored_ids: dict[int, int] = {}

    def take(self, taken: Taken) -> None:
        """Take the next sweep's result."""
        result, lidar, is_skewed = taken
        if self.sweeps < self._stored:
            self._link(result, self._ledger.sweep(self.sweeps))
        else:
            part, cloud_in_part = self._place(result)
            sweep = surveyed(result, self.sweeps, lidar, part.number, cloud_in_part)
            if is_skewed:
                sweep = replace(sweep, marks=np.zeros_like(sweep.marks))
            ids = [self._lasting_id(track) for track in sweep.objects.id.tolist()]
            self._ledger.add(replace(sweep, objects=replace(sweep.objects, id=np.array(ids, np.uint32))), part)
        self.sweeps += 1
        if self.sweeps % COMMIT_SWEEPS == 0:
            self._ledger.database.commit()

    def _lasting_id(self, track: int) -> int:
        """A track's id in the ledger. New ones are numbered as they appear, after those that it has."""
        if track not in self._stored_ids:
            self._last_track += 1
            self._stored_ids[track] = self._last_track
        return self._stored_ids[track]

    def _link(self, result: Result, stored: Surveyed) -> None:
        """Let a result's epoch continue the part, and its tracks those, that were stored for the same sweep."""
        if result.placement and self._ledger.part(stored.part).has_pose:
            frame_to_part = stored.cloud_in_part @ inverse(result.placement.cloud_in_world)
            self._epochs = {epoch: each for epoch, each in self._epochs.items() if each[0] != stored.part}
            self._epochs[result.placement.epoch] = stored.part, frame_to_part
        points = len(stored.label)
        ids = np.c_[
            result.objects.for_points(result.objects.id, points), stored.objects.for_points(stored.objects.id, points)
        ]
        pairs, shared_points = np.unique(ids[ids.all(axis=1)], axis=0, return_counts=True)
        for own, earlier in pairs[np.argsort(shared_points, kind="stable")].tolist():  # The best match comes last.
            self._stored_ids = {track: other for track, other in self._stored_ids.items() if other != earlier}
            self._stored_ids[own] = earlier

    def _place(self, result: Result) -> tuple[Part, Doubles]:
        """A result's part, as it is with this sweep, and the cloud's pose in it."""
        placement = result.placement
        kept = result.map
        assert kept is not None
        if placement and placement.epoch in self._epochs:
            number, frame_to_part = self._epochs[placement.epoch]
            part = self._ledger.part(number)
        else:
            part, frame_to_part = _new_part(result, self._part_count, self.sweeps)
            self._part_count += 1
            if placement:
                self._epochs[placement.epoch] = part.number, frame_to_part
        part = replace(part, last_sweep=self.sweeps, sweeps=part.sweeps + 1, cell_m=max(part.cell_m, kept.cell_m))
        return part, frame_to_part @ kept.cloud_in_frame


def _new_part(result: Result, number: int, first_sweep: int) -> tuple[Part, Doubles]:
    """The part that begins with a result, and the transform from its fixed frame. It has the live map's axes."""
    kept = result.map
    assert kept is not None
    frame_to_part = np.eye(4)
    frame_to_part[:3, :3] = kept.corner_in_frame[:3, :3].T
    lidar_in_map = frame_to_part @ kept.cloud_in_frame @ result.mounting.sensor_in_cloud
    anchor = np.round(lidar_in_map[:3, 3] / _ANCHOR_M) * _ANCHOR_M
    frame_to_part[:3, 3] = -anchor
    part = Part(
        number=number,
        frame=kept.frame,
        cause=result.placement.cause if result.placement else _NO_POSE,
        has_pose=result.placement is not None,
        frame_in_map=quaternion_of(frame_to_part).tolist(),
        anchor=anchor.tolist(),
        cell_m=kept.cell_m,
        first_sweep=first_sweep,
        last_sweep=first_sweep,
        sweeps=0,
    )
    return part, frame_to_part
