"""A recording's labels, in the ids of a model that may have its own classes."""

from collections.abc import Iterator, Mapping
from dataclasses import replace

import numpy as np

from lidar_perception.core.arrays import Bytes
from lidar_perception.core.class_map import ClassMap
from lidar_perception.core.documents import suggestion
from lidar_perception.core.errors import InputError
from lidar_perception.core.sweep import Sweep
from lidar_perception.io.bag_recording import BagRecording
from lidar_perception.io.datasets.nuscenes import NuScenes
from lidar_perception.io.file_recording import FileRecording
from lidar_perception.io.kitti import IDS_WITH_FENCES
from lidar_perception.io.outputs import POINTS_TOPIC
from lidar_perception.io.source import Recording


class TrueLabels:
    """Reads a recording's sweeps with their true labels in the ids of `classes`.

    `exact` tells that the labels name the model's own classes. Otherwise they name ours, as autolabels always do.
    With `fences`, SemanticKITTI's fences count as construction, where they are otherwise left out.
    """

    def __init__(self, recording: Recording, classes: ClassMap, *, fences: bool = False) -> None:
        self._recording = recording
        self._own_ids: Bytes | None = None  # Maps the labels after reading, where the reader does not.
        if isinstance(recording, NuScenes):
            recording.exact_ids = classes.ids_from("nuscenes")
            self.exact = recording.exact_ids is not None
        elif isinstance(recording, FileRecording) and recording.files[0].suffix == ".bin":
            own_ids = classes.ids_from("semantickitti")
            self.exact = own_ids is not None
            recording.label_ids = IDS_WITH_FENCES if fences and not self.exact else own_ids
        elif isinstance(recording, BagRecording) and recording.lidar_topic == POINTS_TOPIC:
            self.exact = False
        else:
            self._own_ids = classes.ids_from("labels")
            self.exact = self._own_ids is not None

    def sweeps(self) -> Iterator[Sweep]:
        """The recording's sweeps, in order."""
        for sweep in self._recording.sweeps():
            if self._own_ids is None or sweep.label is None:
                yield sweep
            else:
                yield replace(sweep, label=self._own_ids[sweep.label])


def merging(classes: ClassMap, merge: Mapping[str, str], *, exact: bool) -> Bytes:
    """The id that each id is scored as. Unless the truth is `exact`, an own class counts as its kind."""
    names = classes.names.values()
    for name in (*merge, *merge.values()):
        if name not in names:
            raise InputError(f"Cannot merge '{name}', which is not a class. {suggestion(name, names)}")
    merged = np.arange(256, dtype=np.uint8)
    merged[classes.ids_of([*merge])] = classes.ids_of([*merge.values()])
    return merged if exact else merged[classes.kinds[merged]]
