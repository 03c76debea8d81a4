"""The steps from the source's sweeps to the target's view of the same places."""

import json
from collections.abc import Iterator, Mapping
from contextlib import closing
from pathlib import Path

import numpy as np

from lidar_perception.core.errors import InputError
from lidar_perception.core.progress import track
from lidar_perception.io.bag_reader import BagReader
from lidar_perception.io.bag_writer import BagWriter
from lidar_perception.io.file_recording import FileRecording
from lidar_perception.io.kitti import IDS_WITH_FENCES
from lidar_perception.io.messages import cloud_message
from lidar_perception.io.recording import open_recording
from lidar_perception.offline.adaptation.new_sensor.casting import Caster, near
from lidar_perception.offline.adaptation.new_sensor.mesh_world import load_mesh, mesh_of
from lidar_perception.offline.adaptation.new_sensor.static_map import MAP_RECORD, static_maps
from lidar_perception.offline.adaptation.new_sensor.target import Target
from lidar_perception.offline.adaptation.raster import Raster

_TOPIC = "/points"
_STANDS_FILE = "stands.json"
_Pose = list[list[float]]
_Stands = dict[str, list[list[_Pose]]]


def accumulate(sources: Mapping[str, Path], topic: str | None, folder: Path) -> None:
    """Write a bag for each source, with one cloud for each static map, and the poses from which they were seen."""
    stands: _Stands = {}
    for name, path in track(sources.items(), "Accumulating"):
        with open_recording(path, lidar_topic=topic) as recording, BagWriter(folder / name / "bag") as bag:
            if isinstance(recording, FileRecording):
                recording.label_ids = IDS_WITH_FENCES
            stands[name] = []
            for number, (points, poses) in enumerate(static_maps(recording)):
                bag.write(_TOPIC, number, cloud_message(points, number, "map"))
                stands[name].append([pose.round(5).tolist() for pose in poses])
            recording.log_warnings()
    if not any(stands.values()):
        raise InputError(
            "No source has labels on the ground, buildings or plants. Label one with `lidar-perception autolabel`."
        )
    (folder / _STANDS_FILE).write_text(json.dumps(stands))


def read_stands(maps: Path) -> _Stands:
    """The poses of `StaticMap.stands`, by source and map. A source that shows only objects has no maps."""
    return dict(json.loads((maps / _STANDS_FILE).read_text()))


def mesh(maps: Path, folder: Path) -> None:
    """Write a PLY mesh for each static map."""
    for name, stands in read_stands(maps).items():
        with closing(BagReader(maps / name / "bag")) as bag:
            for number, entry in enumerate(track(bag.entries([_TOPIC]), f"Meshing {name}", len(stands))):
                points = np.frombuffer(entry.message().data, MAP_RECORD)
                mesh_of(points).save(folder / f"{name}-{number}.ply")


def cast(maps: Path, meshes: Path, target: Target) -> Iterator[Raster]:
    """A sweep of the target near each place where the source took one."""
    rng = np.random.default_rng(0)
    for name, by_map in track(read_stands(maps).items(), "Casting"):
        for number, stands in enumerate(by_map):
            world = load_mesh(meshes / f"{name}-{number}.ply")
            if len(world.triangles) == 0:
                continue
            caster = Caster(world, target)
            for level_in_map in stands:
                yield caster.cast(near(np.array(level_in_map), rng), rng)
