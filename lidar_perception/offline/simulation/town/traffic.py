"""Who moves in a town's street: drivers and cyclists in their lanes, people on the sidewalks, and those who cross.

A lane is an endless belt of stretches with one road user each at most, so nobody runs into another. Those who cross
are only added where they find a gap.
"""

from dataclasses import dataclass
from functools import lru_cache
from typing import Literal

import numpy as np

from lidar_perception.core.arrays import Doubles
from lidar_perception.offline.simulation import people
from lidar_perception.offline.simulation.street import BLOCK_M
from lidar_perception.offline.simulation.town.layout import SIDE_ROAD_M, SIDES, Layout, Shoulder, Stream
from lidar_perception.offline.simulation.town.movers import Land, Mover, Way
from lidar_perception.offline.simulation.town.road_users import LONGEST_M, any_vehicle, user_id, walker

_SIGHT_M = 100.0
_FIRST_LANE_GROUP = 4  # Of ids. Before the lanes come the two roadsides, and the two kinds that cross.
_CROSSING_PERSON, _CROSSING_CAR = 2, 3
_SURGE_RAD_S = 0.5
_TRIES = 8
_KEPT = 256


@dataclass(frozen=True)
class _Lane:
    """A belt at `left_m` that runs along the road at `speed_m_s`. A `share` of its stretches is taken."""

    kind: Literal["drivers", "cyclists", "walkers"]
    left_m: float
    speed_m_s: float
    stretch_m: float
    share: float
    is_own: bool = False  # The car with the LiDAR is in the middle of stretch 0.

    @property
    def room_m(self) -> float:
        """How far a road user may stray from the middle of its stretch."""
        return (self.stretch_m - (LONGEST_M + 5 if self.kind == "drivers" else 3)) / 2


class Traffic:
    """The movers of one street, which are made when they come into sight."""

    def __init__(self, layout: Layout, land: Land) -> None:
        self._layout = layout
        self._land = land
        self._lanes = _lanes(layout)
        self._in_lane = lru_cache(_KEPT)(self._make_in_lane)
        self._crossing = lru_cache(_KEPT)(self._make_crossing)

    def around(self, time_s: float) -> list[Mover]:
        """The movers that the car can see at that time, or could if nothing hid them."""
        here_m = self._layout.route.speed_m_s * time_s
        blocks = range(int((here_m - _SIGHT_M) // BLOCK_M), int((here_m + _SIGHT_M) // BLOCK_M) + 1)
        crossing = [mover for block in blocks for mover in self._crossing(block)]
        return self._in_lanes(here_m, _SIGHT_M, (time_s, time_s)) + crossing

    def _in_lanes(self, along_m: float, reach_m: float, times_s: tuple[float, float]) -> list[Mover]:
        """Those whose stretches come within `reach_m` of a place between two times."""
        movers = []
        for number, lane in enumerate(self._lanes):
            on_belt_m = along_m - lane.speed_m_s * np.array(times_s)
            first = round((on_belt_m.min() - reach_m) / lane.stretch_m)
            last = round((on_belt_m.max() + reach_m) / lane.stretch_m)
            movers += [self._in_lane(number, stretch) for stretch in range(first, last + 1)]
        return [mover for mover in movers if mover]

    def _make_in_lane(self, number: int, stretch: int) -> Mover | None:
        lane = self._lanes[number]
        rng = self._layout.random(Stream.TRAFFIC, number, stretch)
        if rng.random() > lane.share or (lane.is_own and stretch == 0):
            return None
        if lane.kind == "walkers":
            postures = walker(rng)
        elif lane.kind == "cyclists" or rng.random() < 0.15:
            postures = [people.two_wheeler(rng, ridden=True)]
        else:
            postures = [any_vehicle(rng, large_share=0.17)]
        surge_m = rng.uniform(0, min(lane.room_m, 0.2 * abs(lane.speed_m_s) / _SURGE_RAD_S))
        start_m = stretch * lane.stretch_m + rng.uniform(-1, 1) * (lane.room_m - surge_m)
        phase = rng.uniform(0, 2 * np.pi)

        def way(times_s: Doubles) -> Doubles:
            along = start_m + lane.speed_m_s * times_s + surge_m * np.sin(_SURGE_RAD_S * times_s + phase)
            return np.column_stack([along, np.full(len(along), lane.left_m)])

        facing = np.array([np.sign(lane.speed_m_s), 0])
        return Mover(user_id(stretch, _FIRST_LANE_GROUP + number), postures, way, facing, self._land)

    def _make_crossing(self, block: int) -> list[Mover]:
        """A person who crosses the road, and a car that comes out of the side road, about when the own car is near."""
        layout = self._layout
        rng = layout.random(Stream.CROSSING, block)
        movers = []
        side = int(rng.choice(SIDES))
        kerbs_m = {each: each * (layout.profiles[each].kerb_out_m + 0.3) for each in SIDES}
        if layout.profiles[side].sidewalk_m and rng.random() < 0.7:
            along_m = block * BLOCK_M  # No row of parked cars reaches over a block's start.
            ends = np.array([(along_m, kerbs_m[side]), (along_m, kerbs_m[-side])])
            if way := self._through_a_gap(rng, ends, rng.uniform(1.2, 1.8), half_width_m=0.4, half_length_m=0.4):
                movers.append(Mover(user_id(block, _CROSSING_PERSON), walker(rng), way, _facing(ends), self._land))
        if junction := layout.junction(block):
            side = int(rng.choice(junction.sides))
            direction = np.multiply(junction.direction(side), (1, side))
            profile = layout.profiles[side]
            stop_line_m = (profile.kerb_out_m + profile.plots_from_m) / abs(direction[1]) + 4
            far_m = SIDE_ROAD_M - 6
            distances_m = np.array([far_m, -far_m if junction.sides == SIDES else stop_line_m])
            ends = np.array([junction.along_m, 0]) + distances_m[:, None] * direction
            if way := self._through_a_gap(rng, ends, rng.uniform(4, 8), half_width_m=2.6, half_length_m=3.2):
                car = [any_vehicle(rng, large_share=0)]
                movers.append(Mover(user_id(block, _CROSSING_CAR), car, way, _facing(ends), self._land))
        return movers

    def _through_a_gap(
        self, rng: np.random.Generator, ends: Doubles, speed_m_s: float, *, half_width_m: float, half_length_m: float
    ) -> Way | None:
        """A way between two places on which nobody is met, if a few tries find one."""
        route = self._layout.route
        duration_s = float(np.linalg.norm(ends[1] - ends[0]) / speed_m_s)
        along_m = float(ends[:, 0].mean())
        for _ in range(_TRIES):
            start_s = along_m / route.speed_m_s - duration_s / 2 + rng.uniform(-6, 4)
            way = _from_rest_to_rest(ends, start_s, duration_s)
            times_s = np.arange(start_s, start_s + duration_s, 0.1)
            places = way(times_s)
            own = np.column_stack([route.speed_m_s * times_s, np.full(len(times_s), -route.lane_width_m / 2)])
            others = [(own, np.array([6, 1.3]))]
            for mover in self._in_lanes(along_m, LONGEST_M, (times_s[0], times_s[-1])):
                others.append((mover.way(times_s), mover.bounds[1, :2] + 0.2))
            reach_m = np.array([half_width_m, half_length_m])
            if not any((np.abs(places - other) < half_m + reach_m).all(axis=1).any() for other, half_m in others):
                return way
        return None


def _from_rest_to_rest(ends: Doubles, start_s: float, duration_s: float) -> Way:
    """A straight way on which one waits, speeds up, slows down and waits again."""

    def way(times_s: Doubles) -> Doubles:
        progress = np.clip((times_s - start_s) / duration_s, 0, 1)
        share = (1 - np.cos(np.pi * progress)) / 2
        return np.asarray(ends[0] + share[:, None] * (ends[1] - ends[0]))

    return way


def _facing(ends: Doubles) -> Doubles:
    return np.asarray((ends[1] - ends[0]) / np.linalg.norm(ends[1] - ends[0]))


def _lanes(layout: Layout) -> list[_Lane]:
    """The street's lanes. Traffic keeps to the right."""
    rng = layout.random(Stream.LANES)
    lane_m = layout.route.lane_width_m
    busy = rng.uniform(0.25, 0.75)
    lanes = [
        _Lane("drivers", -lane_m / 2, layout.route.speed_m_s, 24, 0.8 * busy, is_own=True),
        _Lane("drivers", lane_m / 2, -rng.uniform(6, 14), 34, busy),
    ]
    for side, profile in layout.profiles.items():
        shoulder_m = side * (lane_m + profile.shoulder.value / 2)
        if profile.shoulder is Shoulder.SECOND_LANE:
            lanes.append(_Lane("drivers", shoulder_m, -side * rng.uniform(4, 14), 30, busy))
        if profile.shoulder is Shoulder.CYCLE_LANE:
            lanes.append(_Lane("cyclists", shoulder_m, -side * rng.uniform(3, 6.5), 16, 0.6))
        if not profile.sidewalk_m:
            continue
        sidewalk_from_m = profile.kerb_out_m + profile.margin_m
        shares_across = (0.25, 0.68) if profile.sidewalk_m > 2 else (0.5,)
        direction = rng.choice([-1, 1])
        for share in shares_across:
            left_m = side * (sidewalk_from_m + share * profile.sidewalk_m)
            if rng.random() < 0.2:
                lanes.append(_Lane("cyclists", left_m, direction * rng.uniform(2.5, 5), 20, 0.5))
            else:
                lanes.append(
                    _Lane("walkers", left_m, direction * rng.uniform(0.9, 1.6), 8, 5 / layout.district.people_gap_m)
                )
            direction = -direction
    return lanes
