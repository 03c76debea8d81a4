"""Sweeps from a car that drives through a simulated world."""

from collections.abc import Iterator
from typing import Literal, get_args

import numpy as np

from lidar_perception.core.arrays import Array, Doubles, Floats
from lidar_perception.core.errors import InputError
from lidar_perception.core.sensor import Sensor
from lidar_perception.core.sweep import Sweep
from lidar_perception.offline.simulation.geoset import geoset_block
from lidar_perception.offline.simulation.lidar import PERIOD_S, measure, scan_pattern
from lidar_perception.offline.simulation.mesh import Mesh, join
from lidar_perception.offline.simulation.quirks import Quirks
from lidar_perception.offline.simulation.route import Route
from lidar_perception.offline.simulation.scene import Hits, Scene
from lidar_perception.offline.simulation.street import BLOCK_M, street_block
from lidar_perception.offline.simulation.town import Town
from lidar_perception.offline.simulation.town.layout import Stream
from lidar_perception.offline.simulation.town.road_users import RoadUser, TrueBox

World = Literal["town", "street", "geoset"]
START_NS = 1_700_000_000 * 10**9
_STILL_WORLDS = {"street": street_block, "geoset": geoset_block}
_BLOCKS_IN_SIGHT = 2
_ROUTE_STREAM, _NOISE_STREAM, _BLOCK_STREAM = range(3)  # Independent random numbers from one seed.


class Drive:
    """One seed's world and the car in it. Times count from `START_NS`. Only the blocks in sight are kept.

    A `town` varies as real streets do, has traffic, and is seen by a LiDAR with errors of its own. A `street` is plain
    and still, as simulators usually make it, and `geoset` has only simple solids.

    `mounting` is the LiDAR's 4 x 4 pose in base_link, and may be changed.
    """

    def __init__(self, seed: int, *, world: World = "street", height_m: float = 1.8) -> None:
        if world not in get_args(World):
            raise InputError(f"There is no world '{world}'. Choose from: {', '.join(get_args(World))}.")
        if seed < 0 or not 0 < height_m < np.inf:
            raise InputError(f"The seed is {seed} and the height {height_m} m. Pass a seed from 0 and a height over 0.")
        self._town = Town(seed) if world == "town" else None
        self.route = self._town.layout.route if self._town else Route(np.random.default_rng([seed, _ROUTE_STREAM]))
        self.mounting = np.eye(4)
        self.mounting[2, 3] = height_m
        self._seed = seed
        self._world = world
        self._blocks: dict[int, tuple[Mesh, list[RoadUser]]] = {}
        self._scene: Scene | None = None

    def scene(self, time_s: float) -> Scene:
        """What stands still around the car at that time, in the frame of `route.poses`."""
        here = int(self.route.speed_m_s * time_s // BLOCK_M)
        wanted = range(here - _BLOCKS_IN_SIGHT, here + _BLOCKS_IN_SIGHT + 1)
        if self._scene is None or list(wanted) != list(self._blocks):
            self._blocks = {index: self._blocks.get(index) or self._block(index) for index in wanted}
            self._scene = Scene(join(mesh for mesh, _ in self._blocks.values()))
        return self._scene

    def cast(self, origins: Array, directions: Floats, time_s: float, offsets_s: Array | float = 0.0) -> Hits:
        """What rays meet, movers included. They leave in their order, each `offsets_s` after `time_s`."""
        hits = self.scene(time_s).cast(origins, directions)
        if self._town:
            origins = np.broadcast_to(origins, directions.shape)
            offsets_s = np.broadcast_to(offsets_s, len(directions))
            for mover in self._town.traffic.around(time_s):
                mover.intercept(hits, origins, directions, time_s, offsets_s)
        return hits

    def boxes(self, time_s: float) -> list[TrueBox]:
        """A town's road users around the car, moving or not and hidden or not, in the LiDAR's frame at that time."""
        if not self._town:
            raise InputError(f"The world '{self._world}' keeps no boxes. Choose the world 'town'.")
        self.scene(time_s)
        users = [user for _, standing in self._blocks.values() for user in standing]
        users += [mover.at(time_s) for mover in self._town.traffic.around(time_s)]
        world_to_lidar = np.linalg.inv(self.route.poses(np.array([time_s]))[0] @ self.mounting)
        return [user.box(world_to_lidar) for user in users]

    def scan(
        self, sensor: Sensor, time_s: float, *, range_noise_m: float = 0.015, dropouts: bool = True, skew: bool = True
    ) -> tuple[Sweep, Floats]:
        """The sweep that ends at `time_s`, and where each of its points lies in the sensor's frame at that time.

        A mover's points lie where the beams met it. Without `range_noise_m`, the LiDAR has no errors of its own.
        """
        pattern = scan_pattern(sensor)
        firings, rays = pattern.directions.shape[:2]
        firing_times_s = pattern.times_s * skew
        elapsed_ns = round(time_s * 1e9)
        stamp_ns = START_NS + elapsed_ns

        lidar_in_world: Doubles = self.route.poses(time_s + firing_times_s) @ self.mounting
        quirks = self._quirks(sensor, firings, rays) if range_noise_m else None
        directions = _rotated(lidar_in_world, quirks.aimed(pattern.directions) if quirks else pattern.directions)
        origins = lidar_in_world[:, :3, 3].repeat(rays, 0)
        hits = self.cast(origins, directions.reshape(-1, 3), time_s, firing_times_s.repeat(rays))
        rng = np.random.default_rng([self._seed, _NOISE_STREAM, elapsed_ns % 2**63])
        if quirks:
            hits = quirks.ranged(hits, directions, rng)
        rays_in_world = directions.reshape(-1, 3)
        range_m, intensity = measure(hits, rays_in_world, rng, range_noise_m=range_noise_m, dropouts=dropouts)
        if quirks:
            intensity = quirks.reported(intensity, hits, directions, rng)
        returned = np.isfinite(range_m)

        xyz = pattern.directions * range_m.reshape(firings, rays, 1)
        firing_to_stamp = (np.linalg.inv(lidar_in_world[-1]) @ lidar_in_world).astype(np.float32)
        at_stamp = (_rotated(firing_to_stamp, xyz) + firing_to_stamp[:, None, :3, 3]).reshape(-1, 3)
        if not sensor.has_beams:
            returns = xyz.reshape(-1, 3)[returned]
            label = hits.label[returned]
            sweep = Sweep(returns, intensity[returned], label=label, stamp_ns=stamp_ns, frame_id="innoviz")
            return sweep, at_stamp[returned]
        sweep = Sweep(
            xyz.reshape(-1, 3),
            intensity,
            ring=np.tile(np.arange(rays, dtype=np.int32), firings),
            time_s=firing_times_s.astype(np.float32).repeat(rays),
            label=hits.label * returned,
            stamp_ns=stamp_ns,
            frame_id="velodyne",
            shape=(firings, rays),
        )
        return sweep, at_stamp

    def _quirks(self, sensor: Sensor, firings: int, rays: int) -> Quirks | None:
        """The errors of a town's LiDAR. They are the same in every sweep."""
        if not self._town:
            return None
        return Quirks(self._town.layout.random(Stream.SCANNER), (1, rays) if sensor.has_beams else (firings, 1))

    def _block(self, index: int) -> tuple[Mesh, list[RoadUser]]:
        if self._town:
            return self._town.block(index)
        rng = np.random.default_rng([self._seed, _BLOCK_STREAM, index % 2**32])
        return _STILL_WORLDS[self._world](self.route, rng, index * BLOCK_M), []


def _rotated(poses: Doubles | Floats, vectors: Floats) -> Floats:
    """The (firings, rays, 3) vectors, each turned by its firing's pose."""
    return vectors @ poses[:, :3, :3].transpose(0, 2, 1).astype(np.float32)


def simulate_sweeps(
    sensor: Sensor,
    count: int,
    *,
    seed: int,
    height_m: float = 1.8,
    world: World = "street",
    interval_s: float = PERIOD_S,
    range_noise_m: float = 0.015,
    dropouts: bool = True,
    skew: bool = True,
) -> Iterator[Sweep]:
    """Labelled sweeps along a drive at 7-12 m/s. For training data, set them a few seconds apart with `interval_s`.

    Beam sensors give organised sweeps with ring, time and NaN for no return; grids give only their returns.
    Without `skew`, all rays of a sweep leave at its stamp.
    """
    drive = Drive(seed, world=world, height_m=height_m)
    for index in range(count):
        yield drive.scan(sensor, index * interval_s, range_noise_m=range_noise_m, dropouts=dropouts, skew=skew)[0]
