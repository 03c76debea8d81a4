"""All that stands still on one side of a block: what lines the road and its side road, and what is parked there."""

import numpy as np

from lidar_perception.core.classes import Label
from lidar_perception.offline.simulation import people, structures
from lidar_perception.offline.simulation.mesh import Surface
from lidar_perception.offline.simulation.street import BLOCK_M
from lidar_perception.offline.simulation.town import furniture, greenery
from lidar_perception.offline.simulation.town.ground import CAR_PARK_M, Ground, bay_of, driveway_of
from lidar_perception.offline.simulation.town.layout import BAY_M, SIDE_ROAD_M, Junction, Plot, Shoulder, Stream, Use
from lidar_perception.offline.simulation.town.road_users import any_vehicle, bounds_of
from lidar_perception.offline.simulation.town.site import Frontage, Site

_HEADROOM_M = 2.4  # Under the crowns of street trees.
_CORNER_PLOT_M = 18.0  # A side road's own plots begin this far behind those of the main road.
_PARKING_HALF_WIDTH_M = 3.6  # Cars park in side roads that are wider.
_FAR_M = 14.0  # Trees farther behind the plots' front have less detail.
_PASSAGE_M = 0.8  # Nobody parks this near to a block's end, where people cross.
_DASH_M = 3.0
_DASH_PERIOD_M = 8.0


def furnished(ground: Ground, block: int) -> Site:
    """One side of a block, with everything on it."""
    layout = ground.layout
    profile = ground.profile
    rng = layout.random(Stream.THINGS, block, ground.side)
    site = Site(ground, block, rng)
    site.parts.append(ground.mesh(rng))
    start_m = ground.start_m
    stop_m = start_m + BLOCK_M
    road = Frontage(np.array([0, profile.kerb_out_m]), np.array([1.0, 0]), np.array([0, 1.0]))
    if layout.is_marked:
        _markings(site)
    if profile.shoulder is Shoulder.PARKING:
        _parked_row(site, road, (start_m + _PASSAGE_M, stop_m - _PASSAGE_M), -Shoulder.PARKING.value / 2 + 0.1)
    for plot in ground.plots:
        if plot.has_bay:
            _parked_row(site, road, bay_of(plot), BAY_M / 2)
        else:
            _kerbside(site, road, driveway_of(plot)[1], plot.stop_m)
        _plot(site, road, plot)
    junction = layout.junction(block)
    if junction and ground.side in junction.sides:
        _side_road(site, junction)
    for on_m in site.places(start_m, stop_m, 7):
        site.put(greenery.tree(rng, clear_m=0.5, far=True), road, on_m, rng.uniform(28, 65))
    return site


def _markings(site: Site) -> None:
    """Paint this side's half of the centre line, the line beside the lane, and perhaps a zebra crossing."""
    ground = site.ground
    rng = site.rng
    lane_m = ground.layout.route.lane_width_m
    paint = Surface(Label.ROAD, rng.uniform(0.35, 0.9))
    for along in np.arange(ground.start_m, ground.start_m + BLOCK_M, _DASH_PERIOD_M):
        site.parts.append(ground.marking((along, along + _DASH_M), (0, 0.07), paint))
    if rng.random() < 0.6:
        site.parts.append(ground.marking((ground.start_m, ground.start_m + BLOCK_M), (lane_m - 0.14, lane_m), paint))
    junction = ground.layout.junction(round(ground.start_m / BLOCK_M))
    if junction and junction.skew_rad > 0:
        along = junction.along_m - junction.half_width_m - 9
        for out in np.arange(0.25, ground.profile.kerb_out_m - 0.5):
            site.parts.append(ground.marking((along, along + 3), (out, out + 0.5), paint))


def _parked_row(site: Site, frontage: Frontage, span_m: tuple[float, float], behind_m: float) -> None:
    rng = site.rng
    gap_m = rng.choice([0.7, 3, 12])
    on_m = span_m[0] + rng.uniform(0, gap_m)
    while True:
        vehicle = any_vehicle(rng, large_share=0.05)
        length_m, width_m, _ = np.ptp(bounds_of(vehicle), axis=0)
        if on_m + length_m > span_m[1]:
            return
        aside_m = max(width_m - BAY_M, 0) / 2 + rng.uniform(0, 0.2)
        yaw = rng.normal(np.pi, 0.025)
        site.park(vehicle, frontage, on_m + length_m / 2, behind_m + aside_m, yaw)
        on_m += length_m + 0.6 + rng.exponential(gap_m)


def _kerbside(site: Site, frontage: Frontage, start_m: float, stop_m: float) -> None:
    """Add what stands on the margin. The sidewalk itself stays free for those who walk."""
    rng = site.rng
    profile = site.ground.profile
    margin_m = profile.margin_m
    for on_m in site.places(start_m, stop_m, 22):
        site.put(structures.pole(rng), frontage, on_m, rng.uniform(0.25, margin_m))
    for on_m in site.places(start_m, stop_m, 30):
        yaw = rng.normal(rng.choice([0, np.pi]), 0.4)
        site.put(structures.sign(rng), frontage, on_m, rng.uniform(0.35, margin_m), yaw)
    if not profile.sidewalk_m and rng.random() < 0.2:
        length_m = stop_m - start_m
        site.span(furniture.guard_rail(rng, length_m), frontage, start_m + length_m / 2, 0.7, length_m)
    if margin_m > 1.2:
        for on_m in site.places(start_m, stop_m, rng.choice([3, 25]), least_m=5):
            site.put(greenery.tree(rng, clear_m=_HEADROOM_M), frontage, on_m, 0.65 * margin_m)
    if margin_m > 2 and profile.has_verge:
        for on_m in site.places(start_m, stop_m, rng.choice([3, 40])):
            site.put(greenery.shrub(rng, rng.uniform(0.3, 0.7)), frontage, on_m, margin_m / 2)
    if not profile.sidewalk_m:
        return
    gap_m = site.ground.layout.district.people_gap_m
    back_m = profile.plots_from_m
    for on_m in site.places(start_m, stop_m, 22):
        site.put(furniture.clutter(rng), frontage, on_m, back_m + 0.1, rng.normal(0, 0.15))
    for on_m in site.places(start_m, stop_m, 1.5 * gap_m):
        site.park(people.person(rng), frontage, on_m, max(margin_m - 0.3, 0.25), rng.uniform(0, 2 * np.pi))
    for on_m in site.places(start_m, stop_m, 1.5 * gap_m):
        is_across = margin_m > 2
        yaw = rng.normal(np.pi / 2, 0.4) if is_across else rng.normal(0, 0.06)
        site.park(people.two_wheeler(rng, ridden=False), frontage, on_m, margin_m / 2, yaw)


def _plot(site: Site, frontage: Frontage, plot: Plot) -> None:
    """Add a plot's boundary, buildings, plants and cars."""
    rng = site.rng
    front_m = site.ground.profile.plots_from_m
    start_m = driveway_of(plot)[1] if plot.driveway_m else plot.start_m
    length_m = plot.stop_m - start_m
    middle_m = start_m + length_m / 2
    if plot.use is Use.TERRACE:
        house = structures.building(rng, length_m, int(rng.integers(2, 6)))
        site.span(house, frontage, middle_m, front_m + plot.setback_m, length_m, level=True)
    elif plot.use is Use.GARDEN:
        house_m = length_m * rng.uniform(0.7, 0.95)
        house = structures.building(rng, house_m, int(rng.integers(1, 4)))
        site.span(house, frontage, middle_m, front_m + plot.setback_m, house_m, level=True)
        _boundary(site, frontage, start_m, plot.stop_m)
        _plants(site, frontage, (start_m, plot.stop_m), plot.setback_m, shrub_gap_m=1, tree_gap_m=7)
        _divider(site, frontage, plot)
    elif plot.use is Use.CAR_PARK:
        for behind_m in (3, CAR_PARK_M - 3):
            for on_m in site.places(start_m + 1, plot.stop_m - 1, 1.5, least_m=2.6):
                yaw = rng.normal(rng.choice([-0.5, 0.5]) * np.pi, 0.04)
                site.park(any_vehicle(rng, large_share=0), frontage, on_m, front_m + behind_m, yaw)
        hall = structures.building(rng, length_m, int(rng.integers(1, 4)))
        site.span(hall, frontage, middle_m, front_m + CAR_PARK_M + 1, length_m, level=True)
    elif plot.use is Use.MEADOW:
        if rng.random() < 0.35:
            _boundary(site, frontage, start_m, plot.stop_m)
        _plants(site, frontage, (start_m, plot.stop_m), 25, shrub_gap_m=6, tree_gap_m=7)
    else:
        thicket = greenery.hedge(rng, length_m, rng.uniform(1.5, 4.5), clipped=False)
        site.span(thicket, frontage, middle_m, front_m + 0.3 + 7 * rng.random() ** 2, length_m)
        _plants(site, frontage, (start_m, plot.stop_m), 22, shrub_gap_m=0.8, tree_gap_m=1)
    if plot.driveway_m and plot.use is Use.GARDEN:
        on_m = sum(driveway_of(plot)) / 2
        if rng.random() < 0.5:
            yaw = rng.choice([-0.5, 0.5]) * np.pi
            site.park(any_vehicle(rng, large_share=0), frontage, on_m, front_m + rng.uniform(3.2, 6), yaw)
        if rng.random() < 0.7:
            site.put(furniture.shed(rng), frontage, on_m, front_m + rng.uniform(9.5, 12))


def _boundary(site: Site, frontage: Frontage, start_m: float, stop_m: float, behind_m: float | None = None) -> None:
    """Add a fence, a hedge, both or only weeds, at the front of the plots unless told otherwise."""
    rng = site.rng
    if behind_m is None:
        behind_m = site.ground.profile.plots_from_m + 0.1
    pieces = int((stop_m - start_m) / 7) + 1
    length_m = (stop_m - start_m) / pieces
    kind = rng.random()
    lines = []
    if kind < 0.5:
        lines.append((furniture.fence(rng, length_m), 0.0))
    if 0.25 < kind < 0.85:
        hedge = greenery.hedge(rng, length_m, rng.uniform(0.8, 2.8), clipped=rng.random() < 0.6)
        lines.append((hedge, 0.25))
    if kind > 0.85 or kind < 0.1:
        lines.append((greenery.weeds(rng, length_m), 0.2))
    for mesh, further_m in lines:
        for piece in range(pieces):
            site.span(mesh, frontage, start_m + (piece + 0.5) * length_m, behind_m + further_m, length_m)


def _divider(site: Site, frontage: Frontage, plot: Plot) -> None:
    """Add the boundary towards the next plot, which runs away from the road."""
    front_m = site.ground.profile.plots_from_m
    if site.is_clear(frontage, plot.stop_m, front_m + 0.5, 3):
        border = Frontage(frontage.place(plot.stop_m, 0), frontage.inward, -frontage.direction)
        _boundary(site, border, front_m + 0.5, front_m + 7, behind_m=0.5)


def _plants(
    site: Site,
    frontage: Frontage,
    span_m: tuple[float, float],
    depth_m: float,
    *,
    shrub_gap_m: float,
    tree_gap_m: float,
) -> None:
    """Scatter shrubs and trees over the first `depth_m` of a plot."""
    rng = site.rng
    front_m = site.ground.profile.plots_from_m
    for on_m in site.places(*span_m, shrub_gap_m):
        radius_m = rng.uniform(0.4, 1.9)
        site.put(greenery.shrub(rng, radius_m), frontage, on_m, front_m + radius_m + depth_m * rng.random() ** 2)
    for on_m in site.places(*span_m, tree_gap_m):
        into_m = rng.uniform(1, depth_m)
        clear_m = _HEADROOM_M if into_m < 3 else rng.uniform(0.3, _HEADROOM_M)
        site.put(greenery.tree(rng, clear_m=clear_m, far=into_m > _FAR_M), frontage, on_m, front_m + into_m)


def _side_road(site: Site, junction: Junction) -> None:
    """Line both edges of a side road."""
    rng = site.rng
    profile = site.ground.profile
    direction = np.array(junction.direction(site.ground.side))
    corner_m = (profile.kerb_out_m + profile.plots_from_m) / direction[1] + junction.half_width_m
    for sign in (-1, 1):
        inward = sign * np.array([direction[1], -direction[0]])
        edge = Frontage(np.array([junction.along_m, 0]) + junction.half_width_m * inward, direction, inward)
        _kerbside(site, edge, corner_m, SIDE_ROAD_M)
        _boundary(site, edge, corner_m, corner_m + _CORNER_PLOT_M)
        use = site.ground.plots[rng.integers(len(site.ground.plots))].use
        start_m = corner_m + _CORNER_PLOT_M
        _plot(site, edge, Plot(start_m, start_m + 16, use, rng.uniform(2, 6), driveway_m=0, has_bay=False))
        if junction.half_width_m > _PARKING_HALF_WIDTH_M:
            _parked_row(site, edge, (corner_m + junction.corner_radius_m, SIDE_ROAD_M - 5), -1.0)
