"""The map of one fixed frame, which any number of LiDARs feed."""

from dataclasses import dataclass, field

import numpy as np

from lidar_perception.core.arrays import Array, Bools, Doubles, Floats
from lidar_perception.core.poses import inverse
from lidar_perception.core.settings import MapSettings
from lidar_perception.stages.map import ground, occupancy
from lidar_perception.stages.map.cells import MEASURED, Square, forget_older, new_cells, roll
from lidar_perception.stages.map.costs import LETHAL, UNKNOWN, Costs, Limits, costs_of
from lidar_perception.stages.map.frame import MapFrame, Odometer
from lidar_perception.stages.map.history import History
from lidar_perception.stages.map.hits import Hits, gather_hits, standing_points
from lidar_perception.stages.map.levelling import height_correction
from lidar_perception.stages.map.misfit import check_fit
from lidar_perception.stages.map.moving import STILL_SWEEPS, find_movers, mark_intruders, thick_points
from lidar_perception.stages.map.observation import Observation
from lidar_perception.stages.map.points import Points, place_points
from lidar_perception.stages.map.scan import remembered_ranges
from lidar_perception.stages.map.slight import drop_slight, find_slight
from lidar_perception.stages.map.snapshot import Map, Mapped
from lidar_perception.stages.map.view import View, has_same_origin, view_of
from lidar_perception.stages.obstacles import OVERHEAD, occupancy_grid

_F = np.float32
_SETTLED_S = 1.0
_DRIFT_CELLS = 3  # A cell is forgotten once poses that drift by _DRIFT of the way may have moved it so far.
_DRIFT = 0.01
_NEVER_SINGULAR = 1e-9 * np.eye(2)  # A wrong pose may stand the ground on its edge.
_CREEP_M = 0.01  # A LiDAR that only seems to stand counts as going so far in a sweep, which ages the cells.
_MOST_FEEDS = 16


@dataclass
class _Feed:
    """What the map keeps of one LiDAR."""

    travelled_m: float
    odometer: Odometer = field(default_factory=Odometer)
    histories: list[History] = field(default_factory=list)  # One for each LiDAR in its cloud.
    correction: Doubles = field(default_factory=lambda: np.zeros(3))


class RollingMap:
    """A square of cells about the vehicle. Its memory is constant."""

    def __init__(self, first: Observation, settings: MapSettings) -> None:
        self._square = Square(settings.cells, _F(settings.cell_m))
        self._cell_m = settings.cell_m
        self._frame = MapFrame(first.level_in_world, settings.cells, settings.cell_m, first.most_tilt_deg)
        self._cells = new_cells(settings.cells)
        self._feeds: dict[tuple[str, str], _Feed] = {}
        self._start_ns = first.stamp_ns
        self.travelled_m = 0.0

    def add(self, seen: Observation, cost_table: Array) -> Mapped:
        """Take a sweep in. Raises MisfitError if it contradicts the earlier ones; the map is of no use after that."""
        feed = self._follow(seen)
        now = occupancy.Now((seen.stamp_ns - self._start_ns) * 1e-9, _F(self.travelled_m))
        ground_to_map = self._levelled(seen, feed)
        points = place_points(seen.obstacles, ground_to_map, self._square)
        views = self._views(seen, points, ground_to_map)
        standing = standing_points(seen.obstacles.points, points, self._cells, seen.obstacles.settings.max_step_m)
        hits = gather_hits(standing, points, self._square)
        moving = self._find_moving(seen, points, hits, views, feed, now)
        is_passed = self._update_occupancy(seen, points, hits, views, feed, now)
        self._update_ground(seen, points, hits, views[0], ground_to_map, now)

        settings = seen.obstacles.settings
        limits = Limits(_F(settings.max_step_m), _F(np.tan(np.radians(settings.max_slope_deg))))
        costs = costs_of(self._cells, self._square, cost_table, limits)
        remembered = remembered_ranges(
            self._cells, costs.is_edge, hits.entry, is_passed, self._square, ground_to_map, settings.scan_bearings
        )
        _hide(costs, points.cell[seen.obstacles.specks])
        if seen.may_be_moving:
            _hide(costs, np.flatnonzero(self._cells.seen_at_m < now.travelled_m))
        snapshot = self._snapshot(seen, costs, ground_z=ground_to_map[2, 3], lifted_m=feed.correction[0])
        return Mapped(snapshot, moving, self._settled(hits, points, now), points.cell, remembered)

    def note_movers(self, cell: Array) -> None:
        """Take the cells of the last sweep's points that are known to move, so that they leave no trail."""
        cell = cell[cell >= 0]
        self._cells.is_mover[cell[self._cells.hits[cell] <= STILL_SWEEPS]] = True

    def _follow(self, seen: Observation) -> _Feed:
        """Roll on with the vehicle, and forget what its poses can no longer place."""
        feed = self._feeds.pop(seen.source, None) or _Feed(self.travelled_m)
        self._feeds[seen.source] = feed
        if len(self._feeds) > _MOST_FEEDS:
            del self._feeds[next(iter(self._feeds))]
        columns, rows = self._frame.follow(seen.level_in_world)
        if columns or rows:
            roll(self._cells, self._square.side, columns, rows)
            for history in (history for each in self._feeds.values() for history in each.histories):
                history.shift(columns * self._cell_m, rows * self._cell_m)
        feed.travelled_m += feed.odometer.advance(seen.level_in_world) + _CREEP_M * seen.may_be_moving
        if feed.travelled_m > self.travelled_m:
            self.travelled_m = feed.travelled_m
            forget_older(self._cells, _F(self.travelled_m - _DRIFT_CELLS * self._cell_m / _DRIFT))
        return feed

    def _levelled(self, seen: Observation, feed: _Feed) -> Doubles:
        """The 3 x 4 transform from the obstacles' places into the map, with its ground laid onto the map's."""
        ground_to_map = (self._frame.world_to_map @ seen.level_in_world)[:3]
        ground_to_map[:, 3] -= ground_to_map[:, 2] * seen.obstacles.sensor_height_m
        feed.correction = height_correction(
            feed.correction, seen.ground, seen.obstacles, ground_to_map, self._cells, self._square
        )
        ground_to_map[2, :3] += feed.correction[1:] @ ground_to_map[:2, :3]
        ground_to_map[2, 3] += feed.correction[0]
        return np.asarray(ground_to_map)

    def _views(self, seen: Observation, points: Points, ground_to_map: Doubles) -> list[View]:
        return [
            view_of(points, each.pixel, seen.obstacles.distance_m, ground_to_map @ each.place, each.bearings)
            for each in seen.viewpoints
        ]

    def _find_moving(
        self, seen: Observation, points: Points, hits: Hits, views: list[View], feed: _Feed, now: occupancy.Now
    ) -> Bools:
        """Which points move. This also sets `hits.is_moving`."""
        blocking = hits.points
        feed.histories += [History() for _ in views[len(feed.histories) :]]
        earlier = []
        for view, history in zip(views, feed.histories, strict=False):
            earlier += history.to_compare(now.time_s, view)
            history.add(now.time_s, view)
        thick = thick_points(hits, points)
        intrudes = np.zeros(len(points.cell), np.bool_)
        for view in earlier:
            mark_intruders(blocking if has_same_origin(view, views[0]) else thick, points, view, intrudes)
        check_fit(seen, blocking, intrudes)
        find_movers(blocking[intrudes[blocking]], points, hits, self._cells, self._square)

        moving = np.zeros(len(points.cell), np.bool_)
        if hits.is_moving.any():
            is_moving = np.zeros(len(hits.entry) + 1, np.bool_)  # The last is for points outside the map.
            is_moving[hits.cell[hits.is_moving]] = True
            in_moving_cell = np.flatnonzero(is_moving[points.cell])
            overhead = in_moving_cell[seen.obstacles.role[in_moving_cell] == OVERHEAD]
            for view in earlier:
                mark_intruders(overhead, points, view, moving)
            moving[blocking] = is_moving[points.cell[blocking]]
        travelling = hits.entry[points.cell[seen.travelling][points.cell[seen.travelling] >= 0]]
        hits.is_moving[travelling[travelling >= 0]] = True
        return moving

    def _update_occupancy(
        self, seen: Observation, points: Points, hits: Hits, views: list[View], feed: _Feed, now: occupancy.Now
    ) -> Bools:
        """Clear and add obstacles, and return which cells a beam has passed through."""
        is_passed = np.zeros(len(hits.entry), np.bool_)
        find_slight(seen.obstacles, points, hits, self._cells, self._square)
        drop_slight(hits, self._cells)
        occupancy.drop_left_behind(hits, self._cells, self._square)
        for view in views:
            occupancy.clear_passed(hits, view, self._cells, self._square, feed.odometer.has_stood, is_passed)
        occupancy.add_hits(hits, points, seen.obstacles.above_m, views[0], self._cells, self._square, now)
        return is_passed

    def _update_ground(
        self, seen: Observation, points: Points, hits: Hits, view: View, ground_to_map: Doubles, now: occupancy.Now
    ) -> None:
        obstacles = seen.obstacles
        step_m = _F(obstacles.settings.max_step_m)
        grid = occupancy_grid(obstacles)
        cell_to_grid = self._cell_to_grid(ground_to_map, grid.cell_m, grid.corner[0])
        ground.add_bridged(grid.cells, cell_to_grid, self._cells, self._square.side, now.travelled_m)
        ground.add_doubts(seen.unsure, points, self._cells, step_m)
        met = ground.Seen(seen.ground, obstacles.distance_m, seen.label, seen.confidence)
        ground.add_ground(met, points, hits.entry, self._cells, step_m, now.travelled_m)
        ground.add_drops(seen.edges, points, view, self._cells, self._square, now.travelled_m)

    def _cell_to_grid(self, ground_to_map: Doubles, grid_cell_m: float, grid_corner_m: float) -> Floats:
        """The transform from a cell's column, row and 1 to the place of its middle among the grid's cells."""
        map_to_ground = np.linalg.inv(ground_to_map[:2, :2] + _NEVER_SINGULAR)
        first_middle = map_to_ground @ (self._cell_m / 2 - ground_to_map[:2, 3])
        return np.asarray(np.c_[map_to_ground * self._cell_m, first_middle - grid_corner_m] / grid_cell_m, _F)

    def _settled(self, hits: Hits, points: Points, now: occupancy.Now) -> Bools:
        settled = np.zeros(len(points.cell), np.bool_)
        settled[hits.points] = self._cells.since_s[points.cell[hits.points]] <= now.time_s - _SETTLED_S
        return settled

    def _snapshot(self, seen: Observation, costs: Costs, ground_z: float, lifted_m: float) -> Map:
        """A copy for the result. Its corner lies as high as the ground below the LiDAR."""
        shape = self._square.side, self._square.side
        corner_in_map = np.eye(4)
        corner_in_map[2, 3] = ground_z - lifted_m
        heights = np.where(self._cells.ground == MEASURED, self._cells.ground_z - _F(ground_z), _F(np.nan))
        return Map(
            cells=costs.cost.reshape(shape),
            label=costs.label.reshape(shape),
            ground_z=heights.reshape(shape),
            cell_m=self._cell_m,
            frame=seen.frame,
            corner_in_frame=inverse(self._frame.world_to_map) @ corner_in_map,
            cloud_in_frame=seen.cloud_in_world,
        )


def _hide(costs: Costs, cell: Array) -> None:
    """Make these cells unknown for one sweep, unless they are lethal."""
    cell = cell[cell >= 0]
    costs.cost[cell[costs.cost[cell] != LETHAL]] = UNKNOWN
