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

_SPECKLE = 0.08  # The deviation of the intensity's logarithm.
_TURN_RAD = 0.2
_MOST_SHIFT_M = 1


class Caster:
    """Scans one mesh world with the target's beams, noise and intensities."""

    def __init__(self, world: MeshWorld, target: Target) -> None:
        self._target = target
        self._surfaces = world.vertices[world.triangles[:, 0]]  # A triangle looks like its first corner.
        self._scene = Scene(painted(coordinates(world.vertices)[world.triangles], Surface(0, 0)))
        self._directions = beam_directions(target.sensor)

    def cast(self, level_in_map: Doubles, rng: np.random.Generator) -> Raster:
        """The target's sweep over this place on the ground. Roughness that meshing smoothed returns as noise."""
        sensor_to_level = np.vstack([self._target.mounting.cloud_to_level, [0, 0, 0, 1]])
        sensor_in_map = level_in_map[:3] @ sensor_to_level
        hits = self._scene.cast(sensor_in_map[:, 3], self._directions.reshape(-1, 3) @ sensor_in_map[:, :3].T)
        surface = self._surfaces[hits.triangle]
        hit = hits.triangle >= 0
        range_m = hits.distance_m + self._target.noise_m * surface["roughness"] * rng.standard_normal(len(hit))
        intensity = surface["intensity"] * hit
        intensity[hit] = self._target.like_its_intensities(intensity[hit], range_m[hit])
        intensity *= np.exp(_SPECKLE * rng.standard_normal(len(hit)))
        shape = self._directions.shape[:2]
        xyz = self._directions * np.where(hit, range_m, np.nan).reshape(*shape, 1)
        label = surface["label"] * hit
        return Raster(xyz, intensity.reshape(shape), label.reshape(shape))


def near(level_in_map: Doubles, rng: np.random.Generator) -> Doubles:
    """A random pose close to this one. Half are turned round, so that a forward sensor sees all of the world."""
    yaw = rng.choice([0, np.pi]) + rng.normal(0, _TURN_RAD)
    moved_in_level = np.eye(4)
    moved_in_level[:3, :3] = Rotation.from_euler("z", yaw).as_matrix()
    moved_in_level[:2, 3] = rng.uniform(-_MOST_SHIFT_M, _MOST_SHIFT_M, 2)
    return level_in_map @ moved_in_level
