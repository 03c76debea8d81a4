"""Sweeps that were changed or made, as a bag."""

from collections.abc import Iterable
from pathlib import Path

import numpy as np

from lidar_perception.core.arrays import Records
from lidar_perception.core.sweep import Sweep
from lidar_perception.io.bag_recording import BagRecording
from lidar_perception.io.bag_writer import BagWriter
from lidar_perception.io.bags.part import Entry
from lidar_perception.io.messages import cloud_message, typestore
from lidar_perception.io.provenance import Provenance
from lidar_perception.io.source import Recording

_DEFAULT_TOPIC = "/points"
_INTEGER_FIELDS = {"ring": "<u2", "label": "u1"}


def write_altered_copy(
    recording: Recording, sweeps: Iterable[Sweep], path: Path, provenance: Provenance | None = None
) -> None:
    """Write a bag with `sweeps` in place of a recording's own. A ROS 2 bag's other standard topics are kept.

    `sweeps` must be made from `recording.sweeps()`, one at a time.
    """
    with BagWriter(path) as bag:
        if provenance:
            bag.record_provenance(provenance)

        def copy(entry: Entry) -> None:
            if entry.ros1:
                recording.warnings[f"{entry.topic} was not copied. Convert the bag to ROS 2 first."] = 1
            else:
                bag.write(entry.topic, entry.received_ns, entry.message())

        topic = _DEFAULT_TOPIC
        if isinstance(recording, BagRecording):
            topic = recording.lidar_topic
            for other in recording.bag.topics.values():
                if other.type not in typestore().types:
                    recording.warnings[f"{other.name} was not copied, as {other.type} is not a standard type."] = 1
                elif other.name != topic:
                    recording.listen(other.name, copy)
        for sweep in sweeps:
            bag.write(topic, recording.received_ns, _as_cloud(sweep))


def write_sweeps(sweeps: Iterable[Sweep], path: Path) -> None:
    """Write a bag that holds only these sweeps, on /points."""
    with BagWriter(path) as bag:
        for sweep in sweeps:
            bag.write(_DEFAULT_TOPIC, sweep.stamp_ns, _as_cloud(sweep))


def sweep_records(sweep: Sweep) -> Records:
    """A sweep as a (height, width) array of records, with a field for each array that it has."""
    columns = dict(zip("xyz", sweep.xyz.T, strict=True))
    optional = {"intensity": sweep.intensity, "time": sweep.time_s, "ring": sweep.ring, "label": sweep.label}
    columns |= {name: values for name, values in optional.items() if values is not None}
    fields = [(name, _INTEGER_FIELDS.get(name, "<f4")) for name in columns]
    records = np.zeros(len(sweep), np.dtype(fields, align=True))
    for name, values in columns.items():
        records[name] = values
    return records.reshape(sweep.shape or (1, len(sweep)))


def _as_cloud(sweep: Sweep) -> object:
    return cloud_message(sweep_records(sweep), sweep.stamp_ns, sweep.frame_id)
