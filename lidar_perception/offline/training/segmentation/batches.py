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

ROWS = 64
COLUMNS = 320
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


class Batches:
    """The batch of each step, drawn from `stores` by their weights. Each `rank` of torchrun gets other batches."""

    def __init__(
        self,
        stores: Sequence[ScanStore],
        bank: InstanceBank,
        recipe: Recipe,
        rank: int = 0,
        *,
        channels: int = len(features.CHANNELS),
    ) -> None:
        self._stores = stores
        self._shares = np.array([store.weight for store in stores]) / sum(store.weight for store in stores)
        self._bank = bank
        self._augmentation = recipe.augmentation
        self._seed = recipe.seed
        self._rank = rank
        self._crops = recipe.crops
        self._channels = channels
        self._columns = recipe.columns or COLUMNS

    def __getitem__(self, step: int) -> tuple[Array, ...]:
        """The crops' features, and each pixel's target code."""
        inputs, codes, _ = self._stacked(step)
        return inputs, codes

    def prefetched(self, steps: range) -> Iterator[tuple[int, tuple[Array, ...]]]:
        """Each step with its batch, while the next ones are made on other threads."""
        ahead = max(default_threads() // 2, 1)
        with ThreadPoolExecutor(ahead) as workers:
            coming = deque(workers.submit(self.__getitem__, step) for step in steps[:ahead])
            for step in steps:
                batch = coming.popleft().result()
                coming.append(workers.submit(self.__getitem__, step + ahead))
                yield step, batch

    def _stacked(self, step: int) -> tuple[Array, Array, Array]:
        """The crops' features, each pixel's target code, and how far down its own scan each row lies."""
        rng = self._generator(step)
        inputs = np.zeros((self._crops, self._channels, ROWS, self._columns), np.float32)
        codes = np.zeros((self._crops, ROWS, self._columns), np.int32)
        row_shares = np.zeros((self._crops, ROWS), np.float32)
        filled = np.zeros(self._crops, int)
        while ROWS - filled.min() >= _FEWEST_FREE_ROWS:
            scan = self._draw(rng, self._columns + 2 * _NEIGHBOURS, _CONTEXT)
            channels = np.empty((self._channels, *scan.planes.shape[1:]), np.float32)
            features.write_features(scan.planes[:ALLOWED], channels, 0, street=scan.street)
            inner = scan.planes[..., _MARGIN:-_MARGIN]
            beams = inner.shape[1]
            rows = min(beams, ROWS - filled.min())  # A scan is cut only if no crop has room for it.
            top = _top_row(inner, rows, rng)
            crop = int(np.where(filled + rows <= ROWS, filled, -1).argmax())  # The fullest one that has room.
            start = filled[crop]
            inputs[crop, :, start : start + rows] = channels[:, top : top + rows, _MARGIN:-_MARGIN]
            codes[crop, start : start + rows] = codes_of(inner[:, top : top + rows])
            row_shares[crop, start:] = (top + np.arange(ROWS - start)) / _padded(beams)
            filled[crop] += _padded(rows)
        return inputs, codes, row_shares

    def _generator(self, step: int) -> np.random.Generator:
        return np.random.default_rng([self._seed, step, self._rank])

    def _draw(self, rng: np.random.Generator, columns: int, context: int = 0) -> Scan:
        """A sector of any scan, with the recipe's augmentations. `context` is as in `Scan.sector`."""
        use = self._augmentation
        store = self._any_store(rng)
        whole = _any_scan(store, rng)
        stride = _any_stride(whole, rng)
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
        if use.height:
            scan = change_height(scan, rng)
        if use.beams:
            scan = change_beams(scan, rng)
        if use.disturb:
            scan = disturb(scan, rng)
        return replace(scan, planes=np.ascontiguousarray(scan.planes))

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
        inputs, codes, row_shares = self._stacked(step)
        return inputs, row_shares, codes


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
