"""Training batches. Each depends only on the seed and its step, so a resumed run sees the same data.

A batch holds crops of equal size. For each, a scan is drawn, a sector of it is cut out and augmented, and its features
are computed. Scans with few beams are stacked on one another until they fill the crop's rows.
"""

from collections import deque
from collections.abc import Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace

import numpy as np

from lidar_perception.core.arrays import Array
from lidar_perception.core.classes import GROUND_LABELS, Label
from lidar_perception.kernels.jit import default_threads
from lidar_perception.offline.training.segmentation import mountings
from lidar_perception.offline.training.segmentation.above_batches import Sector, squares_of
from lidar_perception.offline.training.segmentation.augmentation import (
    change_beams,
    change_height,
    disturb,
    laser_mix,
    mix,
)
from lidar_perception.offline.training.segmentation.instances import InstanceBank
from lidar_perception.offline.training.segmentation.recipe import Recipe
from lidar_perception.offline.training.segmentation.scan import ALLOWED, Scan, bits
from lidar_perception.offline.training.segmentation.store import ScanStore
from lidar_perception.offline.training.segmentation.targets import codes_of
from lidar_perception.stages.segmentation import features
from lidar_perception.stages.segmentation.segmenter import ROW_MULTIPLE
from lidar_perception.stages.segmentation.terrain import flatten

ROWS = 64
COLUMNS = 320
_WHOLE_COLUMNS = 2048  # A coarser scan goes round more than once.
_FEWEST_FREE_ROWS = 16  # A crop with fewer counts as full.

# Columns beside a crop, so that its features come out as in a whole sweep: its neighbours, and a sample of the rest.
_NEIGHBOURS = 16
_CONTEXT = 56
_MARGIN = _NEIGHBOURS + _CONTEXT

_FULL_RESOLUTION_CHANCE = 0.65
_FEWEST_COLUMNS_PER_TURN = 900  # Of the coarsest sensor that skipping columns imitates.
_RARE_CENTRE_CHANCE = 0.35
_COMMON = bits(*GROUND_LABELS, Label.CONSTRUCTION, Label.VEGETATION, Label.SMALL_VEHICLE)

_MIX_CHANCE = 0.25
_LASER_MIX_CHANCE = 0.5
_LASER_MIX_TRIES = 4  # To find a scan of a like sensor.
_SAME_HEIGHT_M = 0.2
_DEG_PER_INSTANCE = 20  # A sector gets at most one pasted instance, and one more for each such angle.

_SCATTERED_CHANCE = 0.16
_LOW_CHANCE = 0.06
_RAMP_CHANCE = 0.1
_SQUARES_PER_CROP = 4


class Batches:
    """The batch of each step, drawn from `stores` by their weights. Each `rank` of torchrun gets other batches.

    `channels` and `flattened` tell the model's input. If it has a view `from_above`, each batch ends in its squares.
    """

    def __init__(
        self,
        stores: Sequence[ScanStore],
        bank: InstanceBank,
        recipe: Recipe,
        rank: int = 0,
        *,
        channels: int = len(features.CHANNELS),
        flattened: bool = True,
        from_above: bool = False,
    ) -> None:
        self._stores = stores
        self._shares = np.array([store.weight for store in stores]) / sum(store.weight for store in stores)
        self._bank = bank
        self._augmentation = recipe.augmentation
        self._seed = recipe.seed
        self._rank = rank
        self._crops = recipe.crops
        self._channels = channels
        self._flattened = flattened
        self._from_above = from_above
        self._columns = recipe.columns or COLUMNS

    def __getitem__(self, step: int) -> tuple[Array, ...]:
        """The crops' features, and each pixel's target code."""
        inputs, codes, _, *squares = self._stacked(step)
        return inputs, codes, *squares

    def prefetched(self, steps: range) -> Iterator[tuple[int, tuple[Array, ...]]]:
        """Each step with its batch, while the next ones are made on other threads."""
        ahead = max(default_threads() // 2, 1)
        with ThreadPoolExecutor(ahead) as workers:
            coming = deque(workers.submit(self.__getitem__, step) for step in steps[:ahead])
            for step in steps:
                batch = coming.popleft().result()
                coming.append(workers.submit(self.__getitem__, step + ahead))
                yield step, batch

    def whole_scans(self, count: int) -> Iterator[Scan]:
        """Augmented scans that go all round, drawn as those of the crops are."""
        rng = self._generator(0)
        return (self._draw(rng, _WHOLE_COLUMNS) for _ in range(count))

    def _stacked(self, step: int) -> tuple[Array, ...]:
        """The crops' features, each pixel's target code, how far down its own scan each row lies, and any squares."""
        rng = self._generator(step)
        inputs = np.zeros((self._crops, self._channels, ROWS, self._columns), np.float32)
        codes = np.zeros((self._crops, ROWS, self._columns), np.int32)
        row_shares = np.zeros((self._crops, ROWS), np.float32)
        filled = np.zeros(self._crops, int)
        sectors = []
        while ROWS - filled.min() >= _FEWEST_FREE_ROWS:
            scan = self._draw(rng, self._columns + 2 * _NEIGHBOURS, _CONTEXT)
            channels = np.empty((self._channels, *scan.planes.shape[1:]), np.float32)
            features.write_features(scan.planes[:ALLOWED], channels, 0, street=scan.street)
            inner = scan.planes[..., _MARGIN:-_MARGIN]
            if self._from_above:
                sectors.append(Sector(inner.copy(), channels[..., _MARGIN:-_MARGIN].copy()))
            beams = inner.shape[1]
            rows = min(beams, ROWS - filled.min())  # A scan is cut only if no crop has room for it.
            top = _top_row(inner, rows, rng)
            crop = int(np.where(filled + rows <= ROWS, filled, -1).argmax())  # The fullest one that has room.
            start = filled[crop]
            inputs[crop, :, start : start + rows] = channels[:, top : top + rows, _MARGIN:-_MARGIN]
            codes[crop, start : start + rows] = codes_of(inner[:, top : top + rows])
            row_shares[crop, start:] = (top + np.arange(ROWS - start)) / _padded(beams)
            filled[crop] += _padded(rows)
        squares = squares_of(sectors, _SQUARES_PER_CROP * self._crops, rng) if self._from_above else ()
        return inputs, codes, row_shares, *squares

    def _generator(self, step: int) -> np.random.Generator:
        return np.random.default_rng([self._seed, step, self._rank])

    def _draw(self, rng: np.random.Generator, columns: int, context: int = 0) -> Scan:
        """A sector of any scan, with the recipe's augmentations. `context` is as in `Scan.sector`."""
        use = self._augmentation
        store = self._any_store(rng)
        whole = _any_scan(store, rng)
        is_scattered = use.mounting and rng.random() < _SCATTERED_CHANCE
        stride = _scattered_stride(whole, rng) if is_scattered else _any_stride(whole, rng)
        scan = _sector(whole, columns, stride, context, rng)
        if use.mix and rng.random() < _MIX_CHANCE:
            other = _sector(_any_scan(store, rng), columns, stride, context, rng)
            if _from_like_sensors(scan, other):
                mix(scan, other, rng)
        if use.laser_mix and rng.random() < _LASER_MIX_CHANCE:
            alike = self._any_scan_like(whole, rng)
            if alike is not None:
                laser_mix(scan, _sector(alike, columns, stride, context, rng), rng)
        if use.inject:
            most = 1 + int(columns * scan.step_deg / _DEG_PER_INSTANCE)
            self._bank.inject(scan, int(rng.integers(most + 1)), rng, margin=context)
        if use.mounting and rng.random() < _RAMP_CHANCE:
            scan = mountings.on_a_ramp(scan, rng)
        scan = mountings.scattered(scan, rng) if is_scattered else self._through_other_beams(scan, rng)
        if use.disturb:
            scan = disturb(scan, rng)
        planes = np.ascontiguousarray(scan.planes)
        if self._flattened:
            flatten(planes[:ALLOWED])
        return replace(scan, planes=planes)

    def _through_other_beams(self, scan: Scan, rng: np.random.Generator) -> Scan:
        """The scan as it is or, as far as the recipe allows, as another spinning sensor would see it."""
        use = self._augmentation
        if use.mounting and rng.random() < _LOW_CHANCE:
            return mountings.from_low_down(scan, rng)
        if use.height:
            scan = change_height(scan, rng)
        return change_beams(scan, rng) if use.beams else scan

    def _any_store(self, rng: np.random.Generator) -> ScanStore:
        return self._stores[int(rng.choice(len(self._stores), p=self._shares))]

    def _any_scan_like(self, scan: Scan, rng: np.random.Generator) -> Scan | None:
        """A scan of a like sensor, if one is found. Any data set serves, so true labels and a teacher's can meet."""
        for _ in range(_LASER_MIX_TRIES):
            other = _any_scan(self._any_store(rng), rng)
            if _from_like_sensors(scan, other):
                return other
        return None


class SemiLocalBatches(Batches):
    """The batches for a semi-local network, which chooses each row's kernel by the row's place in its scan."""

    def __getitem__(self, step: int) -> tuple[Array, ...]:
        """The crops' features, how far down its own scan each row lies, and each pixel's target code."""
        inputs, codes, row_shares, *squares = self._stacked(step)
        return inputs, row_shares, codes, *squares


def _from_like_sensors(scan: Scan, other: Scan) -> bool:
    """Whether two scans have as many beams and the same mounting height, so that their pixels can be exchanged."""
    same_beams = len(other.elevations_deg) == len(scan.elevations_deg)
    return same_beams and abs(other.height_m - scan.height_m) < _SAME_HEIGHT_M


def _any_scan(store: ScanStore, rng: np.random.Generator) -> Scan:
    return store[store.at_share(rng.random())]


def _any_stride(whole: Scan, rng: np.random.Generator) -> float:
    """How many of the scan's columns lie between two of a crop's: mostly 1, and otherwise as for a coarser sensor."""
    if rng.random() < _FULL_RESOLUTION_CHANCE:
        return 1.0
    coarsest = max(360 / _FEWEST_COLUMNS_PER_TURN / whole.step_deg, 1.0)
    return float(rng.uniform(1, coarsest))


def _scattered_stride(whole: Scan, rng: np.random.Generator) -> float:
    """The same for the coarse grid of a sensor without rings."""
    return max(rng.uniform(*mountings.SCATTERED_COLUMNS_DEG) / whole.step_deg, 1.0)


def _sector(whole: Scan, width: int, stride: float, context: int, rng: np.random.Generator) -> Scan:
    """A sector with a labelled column in its middle third, and often with one that shows a rare class."""
    allowed = whole.planes[ALLOWED, ::2].astype(np.int32)  # Every second row is enough to choose by.
    labelled = np.flatnonzero(allowed.any(axis=0))
    rare = np.flatnonzero(((allowed > 0) & (allowed & _COMMON == 0)).any(axis=0))
    columns = rare if len(rare) and rng.random() < _RARE_CENTRE_CHANCE else labelled
    column = int(rng.choice(columns)) if len(columns) else 0
    shift = int(rng.integers(-width // 6, width // 6))
    return whole.sector(column + shift, width, stride, context)


def _top_row(planes: Array, rows: int, rng: np.random.Generator) -> int:
    """The first of `rows` rows to keep of a scan, so that a labelled row lies two thirds of the way down them."""
    labelled = np.flatnonzero(planes[ALLOWED].any(axis=1))
    row = rng.choice(labelled) if len(labelled) else 0
    return int(np.clip(row - 2 * rows // 3, 0, planes.shape[1] - rows))


def _padded(rows: int) -> int:
    """The rows rounded up to the network's stride, as they are for a whole sweep."""
    return rows + -rows % ROW_MULTIPLE
