"""The ground on one side of a block: road, kerb, verge, sidewalk and land, as one surface without gaps.

All follows from how far a place lies behind the road's edge. A grid of triangles is cut along the lines at which that
distance reaches the kerb, the sidewalk and the plots, which keeps those lines sharp round any corner.
"""

import numpy as np
from numpy.typing import ArrayLike

from lidar_perception.core.arrays import Doubles, Records
from lidar_perception.core.classes import Label
from lidar_perception.offline.simulation.mesh import SURFACE, Mesh, Surface, grid_triangles, sheet
from lidar_perception.offline.simulation.street import BLOCK_M, LAND_M
from lidar_perception.offline.simulation.town.layout import BAY_M, CELL_M, SIDE_ROAD_M, Layout, Plot, Use

CAR_PARK_M = 14.0
_BEHIND_EDGE, _BEHIND_KERB = 2, 3  # A triangle's corner carries these after its along and out.
_KERB_FACE_M = 0.04
_LOWERED_KERB_M = 0.02
_RAMP_M = 1.0  # The ground regains the kerb's height over this distance.
_BANK_M = 7.0
_FINE_M = 12.0  # Farther behind the lane, the grid's cells grow.
_DRIVEWAY_M = 12.0
_PAINT_M = 0.008


class Ground:
    """One side of a block. `side` is 1 on the left."""

    def __init__(self, layout: Layout, block: int, side: int) -> None:
        self.layout = layout
        self.side = side
        self.start_m = block * BLOCK_M
        self.profile = layout.profiles[side]
        self.plots = layout.plots(block, side)
        nearby = map(layout.junction, (block - 1, block, block + 1))
        self._junctions = [junction for junction in nearby if junction and side in junction.sides]
        self._bays = [bay_of(plot) for plot in self.plots if plot.has_bay]
        self._driveways = [driveway_of(plot) for plot in self.plots if plot.driveway_m]

    def behind_edge(self, along: ArrayLike, out: ArrayLike) -> Doubles:
        """How far places lie behind the nearest edge of a road. On the road it is negative."""
        behind = np.subtract(out, self.profile.kerb_out_m)
        for junction in self._junctions:
            forward, outward = junction.direction(self.side)
            offset = np.subtract(along, junction.along_m)
            beside = np.abs(offset * outward - np.multiply(out, forward)) - junction.half_width_m
            beside = np.maximum(beside, np.subtract(out, SIDE_ROAD_M))
            radius = junction.corner_radius_m
            into_corner = np.hypot(np.maximum(radius - behind, 0), np.maximum(radius - beside, 0))
            behind = np.maximum(radius, np.minimum(behind, beside)) - into_corner
        return np.asarray(behind)

    def point(self, along: ArrayLike, out: ArrayLike) -> Doubles:
        """The world coordinates of places on the ground."""
        return self._in_world(self._corners(along, out))

    def mesh(self, rng: np.random.Generator) -> Mesh:
        """The whole surface."""
        profile = self.profile
        lane_m = self.layout.route.lane_width_m
        rows = np.linspace(self.start_m, self.start_m + BLOCK_M, round(BLOCK_M / CELL_M) + 1)
        near = np.arange(lane_m, lane_m + _FINE_M, CELL_M)
        columns = np.concatenate([[0, lane_m / 2], near, np.geomspace(lane_m + _FINE_M, LAND_M, 18)])
        corners = grid_triangles(self._corners(rows[:, None], columns))
        for field, level in (
            (_BEHIND_KERB, 0),
            (_BEHIND_KERB, _KERB_FACE_M),
            (_BEHIND_EDGE, profile.margin_m),
            (_BEHIND_EDGE, profile.plots_from_m + 1e-3),
        ):
            corners = _cut(corners, field, level)
        return Mesh(self._in_world(corners), self._surfaces(corners.mean(axis=1), rng))

    def marking(self, along: tuple[float, float], out: tuple[float, float], paint: Surface) -> Mesh:
        """A rectangle of paint on the road."""
        rows = np.linspace(*along, int((along[1] - along[0]) / CELL_M) + 2)
        return sheet(self.point(rows[:, None], np.array(out)) + np.array([0, 0, _PAINT_M]), paint)

    def _corners(self, along: ArrayLike, out: ArrayLike) -> Doubles:
        """Places, each with its distances behind the road's edge and behind the kerb, which goes round the bays."""
        along, out = np.broadcast_arrays(along, out)
        behind_edge = self.behind_edge(along, out)
        behind_kerb = behind_edge
        for start_m, stop_m in self._bays:
            beside_bay = np.maximum(start_m - along, along - stop_m)
            behind_bay = np.maximum(beside_bay, out - self.profile.kerb_out_m - BAY_M)
            behind_kerb = np.minimum(behind_kerb, behind_bay)
        return np.stack([along, out, behind_edge, behind_kerb], -1)

    def _in_world(self, corners: Doubles) -> Doubles:
        profile = self.profile
        along, out, behind_edge, behind_kerb = np.moveaxis(corners, -1, 0)
        beside_driveway = np.full(along.shape, np.inf)
        for start_m, stop_m in self._driveways:
            beside_driveway = np.minimum(beside_driveway, np.maximum(start_m - along, along - stop_m))
        no_driveway = np.clip(beside_driveway / CELL_M, 0, 1)
        raised = np.maximum(no_driveway, np.minimum(behind_kerb / _RAMP_M, 1))
        lowered_m = min(_LOWERED_KERB_M, profile.kerb_height_m)
        kerb_m = lowered_m + raised * (profile.kerb_height_m - lowered_m)
        up = kerb_m * np.clip(behind_kerb / _KERB_FACE_M, 0, 1)
        up += profile.crossfall * np.clip(behind_kerb, 0, profile.plots_from_m)

        left = self.side * out
        into_land_m = np.clip(behind_edge - profile.plots_from_m, 0, _BANK_M)
        gradient = self.layout.district.steepest_bank * (0.3 + self._waves(along, 40.0 * self.side, 30))
        bumps_m = 0.03 * self._waves(along, left, 0.7) * np.minimum(into_land_m, 1) * no_driveway
        unevenness_m = 0.008 * self._waves(along, left, 2.5)
        return self.layout.route.point(along, left, up + gradient * into_land_m + bumps_m + unevenness_m)

    def _waves(self, along: Doubles, left: Doubles | float, scale_m: float) -> Doubles:
        """Smooth noise with a deviation near 1, which changes over about `scale_m`."""
        rates = self.layout.wave_rates / scale_m
        angles = along[..., None] * rates[0] + np.asarray(left)[..., None] * rates[1] + self.layout.wave_phases
        return np.asarray(np.sin(angles.astype(np.float32)).sum(axis=-1) * np.sqrt(2 / rates.shape[1]))

    def _surfaces(self, middles: Doubles, rng: np.random.Generator) -> Records:
        """What the triangles with these middles are made of."""
        layout = self.layout
        profile = self.profile
        along, out, behind_edge, behind_kerb = middles.T
        behind_plots_m = out - profile.kerb_out_m - profile.plots_from_m
        is_land = behind_edge > profile.plots_from_m
        is_verge = profile.has_verge & (behind_edge < profile.margin_m)
        label = np.where(is_land | is_verge, Label.TERRAIN, Label.SIDEWALK)
        shade = np.exp(0.08 * self._waves(along, self.side * out, 1.5))
        growth = np.ones(len(middles))
        for plot in self.plots:
            beside = (along > plot.start_m) & (along < plot.stop_m)
            shade[beside & is_land] *= rng.uniform(0.75, 1.3)
            growth[beside & is_land] = rng.uniform(0.5, 2.5 if plot.use in (Use.MEADOW, Use.WOOD) else 1.2)
            if plot.use is Use.TERRACE:
                label[beside & is_land & (behind_plots_m < CAR_PARK_M)] = Label.SIDEWALK
            if plot.use is Use.CAR_PARK:
                label[beside & is_land & (behind_plots_m < CAR_PARK_M)] = Label.ROAD
        for start_m, stop_m in self._driveways:
            driveway = (along > start_m) & (along < stop_m) & (behind_plots_m < _DRIVEWAY_M)
            label[driveway & (label == Label.TERRAIN)] = Label.SIDEWALK
        label[behind_kerb < 0] = Label.ROAD
        shade[(behind_kerb < 0) & (behind_edge > 0)] *= rng.uniform(0.9, 1.5)  # Bays have a paving of their own.
        for _ in range(rng.integers(4)):  # Patches where the road was mended.
            patch = np.abs(along - self.start_m - rng.uniform(0, BLOCK_M)) < rng.uniform(0.5, 8)
            shade[patch & (np.abs(out - rng.uniform(0, 6)) < 1.2)] *= rng.uniform(0.6, 1.3)

        is_grass = label == Label.TERRAIN
        paved = np.where(label == Label.ROAD, layout.road_reflectance, layout.paving_reflectance)
        surfaces = np.zeros(len(middles), SURFACE)
        surfaces["label"] = label
        surfaces["reflectance"] = np.where(is_grass, layout.grass_reflectance, paved) * shade
        surfaces["fuzz_m"] = is_grass * layout.grass_m * growth
        return surfaces


def driveway_of(plot: Plot) -> tuple[float, float]:
    """Where a plot's driveway starts and stops along the road."""
    return plot.start_m + CELL_M, plot.start_m + CELL_M + plot.driveway_m


def bay_of(plot: Plot) -> tuple[float, float]:
    """Where the parking bay before a plot starts and stops along the road."""
    return driveway_of(plot)[1] + CELL_M, plot.stop_m - 2 * CELL_M


def _cut(triangles: Doubles, field: int, level: float) -> Doubles:
    """The (N, 3, fields) triangles, with each one cut in three in which the `field` passes through `level`."""
    above = triangles[..., field] > level
    count = above.sum(axis=1)
    crossed = (count == 1) | (count == 2)
    alone = np.argmax(above[crossed] == (count[crossed] == 1)[:, None], axis=1)
    order = (alone[:, None] + np.arange(3)) % 3
    tip, first, second = np.take_along_axis(triangles[crossed], order[..., None], axis=1).transpose(1, 0, 2)

    def crossing(end: Doubles) -> Doubles:
        share = (level - tip[:, field]) / (end[:, field] - tip[:, field])
        return np.asarray(tip + share[:, None] * (end - tip))

    near_first = crossing(first)
    near_second = crossing(second)
    pieces = (tip, near_first, near_second), (near_first, first, second), (near_first, second, near_second)
    return np.concatenate([triangles[~crossed], *(np.stack(piece, axis=1) for piece in pieces)])
