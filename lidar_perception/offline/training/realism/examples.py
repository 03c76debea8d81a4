"""Regions cut out of clouds once, so that a training step costs only its own few regions."""

from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from itertools import cycle, islice

import numpy as np

from lidar_perception.core.arrays import Array, Floats
from lidar_perception.core.progress import track
from lidar_perception.offline.simulation.drive import World
from lidar_perception.offline.training.realism import clouds
from lidar_perception.offline.training.realism.variation import off_centre, thinned, with_any_noise
from lidar_perception.stages.realism.grouping import group
from lidar_perception.stages.realism.scorer import pools_of

DISTORTED = "distorted"  # The Misc set of real and simulated clouds with far too much noise.
_Rng = np.random.Generator

# How many clouds each generated set has, for a hundred real ones.
_WORLD_PERCENT: dict[World, int] = {"street": 85, "geoset": 15}
_RECORDED_SYNTHETIC_PERCENT = 50  # For all such sets together.
_MISC_PERCENT = 8
_DISTORTED_PERCENT = 40

_USES_PER_SCAN = 5  # Simulating is slow, so each scan serves several times, with other changes.
_EXACT_CHANCE = 0.2
_SENSOR_NOISE_M = (0.002, 0.025)
_DISTORTED_STREET_CHANCE = 0.15
_DISTORTION_M = (0.07, 0.25)
_MORE_NOISE_CHANCE = 0.45
_POOLS_PER_CLOUD = 12


@dataclass(frozen=True, eq=False)
class DataSet:
    """The regions of one source of clouds, whose `category` is real, syn or misc.

    `patches` is (regions, patches, points, 3) and `layout` (regions, patches, 3), as in a Grouping. Each run of
    POOLED_REGIONS regions is a pool: neighbours that the scorer averages.
    """

    name: str
    category: str
    patches: Array
    layout: Array


def build_data_sets(
    real: Mapping[str, Sequence[Floats]], synthetic: Mapping[str, Sequence[Floats]], size: int, rng: _Rng
) -> list[DataSet]:
    """Cut regions from about `size` clouds per category. Recorded sets weigh as the cube root of their sweeps."""
    weights = {name: len(sweeps) ** (1 / 3) for name, sweeps in real.items()}
    shares = {name: weight / sum(weights.values()) for name, weight in weights.items()}
    sets = [_cut(name, "real", _shuffled(real[name], rng), size * share, rng) for name, share in shares.items()]

    def clouds_for(percent: int) -> float:
        return size * (percent / 100)

    scans = {}
    for world, percent in _WORLD_PERCENT.items():
        count = size * percent // 100 // _USES_PER_SCAN + 1
        scans[world] = list(islice(clouds.simulated(world, rng), count))
    for world, percent in _WORLD_PERCENT.items():
        measured = (_as_measured(xyz, rng) for xyz in cycle(scans[world]))
        sets.append(_cut(world, "syn", measured, clouds_for(percent), rng))
    for name, sweeps in synthetic.items():
        each_set = clouds_for(_RECORDED_SYNTHETIC_PERCENT) / len(synthetic)
        sets.append(_cut(f"recorded {name}", "syn", _shuffled(sweeps, rng), each_set, rng))

    def distorted(rng: _Rng) -> Floats:
        sweeps: Sequence[Floats] = scans["street"]
        if rng.random() >= _DISTORTED_STREET_CHANCE:
            sweeps = real[str(rng.choice(list(shares), p=list(shares.values())))]
        xyz = sweeps[int(rng.integers(len(sweeps)))]
        return clouds.with_range_noise(xyz, clouds.log_uniform(rng, *_DISTORTION_M), rng)

    for number, make in enumerate((clouds.row_ramp, clouds.column_ramp, clouds.gaussian), 1):
        sets.append(_cut(f"misc {number}", "misc", _endless(make, rng), clouds_for(_MISC_PERCENT), rng))
    sets.append(_cut(DISTORTED, "misc", _endless(distorted, rng), clouds_for(_DISTORTED_PERCENT), rng))
    return sets


def _endless(make: Callable[[_Rng], Floats], rng: _Rng) -> Iterator[Floats]:
    while True:
        yield make(rng)


def _shuffled(sweeps: Sequence[Floats], rng: _Rng) -> Iterator[Floats]:
    """The sweeps in one random order, over and over."""
    return (sweeps[index] for index in cycle(rng.permutation(len(sweeps))))


def _as_measured(xyz: Floats, rng: _Rng) -> Floats:
    """A simulated scan, mostly with the sensor's noise that a real sweep brings along."""
    if rng.random() < _EXACT_CHANCE:
        return xyz
    return clouds.with_range_noise(xyz, rng.uniform(*_SENSOR_NOISE_M), rng)


def _cut(name: str, category: str, source: Iterable[Floats], count: float, rng: _Rng) -> DataSet:
    """A data set of some pools from each of about `count` clouds, which are varied first."""
    total = max(round(count), 1)
    patches = []
    layouts = []
    for whole in track(islice(source, total), f"Regions of {name}", total):
        xyz = thinned(whole, rng)
        if rng.random() < _MORE_NOISE_CHANCE:
            xyz = with_any_noise(xyz, rng)
        grouping = group(off_centre(xyz, rng))
        chosen = rng.permutation(pools_of(grouping.centres))[:_POOLS_PER_CLOUD].ravel()
        patches.append(grouping.patches[grouping.members[chosen]].astype(np.float16))
        layouts.append(grouping.layout[chosen].astype(np.float16))
    return DataSet(name, category, np.concatenate(patches), np.concatenate(layouts))
