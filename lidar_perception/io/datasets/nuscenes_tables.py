"""The JSON tables of nuScenes, whose rows refer to one another by tokens.

The whole set's tables take gigabytes, so each row is cut down as it is parsed, and a process reads them once.
"""

import json
from collections import defaultdict
from collections.abc import Callable
from functools import cached_property, lru_cache
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from scipy.spatial.transform import Rotation

from lidar_perception.core.arrays import Doubles
from lidar_perception.core.documents import read_text
from lidar_perception.io.datasets.data_set import blaming, pose_of

Pose = tuple[float, ...]  # x, y, z and a quaternion w, x, y, z.


class Mounting(NamedTuple):
    """A sensor as it was calibrated on a vehicle. Only a camera has a `matrix`."""

    channel: str
    modality: str
    pose: Pose
    matrix: list[list[float]]


class Capture(NamedTuple):
    """One sweep or image. `sample` is the token of its key frame, or of the next one."""

    token: str
    sample: str
    ego_pose: str
    mounting: Mounting
    stamp_ns: int
    is_key_frame: bool
    file: str


class Annotation(NamedTuple):
    """A box on the map. Its `size` is its width, length and height."""

    category: str
    pose: Pose
    size: tuple[float, ...]
    has_rider: bool


def read_scenes(folder: Path) -> dict[str, str]:
    """The scenes' names by their tokens. This table is small, unlike the others."""
    return dict(_rows(folder, "scene", lambda row: (row["token"], row["name"])))


def open_tables(folder: Path) -> "Tables":
    """The tables in a folder such as v1.0-mini, which are read again only once one of them has changed."""
    return _open_tables(folder.resolve(), tuple((file.name, file.stat().st_mtime_ns) for file in folder.glob("*.json")))


@lru_cache(maxsize=1)
def _open_tables(folder: Path, _state: object) -> "Tables":
    return Tables(folder)


def as_matrix(pose: Pose) -> Doubles:
    """A table's pose as 4 x 4."""
    w, *xyz = pose[3:]
    return pose_of(Rotation.from_quat([*xyz, w]).as_matrix(), np.array(pose[:3]))


class Tables:
    """One version of nuScenes. `captures` has each scene's sweeps and images by its name, in the order of time."""

    def __init__(self, folder: Path) -> None:
        self.folder = folder
        scenes = read_scenes(folder)
        scene_of = dict(_rows(folder, "sample", lambda row: (row["token"], scenes.get(row["scene_token"]))))
        sensors = dict(_rows(folder, "sensor", lambda row: (row["token"], (row["channel"], row["modality"]))))

        def mounting(row: Any) -> tuple[str, Mounting]:
            channel, modality = sensors[row["sensor_token"]]
            return row["token"], Mounting(channel, modality, _pose(row), row["camera_intrinsic"])

        mountings = dict(_rows(folder, "calibrated_sensor", mounting))

        def capture(row: Any) -> Capture | None:
            sensor = mountings[row["calibrated_sensor_token"]]
            if sensor.modality not in ("lidar", "camera"):
                return None
            stamp_ns = 1000 * int(row["timestamp"])
            tokens = row["token"], row["sample_token"], row["ego_pose_token"]
            return Capture(*tokens, sensor, stamp_ns, row["is_key_frame"], row["filename"])

        self.captures: defaultdict[str, list[Capture]] = defaultdict(list)
        for each in sorted(_rows(folder, "sample_data", capture), key=lambda each: each.stamp_ns):
            self.captures[scene_of.get(each.sample, "")].append(each)

    @cached_property
    def ego_poses(self) -> dict[str, Pose]:
        """The vehicle's pose on the map at each sweep, by its token."""
        every = (each for captures in self.captures.values() for each in captures)
        needed = {each.ego_pose for each in every if each.mounting.modality == "lidar"}
        return dict(_rows(self.folder, "ego_pose", lambda row: row["token"] in needed and (row["token"], _pose(row))))

    @cached_property
    def label_files(self) -> dict[str, str]:
        """The file of lidarseg's labels for each sweep that has one, by the sweep's token."""
        if not (self.folder / "lidarseg.json").is_file():
            return {}
        return dict(_rows(self.folder, "lidarseg", lambda row: (row["sample_data_token"], row["filename"])))

    @property
    def has_annotations(self) -> bool:
        """Whether there are boxes. The test set's table is an empty list."""
        table = self.folder / "sample_annotation.json"
        return table.is_file() and table.stat().st_size > len("[\r\n]\r\n")

    @cached_property
    def annotations(self) -> dict[str, list[Annotation]]:
        """The boxes of each key frame, by its sample's token."""
        folder = self.folder
        names = dict(_rows(folder, "category", lambda row: (row["token"], row["name"])))
        categories = dict(_rows(folder, "instance", lambda row: (row["token"], names[row["category_token"]])))
        ridden = set()
        if (folder / "attribute.json").is_file():
            ridden = set(_rows(folder, "attribute", lambda row: row["name"] == "cycle.with_rider" and row["token"]))

        def annotation(row: Any) -> tuple[str, Annotation]:
            has_rider = not ridden.isdisjoint(row["attribute_tokens"])
            category = categories[row["instance_token"]]
            return row["sample_token"], Annotation(category, _pose(row), tuple(row["size"]), has_rider)

        by_sample = defaultdict(list)
        for sample, each in _rows(folder, "sample_annotation", annotation):
            by_sample[sample].append(each)
        return by_sample


def _pose(row: Any) -> Pose:
    return (*row["translation"], *row["rotation"])


def _rows(folder: Path, table: str, cut_down: Callable[[Any], Any]) -> list[Any]:
    """What `cut_down` makes of each row of a table. Rows for which that is nothing are left out."""
    file = folder / f"{table}.json"
    with blaming(file):
        rows = json.loads(read_text(file), object_hook=lambda row: cut_down(row) if "token" in row else row)
        return [row for row in rows if row]
