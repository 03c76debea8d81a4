"""How things are stood on the ground of a roadside."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from lidar_perception.core.arrays import Doubles
from lidar_perception.core.classes import Label
from lidar_perception.offline.simulation.mesh import Mesh
from lidar_perception.offline.simulation.town.ground import Ground
from lidar_perception.offline.simulation.town.road_users import RoadUser, bounds_of, label_of, poses_between, user_id

_SLACK_M = 0.3
_HALF_BASE_M = 1.0


@dataclass(frozen=True, eq=False)
class Frontage:
    """A road's straight edge, as along and out. Places are named by how far `on` it and `behind` it they lie."""

    origin: Doubles
    direction: Doubles
    inward: Doubles

    def place(self, on_m: float, behind_m: float) -> Doubles:
        """A place's along and out."""
        return self.origin + on_m * self.direction + behind_m * self.inward


class Site:
    """The ground of a roadside, and the things that have been put on it.

    A thing is left out where another road comes closer to it than its own frontage, which keeps junctions clear.
    """

    def __init__(self, ground: Ground, block: int, rng: np.random.Generator) -> None:
        self.ground = ground
        self.rng = rng
        self.parts: list[Mesh] = []
        self.users: list[RoadUser] = []
        self._block = block

    def places(self, start_m: float, stop_m: float, gap_m: float, least_m: float = 1.0) -> Iterator[float]:
        """Random places in a span, which are `least_m` and on average a further `gap_m` apart."""
        on_m = start_m + self.rng.uniform(0, least_m) + self.rng.exponential(gap_m)
        while on_m < stop_m:
            yield on_m
            on_m += least_m + self.rng.exponential(gap_m)

    def is_clear(self, frontage: Frontage, on_m: float, behind_m: float, length_m: float = 0.0) -> bool:
        """Whether no other road is in the way of a thing of this length."""
        ends = np.array([frontage.place(on_m + share * length_m, behind_m) for share in (-0.5, 0, 0.5)])
        needed_m = min(behind_m - _SLACK_M, self.ground.profile.plots_from_m + 1)
        beyond_kerb = ends[:, 1].min() > self.ground.profile.kerb_out_m + min(behind_m, 0) - _SLACK_M
        return bool(beyond_kerb and self.ground.behind_edge(*ends.T).min() > needed_m)

    def put(self, mesh: Mesh, frontage: Frontage, on_m: float, behind_m: float, yaw: float = 0.0) -> None:
        """Stand a thing upright on the ground. Without `yaw`, its y axis points away from the road."""
        if self.is_clear(frontage, on_m, behind_m):
            self.parts.append(mesh.moved(self._pose(frontage, on_m, behind_m, yaw, upright=True)))

    def span(
        self, mesh: Mesh, frontage: Frontage, on_m: float, behind_m: float, length_m: float, *, level: bool = False
    ) -> None:
        """Stretch a long thing from end to end of its place. Unless it is `level`, it follows the slope."""
        if not self.is_clear(frontage, on_m, behind_m, length_m):
            return
        rear, front = self._ends(frontage, on_m, behind_m, 0.0, length_m / 2)
        thing_to_world = poses_between(rear, front, upright=True)
        thing_to_world[:3, 0] = (front - rear) * (1, 1, not level) / length_m
        self.parts.append(mesh.moved(thing_to_world))

    def park(self, mesh: Mesh, frontage: Frontage, on_m: float, behind_m: float, yaw: float = 0.0) -> None:
        """Add a road user that stands still, unless another one is there."""
        bounds = bounds_of(mesh)
        label = label_of(mesh)
        if not self.is_clear(frontage, on_m, behind_m, np.ptp(bounds[:, 0]) * abs(np.cos(yaw))):
            return
        user_in_world = self._pose(frontage, on_m, behind_m, yaw, upright=label == Label.PERSON)
        identity = user_id(self._block, int(self.ground.side > 0), len(self.users))
        user = RoadUser(identity, label, bounds, user_in_world, np.zeros(3))
        if any(map(user.touches, self.users)):
            return
        self.users.append(user)
        self.parts.append(mesh.moved(user_in_world))

    def _pose(self, frontage: Frontage, on_m: float, behind_m: float, yaw: float, *, upright: bool) -> Doubles:
        rear, front = self._ends(frontage, on_m, behind_m, yaw, 0.05 if upright else _HALF_BASE_M)
        return poses_between(rear, front, upright=upright)

    def _ends(self, frontage: Frontage, on_m: float, behind_m: float, yaw: float, half_m: float) -> Doubles:
        """The world's points on the ground `half_m` behind and ahead of a place, on a thing's x axis."""
        inward = frontage.inward
        x_axis = self.ground.side * np.array([inward[1], -inward[0]])
        step = half_m * (np.cos(yaw) * x_axis + np.sin(yaw) * inward)
        ends = frontage.place(on_m, behind_m) + np.array([-step, step])
        return self.ground.point(*ends.T)
