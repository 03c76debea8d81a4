"""The target's beams in a mesh world."""

import numpy as np
from scipy.spatial.transform import Rotation

from lidar_perception.core.arrays import Doubles
from lidar_perception.offline.adaptation.new_sensor.mesh_world import MeshWorld
from lidar_perception.offline.adaptation.new_sensor.static_map import coordinates
from lidar_perception.offline.adaptation.new_sensor.target import Target
from lidar_perception.offline.adaptation.raster import Raster, beam_directions
from lidar_perception.offline.simulation.mesh import Surface, painted
from lidar_perception.offline.simulation.scene import Scene

_SPECKLE = 0.08


class Caster:
    def __init__(self, world: MeshWorld, target: Target) -> None:
        self._target, self._surfaces = target, world.vertices[world.triangles[:, 0]]
        self._scene = Scene(painted(coordinates(world.vertices)[world.triangles], Surface(0, 0)))
        self._directions = beam_directions(target.sensor)

    def cast(self, stand: Doubles, rng: np.random.Generator) -> Raster:
        """From the target's mounting over `stand`. Meshing smooths foliage, so its roughness returns as noise."""
        pose = stand[:3] @ np.vstack([self._target.mounting.cloud_to_level, [0, 0, 0, 1]])
        hits = self._scene.cast(pose[:, 3], self._directions.reshape(-1, 3) @ pose[:, :3].T)
        surface, hit = self._surfaces[hits.triangle], hits.triangle >= 0
        range_m = hits.distance_m + self._target.noise_m * surface["roughness"] * rng.standard_normal(len(hit))
        intensity = surface["intensity"] * hit
        intensity[hit] = self._target.like_its_intensities(intensity[hit], range_m[hit])
        intensity *= np.exp(_SPECKLE * rng.standard_normal(len(hit)))
        shape = self._directions.shape[:2]
        xyz = self._directions * np.where(hit, range_m, np.nan).reshape(*shape, 1)
        return Raster(xyz, intensity.reshape(shape), (surface["label"] * hit).reshape(shape))


def near(stand: Doubles, rng: np.random.Generator) -> Doubles:
    """A little to the side and turned, or turned round, so that a forward sensor sees all of the world."""
    moved = np.eye(4)
    moved[:3, :3] = Rotation.from_euler("z", rng.choice([0, np.pi]) + rng.normal(0, 0.2)).as_matrix()
    moved[:2, 3] = rng.uniform(-1, 1, 2)
    return stand @ moved
