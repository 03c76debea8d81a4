"""Rare things, cut out of labelled scans and stood in others with correct occlusion.

An instance is a small scan of one thing, which is centred on the x axis and stands on z = 0.
"""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np
from scipy import ndimage

from lidar_perception.core.arrays import Array, Bools, Floats, Ints
from lidar_perception.core.classes import GROUND_LABELS, Label
from lidar_perception.offline.training.segmentation.scan import ALLOWED, Scan, bits, turn
from lidar_perception.offline.training.segmentation.store import ScanStore
from lidar_perception.stages.segmentation.planes import RANGE, X, Y, Z


class _Kind(NamedTuple):
    """The classes that are cut out as one thing, the widest that it can be, and its share of what is pasted."""

    allowed: int
    widest_m: float
    share: float


# Posts, trunks, bushes and bins look like people and bicycles. Pasted too, they show that a seam tells no class.
_KINDS = (
    _Kind(bits(Label.PERSON), widest_m=1.8, share=0.14),
    _Kind(bits(Label.RIDER), widest_m=2.6, share=0.07),
    _Kind(bits(Label.TWO_WHEELER), widest_m=3.0, share=0.09),
    _Kind(bits(Label.RIDER, Label.TWO_WHEELER), widest_m=3.0, share=0.06),
    _Kind(bits(Label.POLE, Label.TRAFFIC_SIGN), widest_m=3.0, share=0.22),
    _Kind(bits(Label.SMALL_VEHICLE), widest_m=6.0, share=0.10),
    _Kind(bits(Label.LARGE_VEHICLE), widest_m=20.0, share=0.14),
    _Kind(bits(Label.VEGETATION), widest_m=2.5, share=0.09),
    _Kind(bits(Label.CONSTRUCTION, Label.POLE, Label.TRAFFIC_SIGN), widest_m=2.5, share=0.09),
)
RARE_LABELS = (Label.PERSON, Label.RIDER, Label.TWO_WHEELER, Label.LARGE_VEHICLE)

# Cutting out.
_SCANS_PER_STORE = 120
_CUT_WITHIN_M = 40
_GRID_REACH_M = _CUT_WITHIN_M + 1
_CELL_M = 0.3
_FEWEST_POINTS = 30
FEWEST_ROWS = 3
_FLOOR_COLUMNS = 40  # The ground is sought this far to either side of a thing.
_FLOOR_BEYOND_M = 2  # And this far beyond its kind's widest outline.
_FLOOR_QUANTILE = 0.08
_HIGHEST_FOOT_M = 0.9
_LOWEST_TOP_M = 0.8
_RIDER_FROM_M = 1.5

# Pasting.
_NEAREST_SPOT_M = 3
_FARTHEST_SPOT_M = 45
_DISTANCE_POWER = 1.5  # Far ground has fewer pixels, so each of them is drawn more often.
_TRIES = 8  # To find an instance that is fine enough for its spot.
_MOST_ENLARGED = 1.3  # An instance's columns may lie this many times as far apart as those of the scan.
_SCALES = (0.92, 1.08)
_ROW_REACH = 0.7  # How far a beam may miss an instance's row and still take it, in spacings of these rows.


class InstanceBank:
    """The instances found in some scans of each store, by kind, from which `inject` pastes."""

    def __init__(self, stores: Sequence[ScanStore]) -> None:
        found: dict[_Kind, list[Scan]] = {kind: [] for kind in _KINDS}
        for store in stores:
            numbers = {store.at_share(share) for share in np.linspace(0, 1, _SCANS_PER_STORE)}
            for number in sorted(numbers):
                for kind, instances in found.items():
                    instances.extend(_cut_out(store[number], kind))
        self._kinds = [kind for kind in _KINDS if found[kind]]
        self._instances = [found[kind] for kind in self._kinds]
        self._shares = np.array([kind.share for kind in self._kinds])

    def rare(self) -> dict[int, list[Scan]]:
        """The instances of each kind that has only `RARE_LABELS`, by the kind's number."""
        common = ~bits(*RARE_LABELS)
        return {number: self._instances[number] for number, kind in enumerate(self._kinds) if not kind.allowed & common}

    def add_generated(self, generated: Mapping[int, list[Scan]], share: float) -> None:
        """Add generated instances, which take this `share` of the draws of their kinds, numbered as in `rare`."""
        for number, instances in generated.items():
            if instances:
                self._instances.append(instances)
                self._shares = np.append(self._shares, self._shares[number] * share)
                self._shares[number] *= 1 - share

    def inject(self, scan: Scan, count: int, rng: np.random.Generator, *, margin: int = 0) -> None:
        """Stand up to `count` instances on the scan's ground, but not in the `margin` columns at either end."""
        ground = scan.within(bits(*GROUND_LABELS))
        ground[:, :margin] = False
        ground[:, ground.shape[1] - margin :] = False
        x, y, z = (plane[ground] for plane in scan.planes[:RANGE])
        if not self._instances or not len(x):
            return
        columns = np.nonzero(ground)[1]
        distance_m = np.hypot(x, y)
        for spot in _draw_spots(distance_m, count, rng):
            instance = self._draw_instance(distance_m[spot], scan.step_deg, rng)
            if instance is not None:
                _stand(instance, scan, columns[spot], (x[spot], y[spot], z[spot]), rng)

    def _draw_instance(self, distance_m: float, step_deg: float, rng: np.random.Generator) -> Scan | None:
        """An instance of any kind that has enough points for this distance and resolution, if one is found."""
        instances = self._instances[rng.choice(len(self._instances), p=self._shares / self._shares.sum())]
        for index in rng.integers(len(instances), size=_TRIES):
            instance: Scan = instances[index]
            if _distance_m(instance) * instance.step_deg < _MOST_ENLARGED * distance_m * step_deg:
                return instance
        return None


def _distance_m(instance: Scan) -> float:
    return float(instance.planes[X][instance.planes[RANGE] > 0].mean())


def _cut_out(scan: Scan, kind: _Kind) -> Iterator[Scan]:
    """The scan's instances of one kind."""
    members = scan.within(kind.allowed) & (scan.planes[RANGE] < _CUT_WITHIN_M)
    if not members.any():
        return
    clusters = _clusters(scan, members)
    for number, box in enumerate(ndimage.find_objects(clusters), 1):
        own = clusters[box] == number
        rows, columns = own.shape
        # A box over a quarter of the scan is no single thing, or holds one that the seam has cut in two.
        if own.sum() >= _FEWEST_POINTS and rows >= FEWEST_ROWS and columns < members.shape[1] / 4:
            instance = _standing(scan, box, own, kind.widest_m)
            if instance is not None:
                yield instance


def _clusters(scan: Scan, members: Bools) -> Ints:
    """An image that numbers the `members` from 1, alike for those whose cells touch when seen from above."""
    cells = tuple(((scan.planes[axis][members] + _GRID_REACH_M) / _CELL_M).astype(int) for axis in (X, Y))
    side = int(2 * _GRID_REACH_M / _CELL_M) + 1
    occupied = np.zeros((side, side), bool)
    occupied[cells] = True
    cluster_of_cell, _ = ndimage.label(occupied, np.ones((3, 3)))
    clusters = np.zeros(members.shape, np.int32)
    clusters[members] = cluster_of_cell[cells]
    return clusters


def _standing(scan: Scan, box: tuple[slice, slice], own: Bools, widest_m: float) -> Scan | None:
    """The instance of the `own` pixels in `box`, or None if they are too wide, too low or off the ground."""
    rows, columns = box
    planes = scan.planes[:, rows, columns] * own
    x, y, z = (plane[own] for plane in planes[:RANGE])
    if max(np.ptp(x), np.ptp(y)) > widest_m:
        return None
    around = scan.planes[:, :, max(columns.start - _FLOOR_COLUMNS, 0) : columns.stop + _FLOOR_COLUMNS]
    away_m = np.hypot(around[X] - x.mean(), around[Y] - y.mean())
    near = (away_m < widest_m / 2 + _FLOOR_BEYOND_M) & (around[RANGE] > 0)
    if not near.any():
        return None
    floor_m = np.quantile(around[Z][near], _FLOOR_QUANTILE)
    top_m = z.max() - floor_m
    if z.min() - floor_m > _HIGHEST_FOOT_M or top_m < _LOWEST_TOP_M:
        return None
    turn(planes, -np.degrees(np.arctan2(y.mean(), x.mean())))
    planes[Z] -= floor_m
    either = planes[ALLOWED] == bits(Label.RIDER, Label.TWO_WHEELER)  # Some data sets box both as one class.
    planes[ALLOWED, either] = bits(Label.RIDER if top_m > _RIDER_FROM_M else Label.TWO_WHEELER)
    return replace(scan.rows(rows), planes=planes)


def _draw_spots(distance_m: Floats, count: int, rng: np.random.Generator) -> Array:
    """The indices of `count` ground points to stand instances on. Very near or far ones serve only as a last resort."""
    suitable = (distance_m > _NEAREST_SPOT_M) & (distance_m < _FARTHEST_SPOT_M)
    odds = np.cumsum(np.where(suitable, distance_m**_DISTANCE_POWER, 1e-6), dtype=np.float64)
    return np.asarray(np.searchsorted(odds, rng.random(count) * odds[-1]))


def _stand(instance: Scan, scan: Scan, column: int, foot: tuple[float, ...], rng: np.random.Generator) -> None:
    """Paste an instance on the ground point `foot`, which `column` sees. It shows wherever nothing is nearer."""
    scale = rng.uniform(*_SCALES)
    planes = instance.planes.copy()
    if rng.random() < 0.5:  # Mirror it.
        planes = planes[..., ::-1]
        planes[Y] *= -1
    seen = planes[RANGE] > 0

    foot_x, foot_y, foot_z = foot
    was_m = _distance_m(instance)
    now_m = np.hypot(foot_x, foot_y)
    planes[X] = (planes[X] - was_m) * scale + now_m
    planes[Y] *= scale
    planes[Z] = planes[Z] * scale + foot_z
    planes[RANGE] = np.sqrt(planes[X] ** 2 + planes[Y] ** 2 + (planes[Z] - scan.height_m) ** 2)
    turn(planes, np.degrees(np.arctan2(foot_y, foot_x)))

    rows, own_rows = _matching_rows(planes, seen, scan)
    own_per_column = now_m * scan.step_deg / (was_m * scale * instance.step_deg)
    columns, own_columns = _matching_columns(seen.shape[1], scan, column, own_per_column)
    patch = planes[:, own_rows[:, None], own_columns]
    behind = scan.planes[:, rows[:, None], columns]
    visible = (patch[ALLOWED] > 0) & ((behind[RANGE] == 0) | (patch[RANGE] < behind[RANGE]))
    scan.planes[:, rows[:, None], columns] = np.where(visible, patch, behind)


def _matching_rows(planes: Floats, seen: Bools, scan: Scan) -> tuple[Array, Array]:
    """The scan's rows whose beams meet a placed instance, and for each the instance's row that is nearest to it."""
    counts = seen.sum(axis=1)
    sines = (planes[Z] - scan.height_m) / planes[RANGE] * seen
    mean_sines = sines.sum(axis=1) / np.maximum(counts, 1)
    elevations_deg = np.where(counts > 0, np.degrees(np.arcsin(np.clip(mean_sines, -1, 1))), np.inf)
    reach_deg = _ROW_REACH * np.ptp(elevations_deg[counts > 0]) / (len(elevations_deg) - 1)
    misses_deg = np.abs(scan.elevations_deg[:, None] - elevations_deg)
    rows = np.flatnonzero(misses_deg.min(axis=1) < reach_deg)
    return rows, misses_deg.argmin(axis=1)[rows]


def _matching_columns(width: int, scan: Scan, centre: int, own_per_column: float) -> tuple[Array, Array]:
    """The scan's columns that meet an instance of `width` columns around `centre`, and for each the instance's."""
    from_centre = np.arange(scan.planes.shape[2]) - centre
    own_columns = np.floor(from_centre * own_per_column + width / 2).astype(int)
    columns = np.flatnonzero((own_columns >= 0) & (own_columns < width))
    return columns, own_columns[columns]
