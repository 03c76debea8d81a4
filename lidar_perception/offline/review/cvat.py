"""Sweeps and tracks as a task of CVAT, in its format "Datumaro 3D", and that format read back."""

import json
import zipfile
import zlib
from collections.abc import Iterator, Sequence
from pathlib import Path, PurePosixPath
from typing import Any

from pydantic import BaseModel

from lidar_perception.core.classes import Label
from lidar_perception.core.documents import validated
from lidar_perception.core.errors import InputError
from lidar_perception.offline.autolabel.box_classes import usual_name
from lidar_perception.offline.review.cuboids import Cuboid, Drawn, Triple, drawn
from lidar_perception.offline.review.photos import Photo

TASK = "cvat"
_DATA = "data.zip"
_CUBOID = "cuboid_3d"
_OFFERED = Label.PERSON, Label.RIDER, Label.SMALL_VEHICLE, Label.LARGE_VEHICLE, Label.TWO_WHEELER
_LARGEST_JSON_BYTES = 2**30
_REMEDY = 'Export the task from CVAT in the format "Datumaro 3D", and put that file there.'


class TaskWriter:
    """Writes what CVAT needs into an export's folder: the task's data, its labels, and its annotations."""

    def __init__(self, folder: Path) -> None:
        self._folder = folder / TASK
        self._folder.mkdir()
        self._labels: list[int] = [*_OFFERED, Label.DYNAMIC_OBSTACLE]
        self._tracks: dict[tuple[int, int], int] = {}  # A track has one class, so a change of class starts another.
        self._items: list[dict[str, Any]] = []

    def add(self, name: str, pcd: Path, cuboids: Sequence[Cuboid], photos: Sequence[Photo]) -> None:
        """Add the next sweep, whose points are in the file `pcd`."""
        with zipfile.ZipFile(self._folder / _DATA, "a") as data:
            data.write(pcd, f"pointcloud/{name}.pcd")
            for photo in photos:
                data.writestr(f"related_images/{name}_pcd/{photo.camera}.jpg", photo.jpeg)
        item = {
            "id": name,
            "attr": {"frame": len(self._items)},
            "point_cloud": {"path": f"{name}.pcd"},
            "annotations": [self._annotation(cuboid) for cuboid in cuboids],
        }
        self._items.append(item)

    def finish(self) -> None:
        """Write the labels and the annotations."""
        names = [usual_name(label) for label in self._labels]
        of_task = [{"name": name, "type": "cuboid", "attributes": []} for name in names]
        (self._folder / "labels.json").write_text(json.dumps(of_task, indent=1) + "\n", encoding="utf-8")
        labels = [{"name": name, "parent": "", "attributes": []} for name in names]
        content = {"info": {}, "categories": {"label": {"labels": labels, "attributes": []}}, "items": self._items}
        with zipfile.ZipFile(self._folder / "annotations.zip", "w", zipfile.ZIP_DEFLATED) as archive:
            archive.writestr("annotations/default.json", json.dumps(content))

    def _annotation(self, cuboid: Cuboid) -> dict[str, Any]:
        if cuboid.label not in self._labels:
            self._labels.append(cuboid.label)
        track = self._tracks.setdefault((cuboid.id, cuboid.label), len(self._tracks))
        return {
            "id": cuboid.id,
            "type": _CUBOID,
            "attributes": {"occluded": False, "track_id": track, "keyframe": True},  # CVAT needs both for a track.
            "group": 0,
            "label_id": self._labels.index(cuboid.label),
            "position": cuboid.centre_m,
            "rotation": cuboid.euler_rad,
            "scale": cuboid.size_m,
        }


class _Attributes(BaseModel):
    outside: bool = False


class _Annotation(BaseModel):
    type: str
    label_id: int | None = None
    attributes: _Attributes = _Attributes()
    position: Triple = (0, 0, 0)
    rotation: Triple = (0, 0, 0)
    scale: Triple = (0, 0, 0)


class _Item(BaseModel):
    id: str
    annotations: list[_Annotation] = []


class _Name(BaseModel):
    name: str


class _Labels(BaseModel):
    labels: list[_Name]


class _Categories(BaseModel):
    label: _Labels


class _Dataset(BaseModel):
    categories: _Categories
    items: list[_Item]


def read_tasks(folder: Path) -> Iterator[dict[str, list[Drawn]]]:
    """For each file of annotations in an export's folder for CVAT, the boxes by their sweep's name.

    It may be an archive under any name, or have been unpacked.
    """
    for file in sorted((folder / TASK).rglob("[!.]*")):
        if file.suffix.lower() == ".zip" and file.name != _DATA:
            yield from (_frames(content, str(file)) for content in _unpacked(file))
        elif _holds_annotations(PurePosixPath(file)):
            yield _frames(file.read_bytes(), str(file))


def _holds_annotations(path: PurePosixPath) -> bool:
    return path.parent.name == "annotations" and path.suffix == ".json" and not path.name.startswith(".")


def _unpacked(file: Path) -> list[bytes]:
    """The content of each file of annotations in an archive."""
    try:
        with zipfile.ZipFile(file) as archive:
            members = [each for each in archive.infolist() if _holds_annotations(PurePosixPath(each.filename))]
            if not members or max(each.file_size for each in members) > _LARGEST_JSON_BYTES:
                raise InputError(f"{file} has no usable annotations/*.json. {_REMEDY}")
            return [archive.read(each) for each in members]
    except (zipfile.BadZipFile, zlib.error, EOFError, RuntimeError) as error:
        raise InputError(f"{file} is not a whole zip archive. {_REMEDY}") from error


def _frames(content: bytes, source: str) -> dict[str, list[Drawn]]:
    try:
        dataset = validated(json.loads(content), _Dataset, source)
    except (ValueError, RecursionError, InputError) as error:
        raise InputError(f"Cannot read the annotations in {source}. {_REMEDY}") from error
    names = dict(enumerate(each.name for each in dataset.categories.label.labels))
    frames: dict[str, list[Drawn]] = {}
    for item in dataset.items:
        frame = PurePosixPath(item.id).name.removesuffix(".pcd")
        frames[frame] = []
        for position, each in enumerate(item.annotations, 1):
            if each.type == _CUBOID and not each.attributes.outside:
                name = "" if each.label_id is None else names.get(each.label_id, "")
                place = f"Box {position} of frame {frame} in {source}"
                frames[frame].append(drawn(place, name, None, each.position, each.scale, each.rotation))
    return frames
