"""Ray casting: on Embree, or on our own tree where Embree has no wheel, as on aarch64."""

from dataclasses import dataclass

import numpy as np

from lidar_perception.core.arrays import Array, Bytes, Floats, Ints
from lidar_perception.core.classes import Label
from lidar_perception.offline.simulation.box_tree import BoxTree
from lidar_perception.offline.simulation.mesh import Mesh


@dataclass(frozen=True, eq=False)
class Hits:
    """What each ray met first. A miss is infinitely far sky. Normals have unit length and face the ray."""

    distance_m: Floats
    triangle: Array
    label: Bytes
    normal: Floats
    reflectance: Floats
    loss: Floats
    fuzz_m: Floats


class _Embree:
    """Embree behind the interface of `BoxTree`."""

    def __init__(self, triangles: Floats) -> None:
        from embreex import mesh_construction, rtcore_scene

        corners = triangles.reshape(-1, 3)
        faces = np.arange(len(corners), dtype=np.int32).reshape(-1, 3)
        self._scene = rtcore_scene.EmbreeScene()
        mesh_construction.TriangleMesh(self._scene, corners, faces)

    def first_hits(self, starts: Floats, directions: Floats) -> tuple[Ints, Floats, Floats]:
        found = self._scene.run(starts, directions, output=1)
        return found["primID"], found["tfar"], found["Ng"]


class Scene:
    """A mesh that is ready for ray casting."""

    def __init__(self, mesh: Mesh) -> None:
        self._surfaces = mesh.surfaces
        self._origin = mesh.triangles[0, 0]  # Keeps float32 precise on long drives.
        triangles = (mesh.triangles - self._origin).astype(np.float32)
        try:
            self._tracer: _Embree | BoxTree = _Embree(triangles)
        except ImportError:
            self._tracer = BoxTree(triangles)

    def cast(self, origins: Array, directions: Array) -> Hits:
        """Follow (N, 3) unit `directions` from one origin, or from one each."""
        directions = np.ascontiguousarray(directions, np.float32)
        starts = np.ascontiguousarray(np.broadcast_to(origins - self._origin, directions.shape), np.float32)
        triangle, distance_m, normal = self._tracer.first_hits(starts, directions)
        hit = triangle >= 0
        surfaces = self._surfaces.take(np.where(hit, triangle, 0))
        normal = np.where(hit[:, None], normal, directions)
        length = np.sqrt(np.einsum("ij,ij->i", normal, normal)).clip(1e-20)
        normal /= np.copysign(length, -np.einsum("ij,ij->i", normal, directions))[:, None]
        return Hits(
            distance_m=np.where(hit, distance_m, np.float32(np.inf)),
            triangle=triangle,
            label=np.where(hit, surfaces["label"], np.uint8(Label.SKY)),
            normal=normal,
            reflectance=surfaces["reflectance"] * hit,
            loss=surfaces["loss"] * hit,
            fuzz_m=surfaces["fuzz_m"] * hit,
        )
