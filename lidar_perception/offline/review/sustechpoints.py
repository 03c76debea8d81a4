"""Sweeps and boxes as a scene of SUSTechPOINTS, and its boxes read back."""

import json
from collections.abc import Sequence
from pathlib import Path

from pydantic import BaseModel, FiniteFloat, RootModel

from lidar_perception.core.arrays import Records
from lidar_perception.core.documents import read_document
from lidar_perception.io.export import Exporter
from lidar_perception.offline.autolabel.box_classes import usual_name
from lidar_perception.offline.review.cuboids import Cuboid, Drawn, drawn
from lidar_perception.offline.review.photos import Photo

SCENE = "sustechpoints"


class _Vector(BaseModel):
    x: FiniteFloat
    y: FiniteFloat
    z: FiniteFloat

    def values(self) -> tuple[float, float, float]:
        return self.x, self.y, self.z


class _Shape(BaseModel):
    position: _Vector
    scale: _Vector
    rotation: _Vector


class _Object(BaseModel):
    obj_id: str | int | None = None
    obj_type: str
    psr: _Shape


class _Objects(BaseModel):
    objs: list[_Object]


class _LabelFile(RootModel[list[_Object] | _Objects]):
    """A sweep's boxes. Some versions of the tool put the list under `objs`."""


def write_frame(folder: Path, name: str, points: Records, cuboids: Sequence[Cuboid], photos: Sequence[Photo]) -> Path:
    """Add a sweep to the scene in an export's folder, and return its PCD file."""
    scene = folder / SCENE
    Exporter(scene / "lidar", "pcd").write(points, Path(name))
    _write(scene / "label" / f"{name}.json", json.dumps([_described(cuboid) for cuboid in cuboids], indent=1).encode())
    for photo in photos:
        calibration = {"extrinsic": photo.cloud_to_camera.ravel().tolist(), "intrinsic": photo.matrix.ravel().tolist()}
        _write(scene / "calib" / "camera" / f"{photo.camera}.json", json.dumps(calibration).encode())
        _write(scene / "camera" / photo.camera / f"{name}.jpg", photo.jpeg)
    return scene / "lidar" / f"{name}.pcd"


def read_scene(folder: Path) -> dict[str, list[Drawn]]:
    """The boxes in the scene of an export's folder, by their sweep's name."""
    frames: dict[str, list[Drawn]] = {}
    for file in sorted((folder / SCENE / "label").glob("[!.]*.json")):
        content = read_document(file, _LabelFile).root
        frames[file.stem] = []
        for position, each in enumerate(content if isinstance(content, list) else content.objs, 1):
            shape = each.psr.position.values(), each.psr.scale.values(), each.psr.rotation.values()
            frames[file.stem].append(drawn(f"Box {position} of {file}", each.obj_type, each.obj_id, *shape))
    return frames


def _described(cuboid: Cuboid) -> dict[str, object]:
    parts = {"position": cuboid.centre_m, "scale": cuboid.size_m, "rotation": cuboid.euler_rad}
    shape = {part: dict(zip("xyz", values, strict=True)) for part, values in parts.items()}
    return {"obj_id": str(cuboid.id), "obj_type": usual_name(cuboid.label), "psr": shape}


def _write(path: Path, content: bytes) -> None:
    path.parent.mkdir(parents=True, exist_ok=True)
    path.write_bytes(content)
