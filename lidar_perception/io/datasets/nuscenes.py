"""Scenes of nuScenes as a recording, with lidarseg's labels, the six cameras, the poses and the boxes."""

from bisect import bisect_left
from collections import defaultdict
from dataclasses import replace
from pathlib import Path

import numpy as np

from lidar_perception.core.arrays import Bytes, Doubles
from lidar_perception.core.classes import Label
from lidar_perception.core.documents import suggestion
from lidar_perception.core.errors import InputError
from lidar_perception.core.poses import inverse
from lidar_perception.core.sweep import Sweep
from lidar_perception.core.terms import DataCredit
from lidar_perception.io.bare_arrays import read_bin
from lidar_perception.io.cloud import sweep_from_columns
from lidar_perception.io.datasets.data_set import DataSet, Photo, TrueBox, blaming
from lidar_perception.io.datasets.nuscenes_paths import Part
from lidar_perception.io.datasets.nuscenes_tables import Annotation, Capture, as_matrix, open_tables
from lidar_perception.io.file_recording import Link

CREDIT = DataCredit(name="nuScenes", credit="Caesar et al., Motional", licence="CC BY-NC-SA 4.0")
MISSING_SCENES = "{} scene(s) are left out, since their LiDAR files are not there. Unpack the other archives too."
_KEY_FRAMES = "samples"
_ALL_SWEEPS = "sweeps"
_LIDAR = "LIDAR_TOP"
_FLOATS_PER_POINT = 5
_IMAGE_LEAD_NS = 25_000_000  # The cameras fire while the LiDAR turns, and so on average this long before its stamp.

_LIDARSEG_INDICES = {
    Label.ROAD: (24,),
    Label.SIDEWALK: (26,),
    Label.PERSON: (2, 3, 4, 6),
    Label.SMALL_VEHICLE: (17,),
    Label.LARGE_VEHICLE: (15, 16, 18, 22, 23),
    Label.TWO_WHEELER: (14, 21),
    Label.CONSTRUCTION: (9, 28),
    Label.VEGETATION: (30,),
    Label.TERRAIN: (27,),
}
_OUR_IDS = np.zeros(256, np.uint8)
for _label, _indices in _LIDARSEG_INDICES.items():
    _OUR_IDS[list(_indices)] = _label
_BOX_CLASSES = {  # By the first two parts of a category's name.
    "human.pedestrian": Label.PERSON,
    "vehicle.car": Label.SMALL_VEHICLE,
    "vehicle.bus": Label.LARGE_VEHICLE,
    "vehicle.construction": Label.LARGE_VEHICLE,
    "vehicle.trailer": Label.LARGE_VEHICLE,
    "vehicle.truck": Label.LARGE_VEHICLE,
    "vehicle.emergency": Label.VEHICLE,
    "vehicle.bicycle": Label.TWO_WHEELER,
    "vehicle.motorcycle": Label.TWO_WHEELER,
}


def downloaded_scenes(part: Part) -> list[str]:
    """The scenes of a part whose first key frame is on disk, in the order of time. nuScenes comes in ten archives."""
    tables = open_tables(part.tables)
    starts_ns = {}
    for scene in part.scenes():
        first = next((each for each in tables.captures[scene] if _is_sweep(each) and each.is_key_frame), None)
        if first and (part.root / first.file).is_file():
            starts_ns[scene] = first.stamp_ns
    if not starts_ns:
        raise InputError(
            f"{part.root / _KEY_FRAMES / _LIDAR} holds no sweep of {part.name or part.tables.name}. "
            "Unpack the archives with the LiDAR's files beside the tables."
        )
    return sorted(starts_ns, key=starts_ns.__getitem__)


class NuScenes(DataSet):
    """The key frames of some scenes, twice a second. With the `stream` "sweeps", all twenty sweeps a second.

    `exact_ids` may be set to a table that maps lidarseg's indices to a model's own classes.
    """

    def __init__(self, path: Path, part: Part, base_frame: str, stream: str | None = None) -> None:
        if stream not in (None, _KEY_FRAMES, _ALL_SWEEPS):
            remedy = suggestion(str(stream), (_KEY_FRAMES, _ALL_SWEEPS))
            raise InputError(f"--lidar-topic is '{stream}', but in nuScenes it names the folder to read. {remedy}")
        self._tables = open_tables(part.tables)
        self._root = part.root
        scenes = downloaded_scenes(part)
        captures = [each for scene in scenes for each in self._tables.captures[scene]]
        used = [each for each in captures if each.is_key_frame or stream == _ALL_SWEEPS]
        self._sweeps = [each for each in used if _is_sweep(each) and (each.is_key_frame or self._is_there(each))]
        files = [self._root / each.file for each in self._sweeps]
        super().__init__(path, files, [each.stamp_ns for each in self._sweeps], base_frame)
        if missing := len(part.scenes()) - len(scenes):
            self.warnings[MISSING_SCENES.format(missing)] = 1

        self.exact_ids: Bytes | None = None
        self._images: defaultdict[str, list[Capture]] = defaultdict(list)
        for each in sorted(used, key=lambda each: each.stamp_ns):
            if each.mounting.modality == "camera" and (each.is_key_frame or self._is_there(each)):
                self._images[each.mounting.channel].append(each)
        self.cameras = tuple(name for name in sorted(self._images) if any(map(self._is_there, self._images[name])))
        self.has_point_labels = any(each.token in self._tables.label_files for each in self._sweeps)
        self.has_boxes = self._tables.has_annotations
        with blaming(part.tables / "ego_pose.json"):
            self._trajectory = [(each.stamp_ns, self._base_in_world(each)) for each in filter(_is_sweep, captures)]

    def boxes(self) -> dict[int, list[TrueBox]]:
        """The boxes of people and vehicles in each key frame. A two-wheeler with a rider is a rider."""
        boxes = {}
        for sweep in (each for each in self._sweeps if each.is_key_frame):
            with blaming(self._tables.folder / "sample_annotation.json"):
                world_to_lidar = inverse(self._base_in_world(sweep) @ as_matrix(sweep.mounting.pose))
                found = (_box(each, world_to_lidar) for each in self._tables.annotations.get(sweep.sample, ()))
                boxes[sweep.stamp_ns] = [box for box in found if box.label]
        return boxes

    def _photos(self, index: int) -> list[Photo]:
        return [
            Photo(each.mounting.channel, self._root / each.file, each.stamp_ns, np.array(each.mounting.matrix))
            for each in self._nearest_images(index)
        ]

    def _mountings(self, index: int) -> list[Link]:
        mountings = [each.mounting for each in (self._sweeps[index], *self._nearest_images(index))]
        with blaming(self._tables.folder / "calibrated_sensor.json"):
            return [Link(self.motion.base_frame, each.channel, None, as_matrix(each.pose)) for each in mountings]

    def _sweep(self, file: Path, stamp_ns: int) -> Sweep:
        """A sweep with its labels, if it has any. nuScenes has corrected it for motion."""
        if not file.is_file():
            raise InputError(f"{file} is missing. Unpack all of the data set's archives.")
        sweep = sweep_from_columns(read_bin(file, _FLOATS_PER_POINT), stamp_ns, _LIDAR)
        name = self._tables.label_files.get(self._sweeps[self._numbers[stamp_ns]].token)
        if name is None:
            return sweep
        labels = self._root / name
        if not labels.is_file() or labels.stat().st_size != len(sweep):
            raise InputError(f"{labels} does not hold a label for each of its sweep's points. Unpack lidarseg again.")
        ids = _OUR_IDS if self.exact_ids is None else self.exact_ids
        return replace(sweep, label=ids[np.fromfile(labels, np.uint8)])

    def _nearest_images(self, index: int) -> list[Capture]:
        """Each camera's image that is nearest in time to one sweep."""
        wanted_ns = self.stamps_ns[index] - _IMAGE_LEAD_NS
        nearest = []
        for images in map(self._images.__getitem__, self.cameras):
            after = bisect_left(images, wanted_ns, key=lambda each: each.stamp_ns)
            nearest.append(min(images[max(after - 1, 0) : after + 1], key=lambda each: abs(each.stamp_ns - wanted_ns)))
        return nearest

    def _base_in_world(self, sweep: Capture) -> Doubles:
        return as_matrix(self._tables.ego_poses[sweep.ego_pose])

    def _is_there(self, capture: Capture) -> bool:
        return (self._root / capture.file).is_file()


def _is_sweep(capture: Capture) -> bool:
    return capture.mounting.channel == _LIDAR


def _box(annotation: Annotation, world_to_lidar: Doubles) -> TrueBox:
    """An annotation as an upright box in the cloud. Its label is 0 unless it is a person or a vehicle."""
    label = _BOX_CLASSES.get(".".join(annotation.category.split(".")[:2]), Label.UNLABELED)
    box_in_lidar = world_to_lidar @ as_matrix(annotation.pose)
    x, y, z = box_in_lidar[:3, 3].tolist()
    width, length, height = annotation.size
    yaw = float(np.arctan2(box_in_lidar[1, 0], box_in_lidar[0, 0]))
    return TrueBox(Label.RIDER if annotation.has_rider else label, x, y, z, length, width, height, yaw)
