"""The network that a run starts from: a new one, or an earlier one to fine-tune."""

from pathlib import Path
from typing import Any

import torch

from lidar_perception.core.class_map import ClassMap
from lidar_perception.core.classes import NAMES, PARENT_CLASSES
from lidar_perception.core.errors import InputError
from lidar_perception.inference.bundle import METADATA_FILE, Metadata, load_bundle
from lidar_perception.offline.training.segmentation.network import Network, build_network, channels_of, split_into_bands
from lidar_perception.offline.training.segmentation.own_classes import read_classes
from lidar_perception.offline.training.segmentation.recipe import Recipe
from lidar_perception.offline.training.segmentation.run_state import load_run
from lidar_perception.offline.training.segmentation.targets import leaf_names
from lidar_perception.offline.training.segmentation.weights import bands_of, load_weights
from lidar_perception.stages.segmentation import features, pillars
from lidar_perception.stages.segmentation.segmenter import TASK


def starting_point(recipe: Recipe, root: Path, command: str) -> tuple[Network, Metadata]:
    """The network that a recipe starts from, with its metadata.

    A fine-tuned model keeps the credits and the terms of the one that it started from.
    """
    earlier, weights = _earlier(recipe, root)
    name = recipe.network or str(earlier.input.get("network", "compact"))
    if name != earlier.input.get("network", name):
        raise InputError(
            f"{recipe.init} is a {earlier.input['network']} network, not a {name} one. Leave --network out."
        )
    bands = _bands(recipe, earlier, name)
    classes = read_classes(recipe.classes, root) if recipe.classes else ClassMap(earlier.own_classes)
    if recipe.loss.hierarchy and classes.own:
        raise InputError("The hierarchical loss needs our classes. Leave it out, and run with segmentation.caution.")
    outputs = leaf_names(classes)
    if recipe.loss.hierarchy:
        outputs = (*outputs, *PARENT_CLASSES)

    torch.manual_seed(recipe.seed)
    network = build_network(name, len(channels_of(name)), len(outputs))
    split_into_bands(network, bands_of(earlier))
    if weights:
        _take_over(network, weights, earlier.classes, outputs, classes)
    if bands != bands_of(earlier):  # Each band starts from the plain kernel.
        split_into_bands(network, bands)

    input_definition: dict[str, Any] = {
        "version": features.VERSION,
        "channels": [*channels_of(name)],
        "network": name,
        "wrap_columns": network.wrap_columns,
    }
    if bands > 1:
        input_definition["semi_local"] = bands
    sources = (dataset.source for dataset in recipe.train if dataset.source)
    return network, Metadata(
        task=TASK,
        classes=outputs,
        own_classes=classes.own,
        input=input_definition,
        sensors=earlier.sensors,
        data=tuple(dict.fromkeys([*earlier.data, *sources])),
        terms=" ".join(dict.fromkeys([earlier.terms, recipe.terms])).strip(),
        command=" && ".join(filter(None, [earlier.command, command])),
    )


def _bands(recipe: Recipe, earlier: Metadata, name: str) -> int:
    """The number of semi-local bands to train with. A plain network can be split, but not split again."""
    before = bands_of(earlier)
    bands = recipe.semi_local or before
    if bands > 1 and name == pillars.NETWORK:
        raise InputError("PiLaNet sees the scene from above, without rows of beams. Leave `semi_local` out.")
    if before not in (1, bands):
        raise InputError(f"{recipe.init} has {before} semi-local bands, not {bands}. Leave `semi_local` out.")
    return bands


def _earlier(recipe: Recipe, root: Path) -> tuple[Metadata, dict[str, torch.Tensor]]:
    """The metadata and weights of the recipe's `init`. Both are empty if it has none."""
    init = recipe.init
    if not init:
        return Metadata(task=TASK, classes=(), input={}), {}
    if init == "shipped" or (root / init / METADATA_FILE).is_file():
        shipped = pillars.NETWORK if recipe.network == pillars.NETWORK else "lilanet"
        bundle = load_bundle("" if init == "shipped" else root / init, task=TASK, default=shipped)
        return bundle.metadata, load_weights(bundle.folder)
    state = load_run(root / init)
    return state.metadata, state.kept or state.weights


def _take_over(
    network: Network, weights: dict[str, torch.Tensor], before: tuple[str, ...], now: tuple[str, ...], classes: ClassMap
) -> None:
    """Copy an earlier model's weights. Each class starts from the earlier one of its name, or else of its kind."""
    state = network.state_dict()
    kinds = (NAMES[kind] for kind in classes.kinds[classes.ids_of(now)])
    sources = [name if name in before else kind for name, kind in zip(now, kinds, strict=True)]
    rows = [row for row, source in enumerate(sources) if source in before]
    earlier_rows = [before.index(sources[row]) for row in rows]
    for key, value in weights.items():
        if key.startswith("heads."):
            state[key][rows] = value[earlier_rows].float()
        elif value.shape == state[key].shape:
            state[key].copy_(value)
        else:  # Input channels that the earlier model lacked start without effect.
            state[key].zero_()
            state[key][:, : value.shape[1]] = value
