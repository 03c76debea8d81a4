"""A static map as a labelled surface (Hasecke, Colling and Kummert, 2023, section 3.2)."""

import re
from pathlib import Path
from typing import NamedTuple

import numpy as np
from scipy.spatial import cKDTree

from lidar_perception.core.arrays import Array, Doubles, Records
from lidar_perception.core.classes import COLOURS, WITHIN, Label
from lidar_perception.core.errors import InputError
from lidar_perception.offline.adaptation.new_sensor.static_map import VOXEL_M, coordinates

_FLOATS = "x", "y", "z", "intensity", "roughness"
_BYTES = "red", "green", "blue", "label"
_VERTEX = np.dtype([*((name, "<f4") for name in _FLOATS), *((name, "u1") for name in _BYTES)])
_FACE = np.dtype([("count", "u1"), ("corners", "<i4", 3)])
_FEWEST_POINTS = 500
_VERTEX_NEIGHBOURS = 10  # The points that give a vertex its look.
_NORMAL_NEIGHBOURS = 24
_LEAST_GAP_M = 0.01  # Keeps the weight of a point on a vertex finite.
_CELL_M = 1.5 * VOXEL_M
_LEAST_OCTREE_DEPTH = 5
_MARGIN = 1.05  # The octree's size over the points' extent.
_SUPPORT_M = 0.3  # How far a vertex may lie from the nearest point.
_GROUND_SUPPORT_M = 2.5  # The ground is closed where vehicles stood.
_LEVEL_NORMAL_Z = 0.9


class MeshWorld(NamedTuple):
    """Vertices with a label, an intensity and a roughness, and triangles as three vertex numbers each."""

    vertices: Records
    triangles: Array

    def save(self, path: Path) -> None:
        """Write a binary PLY file in the classes' colours."""
        faces = np.empty(len(self.triangles), _FACE)
        faces["count"] = 3
        faces["corners"] = self.triangles
        lines = (
            "ply",
            "format binary_little_endian 1.0",
            f"element vertex {len(self.vertices)}",
            *(f"property float {name}" for name in _FLOATS),
            *(f"property uchar {name}" for name in _BYTES),
            f"element face {len(faces)}",
            "property list uchar int vertex_indices",
            "end_header\n",
        )
        path.write_bytes("\n".join(lines).encode() + self.vertices.tobytes() + faces.tobytes())


def load_mesh(path: Path) -> MeshWorld:
    """Read a file that `MeshWorld.save` wrote. It is no reader for PLY files in general."""
    header, _, body = path.read_bytes().partition(b"end_header\n")
    counts = [int(count) for count in re.findall(rb"element \w+ (\d+)", header)]
    if len(counts) != 2 or len(body) != counts[0] * _VERTEX.itemsize + counts[1] * _FACE.itemsize:
        raise InputError(f"{path} is not as `adapt` wrote it. Delete its step's folder, and run again.")
    vertices = np.frombuffer(body, _VERTEX, counts[0])
    faces = np.frombuffer(body, _FACE, offset=vertices.nbytes)
    return MeshWorld(vertices, faces["corners"])


def mesh_of(points: Records) -> MeshWorld:
    """The Poisson reconstruction of a static map, less the surfaces that it invents far from any point."""
    if len(points) < _FEWEST_POINTS:
        return MeshWorld(np.empty(0, _VERTEX), np.empty((0, 3), np.int32))
    xyz = coordinates(points)
    corners, normals, triangles = _poisson(xyz, coordinates(points, "eye_"))
    gaps_m, nearest = cKDTree(xyz).query(corners, _VERTEX_NEIGHBOURS, workers=-1)
    vertices = _vertices(corners, points, nearest, gaps_m)
    level_ground = WITHIN[vertices["label"], Label.GROUND] & (np.abs(normals[:, 2]) > _LEVEL_NORMAL_Z)
    supported = gaps_m[:, 0] < np.where(level_ground, _GROUND_SUPPORT_M, _SUPPORT_M)
    kept_triangles = triangles[supported[triangles].all(axis=1)]
    new_number = supported.cumsum() - 1
    return MeshWorld(vertices[supported], new_number[kept_triangles])


def _vertices(corners: Doubles, points: Records, nearest: Array, gaps_m: Doubles) -> Records:
    """Vertices with the commonest label, the mean intensity and the median roughness of their `nearest` points."""
    labels = points["label"][nearest]
    votes = (labels[:, :, None] == labels[:, None]).sum(axis=2)
    label = labels[np.arange(len(labels)), votes.argmax(axis=1)]
    weights = 1 / (gaps_m + _LEAST_GAP_M)
    vertices = np.empty(len(corners), _VERTEX)
    vertices["x"], vertices["y"], vertices["z"] = corners.T
    vertices["red"], vertices["green"], vertices["blue"] = COLOURS[label].T
    vertices["label"] = label
    vertices["intensity"] = (points["intensity"][nearest] * weights).sum(axis=1) / weights.sum(axis=1)
    vertices["roughness"] = np.median(points["roughness"][nearest], axis=1)
    return vertices


def _poisson(xyz: Doubles, seen_from: Doubles) -> tuple[Doubles, Doubles, Array]:
    """The vertices, their normals and the triangles of a surface through the points."""
    import open3d

    cloud = open3d.geometry.PointCloud(open3d.utility.Vector3dVector(xyz))
    cloud.normals = open3d.utility.Vector3dVector(seen_from - xyz)  # The estimates keep to this side.
    cloud.estimate_normals(open3d.geometry.KDTreeSearchParamKNN(_NORMAL_NEIGHBOURS))
    cells = _MARGIN * np.ptp(xyz, axis=0).max() / _CELL_M
    depth = max(int(np.ceil(np.log2(cells))), _LEAST_OCTREE_DEPTH)
    scale = _MARGIN * 2**depth / cells  # Widens the octree until its finest cells have the wanted size.
    with open3d.utility.VerbosityContextManager(open3d.utility.VerbosityLevel.Error):
        mesh, _ = open3d.geometry.TriangleMesh.create_from_point_cloud_poisson(cloud, depth, scale=scale, n_threads=1)
    mesh.compute_vertex_normals()
    return np.array(mesh.vertices), np.array(mesh.vertex_normals), np.array(mesh.triangles)
