"""An endless street, made block by block from a seed."""

from collections.abc import Iterator

import numpy as np

from lidar_perception.core.arrays import Doubles
from lidar_perception.core.classes import Label
from lidar_perception.offline.simulation import people, plants, structures, vehicles
from lidar_perception.offline.simulation.mesh import Mesh, Surface, join, sheet
from lidar_perception.offline.simulation.route import Route

BLOCK_M = 64.0
LAND_M = 130.0  # How far the ground reaches to either side.
_DASH_LENGTH_M = 3
_DASH_PERIOD_M = 8
_RIM_DEPTH_M = 0.3
_BANK_WIDTH_M = 12
_BANK_FADE_M = 8  # An embankment or a ditch levels out over this distance from the block's ends.


def street_block(route: Route, rng: np.random.Generator, start_m: float) -> Mesh:
    """The carriageway from `start_m` on, and both roadsides. Half the blocks end in a crossing."""
    stop_m = start_m + BLOCK_M
    asphalt = Surface(Label.ROAD, rng.uniform(0.08, 0.28))
    paint = Surface(Label.ROAD, 0.7)
    crossing_m = rng.uniform(6, 11)
    ends_in_crossing = rng.random() < 0.5
    parts = []
    for side in (-1, 1):
        reaches_this_side = rng.random() < 0.8
        has_side_road = ends_in_crossing and reaches_this_side
        roadside = _Roadside(route, rng, side, start_m, stop_m - crossing_m if has_side_road else stop_m)
        roadside.pave((start_m, stop_m), (0, route.lane_width_m), 0, asphalt)
        if has_side_road:
            roadside.pave((roadside.stop_m, stop_m), (route.lane_width_m, LAND_M), 0, asphalt)
        for along in np.arange(start_m, roadside.stop_m - _DASH_LENGTH_M, _DASH_PERIOD_M):
            roadside.pave((along, along + _DASH_LENGTH_M), (0, 0.07), 0.004, paint)
        roadside.build(asphalt)
        parts += roadside.parts
    return join(parts)


class _Roadside:
    """One side of a block, built in strips from the middle of the road outwards. `side` is 1 on the left.

    Places are named by `along` the road and `out` from its middle, in metres. A method that adds a strip takes the
    `out` of its inner edge, and returns that of its outer edge.
    """

    def __init__(self, route: Route, rng: np.random.Generator, side: int, start_m: float, stop_m: float) -> None:
        self.route = route
        self.rng = rng
        self.side = side
        self.start_m = start_m
        self.stop_m = stop_m
        self.parts: list[Mesh] = []
        self.kerb_m = rng.uniform(0.06, 0.16)
        self.bank_start_m = 0.0
        self.bank_gradient = 0.0  # It rises for an embankment, and falls for a ditch.

    def build(self, asphalt: Surface) -> None:
        """Add all that lies beside the carriageway, in the style of a town, a suburb or the country."""
        rng = self.rng
        style = rng.choice(["town", "suburb", "country"], p=(0.4, 0.42, 0.18))
        rural = style == "country"
        grass = Surface(Label.TERRAIN, rng.uniform(0.25, 0.5))
        out = self.route.lane_width_m
        if self.side > 0:  # The lane on the right stays clear for the car.
            self._traffic(out / 2, gap_m=28)
        if rng.random() < 0.25:  # A second lane.
            out = self._lane(out, asphalt, width=3.2, gap_m=18)
        if rng.random() < (0.1 if rural else 0.7):  # A parking lane.
            out = self._lane(out, asphalt, width=2.4, gap_m=3)
        self._poles_and_signs(out)
        if rural or rng.random() < 0.4:
            out = self._verge(out, grass)
        if not rural or rng.random() < 0.3:
            width = rng.uniform(2.2, 5.5) if style == "town" else rng.uniform(1.5, 3)
            out = self._sidewalk(out, width)
        gradient = rng.normal(0, 0.12)
        self.bank_start_m = out
        self.bank_gradient = gradient if rural else 0.0
        self.pave((self.start_m, self.stop_m), (out, LAND_M), self.kerb_m, grass, bumps_m=0.03)
        if not rural:
            self._buildings(out, detached=style == "suburb")
        if style != "town":
            self._greenery(out, reach_m=30 if rural else 5)
        for along in self._places(6, 20):
            self._put(plants.tree(rng), along, out + rng.uniform(22, 50))

    def pave(
        self, along: tuple[float, float], out: tuple[float, float], up: float, surface: Surface, bumps_m: float = 0.0
    ) -> None:
        """Lay a patch of ground. Its rim drops straight down, which makes the kerbs."""
        step_m = 0.7 if bumps_m else 2.0
        rows = np.linspace(*along, int((along[1] - along[0]) / step_m) + 2)
        width = out[1] - out[0]
        column_count = int(np.log(width / 3 + 1) * 3 / step_m) + 2
        columns = np.geomspace(3, width + 3, column_count) - 3  # They spread with the distance from the road.
        bumps = self.rng.normal(0, bumps_m, (len(rows), len(columns)))
        heights = up + self._rise(rows[:, None], out[0] + columns) + bumps
        grid = self.route.point(
            along=np.pad(rows, 1, "edge")[:, None],
            left=self.side * (out[0] + np.pad(columns, 1, "edge")),
            up=np.pad(heights, 1, constant_values=-_RIM_DEPTH_M),
        )
        self.parts.append(sheet(grid, surface))

    def _lane(self, out: float, asphalt: Surface, *, width: float, gap_m: float) -> float:
        self.pave((self.start_m, self.stop_m), (out, out + width), 0, asphalt)
        self._traffic(out + width / 2, gap_m)
        return out + width

    def _traffic(self, out: float, gap_m: float) -> None:
        """Add a row of vehicles that are `gap_m` apart on average. Fewer are two-wheelers where they are parked."""
        rng = self.rng
        is_parked = gap_m <= 10
        along = self.start_m + rng.exponential(gap_m)
        while True:
            kind = rng.random()
            if kind < 0.13:
                length = rng.uniform(6, 12.5)
                mesh = vehicles.large_vehicle(rng, length)
            elif kind < (0.2 if is_parked else 0.4):
                length = 2.2
                mesh = people.two_wheeler(rng, ridden=True)
            else:
                length = 5.0
                mesh = vehicles.car(rng)
            if along + length > self.stop_m:
                return
            self._put(mesh, along + length / 2, out + rng.normal(0, 0.12), yaw=rng.normal(np.pi, 0.03), up=0)
            along += length + 0.3 + rng.exponential(gap_m)

    def _poles_and_signs(self, out: float) -> None:
        rng = self.rng
        for along in self._places(10, 30):
            self._put(structures.pole(rng), along, out + rng.uniform(0.3, 0.6))
        for along in self._places(8, 45):
            self._put(structures.sign(rng), along, out + rng.uniform(0.4, 0.9), yaw=rng.normal(np.pi, 0.3))

    def _verge(self, out: float, grass: Surface) -> float:
        """Add a strip of grass with a row of trees."""
        width = self.rng.uniform(1.2, 3.5)
        self.pave((self.start_m, self.stop_m), (out, out + width), self.kerb_m, grass, bumps_m=0.02)
        for along in self._places(7, 22):
            self._put(plants.tree(self.rng), along, out + 0.65 * width)
        return out + width

    def _sidewalk(self, out: float, width: float) -> float:
        """Add a sidewalk with people and two-wheelers on it."""
        rng = self.rng
        paving = Surface(Label.SIDEWALK, rng.uniform(0.18, 0.4))
        self.pave((self.start_m, self.stop_m), (out, out + width), self.kerb_m, paving)
        for along in self._places(0.8, rng.uniform(10, 40)):
            yaw = rng.normal(rng.choice([0, np.pi]), 0.7)
            self._put(people.person(rng), along, out + rng.uniform(0.3, 0.8) * width, yaw)
        for along in self._places(1, 60):
            ridden = rng.random() < 0.3
            yaw = rng.normal(0, 0.1 if ridden else 0.8)
            self._put(people.two_wheeler(rng, ridden=ridden), along, out + width - 0.6, yaw)
        return out + width

    def _buildings(self, out: float, *, detached: bool) -> None:
        """Add low houses behind front gardens, or a nearly closed row of taller ones."""
        rng = self.rng
        along = self.start_m + 1.5
        while True:
            room = self.stop_m - along - 1.5
            length = min(rng.uniform(8, 14 if detached else 22), room)
            if length <= 5:
                return
            if detached:
                storeys = int(rng.integers(1, 3))
                setback = rng.uniform(4, 10)
            else:
                storeys = int(rng.integers(2, 6))
                setback = rng.uniform(0, 0.6)
            self._put(structures.building(rng, length, storeys), along + length / 2, out + setback)
            gap = rng.uniform(3.5, 10) if detached or rng.random() < 0.25 else 0
            along += length + gap
            if gap and along < self.stop_m and rng.random() < 0.6:
                self._driveway(along - gap / 2, out)

    def _driveway(self, along: float, out: float) -> None:
        """Add a paved driveway with a car on it."""
        rng = self.rng
        paving = Surface(Label.SIDEWALK, rng.uniform(0.15, 0.35))
        self.pave((along - 1.5, along + 1.5), (out, out + 12), self.kerb_m + 0.05, paving)
        self._put(vehicles.car(rng), along, out + rng.uniform(3, 8), yaw=rng.choice([-0.5, 0.5]) * np.pi)

    def _greenery(self, out: float, reach_m: float) -> None:
        """Add fences and hedges at `out`, and bushes and trees up to `reach_m` behind them."""
        rng = self.rng
        for along in np.arange(self.start_m + 5, self.stop_m - 4, 9):
            kind = rng.random()
            length = rng.uniform(6, 9)
            if kind < 0.35:
                self._put(structures.fence(rng, length), along, out + 0.15)
            if 0.25 < kind < 0.6:
                size = length, rng.uniform(0.6, 1.2), rng.uniform(0.8, 2.4)
                self._put(plants.hedge(rng, size), along, out + 0.8)
        for along in self._places(1, 9):
            self._put(plants.bush(rng), along, out + 1 + rng.uniform(0, reach_m) * rng.random())
        for along in self._places(2, 90 / reach_m + 5):
            self._put(plants.tree(rng), along, out + 1 + rng.uniform(0, reach_m))

    def _places(self, least_m: float, most_m: float) -> Iterator[float]:
        """Random places along the block, each between `least_m` and `most_m` after the one before."""
        along = self.start_m + self.rng.uniform(0.5, most_m)
        while along < self.stop_m - 0.5:
            yield along
            along += self.rng.uniform(least_m, most_m)

    def _put(self, mesh: Mesh, along: float, out: float, yaw: float = 0.0, up: float | None = None) -> None:
        """Stand a mesh on the ground with its y axis pointing away from the road."""
        height = self.kerb_m + self._rise(along, out) if up is None else up
        position = self.route.point(along, self.side * out, height)
        facing = float(self.route.heading(along)) + yaw
        if self.side < 0:
            facing += np.pi
        self.parts.append(mesh.placed(position, facing))

    def _rise(self, along: Doubles | float, out: Doubles | float) -> Doubles:
        """How far the embankment lifts the ground at a place, in metres."""
        from_ends_m = np.minimum(along - self.start_m, self.stop_m - along)
        fade = np.clip(from_ends_m / _BANK_FADE_M, 0, 1)
        return np.asarray(fade * self.bank_gradient * np.clip(out - self.bank_start_m, 0, _BANK_WIDTH_M))
