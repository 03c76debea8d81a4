"""A recipe's regions: cut from its recordings once, and kept beside the checkpoint."""

import json
import zipfile
from collections.abc import Mapping, Sequence
from itertools import count
from pathlib import Path

import numpy as np

from lidar_perception.core.arrays import Floats
from lidar_perception.core.errors import InputError
from lidar_perception.core.settings import Settings
from lidar_perception.io.output_folder import replacing
from lidar_perception.io.recording import open_recording
from lidar_perception.offline.evaluation.realism import deskewed_clouds
from lidar_perception.offline.training.realism.examples import DataSet, build_data_sets
from lidar_perception.offline.training.realism.recipe import Recipe
from lidar_perception.stages.realism.grouping import REGIONS

_Sweeps = dict[str, list[Floats]]
_Parts = tuple[list[DataSet], list[DataSet]]  # For training, and held out. Both have the same names.
_SWEEPS_PER_RECORDING = 100
_HELD_OUT_SHARE = 0.1
# Raise it when a recipe's regions come out differently, so that stored ones are cut anew.
_FORMAT_VERSION = 3


def prepare(recipe: Recipe, data: Path, store: Path) -> _Parts:
    """The training sets and the held-out ones, from `store` if it has them.

    The held-out sets come from the last tenth of each recorded set's sweeps, and from other simulated worlds.
    """
    origin = _origin(recipe, data)
    parts = _load(store, origin)
    if parts is None:
        parts = _cut(recipe, data)
        _save(store, origin, parts)
    return parts


def _origin(recipe: Recipe, data: Path) -> str:
    """All that the regions depend on, as text."""
    options = recipe.model_dump(include={"format_version", "real", "synthetic", "lidar_topic", "clouds", "seed"})
    paths = [data / path for path in recipe.recordings()]
    files = [(str(path.resolve()), path.stat().st_mtime_ns) for path in paths if path.exists()]
    return json.dumps([_FORMAT_VERSION, options, files])


def _cut(recipe: Recipe, data: Path) -> _Parts:
    real, held_out_real = _read(recipe.real, data, recipe.lidar_topic)
    synthetic, held_out_synthetic = _read(recipe.synthetic, data, recipe.lidar_topic)
    rng = np.random.default_rng(recipe.seed)
    training = build_data_sets(real, synthetic, recipe.clouds, rng)
    held_out = build_data_sets(held_out_real, held_out_synthetic, round(recipe.clouds * _HELD_OUT_SHARE), rng)
    return training, held_out


def _read(group: Mapping[str, Sequence[str]], data: Path, topic: str | None) -> tuple[_Sweeps, _Sweeps]:
    """Each named set's clouds as the vehicle scores them, split into those for training and those held out."""
    training = {}
    held_out = {}
    for name, paths in group.items():
        sweeps = []
        for path in paths:
            with open_recording(data / path, lidar_topic=topic) as recording:
                every = max(recording.sweep_count // _SWEEPS_PER_RECORDING, 1)
                sweeps += [xyz for xyz in deskewed_clouds(recording, Settings(), every) if len(xyz) >= REGIONS]
        if len(sweeps) < 2:
            raise InputError(f"The data set {name} has fewer than two sweeps of {REGIONS} points. Add recordings.")
        held_out_count = max(round(len(sweeps) * _HELD_OUT_SHARE), 1)
        training[name] = sweeps[:-held_out_count]
        held_out[name] = sweeps[-held_out_count:]
    return training, held_out


def _save(store: Path, origin: str, parts: _Parts) -> None:
    arrays = [array for sets in parts for each in sets for array in (each.patches, each.layout)]
    names = [(each.name, each.category) for each in parts[0]]
    store.parent.mkdir(parents=True, exist_ok=True)
    with replacing(store) as scratch, scratch.open("wb") as file:
        np.savez(file, *arrays, origin=origin, names=names)


def _load(store: Path, origin: str) -> _Parts | None:
    """The stored sets, or None if they are missing, damaged or of another origin."""
    try:
        with np.load(store, allow_pickle=False) as stored:
            if stored["origin"] != origin:
                return None
            names = stored["names"].tolist()
            arrays = (stored[f"arr_{index}"] for index in count())

            def next_part() -> list[DataSet]:
                return [DataSet(name, category, patches=next(arrays), layout=next(arrays)) for name, category in names]

            return next_part(), next_part()
    except (OSError, ValueError, KeyError, EOFError, zipfile.BadZipFile):
        return None
